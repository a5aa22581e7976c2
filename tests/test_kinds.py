"""Every kind of site through every analysis, against a chain that casite did not build.

The rows are `KINDS`, in kinds.py. A column is a function marked `@analysis`.
"""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy.linalg import expm

import casite
from casite.cli import main
from tests.kinds import KINDS, Kind
from tests.reference_points import continuous_domain
from tests.support import flat

ANALYSES = {}


def analysis(check):
    ANALYSES[check.__name__] = check
    return check


def command(*arguments):
    done = CliRunner().invoke(main, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def assert_statistics(found, expected, rel=1e-6):
    found = flat(dict(found))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=rel, abs=1e-12)


def alone(kind, group, ca, voltage):
    """One channel of this group, with all that it senses clamped."""
    clamped = {"mode": "clamped", "bulk": ca}
    tables = {"channels": 1, "permeability": 0.0, "gating": group["gating"], "cytosol": clamped}
    tables |= {"lumen": clamped, "outside": {"bulk": 0.0, "voltage": voltage}}
    tables["layout"] = {"positions": [[0, 0]]}
    return Kind(tables, kind.key, kind.to).exact


def mean_course(kind, column, times):
    """The exact mean of a column after the kind's step, from the stationary state."""
    after = kind.exact_with({kind.key: kind.to})[0]
    return [kind.exact[1] @ expm(after.generator * t) @ after.column(column) for t in times]


@analysis
def show(kind, folder):
    shown = command("show", kind.path(folder))
    own = shown.pop("balance")
    assert casite.Site(**shown) == kind.site
    for name, _, group in kind.groups():
        cycles = (own["populations"][name] if name else own)["cycles"]
        states = len(group["gating"]["states"])
        assert len(cycles) == states - 2
        if cycles:  # one channel's three states make the cycle
            voltage = kind.tables.get("outside", {}).get("voltage", 0.0)
            Q = alone(kind, group, kind.tables["cytosol"]["bulk"], voltage)[0].generator
            ratio = Q[0, 1] * Q[1, 2] * Q[2, 0] / (Q[1, 0] * Q[2, 1] * Q[0, 2])
            assert cycles[0]["ratio"] == pytest.approx(ratio)


@analysis
def solve(kind, folder):
    assert_statistics(command("solve", kind.path(folder)), kind.statistics())


@analysis
def table_of_states(kind, folder):
    chain, built = kind.exact[0], casite.build(kind.site)
    command("build", kind.path(folder), "--states", folder / "states.csv")
    table, names = pd.read_csv(folder / "states.csv"), list(chain.states[0])
    table["leaving"] = -built.generator.diagonal()
    expected = pd.DataFrame(chain.states).assign(leaving=-chain.generator.diagonal())
    found, expected = (t[[*names, "leaving"]].round(9).to_numpy() for t in (table, expected))
    assert np.array(sorted(map(tuple, found))) == pytest.approx(
        np.array(sorted(map(tuple, expected)))
    )


@analysis
def distributions(kind, folder):
    chain, pi = kind.exact
    for _, prefix, _ in kind.groups():
        expected = np.bincount(chain.column(f"{prefix}n_open"), pi)
        joint = kind.result.distribution(f"{prefix}n_open", "ca")
        assert joint.sum(axis=1).to_numpy() == pytest.approx(expected)
        # A continuous domain is shown in cells, each of which stands at one value.
        rel = 1e-4 if continuous_domain(kind.tables) else 1e-6
        assert joint.sum() @ joint.columns == pytest.approx(pi @ chain.column("ca"), rel=rel)


@analysis
def sparks(kind, folder):
    chain, pi = kind.exact
    expected, found = chain.sparks(pi, 1), kind.result.sparks(1)
    assert_statistics(found.to_dict()["sparks"], expected)
    Q, n = chain.generator, chain.column("n_open")
    start = (pi * (n == 0)) @ Q * (n > 0)
    start /= start.sum()
    survival = [(start[n > 0] @ expm(Q[n > 0][:, n > 0] * t)).sum() for t in (0.5, 3)]
    assert found.duration_distribution([0.5, 3])["survival"].tolist() == pytest.approx(survival)
    lone = start[n == 1] @ np.linalg.solve(-Q[n == 1][:, n == 1], Q[n == 1] @ (n == 0))
    assert found.peak_distribution()["probability"][0] == pytest.approx(lone)


