"""Tables of named columns, by way of protocols."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

import casite
from casite.errors import CasiteWarning, InputError
from casite.formats.protocols import read_protocol
from casite.tables.units import converted
from tests.support import SITES

HINCH = casite.load(SITES / "real" / "hinch-2004.toml")
MEANT = {"time": [0, 2.5, 30], "outside.voltage": [-80, -10.5, -80]}


def read(source):
    return read_protocol(HINCH, None, source).record(np.array([0.0, 100.0]))[1]["protocol"]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return tmp_path / "p.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "time,voltage\n2.5,-10.5\n30,-80\n",
        "Time (ms);V (mV)\r\n0;-80\r\n2,5;−10,5\r\n\r\n20;\r\n30;-80\r\n",
        "Cell 3\n\nt [s]\tVm [V]\n0.0025\t-0.0105\n0.03\t-0.08\nend of sweep\n",
        "Time, voltage and so on\nrate,10000\nVOLTAGE (MV),TIME (MS)\n-10.5,2.5\n-80,30\n",
        "# time (ms) voltage (mV)\n2.5 -10.5\n3e1   -80\n",
        ",time_ms,outside.voltage,notes\n0,2.5,-10.5,up\n1,10,NA,\n2,30,-80,down\n",
        "sep=;\ntime;Membrane potential\nµs;mV\n2500;-10.5\n30000;-80\n",
        'time/ms,"V, mV"\n2.5,-80\n2.5,"-10,5"\n30,-80\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings(saved, text, encoding):
    found = read(saved(text, encoding))
    assert found == {key: pytest.approx(values, rel=1e-14) for key, values in MEANT.items()}


def test_workbooks_frames_and_gzip(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Recorded on day", 3])
    sheet = book.create_sheet("clamp")
    for row in (["A step"], [], [None, "Time", "V"], [None, 2.5, -10.5], [None, 30, -80]):
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    frame = pd.DataFrame(MEANT)
    (tmp_path / "p.csv.gz").write_bytes(gzip.compress(frame.to_csv().encode()))
    for source in (tmp_path / "p.xlsx", tmp_path / "p.csv.gz", frame, frame.set_index("time")):
        assert read(source) == MEANT
    sheet["C5"] = "rest"
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(InputError, match=r"sheet 'clamp', row 5, column 3 \('V'\): 'rest' is not"):
        read(tmp_path / "p.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,voltage\n5,0\n\n4,1", r"line 4, column 1 \('time'\): time runs backwards"),
        ("time,voltage\n-5,0", "line 2, column 1 .*before the start"),
        ("time,voltage\n1,0\n,3", "line 3, column 1 .*missing"),
        ("time,voltage\n5,high", r"line 2, column 2 \('voltage'\): 'high' is not a number"),
        ("time,lumen.blk (µM)\n5,0", "column 2 .*Did you mean 'lumen.bulk'"),
        ("time,voltage,channels\n0,0,1\n5,0,2", "line 3, column 3 .*cannot change channels"),
        ("time,lumen.mode\n5,fast", "column 2 .*cannot change lumen.mode"),
        ("time,voltage,lumen.bulk\n5,0,-1", "line 2, column 3 .*lumen.bulk"),
        ("time,V,voltage\n5,0,0", "column 3 .*column 2 already sets outside.voltage"),
        ("time (mV),voltage\n5,0", "column 1 .*'mV' cannot be converted to ms"),
        ("time,V (furlongs)\n5,0", "column 2 .*'furlongs' is not known"),
        ("time,voltage\n2,5,-10,5", "line 2, column 3: .*semicolons"),
        ('time,voltage\n0.5,0\n"1,000",3', "line 3, column 1 .*decimals or thousands"),
        ("0,-80\n5,0", "no header with a column named 'time'"),
        ("time,voltage\n", "no rows"),
    ],
)
def test_faults_are_placed(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_bad_rate_names_its_row(saved):
    with pytest.raises(InputError, match=r"line 3, column 2 .*negative"):
        casite.transient(HINCH, 10, protocol=saved("time,phi\n1,1\n2,-1"))


def test_a_parameter_is_converted_with_a_warning(saved):
    with pytest.warns(CasiteWarning, match="converted from nM"):
        assert read(saved("time,K (nM)\n0,500"))["gating.K"] == [0.5]


@pytest.mark.parametrize(
    ("unit", "wanted", "value"),
    [
        ("min", "ms", 6e4),
        ("mM", "µM", 1e3),
        ("mmol/L", "µM", 1e3),
        ("UM", "µM", 1),
        ("nm", "µm", 1e-3),
        ("µm³", "fL", 1),
        ("um^2/s", "µm²/ms", 1e-3),
        ("°C", "K", 274.15),
        ("1/s", None, 1e-3),
        ("M⁻¹ s⁻¹", None, 1e-9),
        ("1/(nM·ms)", None, 1e3),
    ],
)
def test_units(unit, wanted, value):
    assert converted(np.ones(1), unit, wanted)[0] == pytest.approx(value, rel=1e-14)
