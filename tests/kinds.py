"""The kinds of site that `test_kinds.py` puts through every analysis. A new kind is one more row.

Each is small, and written so that `NaiveChain` can build it too.
"""

from dataclasses import dataclass, field
from functools import cached_property

from tests.reference import NaiveChain, RandomSite
from tests.reference_points import NaivePoints, continuous_domain
from tests.support import dense_gth, solve_truncated


def gating(*steps, parameters, **more):
    """Each step is (from, to, rate, binds), and the state O is open."""
    return {
        "states": list(dict.fromkeys(state for step in steps for state in step[:2])),
        "open": ["O"],
        "transitions": [dict(zip(("from", "to", "rate", "binds"), s, strict=True)) for s in steps],
        "parameters": parameters,
        **more,
    }


CYCLE = ("C", "O", "k0", 1), ("O", "C", "k1", 0), ("O", "I", "k2", 0), ("I", "C", "k3", 0)
CYCLE += ("I", "O", "k3", 0), ("C", "I", "k2", 1)
RATES = {"k0": 0.4, "k1": 0.9, "k2": 0.2, "k3": 0.3}
TWO_STATES = ("C", "O", "k0", 1), ("O", "C", "k1", 0)
FAST = {"mode": "fast", "bulk": 0.6, "volume": 0.001, "tau": 0.01}
COUNTED = {"mode": "counted", "bulk": 0.6, "volume": 0.001, "tau": 0.01, "max_ions": 12}
PLAIN = {
    "channels": 2,
    "permeability": 2e-4,
    "lumen": {"mode": "clamped", "bulk": 500.0},
    "cytosol": FAST,
    "gating": gating(*CYCLE, parameters=RATES),
}
PAIR = PLAIN | {"gating": gating(*TWO_STATES, parameters={"k0": 0.4, "k1": 0.9})}
OUTSIDE = {"bulk": 1800.0, "voltage": -20.0, "temperature": 300.0}
BY_VOLTAGE = {"k0": "k4 * exp(voltage / 60)", "k1": 1.1, "k4": 0.8}
TRIGGER = {
    "channels": 2,
    "permeability": 2e-5,
    "source": "outside",
    "gating": gating(*TWO_STATES, parameters=BY_VOLTAGE | {"voltage": 35.0}),
}
SECOND = {"channels": 1, "permeability": 1e-4, "source": "lumen", "gating": PLAIN["gating"]}
TRIMER = gating(*TWO_STATES, parameters={"k0": 1.2, "k1": 0.9}, subunits=3, opens_with=2)
CONTINUOUS = {"mode": "continuous", "volume": 0.001}
STORE = CONTINUOUS | {"bulk": 500.0, "tau": 2.0, "buffer": {"total": 900.0, "kd": 600.0}}
SLOW_DYAD = CONTINUOUS | {"bulk": 0.6, "tau": 0.02, "buffer": {"total": 200.0, "kd": 13.0}}
NO_STATES = {"table_of_states": "no finite set of states"}

BY_CONTACT = {"k0": "k4 * (1 + neighbours(O)) / (1 + neighbours(C))", "k1": 0.9, "k4": 0.6}
ROW = PAIR | {
    "channels": 3,
    "layout": {"grid": [1, 3], "spacing": 0.03, "contact": 0.04},
    "gating": gating(*TWO_STATES, parameters=BY_CONTACT),
}
SPACE = {"mode": "spatial", "bulk": 0.6, "diffusion": 0.25, "length": 0.5, "offset": 0.03}