@analysis
def ignition(kind, folder):
    """It is exact where rest is a single state, and refused elsewhere with the reason."""
    chain, threshold = kind.exact[0], kind.tables["channels"]
    Q, n = chain.generator, chain.column("n_open")
    rest = n == 0
    if name := continuous_domain(kind.tables):  # it starts at its bulk
        ca = chain.column("ca_lumen" if name == "lumen" else "ca")
        rest &= np.isclose(ca, kind.tables[name]["bulk"], rtol=1e-9)
    if rest.sum() > 1:
        reason = "own channels alone" if kind.groups()[1:] else "one closed state|a counted"
        with pytest.raises(casite.InputError, match=reason):
            casite.ignition(kind.site, threshold)
        return
    between, h = (n > 0) & (n < threshold), 1.0 * (n == threshold)
    h[between] = np.linalg.solve(-Q[between][:, between], Q[between] @ h)
    openings = Q[rest][0] * (n > 0)
    found = command("ignition", kind.path(folder), "--threshold", threshold)
    assert found["mean"] == pytest.approx(openings @ h / openings.sum())


@analysis
def dwell_times(kind, folder):
    for name, _, group in kind.groups():
        chain, pi = alone(kind, group, 2.0, 15.0)
        feels = "voltage" in str(group["gating"])
        found = casite.dwell_times(
            kind.site, 2, times=[0.7], population=name, voltage=15 if feels else None
        )
        Q, opened = chain.generator, chain.column("n_open") > 0
        for column, within in (("open_survival", opened), ("closed_survival", ~opened)):
            start = ((pi * ~within) @ Q)[within]
            survival = (start @ expm(0.7 * Q[within][:, within])).sum() / start.sum()
            assert found.to_frame()[column][0] == pytest.approx(survival)
        printed = command("dwell", kind.path(folder), *["--population", name] * bool(name))
        voltage = kind.tables.get("outside", {}).get("voltage", 0.0)
        chain, pi = alone(kind, group, kind.tables["cytosol"]["bulk"], voltage)
        assert printed["mean_closed_time"] == pytest.approx(
            chain.statistics(pi)["mean_closed_time"]
        )
        assert printed.get("voltage") == (voltage if feels else None)


@analysis
def sensitivities(kind, folder):
    at = kind.site.value(kind.key)
    step = 1e-4 * abs(kind.to - at)
    low, high = (kind.statistics({kind.key: at + side * step}) for side in (-1, 1))
    for of in ("open_probability", *(f"{prefix}flux" for _, prefix, _ in kind.groups()[1:])):
        found = kind.result.sensitivities(of).attrs["derivatives"]
        assert found[kind.key] == pytest.approx((high[of] - low[of]) / (2 * step), rel=1e-5)


@analysis
def spark_sensitivities(kind, folder):
    at, threshold = kind.site.value(kind.key), min(2, kind.tables["channels"])
    step = 1e-4 * abs(kind.to - at)
    sides = (kind.exact_with({kind.key: at + side * step}) for side in (-1, 1))
    low, high = (chain.sparks(pi, threshold)["fidelity"] for chain, pi in sides)
    found = kind.result.sensitivities("sparks.fidelity", threshold=threshold).attrs["derivatives"]
    assert found[kind.key] == pytest.approx((high - low) / (2 * step), rel=1e-5)


@analysis
def noise(kind, folder):
    """Twice the volumes and the pores, of every population."""
    doubled = {f"{prefix}permeability": 2 * g["permeability"] for _, prefix, g in kind.groups()}
    domains = {name: kind.tables[name] for name in ("lumen", "cytosol")}
    doubled |= {f"{name}.volume": 2 * d["volume"] for name, d in domains.items() if "volume" in d}
    doubled |= {f"{n}.max_ions": 2 * d["max_ions"] for n, d in domains.items() if "max_ions" in d}
    doubled |= {f"{n}.diffusion": 2 * d["diffusion"] for n, d in domains.items() if "offset" in d}
    expected = kind.statistics(doubled)
    for name in ("states", "cytosol.cap_probability"):  # the caps are casite's own choice
        expected.pop(name, None)
    found = command("noise", kind.path(folder), "--scales", "1,2")
    assert_statistics(found["scales"]["2"], expected)


