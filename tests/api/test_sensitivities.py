import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite.model.network.compiling import network_of
from tests.reference import random_sites
from tests.support import flat, site, solve_truncated


def test_a_sealed_lumen_is_poisson():
    sealed = site("small").replace({"permeability": 0, "lumen.max_ions": "auto"})
    found = casite.sensitivities(sealed, "lumen.sd")
    expected = dict.fromkeys(found.index, 0.0) | {"lumen.bulk": 0.5, "lumen.volume": -0.5}
    assert found.to_dict() == pytest.approx(expected, abs=1e-6)


def test_a_misspelt_statistic_gets_a_suggestion():
    with pytest.raises(casite.InputError, match="Did you mean 'score'"):
        casite.sensitivities(site("small"), "scor")


STATISTICS = ["open_probability", "score", "mean_open_time", "mean_closed_time", "release_flux"]
STATISTICS += ["lumen.mean", "lumen.sd", "cytosol.mean", "cytosol.sd"]


def differences(result, step=1e-5):
    """Every statistic's elasticity to every parameter, from solves at both sides."""
    base = result.site.replace({f"{name}.max_ions": n for name, n in result.chain.caps.items()})
    centre, table = flat(result.to_dict()), {}
    for key, size in network_of(base).parameters.items():
        up, down = (
            flat(solve_truncated(base.replace({key: size * np.exp(s)}), "gth").to_dict())
            for s in (step, -step)
        )
        names = [
            name for name in centre if centre[name] and not name.startswith(("solver", "channel_"))
        ]
        table[key] = {name: (up[name] - down[name]) / (2 * step * centre[name]) for name in names}
    return pd.DataFrame(table)


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("small", {}),
        ("allosteric", {}),
        ("bistable", {"k_open": 0.05}),
        ("rare-sparks", {"channels": 4}),
        ("two-open-states", {"channels": 3}),
        ("both-counted", {"channels": 1, "lumen.max_ions": 30, "cytosol.max_ions": 8}),
    ],
)
def test_one_adjoint_solve_gives_the_central_differences(monkeypatch, name, changes, direct):
    result = solve_truncated(site(name).replace(changes))
    expected = differences(result)
    if not direct:
        monkeypatch.setattr("casite.solvers.linear.system.LinearSystem._band_fits", lambda _: False)
    if name != "bistable":
        monkeypatch.delattr("casite.api.solved.gradients._by_differences")
    for of in [*STATISTICS, f"occupancy.{result.site.gating.states[-1]}"]:
        if of in expected.index:
            wanted = pytest.approx(expected.loc[of].to_dict(), rel=1e-5, abs=1e-6)
            assert result.sensitivities(of).to_dict() == wanted, of


@settings(max_examples=25)
@given(random_sites(), st.sampled_from(STATISTICS))
def test_random_sites(made, of):
    result = solve_truncated(made.load())
    found, value = result.sensitivities(of), flat(result.to_dict())[of]
    if not value:
        assert found.isna().all()
    elif abs(value) > 1e-9:  # not a 0 that is left by cancellation
        expected = differences(result).loc[of].to_dict()
        assert found.to_dict() == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_speeding_up_everything_shortens_times_and_nothing_else():
    result = casite.solve("small")
    for of, power in (("mean_open_time", -1), ("score", 0), ("release_flux", 1)):
        found = result.sensitivities(of)
        rates = found.filter(like="gating.").sum() + found["permeability"]
        assert rates - found.filter(like=".tau").sum() == pytest.approx(power, abs=1e-8)


@pytest.mark.filterwarnings("ignore::casite.CasiteWarning")
def test_a_rough_pi_is_not_used():
    model = site("small").replace(channels=2)
    rough, exact = casite.solve(model, "power", tol=1e-3), casite.solve(model)
    assert rough.score != pytest.approx(exact.score, rel=1e-7)
    found, expected = (each.sensitivities("score") for each in (rough, exact))
    assert found.attrs["value"] == pytest.approx(exact.score, rel=1e-9)
    assert found.to_dict() == pytest.approx(expected.to_dict(), rel=1e-8)