@dataclass(frozen=True)
class Kind:
    """`key` is a number that suits this kind, which a step, a sweep or a slider moves `to`.

    `whole` is a key that changes the states, with a value for it. `refused` maps an analysis to
    words that its refusal must contain.
    """

    tables: dict
    key: str
    to: float
    whole: tuple[str, int] = ("channels", 3)
    refused: dict = field(default_factory=dict)

    @cached_property
    def site(self):
        return RandomSite(self.tables).load()

    @cached_property
    def result(self):
        return solve_truncated(self.site)

    @cached_property
    def exact(self):
        """The independent chain and its π."""
        return self.exact_with({})

    def exact_with(self, changes):
        site = RandomSite(self.tables)
        for key, value in changes.items():
            site = site.replace(key, value)
        if continuous_domain(site.tables):
            chain = NaivePoints(site)
            return chain, chain.weights()
        chain = NaiveChain(site)
        return chain, dense_gth(chain.generator).astype(float)

    def statistics(self, changes=None):
        chain, pi = self.exact_with(changes) if changes else self.exact
        return chain.statistics(pi)

    def groups(self):
        """Each `population=` that analyses take, the prefix of its columns, and its tables."""
        others = self.tables.get("populations", {}).items()
        return [(None, "", self.tables), *((n, f"populations.{n}.", p) for n, p in others)]

    def path(self, folder):
        (folder / "site.toml").write_text(self.site.to_toml(), encoding="utf-8")
        return folder / "site.toml"


def triggered(base, voltage=-20.0, **changes):
    outside = OUTSIDE | {"voltage": voltage}
    return base | {"outside": outside, "populations": {"lcc": TRIGGER | changes}}


KINDS = {
    "plain": Kind(PLAIN, "gating.k0", 0.9),
    "two open states": Kind(
        PLAIN | {"gating": gating(*CYCLE, parameters=RATES, open=["O", "I"])}, "gating.k0", 0.9
    ),
    "expressions": Kind(
        PLAIN | {"gating": gating(*CYCLE, parameters=RATES | {"k0": "k4", "k4": "k5", "k5": 0.4})},
        "gating.k5",
        0.9,
    ),
    "voltage": Kind(
        PLAIN | {"outside": OUTSIDE, "gating": gating(*CYCLE, parameters=RATES | BY_VOLTAGE)},
        "outside.voltage",
        25.0,
    ),
    "trigger": Kind(triggered(PAIR), "outside.voltage", 25.0, ("populations.lcc.channels", 3)),
    "trigger at 0 mV": Kind(triggered(PAIR, 0.0), "outside.voltage", -45.0),
    "second release channel": Kind(
        PAIR | {"lumen": FAST | {"bulk": 500.0, "tau": 1.0}, "populations": {"b": SECOND}},
        "populations.b.gating.k0",
        1.5,
        ("populations.b.channels", 2),
    ),
    "counted dyad": Kind(
        triggered(PAIR | {"cytosol": COUNTED, "permeability": 5e-5}, channels=1),
        "populations.lcc.gating.k4",
        2.0,
    ),
    "continuous lumen": Kind(PAIR | {"lumen": STORE}, "gating.k0", 0.9, refused=NO_STATES),
    "continuous cytosol": Kind(PAIR | {"cytosol": SLOW_DYAD}, "gating.k0", 0.9, refused=NO_STATES),
    "subunits": Kind(PLAIN | {"gating": TRIMER}, "gating.k0", 0.4, ("gating.opens_with", 3)),
    "trigger of subunits": Kind(
        triggered(PAIR, channels=1, gating=TRIMER),
        "populations.lcc.permeability",
        1e-4,
        ("populations.lcc.gating.subunits", 4),
    ),
    "lattice in space": Kind(
        ROW | {"cytosol": SPACE}, "layout.spacing", 0.05, ("gating.subunits", 2)
    ),
    "triggered lattice": Kind(
        triggered(ROW, channels=1), "gating.k4", 1.5, ("populations.lcc.channels", 2)
    ),
    "mean field of subunits": Kind(
        ROW
        | {
            "layout": ROW["layout"] | {"mean_field": True},
            "gating": ROW["gating"] | {"subunits": 2, "opens_with": 1},
        },
        "gating.k4",
        1.5,
        ("gating.opens_with", 2),
    ),
}
