import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import casite
from tests.solvers import chains
from tests.solvers.power.test_power import FIVE
from tests.support import DYNAMICS, site


def test_the_reference_rates():
    found = casite.spectrum("small", modes=6)
    np.testing.assert_allclose(found.rates, DYNAMICS["rates"], rtol=1e-7)
    rate = casite.build("small").uniformisation_rate
    np.testing.assert_allclose(found.eigenvalues, [1, *(1 - found.rates / rate)])
    assert f"{1 / DYNAMICS['rates'][0]:.6g} ms" in repr(found)


def test_the_gap_of_ca_n2_suggests_a_block_of_ten():
    """The rates are those given with the reference site, in the design of the model."""
    found = casite.spectrum("ca-n2", modes=12)
    assert found.suggested_block == 10
    np.testing.assert_allclose(found.rates[[0, 8, 9]], [0.00526, 0.276, 1.0], rtol=1e-2)


def test_iterative_solves_give_the_modes_of_direct_ones(monkeypatch):
    chain = casite.build(site("ca-n40").replace(channels=7))
    direct = casite.spectrum(chain, 6).rates
    monkeypatch.setattr("casite.solvers.linear.system.LinearSystem._band_fits", lambda _: False)
    np.testing.assert_allclose(casite.spectrum(chain, 6).rates, direct, rtol=1e-6)


@pytest.mark.parametrize("size", [30, 900])
def test_an_urn_has_evenly_spaced_rates(size):
    """Independent two-state channels; π spans hundreds of decades."""
    k = np.arange(size)
    matrix, _ = chains.birth_death(0.1 * (size - k), 0.9 * (k + 1))
    np.testing.assert_allclose(casite.spectrum(matrix, 12).rates, np.arange(1, 12), rtol=1e-6)


def test_a_mode_far_slower_than_rounding():
    matrix, _ = chains.birth_death([1, 1e-30, 2], [1, 3e-30, 2])
    np.testing.assert_allclose(casite.spectrum(matrix).rates, [2e-30, 2, 4], rtol=1e-8)


def test_a_ring_oscillates():
    found = casite.spectrum(chains.generator(np.roll(np.eye(600), 1, axis=1)), 5)
    angles = 2 * np.pi * np.array([1, 1, 2, 2]) / 600
    np.testing.assert_allclose(found.rates, 1 - np.cos(angles), rtol=1e-5)
    np.testing.assert_allclose(found.frequencies, np.sin(angles), rtol=1e-7)


def test_a_discrete_chain_goes_by_magnitude(tmp_path):
    """The magnitudes are those that Ji, Weinberg and Li report."""
    np.savetxt(tmp_path / "five.csv", FIVE, delimiter=",")
    found = casite.spectrum(tmp_path / "five.csv")
    np.testing.assert_allclose(abs(found.eigenvalues), [1, 0.9998, 0.9996, 0.5483, 0.5483], 1e-4)
    assert (found.suggested_block, found.to_dict()["rates"]) == (3, None)


@pytest.mark.slow
def test_a_large_discrete_chain_that_alternates():
    flips = [0.99, 0.02, 0.3, 0.35, 0.4, 0.41, 0.42, 0.43, 0.44, 0.45, 0.46]
    matrix = sparse.eye_array(1)
    for p in flips:
        matrix = sparse.kron(matrix, [[1 - p, p], [p, 1 - p]])
    found = casite.spectrum(matrix, 4).eigenvalues
    np.testing.assert_allclose(found, [1, -0.98, 0.96, -0.98 * 0.96], atol=1e-7)


def test_a_reducible_chain_has_the_modes_of_its_parts():
    rates = [[0, 2, 5, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 3, 0]]
    np.testing.assert_allclose(casite.spectrum(chains.generator(rates)).rates, [0, 4, 7])


def test_bad_arguments():
    with pytest.raises(casite.InputError, match="modes must be"):
        casite.spectrum("small", 0)
    with pytest.raises(casite.InputError, match="this is a site"):
        casite.spectrum("small", kind="ctmc")


def two_speeds(size, flip=0.01):
    """A lumen that fills at one of two rates, by a switch that ignores it.

    The generator is triangular on polynomials of the count, so the rates are k and k + 2·flip. The
    rare position drives the count far from where π lies, which makes them ill-conditioned.
    """
    k = np.arange(1.0, size)
    lumens = [chains.birth_death(np.full(size - 1, size * share), k)[0] for share in (0.3, 0.5)]
    switch = sparse.kron([[-flip, flip], [flip, -flip]], sparse.eye_array(size))
    return sparse.csr_array(sparse.block_diag(lumens) + switch)


def two_speed_rates(count, flip=0.01):
    return np.sort(np.r_[np.arange(count), np.arange(count) + 2 * flip])[1:count]


def test_sensitive_modes_are_right_where_doubles_allow():
    found = casite.spectrum(two_speeds(1000), 30)
    assert found.sound == 30
    np.testing.assert_allclose(found.rates, two_speed_rates(30), rtol=1e-6)


@pytest.mark.parametrize(("size", "modes"), [(2000, 60), (4000, 30), (8000, 26)])
def test_modes_that_are_lost_to_rounding_are_named(size, modes):
    with pytest.warns(casite.CasiteWarning, match="may be wrong") as caught:
        found = casite.spectrum(two_speeds(size), modes)
    assert f"number {found.sound + 1} on" in str(caught[0].message)
    assert found.sound > 16
    np.testing.assert_allclose(found.rates[: found.sound - 1], two_speed_rates(found.sound), 1e-3)
    assert str(found).count("may be wrong") == modes - found.sound
    assert found.to_dict()["sound"] == found.sound
    crosses = found.plot(ax=Figure().subplots()).lines[1]
    assert list(crosses.get_xdata()) == list(range(found.sound + 1, modes + 1))


def test_a_dense_chain_with_a_defective_eigenvalue_warns():
    """Twelve like stages share one eigenvalue, which rounding splits into a ring."""
    size = 13
    stages = 0.5 * np.eye(size) + 0.5 * np.eye(size, k=1)
    stages[-1, -1] = 1
    uniform = np.full((size, size), 1 / size)
    with pytest.warns(casite.CasiteWarning, match="from number 2 on"):
        casite.spectrum(0.9 * stages + 0.1 * uniform)
