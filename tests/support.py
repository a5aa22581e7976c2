"""Reference sites, random sites, and a slow, plain implementation of docs/model.md."""

import itertools
import json
import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import strategies as st

import casite

ROOT = Path(__file__).resolve().parents[1]
SITES = ROOT / "tests" / "sites"
# Both come from a separate implementation of the model: see sites/README.md.
EXPECTED = json.loads((SITES / "expected.json").read_text(encoding="utf-8"))
DYNAMICS = json.loads((SITES / "dynamics.json").read_text(encoding="utf-8"))["small"]
K = 602.214076  # Avogadro's number × 1e-21: the ions in 1 fL at 1 µM
MODES = ("counted", "fast", "clamped")
DOMAINS = ("lumen", "cytosol")


def stern_channel(ca, ko=3.5e-5, kom=0.06, ki=5e-4, kim=5e-3):
    """The closed form for Stern et al. 1999, whose two gates are independent. `ca` is in µM."""
    opened = ko * ca**2 / (ko * ca**2 + kom) * kim / (kim + ki * ca)
    stay = 1 / (kom + ki * ca)
    closed = stay * (1 - opened) / opened
    return {"open_probability": opened, "mean_open_time": stay, "mean_closed_time": closed}


def cooperative_cluster(channels):
    """The closed form for the library's `two-state`, whose open count is a birth-death chain."""
    n = np.arange(channels + 1)
    up, down = (channels - n) * 1.5 * (0.05 + 0.06 * n) ** 2, 0.5 * n
    pi = np.cumprod([1, *(up[:-1] / down[1:])])
    pi /= pi.sum()
    mean = pi @ n
    return {"open_probability": mean / channels, "score": pi @ (n - mean) ** 2 / (channels * mean)}


def site(name):
    return casite.load(SITES / f"{name}.toml")


def shared(subfolder):
    """A folder of others' files, kept beside the checkout. Skips the test where it is absent."""
    folder = ROOT.parent / "shared" / subfolder
    if not folder.is_dir():
        pytest.skip(f"needs ../shared/{subfolder}, whose files are not ours to distribute")
    return folder


def flat(values, prefix=""):
    """Nested names dotted."""
    found = {}
    for key, value in values.items():
        nested = isinstance(value, dict)
        found.update(flat(value, f"{prefix}{key}.") if nested else {prefix + key: value})
    return found


