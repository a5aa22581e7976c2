"""Reference sites, closed forms, and an exact dense solve."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import casite

ROOT = Path(__file__).resolve().parents[1]
SITES = ROOT / "tests" / "sites"
# Both come from a separate implementation of the model: see sites/README.md.
EXPECTED = json.loads((SITES / "expected.json").read_text(encoding="utf-8"))
DYNAMICS = json.loads((SITES / "dynamics.json").read_text(encoding="utf-8"))["small"]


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


def each_value(records):
    """Run a test once for each number in `{name: nested record}`, as `name`, `key` and `value`."""
    rows = [(name, *entry) for name, record in records.items() for entry in flat(record).items()]
    ids = [f"{name}-{key}" for name, key, _ in rows]
    return pytest.mark.parametrize(("name", "key", "value"), rows, ids=ids)
