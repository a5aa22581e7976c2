import json
import math

import numpy as np
import pytest
from scipy import sparse

import casite
from casite.solvers import BlockPower, stationary
from casite.solvers.power.loop import iterate
from casite.solvers.power.steppers import make_stepper
from solvers.study import records, running, tables
from solvers.study.__main__ import PAGE, RESULTS, main
from solvers.study.cells import Cell, cells
from solvers.study.plan import TOL, Experiment
from solvers.study.records import Reading
from solvers.study.trajectory import Trajectory
from tests.support import shared


@pytest.fixture(scope="module")
def chain():
    return casite.build(casite.load("small").replace(channels=2))


@pytest.fixture
def study(tmp_path):
    def run(*arguments):
        main(["--quick", "--out", str(tmp_path), "--state", str(tmp_path / "state"), *arguments])

    return run


@pytest.mark.filterwarnings("ignore:The residual is")
def test_quick_mode(study, tmp_path, chain):
    study("--only", "small")
    found = cells(records.read(tmp_path / "small.json"))
    assert [cell.status for cell in found] == ["run"] * 6
    assert found[0].rate == pytest.approx(found[0].predicted, rel=0.05)
    P = chain.transition_matrix()
    strides = {cell.block: cell.readings[0].step for cell in found if cell.window == 1}
    for cell in found:
        first = cell.readings[0]
        method = BlockPower(block=cell.block, window=cell.window, check_every=strides[cell.block])
        same = next(c for c in iterate(make_stepper(P), method) if c.step >= first.step)
        assert (same.step, same.residual) == (
            first.step,
            pytest.approx(first.residual, 1e-3, 1e-15),
        )
        assert cell.readings[-1].error < 1e-5
    for cell in found[:3]:  # a window ends on rounding noise, so its count varies with the checks
        method = BlockPower(block=cell.block, check_every=64)
        assert cell.steps == pytest.approx(stationary(P, method).report.steps, rel=1 / 16)
    drawn = {path.name: path.read_bytes() for path in tmp_path.glob("*.*")}
    assert set(drawn) == {"small.json", "small-cost.png", "small-convergence.png", "tables.md"}
    for name in drawn.keys() - {"small.json"}:
        (tmp_path / name).unlink()
    study("--draw")
    assert {name: (tmp_path / name).read_bytes() for name in drawn} == drawn


def test_five_states(study, tmp_path):
    study("--only", "five-state", "--five-state", str(shared("matrices") / "five_state.csv"))
    one, two, three = cells(records.read(tmp_path / "five-state.json"))
    assert [one.rate, two.rate] == pytest.approx(-np.log([0.9998, 0.9996]), rel=0.05)
    assert one.steps > two.steps > 500 * three.steps


@pytest.fixture
def counted(tmp_path, chain, monkeypatch):
    """Runs experiments on a clock that ticks once a stop, and lists each stop's step and width."""
    loaded = chain, chain.transition_matrix(), casite.solve(chain).pi
    stops, onward = [], Trajectory.onward

    def noted(self, runs, block):
        stops.append((runs[block.shape[1]].step, block.shape[1]))
        return onward(self, runs, block)

    monkeypatch.setattr(Trajectory, "onward", noted)
    monkeypatch.setattr(running.time, "process_time", lambda: len(stops))

    def after(name, blocks, *budgets):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        for budget in budgets:
            running.advance(Experiment("x", lambda: loaded, blocks, (1, 4)), budget, folder, folder)
        return records.read(folder / "x.json").runs

    return after, stops


def test_an_interrupted_run_repeats_an_unbroken_one(counted, tmp_path):
    after, stops = counted
    assert not after("broken", (4,), 3, 5)[4].finished(1, TOL)
    broken = after("broken", (4,), 1000)
    assert stops == sorted(set(stops))
    assert broken == after("whole", (4,), 1000)
    assert broken[4].finished(1, TOL)
    assert not list(tmp_path.glob("*/*.npz"))


