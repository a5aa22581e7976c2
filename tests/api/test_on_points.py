"""Sites solved on points, against closed forms, differences and their whole chains."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import casite
from casite.analysis import refinement
from casite.api import ways
from casite.api.solving import state_space
from casite.errors import InputError, NoAnswerError, TooLargeError
from casite.model.network.reporting import flatten
from casite.model.spec.site import Site
from casite.solvers import Auto

CLAMPED = {"mode": "clamped", "bulk": 0.1}
FAST = {"mode": "fast", "bulk": 0.1, "volume": 1e-3, "tau": 0.01}
FEW_IONS = {"mode": "counted", "bulk": 0.5, "volume": 1e-4, "tau": 0.02}
LUMEN = {"mode": "continuous", "bulk": 1000, "volume": 5e-4, "tau": 5}
COUNTED = LUMEN | {"mode": "counted"}


def site(lumen=LUMEN, cytosol=FAST, opening="k * (1 + ca / 5)", channels=3, step=(), **more):
    transitions = [
        {"from": "C", "to": "O", "rate": opening, **dict(step)},
        {"from": "O", "to": "C", "rate": "back"},
    ]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": transitions}
    gating["parameters"] = {"k": 0.2, "back": 0.7} | more.pop("parameters", {})
    keys = {"channels": channels, "permeability": 3e-4, "lumen": lumen, "cytosol": cytosol}
    return Site(**keys | {"gating": gating} | more)


def numbers(record):
    found = flatten(record.to_dict())
    return {k: v for k, v in found.items() if "solver" not in k and "cap_" not in k}


@pytest.mark.parametrize(
    "opening", ["k * ca_lumen / 500", "k * max(ca_lumen, 600) / 500", "k + abs(ca_lumen / 700 - 1)"]
)
def test_one_channel_on_a_continuous_lumen_has_its_closed_form(opening):
    # With no net flow past any value, each state's density is a common flux over its speed.
    def rate(c):
        return {0: 0.2 * c / 500, 1: 0.2 * max(c, 600) / 500, 2: 0.2 + abs(c / 700 - 1)}[
            ("max" in opening) + 2 * ("abs" in opening)
        ]

    refill, drain = 0.2, 0.6
    low = (refill * 1000 + drain * 0.1) / (refill + drain)
    rise, fall = (lambda c: refill * (1000 - c)), (lambda c: (refill + drain) * (c - low))

    def integral(f, a, b):
        cuts = [a, *(x for x in (600, 700) if a < x < b), b]
        return sum(quad(f, *ends, epsrel=1e-10)[0] for ends in pairwise(cuts))

    def flux(c):
        rest = integral(lambda u: (rate(u) - rate(1000)) / rise(u), low, c)
        return (c - low) ** (0.7 / 0.8) * (1000 - c) ** (rate(1000) / refill) * np.exp(-rest)

    closed, opened = (integral(lambda c, v=v: flux(c) / v(c), low, 1000) for v in (rise, fall))
    result = casite.solve(site(cytosol=CLAMPED, opening=opening, channels=1))
    assert result.open_probability == pytest.approx(opened / (opened + closed), rel=1e-7)
    assert result.report.to_dict()["points"] == result.report.points < 70
    assert 0 < result.report.residual < 1e-12


@pytest.mark.parametrize(
    "counted",
    [
        site(COUNTED | {"buffer": {"total": 3000, "kd": 600}}),
        site(COUNTED, opening="k * min(ca_lumen / 400, 1)"),
        site(COUNTED | {"tau": 100}),
        site(COUNTED | {"volume": 1e-4}, FEW_IONS, "k / 50", 2, {"binds": 1}, permeability=3e-5),
        site(
            CLAMPED | {"bulk": 1000},
            FEW_IONS | {"volume": 5e-3, "tau": 0.5},
            "k / 50",
            2,
            {"binds": 2},
        ),
    ],
    ids=["buffered", "kink", "nearly empty", "both counted", "cytosol"],
)
def test_points_agree_with_the_whole_chain(counted):
    few, whole = casite.solve(counted, "collocation"), casite.solve(counted, "gth")
    assert 0 < few.report.points < max(whole.chain.caps.values())
    assert numbers(few.sparks(2)) == pytest.approx(numbers(whole.sparks(2)), rel=1e-6)
    error = abs(few.open_probability / whole.open_probability - 1)
    assert error <= few.report.error_estimate + 1e-12
    expected = whole.sensitivities("score").to_dict()
    assert few.sensitivities("score").to_dict() == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_a_counted_result_keeps_its_pi_its_file_and_its_distributions(tmp_path):
    few, whole = casite.solve(site(COUNTED), "collocation"), casite.solve(site(COUNTED))
    assert (few.states, few.chain.size, whole.report.points) == (whole.states, whole.states, 0)
    assert few.pi == pytest.approx(whole.pi, rel=1e-9)
    assert whole.lumen.cap_probability <= few.lumen.cap_probability < 1e-10
    few.save(tmp_path / "saved.npz")
    assert casite.load_result(tmp_path / "saved.npz").score == pytest.approx(few.score, rel=1e-6)
    for table in (lambda s: s.peak_distribution(), lambda s: s.duration_distribution([0, 1, 5])):
        assert table(few.sparks(2)).values == pytest.approx(table(whole.sparks(2)).values, abs=1e-6)


@pytest.mark.parametrize(
    "continuous",
    [
        site(LUMEN | {"buffer": {"total": 3000, "kd": 600}}),
        site(opening="k * min(ca_lumen / half, 1)", parameters={"half": 400}),
        site(CLAMPED | {"bulk": 1000}, FAST | {"mode": "continuous", "tau": 0.2}),
    ],
)
def test_sensitivities_of_a_continuous_domain_match_differences(continuous):
    found = casite.sensitivities(continuous, "release_flux")
    # One key moves the range, one a rate, and the others a buffer, a kink and a drifting cytosol.
    keys = {"permeability", "gating.back", "lumen.buffer.kd", "gating.half", "cytosol.tau"}
    chosen = found[found.index.isin(keys)]
    assert len(chosen) > 2
    for key, elasticity in chosen.items():
        ends = [continuous.replace({key: continuous.value(key) * np.exp(h)}) for h in (1e-3, -1e-3)]
        above, below = (casite.solve(each).release_flux for each in ends)
        assert elasticity == pytest.approx(np.log(above / below) / 2e-3, abs=1e-5), key


def test_a_domain_with_one_steady_value_is_clamped():
    still = site(permeability=0, opening="k * ca_lumen / 1000")
    result = casite.solve(still)
    assert (result.report.points, result.lumen.mean, result.lumen.sd) == (1, 1000, 0)
    assert result.open_probability == pytest.approx(2 / 9)
    assert result.sensitivities()["lumen.bulk"] == pytest.approx(7 / 9, rel=1e-5)


@pytest.mark.parametrize("k", [0, 1e-12, 1e-40])
def test_channels_that_hardly_open_keep_their_digits(k):
    result = casite.solve(site(opening="k", parameters={"k": k}))
    assert result.open_probability == pytest.approx(k / (k + 0.7), rel=1e-7, abs=0)
    assert result.lumen.sd <= 1000 * np.sqrt(20 * k) + 1e-4


def test_auto_takes_points_only_where_they_pay_and_the_cap_is_idle():
    def plan(name, **changes):
        return ways.plan_for(state_space(casite.load(name).replace(changes)), Auto())

    assert plan("ca-n2") is plan("ca-n40") is None
    assert plan("cardiac", channels=100).domain == "lumen"
    assert plan("cardiac", **{"channels": 100, "lumen.max_ions": 1000}) is None


def test_points_that_do_not_settle_fall_back_or_say_so(monkeypatch):
    monkeypatch.setattr(ways, "_MANY_STATES", 0)
    assert casite.solve(site(COUNTED)).report.points
    monkeypatch.setattr(refinement, "ORDERS", (3, 4))
    assert casite.solve(site(COUNTED)).report.method == "gth"
    with pytest.raises(NoAnswerError, match="do not settle on points of the lumen"):
        casite.solve(site())


def test_what_needs_states_is_refused_for_a_continuous_domain():
    for method in ("gth", "multilevel", "power"):
        with pytest.raises(InputError, match="the lumen is continuous"):
            casite.solve(site(), method)
    with pytest.raises(InputError, match="no finite set of states"):
        casite.build(site())
    with pytest.raises(InputError, match="knows no cap"):
        casite.solve(site(COUNTED | {"max_ions": 310}), "collocation")


def test_a_sweep_gives_what_single_solves_do():
    taus = [2, 5, 20]
    table = casite.sweep(site(), {"lumen.tau": taus}, threshold=2, workers=1)
    expected = [casite.sparks(site(LUMEN | {"tau": tau}), 2).frequency for tau in taus]
    assert table["sparks.frequency"].tolist() == pytest.approx(expected, rel=1e-6)


def test_channels_in_space_on_a_continuous_lumen_are_the_limit_of_many_ions():
    pair = casite.load("spatial").replace({"channels": 2, "cytosol.positions": [[0, 0], [0.1, 0]]})
    pair = pair.replace({"lumen.mode": "continuous", "lumen.volume": 10.0, "lumen.tau": 5e3})
    counted = casite.solve(pair.replace({"lumen.mode": "counted"}))  # six million ions
    assert counted.report.points
    assert casite.solve(pair).channel_map().values == pytest.approx(counted.channel_map().values)


def test_too_many_configurations_are_refused_before_any_is_listed():
    huge = casite.load("cardiac").replace({"channels": 10**5})
    for each in (huge, huge.replace({"lumen.mode": "continuous", "lumen.max_ions": None})):
        with pytest.raises(TooLargeError, match="fewer channels"):
            casite.solve(each)


def test_very_rare_peaks_of_a_continuous_site_are_left_out():
    site = casite.load("couplon").replace(populations={}, outside=None, channels=40)
    table = casite.sparks(site.replace({"lumen.buffer": None}), 5).peak_distribution()
    assert table["peak"].max() < 40
    assert 0 < table.attrs["left_out"] <= 1e-12
    assert table["probability"].sum() == pytest.approx(1, rel=1e-6)
