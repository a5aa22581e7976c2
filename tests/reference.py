"""Random sites, and a slow, plain implementation of docs/model.md that shares no code with casite.

`random_sites` is a Hypothesis strategy for the core model. `varied_site(seed)` adds its extensions.
"""

import copy
import itertools
import math
import random
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import tomli_w
from hypothesis import strategies as st
from scipy.optimize import brentq

import casite

K = 602.214076  # Avogadro's number × 1e-21: the ions in 1 fL at 1 µM
BOLTZMANN = 0.08617333262  # meV per K
MODES = ("counted", "fast", "clamped")
DOMAINS = ("lumen", "cytosol")
IN_SPACE = ("spatial", "mean-field")


def exprel(x):
    return math.expm1(x) / x if x else 1.0


# Each rate as a site file has it, and as Python. `k` is the transition's own parameter.
RATES = {
    "{k}": lambda k, s: k,
    "{k} * (1 + n_open)": lambda k, s: k * (1 + s["n_open"]),
    "{k} * exp(-n_open / channels)": lambda k, s: k * math.exp(-s["n_open"] / s["channels"]),
    "{k} * (0.5 + count(A))^2": lambda k, s: k * (0.5 + s["A"]) ** 2,
    "{k} * (1 + count(A)) / (1 + count(B))": lambda k, s: k * (1 + s["A"]) / (1 + s["B"]),
    "{k} * sqrt(1 + ca_lumen)": lambda k, s: k * math.sqrt(1 + s["ca_lumen"]),
    "{k} * max(0.3, min(ca, 2))": lambda k, s: k * max(0.3, min(s["ca"], 2)),
}
NEWER_RATES = {
    "{k} * (1.2 + tanh(ca - 1))": lambda k, s: k * (1.2 + math.tanh(s["ca"] - 1)),
    "{k} * abs(n_open - 1.4)": lambda k, s: k * abs(s["n_open"] - 1.4),
    "{k} * exprel(1 - n_open)": lambda k, s: k * exprel(1 - s["n_open"]),
    "exprel(-{k} * count(B) / 9)": lambda k, s: exprel(-k * s["B"] / 9),
    "0.1 + abs({k} - ca)": lambda k, s: 0.1 + abs(k - s["ca"]),
    "{k} * log(2 + ca) / channels": lambda k, s: k * math.log(2 + s["ca"]) / s["channels"],
}
VOLTAGE_RATES = {
    "{k} * exp(voltage / 60)": lambda k, s: k * math.exp(s["voltage"] / 60),
    "{k} / exprel(-voltage / 40)": lambda k, s: k / exprel(-s["voltage"] / 40),
}
CONTACT_RATES = {
    "{k} * (1 + neighbours(A))": lambda k, s: k * (1 + s["near A"]),
    "{k} * exp(0.4 * (neighbours(B) - neighbours(A)))": lambda k, s: (
        k * math.exp(0.4 * (s["near B"] - s["near A"]))
    ),
}
LAWS = RATES | NEWER_RATES | VOLTAGE_RATES | CONTACT_RATES
LAWS["{k} * (1 + neighbours(O)) / (1 + neighbours(C))"] = lambda k, s: (
    k * (1 + s["near O"]) / (1 + s["near C"])
)


@dataclass(frozen=True)
class RandomSite:
    """The tables of a site file. Transition i has the parameter `k{i}` in one of `RATES`."""

    tables: dict

    def load(self):
        return casite.loads(tomli_w.dumps(self.tables))

    def value(self, key):
        table, name = _place(self.tables, key)
        return table[name]

    def replace(self, key, value):
        tables = copy.deepcopy(self.tables)
        table, name = _place(tables, key)
        table[name] = value
        return RandomSite(tables)


def _place(tables, key):
    """The table that holds a full key, and the key's name there."""
    *path, name = key.split(".")
    for part in path:
        tables = tables[part]
    return (tables["parameters"] if name in tables.get("parameters", ()) else tables), name