@pytest.mark.parametrize("budgets", [(1000,), (3, 40, 41, 1000)])
def test_a_block_that_rides_with_a_wider_one_reads_as_it_does_alone(counted, tmp_path, budgets):
    after, stops = counted
    together = after("together", (1, 4, 16), *budgets)
    if len(budgets) == 1:
        assert [step for step, _ in stops] == sorted({step for step, _ in stops})
    assert not list(tmp_path.glob("*/*.npz"))
    for size, run in together.items():
        alone = after(f"alone-{size}", (size,), 1000)[size]
        np.testing.assert_allclose(run.readings[1], alone.readings[1], rtol=1e-2)


def test_runs_whose_blocks_are_lost_start_again_together(counted, tmp_path):
    after, stops = counted
    before = after("lost", (1, 4), 30)
    for path in tmp_path.glob("lost/*.npz"):
        path.unlink()
    lost = len(stops)
    found = after("lost", (1, 4), 1000)
    again = [step for step, _ in stops[lost:]]
    assert again == sorted(set(again))
    assert all(run.finished(1, TOL) for run in found.values())
    earlier = before[1].readings[1]
    np.testing.assert_allclose(found[1].readings[1][: len(earlier)], earlier, rtol=1e-2)


def readings(residual):
    return [Reading(step, residual(step), 1.0) for step in range(10, 1001, 10)]


def test_doubtful_eigenvalues_predict_nothing(tmp_path):
    """Twelve like stages share one eigenvalue, which rounding splits into a ring."""
    stages = 0.5 * np.eye(13) + 0.5 * np.eye(13, k=1)
    stages[-1, -1] = 1
    P = sparse.csr_array(0.9 * stages + 0.1 / 13)
    experiment = Experiment("x", lambda: (P, P, stationary(P).pi), (1, 2))
    with pytest.warns(casite.CasiteWarning, match="may be wrong"):
        running.advance(experiment, 1000, tmp_path, tmp_path)
    record = records.read(tmp_path / "x.json")
    assert [(cell.status, cell.predicted) for cell in cells(record)] == [("run", None)] * 2
    assert tables.experiment_table(record).count("not known") == 2


def test_a_projection_is_exact_for_one_mode_and_never_looks_like_a_run():
    cell = Cell(2, 1, readings(lambda k: math.exp(-k / 1000)), TOL, 1e-3, 1e-3)
    assert cell.steps == pytest.approx(1000 * math.log(1e10))
    assert tables._count(cell) == "*≈ 23,000*"
    assert cell.status == "projected"


def test_two_readings_give_a_projection_but_never_a_settled_one():
    two = [records.Reading(step, math.exp(-step / 1000), 1.0) for step in (1000, 4000)]
    cell = Cell(32, 32, two, TOL)
    assert cell.steps == pytest.approx(1000 * math.log(1e10))
    assert cell.status == "projected, transient"
    assert Cell(32, 32, two[:1], TOL).status == "no rate yet"


@pytest.mark.parametrize(
    ("residual", "predicted", "status"),
    [
        (lambda k: 1 / k, None, "projected, transient"),
        (lambda k: math.exp(-k / 1000), 1e-5, "projected, transient"),
        (lambda k: k / 1e6, None, "no rate yet"),
    ],
)
def test_an_unsettled_rate_is_marked(residual, predicted, status):
    assert Cell(1, 1, readings(residual), TOL, predicted, predicted).status == status


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--budget", "0"], "positive"),
        (["--only", "smal"], "Did you mean 'small'"),
        (["--draw"], "no results"),
        (["--five-state", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_arguments(study, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        study(*arguments)
    assert message in capsys.readouterr().err


def test_results_of_other_settings_are_not_continued(study, tmp_path, capsys):
    setup = {"states": 1, "nonzeros": 1, "checksum": "", "tol": 1, "seed": 0, "extract": "ritz"}
    (tmp_path / "small.json").write_text(json.dumps({"setup": setup, "machine": ""}))
    with pytest.raises(SystemExit, match="2"):
        study("--only", "small")
    assert "--restart" in capsys.readouterr().err


def test_the_page_has_a_place_for_each_table(tmp_path):
    parts = tables.tables({path.stem: records.read(path) for path in RESULTS.glob("[!.]*.json")})
    page = tmp_path / "page.md"
    page.write_bytes(PAGE.read_bytes())
    tables.fill(page, parts)
    assert len(parts) == 4
    assert all(table in page.read_text(encoding="utf-8") for table in parts.values())