def solve_truncated(site, *method, **settings):
    """`casite.solve`, accepting caps that are too small without a word. Other warnings stand."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\w+\.max_ions = ", casite.CasiteWarning)
        return casite.solve(site, *method, allow_truncation=True, **settings)


def dense_gth(Q):
    """π of a generator or transition matrix with one closed class, by GTH in long double."""
    A = np.array(Q.toarray() if hasattr(Q, "toarray") else Q, np.longdouble)
    first = 0
    for k in range(len(A) - 1, 0, -1):
        leaving = A[k, :k].sum()
        if leaving == 0:  # k cannot reach an earlier state, so all of those are transient
            first = k
            break
        A[:k, k] /= leaving
        rows = np.flatnonzero(A[:k, k])
        A[rows, :k] += np.outer(A[rows, k], A[k, :k])
    pi = np.zeros(len(A), np.longdouble)
    pi[first] = 1
    for k in range(first + 1, len(A)):
        pi[k] = pi[:k] @ A[:k, k]
    return (pi / pi.sum()).astype(float)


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


@dataclass(frozen=True)
class RandomSite:
    """The tables of a site file. Transition i has the parameter `k{i}` in one of `RATES`."""

    tables: dict

    def load(self):
        return casite.loads(tomli_w.dumps(self.tables))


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


class NaiveChain:
    """A `RandomSite` built state by state: a dense `generator`, and a dict for each of `states`."""

    def __init__(self, random_site):
        self.tables = tables = random_site.tables
        channels, names = tables["channels"], tables["gating"]["states"]
        self.counted = [name for name in DOMAINS if tables[name]["mode"] == "counted"]
        everything = itertools.product(range(channels + 1), repeat=len(names))
        configurations = sorted((c for c in everything if sum(c) == channels), reverse=True)
        counts = [range(tables[name]["max_ions"] + 1) for name in self.counted]
        columns = [*names, *(f"{name}_ions" for name in self.counted)]
        keys = [c + m for c in configurations for m in itertools.product(*counts)]
        number = {key: i for i, key in enumerate(keys)}
        self.states = [dict(zip(columns, key, strict=True)) for key in keys]
        self.generator = np.zeros((len(keys), len(keys)))
        self.closing, self.flux = np.zeros(len(keys)), np.zeros(len(keys))
        for i, state in enumerate(self.states):
            for change, rate in self._events(i, state):
                j = number.get(tuple(state[c] + change.get(c, 0) for c in columns))
                if j is not None and j != i:
                    self.generator[i, j] += rate
            self.generator[i, i] = -self.generator[i].sum()

    def _events(self, i, state):
        tables, gating = self.tables, self.tables["gating"]
        u, r = {}, {}
        for name in DOMAINS:
            domain = tables[name]
            u[name] = domain["bulk"]
            r[name] = domain["tau"] / domain["volume"] if domain["mode"] == "fast" else 0
            if name in self.counted:
                ions = state[f"{name}_ions"]
                u[name] = ions / (K * domain["volume"])
                yield {f"{name}_ions": 1}, K * domain["volume"] / domain["tau"] * domain["bulk"]
                yield {f"{name}_ions": -1}, ions / domain["tau"]
        state["n_open"] = sum(state[name] for name in gating["open"])
        p = state["n_open"] * tables["permeability"]
        s = p / (1 + p * (r["lumen"] + r["cytosol"]))
        J = s * (u["lumen"] - u["cytosol"])
        state["ca_lumen"] = u["lumen"] - J * r["lumen"]
        state["ca"] = u["cytosol"] + J * r["cytosol"]
        self.flux[i] = K * J
        yield {"lumen_ions": -1, "cytosol_ions": 1}, K * s * u["lumen"]
        yield {"lumen_ions": 1, "cytosol_ions": -1}, K * s * u["cytosol"]
        for n, transition in enumerate(gating["transitions"]):
            source, target, binds = transition["from"], transition["to"], transition["binds"]
            factor = state["ca"] ** binds
            if "cytosol" in self.counted:
                capacity = K * tables["cytosol"]["volume"]
                factor = math.perm(state["cytosol_ions"], binds) / capacity**binds
            law = RATES[transition["rate"].replace(f"k{n}", "{k}")]
            each = law(gating["parameters"][f"k{n}"], {**state, "channels": tables["channels"]})
            rate = state[source] * each * factor
            if source in gating["open"] and target not in gating["open"]:
                self.closing[i] += rate
            yield {source: -1, target: 1}, rate

    def column(self, name):
        return np.array([state[name] for state in self.states])

    def statistics(self, pi):
        """The statistics by their definitions, under dotted names."""
        channels, n = self.tables["channels"], self.column("n_open")
        opened, closings = pi @ n, pi @ self.closing
        found = {
            "states": len(pi),
            "open_probability": opened / channels,
            "score": pi @ (n - opened) ** 2 / (channels * opened),
            "mean_open_time": opened / closings,
            "mean_closed_time": pi @ (channels - n) / closings,
            "release_flux": pi @ self.flux,
        }
        for name in self.tables["gating"]["states"]:
            found[f"occupancy.{name}"] = pi @ self.column(name) / channels
        for name, ca in zip(DOMAINS, map(self.column, ("ca_lumen", "ca")), strict=True):
            found[f"{name}.mean"] = pi @ ca
            found[f"{name}.sd"] = math.sqrt(pi @ (ca - pi @ ca) ** 2)
            if name in self.counted:
                at_cap = self.column(f"{name}_ions") == self.tables[name]["max_ions"]
                found[f"{name}.cap_probability"] = pi[at_cap].sum()
        return found