@st.composite
def random_sites(draw, modes=None):
    """Sites of at most 400 states, with one closed class. Their caps are given, and too small."""
    modes = modes or draw(st.tuples(st.sampled_from(MODES), st.sampled_from(MODES)))
    tables = {
        "channels": draw(st.integers(1, 3)),
        "permeability": draw(st.sampled_from([0.002, 1e-4, 0.03, 0.0])),
    }
    for name, mode in zip(DOMAINS, modes, strict=True):
        tables[name] = {
            "mode": mode,
            "bulk": draw(st.sampled_from([7.0, 0.1, 1.3, 40.0, 0.0])),
            "volume": draw(st.sampled_from([1e-3, 2e-4, 0.01])),
            "tau": draw(st.sampled_from([0.7, 0.01, 30.0])),
            "max_ions": draw(st.sampled_from([3, 2, 4 if name == "lumen" else 1, 0])),
        }
    cytosol = tables["cytosol"]
    states = list("ABCD"[: draw(st.integers(2, 4))])
    # A one-way ring that never stops keeps the closed class single, whatever else is drawn.
    ring = list(zip(states, states[1:] + states[:1], strict=True))
    others = draw(st.lists(st.sampled_from(list(itertools.permutations(states, 2))), max_size=4))
    most = 0 if cytosol["bulk"] == 0 else min(2, cytosol["max_ions"])
    transitions, parameters = [], {}
    for i, (source, target) in enumerate(ring + others):
        parameters[f"k{i}"] = draw(st.sampled_from([0.6, 1e-3, 0.04, 5.0, 200.0]))
        rate = draw(st.sampled_from(list(RATES))).format(k=f"k{i}")
        binds = draw(st.integers(0, most if i < len(ring) else 3))
        transitions.append({"from": source, "to": target, "rate": rate, "binds": binds})
    opened = st.lists(st.sampled_from(states), min_size=1, max_size=len(states) - 1, unique=True)
    tables["gating"] = {
        "states": states,
        "open": draw(opened),
        "transitions": transitions,
        "parameters": parameters,
    }
    return RandomSite(tables)


FEATURES = ("buffer", "held", "spatial", "mean-field", "populations", "outside", "subunits")
FEATURES += ("layout", "mean layout")
MOST_STATES = 150  # finite differences solve a dense chain twice for each parameter


def varied_site(seed):
    """A site with one closed class and the feature `FEATURES[seed % 9]`, often among others."""
    rng = random.Random(seed)
    while True:
        features = {FEATURES[seed % len(FEATURES)], *(f for f in FEATURES if rng.random() < 0.25)}
        in_space = features.intersection(IN_SPACE)
        if in_space and (len(in_space) > 1 or features & {"held", "populations"}):
            continue
        drawn = RandomSite(_varied_tables(rng, features))
        if math.prod(map(len, _axes(drawn.tables))) <= MOST_STATES:
            return drawn


def _between(rng, low, high):
    return low * (high / low) ** rng.random()


def _varied_tables(rng, features):
    tables = {}
    for name in DOMAINS:
        tables[name] = {
            "mode": rng.choice(MODES),
            "bulk": _between(rng, 3, 40) if name == "lumen" else _between(rng, 0.1, 3),
            "volume": _between(rng, 2e-4, 0.01),
            "tau": _between(rng, 0.03, 10),
            "max_ions": rng.randint(2, 3),
        }
    if "buffer" in features:
        buffer = {"total": _between(rng, 1, 100), "kd": _between(rng, 0.3, 30)}
        tables["lumen"] |= {"mode": "counted", "buffer": buffer}
    if "held" in features:
        tables["cytosol"]["mode"] = "counted"
    if "outside" in features:
        voltage = rng.choice([0, rng.uniform(-90, 0), rng.uniform(0, 60)])
        tables["outside"] = {"bulk": _between(rng, 2, 200), "voltage": voltage}
        if rng.random() < 0.5:
            tables["outside"]["temperature"] = rng.uniform(280, 315)
    has_layout = bool(features & {"layout", "mean layout"})
    count = rng.randint(3, 4) if has_layout else rng.randint(1, 3)
    tables |= _varied_channels(rng, features, count, CONTACT_RATES if has_layout else ())
    if has_layout:
        tables["layout"] = _varied_layout(rng, count) | {"mean_field": "layout" not in features}
    for mode in features.intersection(IN_SPACE):
        tables["cytosol"] = {
            "mode": mode,
            "bulk": tables["cytosol"]["bulk"],
            "diffusion": _between(rng, 0.03, 0.5),
            "length": _between(rng, 0.05, 2),
            "offset": _between(rng, 0.01, 0.05),
            "positions": [[rng.random() / 9, rng.random() / 9] for _ in range(tables["channels"])],
        }
        if has_layout:
            del tables["cytosol"]["positions"]
        # A lumen below the cytosol's bulk would make a channel sense a negative concentration.
        if tables["lumen"]["mode"] == "counted":
            tables["permeability"] /= 30
        return tables
    if features & {"populations", "outside"}:
        tables["populations"] = {}
        for name in ["z", "second kind", "a"][: rng.choice([1, 2, 2, 3])]:
            own = {f for f in sorted(features) if f == "outside" or rng.random() < 0.6}
            source = "outside" if "outside" in features and rng.random() < 0.7 else "lumen"
            channels = _varied_channels(rng, own, rng.randint(1, 2))
            tables["populations"][name] = channels | {"source": source}
    return tables


