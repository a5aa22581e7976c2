from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import casite
from casite.core import threads
from casite.solvers.power import sparse_step, step_layouts
from casite.solvers.power.sparse_step import SparseStepper
from casite.solvers.power.step_layouts import by_rows, by_strips

KINDS = ("band", "lines", "shuffled", "scattered", "dense", "ring", "identity")


def chain(kind, size, rng):
    if kind == "dense":
        A = rng.random((size, size)) * (rng.random((size, size)) < 0.9)
    elif kind == "scattered":
        A = 1.0 * (rng.random((size, size)) < 2 / size)
    elif kind == "ring":
        A = np.roll(np.eye(size), 1, axis=1)
    elif kind == "identity":
        A = np.eye(size)
    else:
        offsets = (-1, 0, 1, size // 3, -(size // 3)) if kind == "lines" else (-3, 0, 1)
        A = sum(np.eye(size, k=k) for k in offsets) * rng.random((size, size))
    A[A.sum(axis=1) == 0, 0] = 1
    if kind == "shuffled":
        order = rng.permutation(size)
        A = A[order][:, order]
    return sparse.csr_array(A / A.sum(axis=1, keepdims=True))


def plainly(P, block, steps):
    for _ in range(steps):
        block = P.T @ block
    return block


def shrink_the_machine(patch, cores, cache):
    """Make small chains take the threads and tiles that large ones do."""
    patch.setattr(threads, "cores", lambda: cores)
    patch.setattr(threads, "_WORK_PER_THREAD", 1)
    patch.setattr(sparse_step, "_LEAST_WORK", 0)
    patch.setattr(sparse_step, "_FEWEST_STEPS", 2)
    patch.setattr(sparse_step, "_TILE_BYTES", cache // 20)
    patch.setattr(sparse_step, "_CACHE_BYTES", cache)
    patch.setattr(step_layouts, "_SCATTERED_REACH", cache // 1000)


@settings(max_examples=250)
@given(
    kind=st.sampled_from(KINDS),
    size=st.sampled_from([400, 151, 64, 9, 2, 1]),
    width=st.sampled_from([1, 2, 3, 8, 11, 17, 35]),
    steps=st.integers(0, 30),
    cores=st.integers(1, 5),
    cache=st.sampled_from([30_000, 3_000, 10**7]),
    filled=st.sampled_from([1, 0.3, 0.01]),
    seed=st.integers(0, 99),
)
def test_every_schedule_gives_the_product_and_the_same_bits(
    kind, size, width, steps, cores, cache, filled, seed
):
    rng = np.random.default_rng(seed)
    P, block = chain(kind, size, rng), rng.standard_normal((size, width))
    block[np.abs(np.arange(size) - rng.integers(size)) > filled * size] = 0
    stepper, before = SparseStepper(P), block.copy()
    singly = block
    for _ in range(steps):
        singly = stepper.advance(singly, 1)
    column, first = rng.integers(width), int(rng.integers(steps + 1))
    with pytest.MonkeyPatch.context() as patch:
        shrink_the_machine(patch, cores, cache)
        whole = stepper.advance(block, steps)
        alone = stepper.advance(stepper.advance(block[:, [column]], first), steps - first)
    assert np.abs(whole - plainly(P, block, steps)).max() < 1e-12
    assert whole.tobytes() == singly.tobytes()
    assert alone.tobytes() == whole[:, column].tobytes()
    assert np.array_equal(block, before)
    assert not np.shares_memory(whole, block)


@pytest.fixture(scope="module")
def ca_n2():
    return casite.build("ca-n2").transition_matrix()


def test_a_site_gets_a_narrow_order_and_full_strips(ca_n2):
    inflows = sparse.csr_array(ca_n2.T)
    rows = by_rows(inflows)
    strips = by_strips(inflows, rows)
    assert max(rows.reach, strips.reach) <= 20
    assert strips.terms * strips.strip < 1.01 * ca_n2.nnz
    assert strips.weights.size < 0.3 * ca_n2.nnz


def test_weights_with_equal_hashes_are_kept_apart():
    rows = np.array([[1.0, 1.0], [-1.0, -1.0], [1.0, 1.0]])  # two sign bits cancel in the hash
    table, places = step_layouts._distinct(rows)
    assert (table.tolist(), places.tolist()) == (rows[:2].tolist(), [0, 1, 0])


def test_states_that_stay_empty_are_not_visited(monkeypatch):
    size, visited, real = 20_000, [], sparse_step.step_tiles
    P = sparse.diags_array([0.9, 0.1], offsets=[-1, 1], shape=(size, size), format="csr")
    block = np.eye(size, 16)

    def counted(*arguments):
        visited.append(arguments[7] * (arguments[12] - arguments[10]))
        real(*arguments)

    monkeypatch.setattr(sparse_step, "step_tiles", counted)
    found = SparseStepper(P).advance(block, 300)
    np.testing.assert_allclose(found, plainly(P, block, 300), rtol=1e-12, atol=1e-240)
    assert 0 < sum(visited) < 0.05 * 300 * size


def test_a_site_at_full_size_from_several_threads(ca_n2):
    block = np.random.default_rng(0).standard_normal((ca_n2.shape[0], 4))
    stepper = SparseStepper(ca_n2)
    with ThreadPoolExecutor(2) as pool:
        whole, alone = pool.map(lambda x: stepper.advance(x, 141), [block, block[:, 2:3]])
    assert np.array_equal(alone, whole[:, 2:3])
    assert np.abs(alone - plainly(ca_n2, block[:, 2:3], 141)).max() < 1e-13


@pytest.mark.parametrize("copies", [1, 500])
def test_decay_ends_at_zero_without_turning_subnormal(copies):
    stepper = SparseStepper(sparse.block_diag([[[0.5, 0.5], [0, 1]]] * copies, format="csr"))
    block = np.tile([[1.0, -1.0], [0.0, 0.0]], (copies, 1))
    assert stepper.advance(block, 800)[0].tolist() == [2.0**-800, -(2.0**-800)]
    assert stepper.advance(block, 1040)[:2].tolist() == [[0, 0], [1, -1]]


def test_a_long_run_is_cut_into_calls(monkeypatch):
    P, calls = chain("band", 50, np.random.default_rng(0)), []
    monkeypatch.setattr(sparse_step, "step_tiles", lambda *arguments: calls.append(arguments[7]))
    SparseStepper(P).advance(np.ones((50, 16)), 10**7)
    assert sum(calls) == 10**7
    assert max(calls) * P.nnz * 16 < 1e9


def test_untidy_arrays_are_taken_and_left_alone():
    data, indices = np.array([0.25, 0.5, 0.25, 1, 0]), np.array([1, 0, 1, 0, 1], np.int64)
    P = sparse.csr_array((data.copy(), indices, np.array([0, 3, 5], np.int64)))
    block = np.asfortranarray([[4, 0], [0, 8]])
    frozen = np.ascontiguousarray(block, float)
    frozen.flags.writeable = False
    for given_block in (block, frozen):
        assert SparseStepper(P).advance(given_block, 2).tolist() == [[3, 4], [1, 4]]
    assert np.array_equal(P.data, data)


@pytest.mark.parametrize(
    ("shape", "steps", "words"), [((3,), 1, "shape"), ((4, 1), 1, "shape"), ((3, 1), -1, "steps")]
)
def test_bad_calls_are_refused(shape, steps, words):
    with pytest.raises(casite.InputError, match=words):
        SparseStepper(sparse.eye_array(3, format="csr")).advance(np.ones(shape), steps)