@analysis
def spectrum(kind, folder):
    rates = np.sort(-np.linalg.eigvals(kind.exact[0].generator).real)
    assert casite.spectrum(kind.site, modes=4).rates[:2] == pytest.approx(rates[1:3])


@analysis
def time_course(kind, folder):
    course = casite.transient(kind.site, 3, points=3, step={kind.key: kind.to})
    for _, prefix, group in kind.groups():
        opened = course[f"{prefix}open_probability"] * group["channels"]
        assert opened.tolist() == pytest.approx(
            mean_course(kind, f"{prefix}n_open", course["time"])
        )


@analysis
def simulation(kind, folder):
    found = casite.simulate(kind.site, 4000, points=2, seed=1).attrs
    errors, found = flat(found["standard_errors"]), flat(found)
    for name, value in kind.statistics().items():
        if name.endswith(("open_probability", "flux", "mean_open_time")) and value:
            assert abs(found[name] - value) < 4.5 * errors[name] < 0.3 * value


@analysis
def repeats(kind, folder):
    mean = casite.simulate(kind.result, 2, 2, step={kind.key: kind.to}, repeats=40, workers=1)
    for _, prefix, _ in kind.groups():
        name = f"{prefix}n_open"
        gap = mean[name] - mean_course(kind, name, mean["time"])
        assert (abs(gap) < 4 * mean[f"se({name})"]).all()


@analysis
def sweep(kind, folder):
    key, count = kind.whole
    vary = {key: f"{count}:{count}:1", kind.key: [kind.to]}
    table = casite.sweep(kind.site, vary, workers=1, out=folder / "sweep.csv")
    assert table[key].dtype == np.int64
    expected = kind.statistics({key: count, kind.key: kind.to})
    assert_statistics(table.iloc[0], expected)
    assert_statistics(pd.read_csv(folder / "sweep.csv").iloc[0], expected)


@analysis
def saved_result(kind, folder):
    kind.result.save(folder / "result.npz")
    again = casite.load_result(folder / "result.npz")
    assert again.site == kind.site
    assert_statistics(again.to_dict(), kind.statistics())


@analysis
def figures(kind, folder):
    chain, pi = kind.exact
    for name, prefix, group in kind.groups():
        scheme, opened = Figure().subplots(2)
        kind.result.plot("open", ax=opened, population=name)
        expected = np.bincount(chain.column(f"{prefix}n_open"), pi)
        assert opened.lines[0].get_ydata() == pytest.approx(expected)
        casite.plot(kind.site, "scheme", scheme, population=name)
        texts, gating = [text.get_text() for text in scheme.texts], group["gating"]
        defined = {f"{k} = {v}" for k, v in gating["parameters"].items() if isinstance(v, str)}
        assert {*gating["states"], *defined} <= set(texts)
        assert any("subunits" in text for text in texts) == ("subunits" in gating)


@analysis
def sliders(kind, folder):
    pytest.importorskip("ipywidgets", reason="needs the notebook extra")
    from casite.widgets.controls import controls_for

    controls = controls_for(kind.site, [kind.whole[0], kind.key])
    controls[kind.whole[0]].value = kind.whole[1]
    assert controls[kind.whole[0]].value == kind.whole[1]
    panel = casite.explore(kind.site)
    assert panel.site == kind.site
    panel.controls[kind.key].value = kind.to
    assert_statistics(panel.result.to_dict(), kind.statistics({kind.key: kind.to}))


@pytest.mark.filterwarnings("ignore:The rates depend on the neighbours")
@pytest.mark.parametrize("column", ANALYSES)
@pytest.mark.parametrize("row", KINDS)
def test_kind_of_site_in_analysis(row, column, tmp_path):
    kind, check = KINDS[row], ANALYSES[column]
    if column in kind.refused:
        with pytest.raises(casite.InputError, match=kind.refused[column]):
            check(kind, tmp_path)
    else:
        check(kind, tmp_path)