def _varied_layout(rng, count):
    """In either form, some channels touch and some do not."""
    if rng.random() < 0.5:
        grid = rng.choice([[1, count], [count, 1], *[[2, 2]] * (count == 4)])
        return {"grid": grid, "spacing": rng.uniform(0.03, 0.039), "contact": 0.04}
    positions = [[rng.random() / 9, rng.random() / 9] for _ in range(count)]
    gaps = sorted(math.dist(*pair) for pair in itertools.combinations(positions, 2))
    return {"positions": positions, "contact": (gaps[count - 2] + gaps[count - 1]) / 2}


def _varied_channels(rng, features, channels, more_laws=()):
    states = list("ABC"[: rng.randint(2, 3)])
    gating = {"states": states, "open": rng.sample(states, rng.randint(1, len(states) - 1))}
    if "subunits" in features:
        gating["subunits"] = rng.randint(2, 3)
        if rng.random() < 0.7:
            gating["opens_with"] = rng.randint(1, gating["subunits"])
    ring = list(zip(states, states[1:] + states[:1], strict=True))
    if "held" in features:
        gating["holds_ions"] = True
        held = {state: rng.randint(0, 2) for state in states}
        pairs = ring[: rng.randint(len(states) - 1, len(states))]
        steps = [(a, b, max(0, held[b] - held[a])) for p in pairs for a, b in (p, p[::-1])]
    else:
        pairs = ring + [rng.sample(states, 2) for _ in range(rng.randint(0, 2))]
        steps = [(a, b, rng.choice([0, 0, 1, 2])) for a, b in pairs]
    laws = [*RATES, *NEWER_RATES, *(VOLTAGE_RATES if "outside" in features else ())]
    laws += list(more_laws) * 6
    transitions, parameters = [], {}
    for source, target, binds in steps:
        rate = _between(rng, 0.03, 10)
        for _ in range(rng.choice([1, 1, 2, 3])):  # each parameter but the first is an expression
            name = f"k{len(parameters)}"
            parameters[name], rate = rate, rng.choice(laws).format(k=name)
        transitions.append({"from": source, "to": target, "rate": rate, "binds": binds})
    if "outside" in features and rng.random() < 0.3:
        parameters["voltage"] = 33.0  # [outside] overrides it
    gating["transitions"] = transitions
    gating["parameters"] = dict(rng.sample(list(parameters.items()), len(parameters)))
    return {"channels": channels, "permeability": _between(rng, 1e-4, 0.01), "gating": gating}


def _groups(tables):
    """The site's own channels, then each population, under the prefix of their statistics."""
    return {"": tables} | {f"populations.{n}.": p for n, p in tables.get("populations", {}).items()}


def is_followed(tables):
    if "layout" in tables:
        return not tables["layout"].get("mean_field")
    return tables["cytosol"]["mode"] == "spatial"


