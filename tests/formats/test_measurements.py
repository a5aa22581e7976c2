"""The data of a fit, as people keep them."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite.formats.measurements import read_measurements
from tests.support import SITES

SITE = casite.load(SITES / "real" / "to-fit.toml")
FREQUENCY, DURATION = "sparks.frequency", "sparks.mean_duration"
HEADER = f"lumen.bulk,{FREQUENCY},se({FREQUENCY}),{DURATION}"


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return read_measurements(tmp_path / "data.csv", SITE)

    return from_text


def assert_usual(found):
    assert found.conditions == [{"lumen.bulk": 600}, {"lumen.bulk": 1250}]
    expected = [(0, FREQUENCY, 0.5, 0.02), (0, DURATION, 10.5, None), (1, FREQUENCY, 2, None)]
    assert [row[:4] for row in found.rows] == [pytest.approx(row) for row in expected]


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n600,0.5,0.02,10.5\n1250,2,,\n",
        f"Sparks, March\n\n{HEADER},cell\n600,0.5,0.02,10.5,first\n\n900,,,,lost\n1250,2,NA,,\n",
        f"{HEADER.replace(',', ';')};name\n600;0,5;0,02;10,5;a\n1250;2;;;b\n",
        f"lumen.bulk (mM),{FREQUENCY} (sparks/min),se({FREQUENCY}),{DURATION} [s]\n"
        "0.6,30,1.2,0.0105\n1.25,120,,\n",
        f"Lumen bulk,Sparks frequency,SEM({FREQUENCY}) (1/ms),{DURATION}\n"
        "600,0.5,2e-5,10.5\n1250,2,,\nmean,1.25,,\n",
    ],
)
def test_a_table_is_read_however_it_is_kept(read, text):
    assert_usual(read(text))


def test_a_workbook_and_a_frame_are_read(tmp_path):
    frame = pd.DataFrame([[600, 0.5, 0.02, 10.5], [1250, 2, None, None]], columns=HEADER.split(","))
    frame.to_excel(tmp_path / "data.xlsx", startrow=2)
    assert_usual(read_measurements(tmp_path / "data.xlsx", SITE))
    assert_usual(read_measurements(frame.set_index("lumen.bulk"), SITE))


def test_conditions_have_full_keys_and_their_own_types(read):
    found = read("k_close,channels,lumen.mode,score\n1,4,fast,0.1\n1.0,4.0,fast,0.2\n")
    assert found.conditions == [{"gating.k_close": 1, "channels": 4, "lumen.mode": "fast"}]
    assert [row.condition for row in found.rows] == [0, 0]
    assert found.rows[1].place.endswith("line 3, column 4 ('score')")


def test_an_empty_condition_is_the_sites_own(read):
    with pytest.warns(casite.CasiteWarning, match="line 2.*own lumen.bulk"):
        found = read("lumen.bulk,score\n,0.1\n1000,0.2\n")
    assert found.conditions == [{"lumen.bulk": 1000}]


def test_a_sweep_is_valid_data(tmp_path):
    site = casite.load("small").replace({"cytosol.mode": "clamped"})
    out = tmp_path / "sweep.csv"
    table = casite.sweep(site, {"lumen.tau": [5, -1, 10]}, threshold=2, out=out, workers=1)
    for data in (table, out):
        found = read_measurements(data, site)
        assert found.conditions == [{"lumen.tau": 5}, {"lumen.tau": 10}]
        assert found.threshold == 2
        names = {row.statistic for row in found.rows}
        assert {"score", "lumen.sd", FREQUENCY} <= names
        assert not names & {"states", "error", "cytosol.sd", "lumen.cap_probability"}
        assert [r.value for r in found.rows if r.statistic == "score"] == list(table.score[::2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lumen.blk,score\n1,0.1", "column 1.*lumen.bulk"),
        ("lumen.bulk,sparks.frequncy\n1,0.1", "column 2.*sparks.frequency"),
        ("score,se(scor)\n1,0.1", r"column 2.*se\(score\)"),
        ("score,se(score)\n1,0.1\n1,0", "line 3, column 2.*standard error of 0"),
        ("lumen.bulk,score\n1,0", "line 2, column 2.*logarithms"),
        ("lumen.bulk,score\n1,-2", "line 2, column 2.*logarithms"),
        ("lumen.bulk,score\n1,0.1\n2,high", "line 3, column 2"),
        ("lumen.bulk,score\n-1,0.1", "line 2: lumen.bulk"),
        ("lumen.bulk,score\n1,", "no row holds a measurement"),
        ("lumen.bulk,channels\n1,2", "no column names a statistic"),
        ("score,se(lumen.mean)\n1,2", "no column gives lumen.mean"),
        ("score,Score\n1,2", "column 1 already gives score"),
        ("score,occupancy.X\n1,2", "has no occupancy.X"),
        ("score,sparks.mean_ions_released (ms)\n1,2", "cannot be converted"),
        ("score,sparks.threshold\n1,2\n1,3", "line 3.*one threshold"),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, message):
    with pytest.raises(casite.InputError, match=message):
        read(text)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 3), st.floats(-1e9, 1e9)), min_size=1, max_size=5))
def test_a_value_with_an_error_keeps_its_digits_and_its_condition(rows):
    frame = pd.DataFrame(rows, columns=["channels", "score"]).assign(**{"se(score)": 1})
    found = read_measurements(frame, SITE)
    assert [(found.conditions[r.condition]["channels"], r.value) for r in found.rows] == rows


def test_a_single_column_is_measured_at_the_site_as_it_is(read):
    found = read("Cell 3\n\nscore\n0.3\n0.32\n")
    assert found.conditions == [{}]
    assert [row[:4] for row in found.rows] == [(0, "score", 0.3, None), (0, "score", 0.32, None)]
