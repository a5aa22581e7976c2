"""Random sites with every extension of the model, against the plain builder in reference.py."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import casite
from tests.reference import FEATURES, NaiveChain, is_followed, varied_site
from tests.support import dense_gth, flat

pytestmark = pytest.mark.filterwarnings(r"ignore:\w+\.max_ions = :casite.CasiteWarning")


def seeds(rounds):
    """Run a test on this many sites for each feature."""
    numbers = range(rounds * len(FEATURES))
    names = [f"{FEATURES[seed % len(FEATURES)]}-{seed}" for seed in numbers]
    return pytest.mark.parametrize("seed", numbers, ids=names)


@cache
def solved(seed):
    """The drawn site, casite's result, the plain chain and its π."""
    drawn = varied_site(seed)
    naive = NaiveChain(drawn)
    result = casite.solve(drawn.load(), allow_truncation=True)
    return drawn, result, naive, dense_gth(naive.generator)


def statistics(drawn):
    naive = NaiveChain(drawn)
    return naive.statistics(dense_gth(naive.generator))


def real_keys(drawn):
    """The full key of each real number in the site."""
    keys = (key for key, value in flat(drawn.tables).items() if isinstance(value, float))
    return [key.replace("gating.parameters.", "gating.") for key in keys]


@seeds(3)
def test_the_generator(seed):
    _, result, naive, _ = solved(seed)
    found, expected = result.chain.generator.toarray(), naive.generator
    subunits = any("subunits" in group["gating"] for group in naive.groups.values())
    if subunits or is_followed(naive.tables):  # the model fixes no order
        found, expected = np.sort(found, axis=None), np.sort(expected, axis=None)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@seeds(2)
def test_the_operator_that_stores_no_matrix(seed):
    chain = solved(seed)[1].chain
    P, operator = chain.transition_matrix(), chain.transition_operator()
    x = np.random.default_rng(seed).random(chain.size)
    np.testing.assert_allclose(operator.matvec(x), P @ x, rtol=1e-11)
    np.testing.assert_allclose(operator.rmatvec(x), x @ P, rtol=1e-11)


@seeds(3)
def test_the_table_of_states(seed):
    _, result, naive, pi = solved(seed)
    for name in naive.states[0]:
        found = result.pi @ result.chain.states[name].to_numpy(float) ** 2
        assert found == pytest.approx(pi @ naive.column(name) ** 2, rel=1e-7, abs=0), name


@seeds(3)
def test_stationary_statistics(seed):
    _, result, naive, pi = solved(seed)
    found = flat(result.to_dict())
    for key, value in naive.statistics(pi).items():
        rounding = 1e-12 if key.endswith(".sd") else 0  # the plain sum for a clamped domain
        assert found[key] == pytest.approx(value, rel=1e-7, abs=rounding), key


@seeds(3)
def test_spark_statistics(seed):
    drawn, result, naive, pi = solved(seed)
    for threshold in range(1, drawn.tables["channels"] + 1):
        found = result.sparks(threshold).to_dict()["sparks"]
        for key, value in naive.sparks(pi, threshold).items():
            assert found[key] == pytest.approx(value, rel=1e-6, abs=0), (key, threshold)


@seeds(1)
def test_sensitivities(seed):
    drawn, result, naive, pi = solved(seed)
    rng, step, values = np.random.default_rng(seed), 1e-5, naive.statistics(pi)
    names = [
        name
        for name, value in values.items()
        if abs(value) > 1e-9 and not name.endswith(("states", "cap_probability"))
    ]
    found = {str(of): result.sensitivities(str(of)) for of in rng.choice(names, 3)}
    for key in rng.choice(real_keys(drawn), 6, replace=False):
        up, down = (
            statistics(drawn.replace(key, drawn.value(key) * np.exp(h))) for h in (step, -step)
        )
        for of, column in found.items():
            expected = (up[of] - down[of]) / (2 * step * values[of])
            # A key that the site ignores, such as a clamped domain's volume, is not listed.
            assert column.get(key, 0) == pytest.approx(expected, rel=1e-4, abs=1e-6), (of, key)


@seeds(1)
def test_a_time_course(seed):
    drawn, result, _, pi = solved(seed)
    keys = [key for key in real_keys(drawn) if not key.endswith("volume")]
    step = {str(key): 1.3 * drawn.value(key) for key in np.random.default_rng(seed).choice(keys, 3)}
    for key, value in step.items():
        drawn = drawn.replace(key, value)
    after = NaiveChain(drawn)
    table = casite.transient(result.site, 2.0, 3, step, allow_truncation=True)
    course = [after.statistics(pi @ expm(after.generator * time)) for time in (0, 1, 2)]
    for name in {"open_probability", "cytosol.mean", *table.columns.intersection(course[0])}:
        expected = np.array([row[name] for row in course])
        tolerance = 1e-6 * abs(expected).max() + 1e-9
        np.testing.assert_allclose(table[name], expected, atol=tolerance, err_msg=name)


@seeds(3)
def test_the_site_file_comes_back(seed):
    site = solved(seed)[1].site
    assert casite.loads(site.to_toml()) == site


@seeds(1)
def test_a_saved_result_comes_back(seed, tmp_path):
    result = solved(seed)[1]
    result.save(tmp_path / "result.npz")
    again = casite.load_result(tmp_path / "result.npz")
    assert again.site == result.site
    assert flat(again.to_dict()) == flat(result.to_dict())


@seeds(1)
def test_every_number_has_a_key(seed):
    drawn, result, *_ = solved(seed)
    for key in real_keys(drawn):
        assert result.site.full_key(key) == key
        assert result.site.value(key) == drawn.value(key), key
        assert result.site.replace({key: 0.5}) == drawn.replace(key, 0.5).load(), key