def _positions(tables):
    layout = tables.get("layout", tables["cytosol"])
    if "grid" not in layout:
        return layout["positions"]
    (rows, columns), spacing = layout["grid"], layout["spacing"]
    return [(spacing * c, spacing * r) for r in range(rows) for c in range(columns)]


def _axes(tables):
    """The values of each part of a state: one part for each group, then each counted domain.

    A channel is the sorted tuple of its subunits' state numbers. A group is a tuple of channels,
    which is sorted too unless they are followed one by one.
    """
    axes = []
    for group in _groups(tables).values():
        gating, bags = group["gating"], itertools.combinations_with_replacement
        kinds = list(bags(range(len(gating["states"])), gating.get("subunits", 1)))
        if group is tables and is_followed(tables):
            axes.append(list(itertools.product(kinds, repeat=group["channels"])))
        else:
            axes.append(list(bags(kinds, group["channels"])))
    counted = [tables[name] for name in DOMAINS if tables[name]["mode"] == "counted"]
    return axes + [range(domain["max_ions"] + 1) for domain in counted]


def _conducts(gating, channel):
    active = sum(gating["states"][subunit] in gating["open"] for subunit in channel)
    return active >= gating.get("opens_with", len(channel))


def _evaluate(rate, parameters, seen):
    if not isinstance(rate, str):
        return rate
    name = re.search(r"k\d+", rate)[0]
    return LAWS[rate.replace(name, "{k}")](_evaluate(parameters[name], parameters, seen), seen)


def _free(domain, ions):
    """The free concentration of a counted domain."""
    whole = ions / (K * domain["volume"])
    if "buffer" not in domain or not ions:
        return whole
    total, kd = domain["buffer"]["total"], domain["buffer"]["kd"]
    return brentq(lambda u: u + total * u / (kd + u) - whole, 0, whole, xtol=1e-300, rtol=1e-15)


