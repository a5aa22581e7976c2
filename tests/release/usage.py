"""A user's script for the first release, commit b725f2d. It uses only public names.

Each part runs in a folder with copies of `inputs/` and `stored/`, and returns what it saw. What
the release itself saw is in `snapshot/`, and `record.py` says how that was made.
"""

import json
import shlex
import shutil
import warnings
from contextlib import chdir
from pathlib import Path

import click
import numpy as np
import pandas as pd
from click.testing import CliRunner
from matplotlib.figure import Figure

import casite
from casite import solvers
from casite.cli import main
from casite.solvers.linear import LinearSystem

from .surface import flags, keys_only, module, plain

HERE = Path(__file__).parent
SITES = ("both-counted", "buffered", "cycle", "fast", "held-ions", "spatial")
WEATHER = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.125, 0.25, 0.625]]
SWEEP = "sweep cycle.toml --vary channels=1,2 --vary ko=0.01:0.04:2:log --threshold 1"
CHECKPOINTED = {
    "site-checkpoint.npz": "solve held-ions.toml --method window --block 2 --window 2",
    "matrix-checkpoint.npz": "stationary weather.csv --method power",
}
IMPORT = (
    "import channel.mmt --open ryr.O --ca cell.Ca --ca-lumen cell.Store --hold cell.V=-80 "
    "--ca-unit uM --time-unit s"
)


def run(line, status=0):
    """What `casite LINE` prints, parsed if it is JSON."""
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, f"casite {line}: {result.output}"
    return json.loads(result.stdout) if "--json" in line else result.stdout


