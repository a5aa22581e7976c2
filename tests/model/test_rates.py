import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from casite.errors import InputError
from casite.model.rates.parsing import parse_rate


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (0.1, 0.1),
        (np.int64(3), 3),
        ("1 + 2 * ca^2", 19),
        ("-ca^2", -9),
        ("2^ca**2", 512),
        ("2^-ca", 0.125),
        ("12 / ca / 2", 2),
        ("10 - ca - 2", 5),
        ("1 - 49 / (46 + ca)", 0),
        ("min(ca, 2, 5) + max(ca, ca)", 5),
        ("sqrt(12 * ca) + log(1) + exp(0)", 7),
        (".5e1 *\n ca", 15),
        ("2^ca^99999", np.inf),
        ("1 / (ca - 3)", np.inf),
        ("(ca - 3) / (ca - 3)", np.nan),
        ("sqrt(-ca)^2", np.nan),
        ("(-ca)^0.5", np.nan),
        ("exp(log(-ca))", np.nan),
        ("+".join(["ca"] * 2000), 6000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    rate = parse_rate(text)
    for each in (rate, pickle.loads(pickle.dumps(rate))):  # noqa: S301
        np.testing.assert_equal(each.evaluate({"ca": 3}), expected)


def test_names_are_sorted_into_kinds():
    rate = parse_rate("E*I*N*S*gamma*lambda*if*α*ca*n_open*count(110)*count( C* )*count('O(2)')")
    assert rate.parameters == {"E", "I", "N", "S", "gamma", "lambda", "if", "α"}
    assert rate.variables == {"ca", "n_open"}
    assert rate.counts == {"110", "C*", "O(2)"}


def test_arrays_broadcast_and_are_not_shared():
    ca = np.arange(3.0)
    values = {"ca": ca, "count(O)": np.array([[100], [2]], dtype=np.int8)}
    assert parse_rate("ca * count(O)^2").evaluate(values).tolist() == [[0, 1e4, 2e4], [0, 4, 8]]
    assert not np.shares_memory(parse_rate("ca").evaluate(values), ca)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9^9", "infinite"),
        ("exp(exp(exp(99)))", "infinite"),
        ("9" * 5000, "infinite"),
        ("ca / (1 - 1)", "division by zero"),
        ("sqrt(-1)", "undefined"),
        ("(" * 2000 + "1" + ")" * 2000, "nesting"),
        ("-" * 2000 + "1", "nesting"),
        ("1+" * 100_000, "limit"),
        ("__import__('os').getcwd()", "unknown function '__import__'"),
        ("ca.real", "found '.' at character 3"),
        ("ca if ca else 1", "found 'if'"),
        ("2 ca", "found 'ca'"),
        ("ca²", "found 'ca²'"),
        ("ca // 2", "found '/'"),
        ("(ca", "')' is missing"),
        ("sqr(ca)", "Did you mean 'sqrt'"),
        ("log(ca, 2)", "one argument"),
        ("min(ca)", "two or more"),
        ("exp * 2", "needs brackets"),
        ("count()", "needs a gating state"),
        (" ", "empty"),
        (True, "not True"),
        (float("nan"), "finite"),
        (10**400, "finite"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_rate(text)


@pytest.mark.parametrize(
    "text",
    [
        "k * ca^2.1 / (ca^2.1 + k^2.1)",
        "exp(-k * (ca - 1) / 4) - log(k) * sqrt(k + ca)",
        "min(k * ca, 2, k^2) + max(k, ca)",
        "max(0, min(1, k / ca - 0.2))",
        "(ca / 3)^k",
        "tanh(k - ca) * abs(1 - k * ca) + exprel(k * ca) + exprel((k - 1.3) * ca)",
    ],
)
def test_derivatives_match_differences(text):
    rate, ca, k, step = parse_rate(text), np.array([0.5, 1.0, 4.0]), 1.3, 1e-6
    above, below = (rate.evaluate({"ca": ca, "k": k + shift}) for shift in (step, -step))
    slope = slope_in_k(rate, {"ca": ca, "k": np.full(np.broadcast(ca, k).shape, k)})
    np.testing.assert_allclose(slope, (above - below) / (2 * step), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("text", ["(-2)^k", "(9 * k)^99999999", "exp(exp(exp(99 + k)))"])
def test_wild_derivatives_are_real_and_not_finite(text):
    slope = slope_in_k(parse_rate(text), {"k": 1.5})
    assert slope.dtype == np.float64
    assert not np.isfinite(slope)


PIECES = ["ca", "k", "0", "9", "1e300", "exp(", "min(", "count(", "**", *"+-*/^(),' "]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=8))
def test_any_text_is_refused_or_evaluates(text):
    try:
        rate = parse_rate(text)
    except InputError:
        return
    names = [*rate.parameters, *rate.variables, *(f"count({state})" for state in rate.counts)]
    assert rate.evaluate(dict.fromkeys(names, -2)).dtype == np.float64
    assert parse_rate(rate.text) == rate


def slope_in_k(rate, values):
    return sum(term for name, term in rate.formula.gradient(values.get, 1.0) if name == "k")