class NaiveChain:
    """A `RandomSite` built state by state: a dense `generator`, and a dict for each of `states`.

    `flux` is each state's release flux, and `sensed` the calcium at each of its own channels.
    """

    def __init__(self, random_site):
        self.tables = tables = random_site.tables
        self.groups = _groups(tables)
        self.counted = [name for name in DOMAINS if tables[name]["mode"] == "counted"]
        keys = list(itertools.product(*_axes(tables)))
        number = {key: i for i, key in enumerate(keys)}
        self.states = [{} for _ in keys]
        self.generator = np.zeros((len(keys), len(keys)))
        self.flux, self.influx = np.zeros((2, len(keys)))
        self.sensed = np.zeros((len(keys), tables["channels"]))
        self.closings = {prefix: np.zeros(len(keys)) for prefix in self.groups}
        self.fluxes = {prefix: np.zeros(len(keys)) for prefix in self.groups}
        self.closing = self.closings[""]
        for i, key in enumerate(keys):
            parts = dict(zip([*self.groups, *self.counted], key, strict=True))
            self._count(self.states[i], parts)
            for moved, ions, rate in [*self._transport(i), *self._gating(i, parts)]:
                after = parts | moved | {n: parts[n] + ions.get(n, 0) for n in self.counted}
                j = number.get(tuple(after.values()))
                if j is None or j == i:
                    continue
                self.generator[i, j] += rate
                for prefix, channels in moved.items():
                    gating = self.groups[prefix]["gating"]
                    opened = sum(_conducts(gating, channel) for channel in channels)
                    self.closings[prefix][i] += rate * (opened < self.states[i][f"{prefix}n_open"])
            self.generator[i, i] = -self.generator[i].sum()
            if tables["cytosol"]["mode"] in IN_SPACE:
                self.states[i]["ca"] = self.sensed[i].mean()

    def _count(self, state, parts):
        for prefix, group in self.groups.items():
            subunits = Counter(itertools.chain(*parts[prefix]))
            for index, name in enumerate(group["gating"]["states"]):
                state[prefix + name] = subunits[index]
            state[f"{prefix}n_open"] = sum(_conducts(group["gating"], c) for c in parts[prefix])
        state.update({f"{name}_ions": parts[name] for name in self.counted})

    def _transport(self, i):
        """Note the state's concentrations and fluxes, and yield the events that move one ion."""
        tables, state = self.tables, self.states[i]
        pores = {x: state[f"{x}n_open"] * group["permeability"] for x, group in self.groups.items()}
        inward, outward = {}, {}
        for prefix, group in self.groups.items():
            if group.get("source") == "outside":
                outside, pore = tables["outside"], pores.pop(prefix)
                x = 2 * outside["voltage"] / (BOLTZMANN * outside.get("temperature", 310))
                inward[prefix] = pore * outside["bulk"] / exprel(x)
                outward[prefix] = pore / exprel(-x)
        p, E, X = (sum(each.values()) for each in (pores, inward, outward))
        u, r = {}, {}
        for name in DOMAINS:
            domain = tables[name]
            u[name], r[name] = domain["bulk"], 0
            if domain["mode"] not in ("counted", "fast"):
                continue
            G = domain["volume"] / domain["tau"]
            if name in self.counted:
                u[name] = _free(domain, state[f"{name}_ions"])
                yield {}, {name: 1}, K * G * domain["bulk"]
                yield {}, {name: -1}, K * G * u[name]
            elif name == "cytosol":
                u[name], r[name] = (G * domain["bulk"] + E) / (G + X), 1 / (G + X)
            else:
                r[name] = 1 / G
        s = p / (1 + p * (r["lumen"] + r["cytosol"]))
        J = s * (u["lumen"] - u["cytosol"])
        state["ca_lumen"] = u["lumen"] - J * r["lumen"]
        state["ca"] = ca = u["cytosol"] + J * r["cytosol"]
        self.flux[i], self.influx[i] = K * J, K * (E - X * ca)
        for prefix, pore in pores.items():
            self.fluxes[prefix][i] = K * pore * (state["ca_lumen"] - ca)
        for prefix in inward:
            self.fluxes[prefix][i] = K * (inward[prefix] - outward[prefix] * ca)
        yield {}, {"lumen": -1, "cytosol": 1}, K * s * u["lumen"]
        yield {}, {"lumen": 1, "cytosol": -1}, K * s * u["cytosol"]
        yield {}, {"cytosol": 1}, K * E
        yield {}, {"cytosol": -1}, K * X * ca

    def _calcium_at(self, j, channels, state):
        cytosol = self.tables["cytosol"]
        if cytosol["mode"] not in IN_SPACE:
            return state["ca"]

        positions = _positions(self.tables)
        is_mean = cytosol["mode"] == "mean-field" or not is_followed(self.tables)

        def term(a, b):
            distance = math.dist(positions[a], positions[b])
            r = math.hypot(distance, cytosol["offset"])
            source = self.tables["permeability"] * (state["ca_lumen"] - cytosol["bulk"])
            return source * math.exp(-r / cytosol["length"]) / (math.tau * cytosol["diffusion"] * r)

        ca, pairs = cytosol["bulk"], list(itertools.permutations(range(len(channels)), 2))
        for i, channel in enumerate(channels):
            if _conducts(self.tables["gating"], channel):
                averaged = is_mean and i != j
                ca += sum(term(*pair) for pair in pairs) / len(pairs) if averaged else term(i, j)
        return ca

    def _neighbours_of(self, j, channels):
        """The subunits in each state, among the channels that touch channel j."""
        layout, positions = self.tables["layout"], _positions(self.tables)
        touch = {
            (a, b): math.dist(positions[a], positions[b]) <= layout.get("contact", 0)
            for a, b in itertools.permutations(range(len(channels)), 2)
        }
        if layout.get("mean_field"):
            touch = dict.fromkeys(touch, sum(touch.values()) / max(len(touch), 1))
        return {
            f"near {name}": sum(touch.get((i, j), 0) * c.count(k) for i, c in enumerate(channels))
            for k, name in enumerate(self.tables["gating"]["states"])
        }

    def _gating(self, i, parts):
        """Yield each transition of each subunit of each channel."""
        state, cytosol = self.states[i], self.tables["cytosol"]
        for prefix, group in self.groups.items():
            gating, channels = group["gating"], parts[prefix]
            seen = {name: state[prefix + name] for name in (*gating["states"], "n_open")}
            seen |= {"channels": len(channels), "ca_lumen": state["ca_lumen"]}
            seen["voltage"] = self.tables.get("outside", {}).get("voltage")
            for j, channel in enumerate(channels):
                seen["ca"] = self._calcium_at(j, channels, state)
                if not prefix:
                    self.sensed[i, j] = seen["ca"]
                    seen |= self._neighbours_of(j, channels) if "layout" in group else {}
                for (k, subunit), step in itertools.product(
                    enumerate(channel), gating["transitions"]
                ):
                    if gating["states"][subunit] != step["from"]:
                        continue
                    factor = seen["ca"] ** step["binds"]
                    if "cytosol" in self.counted:
                        ways = math.perm(state["cytosol_ions"], step["binds"])
                        factor = ways / (K * cytosol["volume"]) ** step["binds"]
                    target = gating["states"].index(step["to"])
                    changed = tuple(sorted([*channel[:k], target, *channel[k + 1 :]]))
                    after = [*channels[:j], changed, *channels[j + 1 :]]
                    after = tuple(after if not prefix and is_followed(group) else sorted(after))
                    rate = _evaluate(step["rate"], gating["parameters"], seen) * factor
                    yield {prefix: after}, {"cytosol": self._ions_freed(gating, step)}, rate

    @staticmethod
    def _ions_freed(gating, step):
        if not gating.get("holds_ions"):
            return 0
        binds = {(each["from"], each["to"]): each["binds"] for each in gating["transitions"]}
        return binds[step["to"], step["from"]] - step["binds"]

    def column(self, name):
        return np.array([state[name] for state in self.states])

    def statistics(self, pi):
        """The statistics by their definitions, under dotted names."""
        found = {"states": len(pi), "release_flux": pi @ self.flux}
        if "outside" in self.tables or len(self.groups) > 1:
            found["influx"] = pi @ self.influx
        for prefix, group in self.groups.items():
            channels, n = group["channels"], self.column(f"{prefix}n_open")
            opened, closings = pi @ n, pi @ self.closings[prefix]
            found[f"{prefix}open_probability"] = opened / channels
            found[f"{prefix}mean_open_time"] = opened / closings
            found[f"{prefix}mean_closed_time"] = pi @ (channels - n) / closings
            if prefix:
                found[f"{prefix}flux"] = pi @ self.fluxes[prefix]
            else:
                found["score"] = pi @ (n - opened) ** 2 / (channels * opened)
            subunits = channels * group["gating"].get("subunits", 1)
            for name in group["gating"]["states"]:
                found[f"{prefix}occupancy.{name}"] = pi @ self.column(prefix + name) / subunits
        for name, ca in zip(DOMAINS, (self.column("ca_lumen")[:, None], self.sensed), strict=True):
            found[f"{name}.mean"] = mean = pi @ ca.mean(axis=1)
            found[f"{name}.sd"] = math.sqrt(pi @ ((ca - mean) ** 2).mean(axis=1))
            if name in self.counted:
                at_cap = self.column(f"{name}_ions") == self.tables[name]["max_ions"]
                found[f"{name}.cap_probability"] = pi[at_cap].sum()
        return found

    def sparks(self, pi, threshold):
        """The spark statistics by their definitions."""
        Q, n = self.generator, self.column("n_open")
        between = (n > 0) & (n < threshold)
        # π − w has a solve of its own, since the difference cancels where sparks hardly ever end.
        w, rest = pi * (n >= threshold), pi * (n == 0)
        for part in (w, rest):
            part[between] = np.linalg.solve(Q[np.ix_(between, between)].T, -(part @ Q)[between])
        R = w @ Q @ (n == 0)
        return {
            "frequency": 1000 * R,
            "mean_duration": w.sum() / R,
            "mean_interval": rest.sum() / R,
            "mean_ions_released": w @ self.flux / R,
            "fidelity": R / (pi * (n == 0) @ Q @ (n > 0)),
            "non_spark_leak": rest @ self.flux,
        }