def raised(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind as error:
        return error
    raise AssertionError(f"{function.__name__} did not raise {kind.__name__}")


def names():
    context = click.Context(main)
    commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
    return {
        "casite": module(casite),
        "solvers": module(casite.solvers),
        "documented": {"LinearSystem": callable(LinearSystem), "version": bool(casite.__version__)},
        "options": {name: flags(each) for name, each in {"": main, **commands}.items()},
    }


def library():
    listed = {entry["name"]: entry for entry in run("models --json")["models"]}
    shown = {name: run(f"show {name} --json") for name in listed}
    return {"listed": listed, "table": dict.fromkeys(casite.models()), "shown": shown}


def sites():
    site = casite.load(name_or_path="cycle.toml")
    changed = site.replace({"lumen.tau": 2, "gating.kc": 1}, channels=2, ko=0.1)
    balance = site.gating.cycles(ca=1, ca_lumen=100)
    rate = site.gating.transitions[0].rate
    return {
        **{name: casite.load(f"{name}.toml") for name in ("buffered", "cycle", "spatial")},
        "values": [changed.value(key) for key in ("lumen.tau", "kc", "channels", "gating.ko")],
        "full key": site.full_key(key="ko"),
        "round trip": casite.loads(text=site.to_toml()) == site == casite.Site(**dict(site)),
        "another scheme": site.replace({"gating.scheme": "two-state"}).gating.states,
        "mean field": casite.solve(casite.load("spatial.toml").mean_field()).to_dict(),
        "balance": [balance, balance.to_dict()],
        "graph": sorted(site.gating.graph().edges),
        "rate": [str(rate), rate.evaluate({"ko": 2.0, "ca_lumen": 100.0})],
        "ions": [site.lumen.ions_at(free=10), site.gating.ions_taken(site.gating.transitions[0])],
    }


def results():
    found = {}
    for name in SITES:
        result = casite.solve(site=f"{name}.toml", method="auto", allow_truncation=False)
        chain = result.chain
        found[name] = [result.to_dict(), result.pi, chain.states, chain.generator, chain.caps]
    spatial, chain = casite.solve("spatial.toml", tol=1e-11), casite.build(site="cycle.toml")
    result = casite.solve(chain, solvers.GTH())
    casite.save_matrix(site=chain, path="q.npz", generator=True)
    casite.save_states(site="cycle.toml", path="states.csv")
    result.save(path="again.npz")
    return found | {
        "result": result,
        "made again": casite.Result(chain=chain, pi=result.pi, report=result.report).score,
        "chain": [chain, chain.transition_matrix(), chain.transition_operator() @ result.pi],
        "parts": [chain.column("ca"), chain.state_table(1, 2), chain.describe_state(20)],
        "distributions": [result.distribution("n_open"), result.distribution("I", "n_open")],
        "map": spatial.channel_map(),
        "written": [casite.read_matrix("q.npz"), pd.read_csv("states.csv")],
        "saved": casite.load_result(path="again.npz").pi,
        "shown": [bool(repr(result)), result._repr_html_().startswith("<table")],
    }


def analyses():
    result = casite.solve("cycle.toml")
    sparks = casite.sparks(site=result, threshold=2)
    dwell = casite.dwell_times(site="cycle.toml", ca=1, ca_lumen=100, times=[0, 1, 10])
    noise = casite.noise(site="buffered.toml", scales=(1, 2), method="gth")
    spectrum = casite.spectrum(chain=result, modes=3)
    course = {"duration": 5, "points": 3, "step": {"cytosol.bulk": 4}, "threshold": 2}
    path = casite.simulate(
        "cycle.toml", **course, seed=1, out="path.csv", burn_in=1, allow_truncation=True
    )
    sweep = {"threshold": 1, "out": "s.csv", "overwrite": True, "workers": 1, "method": "gth"}
    return {
        "sparks": [sparks, result.sparks(threshold=2).to_dict()],
        "spark tables": [sparks.duration_distribution(times=[1]), sparks.peak_distribution(tail=0)],
        "dwell": [dwell, dwell.to_dict(), dwell.to_frame()],
        "noise": [noise, noise.to_dict(), noise.to_frame()],
        "spectrum": [spectrum, spectrum.to_dict(), spectrum.to_frame()],
        "of a matrix": casite.spectrum(WEATHER, 3, kind="dtmc", orientation="rows").eigenvalues,
        "sensitivities": casite.sensitivities(site="cycle.toml", of="score"),
        "at zero": casite.solve(result.site.replace(ki=0)).sensitivities(of="lumen.sd"),
        "transient": casite.transient(site=result, **course, after_spark=True, out="course.csv"),
        "simulate": [dict.fromkeys(path), path.time, keys_only(path.attrs)],
        "sweep": _steady(casite.sweep(site="fast.toml", vary={"channels": [1, 2]}, **sweep)),
        "sweep of points": casite.sweep("fast.toml", [{"ko": 0.1, "kc": 1}]).score,
    }


def _steady(table):
    """A sweep's table without the values of its solver's columns."""
    free = [name for name in table if name.startswith("solver.")]
    return [table.drop(columns=free), dict.fromkeys(free)]


def chains():
    methods = [
        solvers.Auto(tol=1e-12, max_steps=100),
        solvers.GTH(),
        solvers.Multilevel(tol=1e-12),
        solvers.BlockPower(2, 2, 1e-12, 1000, 50, "ritz", True, 1),
        solvers.BlockPower(start=np.ones(3), extract="schur"),
    ]
    np.savez("two.npz", P=np.transpose(WEATHER), other=np.eye(2))
    named = {"kind": "dtmc", "orientation": "columns", "name": "P"}
    stopped = raised(solvers.NotConvergedError, solvers.stationary, WEATHER, "power", max_steps=1)
    capped = casite.load("cycle.toml").replace({"lumen.max_ions": 2})
    raised(casite.TruncationError, casite.solve, capped)
    raised(casite.TooLargeError, casite.solve, capped.replace(channels=10**6))
    raised(casite.InputError, casite.load, "missing.toml")
    with warnings.catch_warnings():
        warnings.simplefilter("error", casite.CasiteWarning)
        raised(casite.CasiteWarning, casite.solve, capped, allow_truncation=True)
    return {
        "methods": [solvers.stationary(WEATHER, method=each).pi for each in methods],
        "settings": methods[:3],
        "block": methods[3],
        "solution": casite.stationary(chain="weather.csv"),
        "checks of a run": dict.fromkeys(solvers.stationary(WEATHER, "power").report.history),
        "named": [casite.stationary("two.npz", **named).pi, casite.read_matrix("two.npz", "P")],
        "labelled": casite.read_matrix(path="weather.csv"),
        "long run": casite.stationary(np.eye(2), start=1).pi,
        "stopped": [stopped.report.converged, len(stopped.pi)],
        "classes": raised(solvers.NotUniqueError, solvers.stationary, np.eye(2)).classes,
    }


def figures():
    result = casite.solve("spatial.toml")
    sparks, sweep = result.sparks(2), casite.sweep("fast.toml", {"ko": [1, 2], "kc": [1, 2]})
    drawings = [
        (result, "open", {"log": True, "floor": 1e-6, "label": "a", "title": "b"}),
        (result, "joint", {"y": "ca"}),
        (result, "convergence", {"x": "step"}),
        *((result, kind, {}) for kind in ("scheme", "map")),
        *((sparks, kind, {}) for kind in ("duration", "peak")),
        (casite.dwell_times(result), "dwell", {"y": "survival"}),
        (casite.noise(result, [1, 2]), "noise", {"y": "score"}),
        (casite.spectrum(result, 3), "spectrum", {}),
    ]
    drawn = [each.plot(kind=k, ax=Figure().add_subplot(), **o) for each, k, o in drawings]
    for thing, kind, options in [
        (sweep, "lines", {"x": "ko", "y": "score"}),
        (sweep, "heatmap", {}),
        (result.sensitivities(), None, {"top": 2}),
        ({"a": result, "b": result}, None, {}),
        (casite.transient(result, 1, 2), "course", {}),
        (casite.simulate(result, 1, 2), "path", {}),
    ]:
        drawn.append(casite.plot(thing=thing, kind=kind, ax=Figure().add_subplot(), **options))
    run("plot fast.toml --out f.svg --kind peak --threshold 2 --log --floor 1e-6 --title T")
    return {"drawn": [ax.has_data() for ax in drawn], "file": "<svg" in Path("f.svg").read_text()}


def sliders():
    widget = casite.explore("fast.toml", "ko", threshold=2, allow_truncation=True, kc=(0.1, 1))
    widget.close()
    return {"controls of": dict.fromkeys(widget.controls), "score": widget.result.score} | {
        "channels": widget.site.channels
    }


def importing():
    units = {"ca_unit": "uM", "time_unit": "s"}
    site = casite.import_scheme(
        "channel.mmt", "ryr.O", "cell.Ca", "cell.Store", {"cell.V": -80}, **units, out="a.toml"
    )
    return {
        "found": casite.find_schemes(path="channel.mmt"),
        "listed": run("import channel.mmt --json"),
        "command": run(f"{IMPORT} --out b.toml --json"),
        "solved": [casite.solve(each).to_dict() for each in (site, "a.toml", "b.toml")],
    }


def commands():
    lines = [
        "solve spatial.toml --set ko=0.1 --set cytosol.bulk=1 --out r.npz --allow-truncation",
        "solve fast.toml --method window --block 2 --window 2 --check-every 50 --extract ritz "
        "--qr --seed 1 --tol 1e-12 --max-steps 10000 --checkpoint c.npz",
        "solve fast.toml --method block --block 2 --tol 1e-12 --regenerate",
        "build cycle.toml --out q.mtx --generator --states s.csv.gz",
        "stationary q.mtx --kind ctmc --orientation rows --method gth --out pi.npy",
        "stationary weather.csv --start sun",
        "sparks cycle.toml --threshold 2 --durations d.csv --peaks p.csv --tail 1e-6",
        "dwell cycle.toml --ca 1 --ca-lumen 100 --out dwell.csv",
        "sensitivities cycle.toml --of occupancy.I",
        "transient cycle.toml --duration 5 --points 3 --step ko=0.1 --threshold 2 --after-spark",
        "transient fast.toml --duration 5 --out course.csv",
        "noise buffered.toml --scales 1,2",
        "spectrum cycle.toml --modes 3",
        "spectrum weather.csv --kind dtmc --orientation rows",
        "show spatial.toml --set ko=1",
    ]
    found = {line: run(f"{line} --json") for line in lines}
    found["stationary q.mtx --kind ctmc --orientation rows --method gth --out pi.npy"] |= {
        "stationary": np.load("pi.npy")
    }
    simulate = "simulate cycle.toml --duration 50 --points 3 --seed 1 --step ko=0.1 --threshold 2"
    found["simulate"] = keys_only(run(f"{simulate} --burn-in 1 --out path.csv --json"))
    points = run(f"{SWEEP} --out new.csv --overwrite --workers 1 --json")["points"]
    found["sweep"] = _steady(pd.DataFrame(points))
    tables = ("s.csv.gz", "d.csv", "p.csv", "dwell.csv", "course.csv", "path.csv")
    found["columns"] = {name: dict.fromkeys(pd.read_csv(name)) for name in tables}
    run("solve missing.toml", status=2)
    run("solve cycle.toml --set lumen.max_ions=2", status=3)
    return found


def stored_sites():
    files = [*(f"shown-{name}.toml" for name in SITES), "imported.toml"]
    return {name: [run(f"show {name} --json"), casite.solve(name).to_dict()] for name in files}


def stored_results():
    found = {}
    for name in (*SITES, "mean-field", "by-power"):
        result = casite.load_result(f"result-{name}.npz")
        report = [*result.report.to_dict().items()][:9], result.report.history.to_numpy()
        found[name] = [result.to_dict(), result.pi, result.chain.states, report]
        found[name] += [run(f"sparks result-{name}.npz --threshold 1 --json")["sparks"]]
    return found


def stored_matrices():
    found = {}
    for name in ("p.chunks", "q.chunks", "p.mtx", "p.npz", "q.mat"):
        found[name] = [casite.read_matrix(name), casite.stationary(name).pi]
    for name in ("p.chunks", "q.chunks"):
        found[name] += [casite.open_matrix(path=name).rmatvec(np.arange(4.0))]
    return found


def stored_runs():
    """The stored seconds, and a value that no solve would give, show that nothing starts anew."""
    found = {}
    for name, line in CHECKPOINTED.items():
        with np.load(name) as before:
            begun = before["history"]
        found[name] = run(f"{line} --tol 1e-12 --check-every 8 --checkpoint {name} --json")
        with np.load(name) as after:
            found[f"{name} went on"] = np.array_equal(after["history"][: len(begun)], begun)
    table = pd.read_csv("sweep.csv", dtype=str, keep_default_na=False)
    table.loc[0, "score"] = "0.125"
    table.to_csv("sweep.csv", index=False, lineterminator="\n")
    run(f"{SWEEP} --out sweep.csv")
    found["sweep"] = _steady(pd.read_csv("sweep.csv"))
    found["drawn"] = casite.plot("sweep.csv", ax=Figure().add_subplot()).has_data()
    return found


PARTS = {
    part.__name__: part
    for part in (
        *(names, library, sites, results, analyses, chains, figures, sliders, importing, commands),
        *(stored_sites, stored_results, stored_matrices, stored_runs),
    )
}


def observe(name, folder):
    """What a part sees, as plain data. `folder` is empty, and is written in."""
    for source in ("inputs", "stored") if name.startswith("stored") else ("inputs",):
        shutil.copytree(HERE / source, folder, dirs_exist_ok=True)
    with chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", casite.CasiteWarning)
        return plain(PARTS[name]())
