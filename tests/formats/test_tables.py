import datetime
import io
import random
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest

from casite.errors import InputError
from casite.formats.readers import read_stored
from tests.support import shared

P = [[0.75, 0.25], [0.5, 0.5]]
AB = ("A", "B")
CYCLE = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
ROLES = ("Source", "Target", "X")
TABLES = [
    (".75,.25,\n.5,.5,\n", P, None, None),
    ("sep=;\n0,75;0,25\n0,5;0,5", P, None, None),
    ("0,75 0,25\n0,5 0,5", P, None, None),
    ('"0,75","0,25"\n"0,5","0,5"', P, None, None),
    ("3/4\t25\xa0%\n½\t5D-1", P, None, None),
    ("P = [.75 .25; .5 .5];", P, None, None),
    ("[[0.75, 0.25],\n [0.5, 0.5]]", P, None, None),
    ("# A B\n.75 .25\n.5 .5", P, None, AB),
    ("# transition matrix\n.75 .25\n.5 .5", P, None, None),
    ('"","A","B"\n"A",.75,.25\n"B",.5,.5', P, AB, AB),
    ('"A" "B"\n"A" .75 .25\n"B" .5 .5', P, AB, AB),
    ('"A" "B"\n"1" .75 .25\n"2" .5 .5', P, ("1", "2"), AB),
    ('"1" "2"\n"1" .75 .25\n"2" .5 .5', P, ("1", "2"), ("1", "2")),
    ("| |A|B|\n|-|:-:|--|\n|**A**|.75|.25|\n|B|.5|.5|", P, AB, AB),
    ("     S 1  S 2\nS 1  .75  .25\nS 2  .5   .5", P, ("S 1", "S 2"), ("S 1", "S 2")),
    ("Table 1\nA B\nA .75 .25\nB .5 .5\nSource: a survey of 2020", P, AB, AB),
    ("Year,2020\n,,,\n,to,A,B\n,from,,\n,A,.75,.25\n,B,.5,.5\n,,,\nNote,,,", P, AB, AB),
    (",A,B,Total\nA,.75,.25,1\nB,.5,.5,1\nTotal,1.25,.75,2", P, AB, AB),
    ("x,1,2,All\n1,3,1,4\n2,2,2,4\nAll,5,3,8", [[3, 1], [2, 2]], ("1", "2"), ("1", "2")),
    (",1,2,Sum\n1,.75,.25,1\n2,.5,.5,1", P, ("1", "2"), ("1", "2")),
    (",0,1\n0,.75,.25\n1,.5,.5", P, ("0", "1"), ("0", "1")),
    ("0,1\n.75,.25\n.5,.5", P, None, ("0", "1")),
    ("10,.75,.25\n20,.5,.5", P, ("10", "20"), None),
    ("state,A,B\n1,.75,.25\n2,.5,.5", P, ("1", "2"), AB),
    (",NA,007\nNA,.75,.25\n007,.5,.5", P, ("NA", "007"), ("NA", "007")),
    (",0-1,=x\n0-1,.75,.25\n=x,.5,.5", P, ("0-1", "=x"), ("0-1", "=x")),
    (",1_1,inf\n1_1,.75,.25\ninf,.5,.5", P, ("1_1", "inf"), ("1_1", "inf")),
    (',"A\na",B\n"A\na",.75,.25\nB,.5,.5', P, ("A a", "B"), ("A a", "B")),
    ("−2;2\n–;—", [[-2, 2], [0, 0]], None, None),
    (",2\n3,", [[0, 2], [3, 0]], None, None),
    (",A,B\nA,,2\nB,,", [[0, 2], [0, 0]], AB, AB),
    (",1,\n,,1\n,1,", [[0, 1, 0], [0, 0, 1], [0, 1, 0]], None, None),
    ("0,1,2\n1,0,3\n2,3,0", [[0, 1, 2], [1, 0, 3], [2, 3, 0]], None, None),
    ("to,from,p\nA,A,.75\nB,A,.25\nA,B,.5\nB,B,.5", P, AB, AB),
    ("A,B,state\n.75,.25,A\n.5,.5,B", P, AB, AB),
    (",A,B,Notes\nA,.75,.25,checked\nB,.5,.5,", P, AB, AB),
    ("0;1.500,5\n２;0", [[0, 1500.5], [2, 0]], None, None),
    ("from,to,k,ref\nA,B,2,x\nB,A,3,y\nTotal,,5,", [[0, 2], [3, 0]], AB, AB),
    ("Start,Mid,End\n0,1,0\n0,0,1\n1,0,0", CYCLE, None, ("Start", "Mid", "End")),
    (",Source,Target,X\nSource,0,1,0\nTarget,0,0,1\nX,1,0,0", CYCLE, ROLES, ROLES),
    ("from,to,0\n1,2,1\n2,3,1\n3,1,1", CYCLE, ("1", "2", "3"), ("1", "2", "3")),
    ("# B A\nA .75 .25\nB .5 .5", P, AB, ("B", "A")),
    ("Table 1\n.75 .25;\n.5 .5;", P, None, None),
    ("A B 2\nB A 3", [[0, 2], [3, 0]], AB, AB),
    ("1 1 .75\n1 2 .25\n2 1 .5\n2 2 .5", P, ("1", "2"), ("1", "2")),
]


def read_text(folder, text):
    (folder / "p.csv").write_text(text, encoding="utf-8")
    return read_stored(str(folder / "p.csv"))


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(folder / "p.xlsx")
    return str(folder / "p.xlsx")


def rewrite(path, change):
    with open(path, "rb") as stream:
        old = zipfile.ZipFile(io.BytesIO(stream.read()))
    with zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet2" in name else old.read(name))


@pytest.mark.parametrize(("text", "matrix", "rows", "columns"), TABLES)
def test_text_as_people_save_it(tmp_path, text, matrix, rows, columns):
    table = read_text(tmp_path, text)
    dense = table.matrix if isinstance(table.matrix, np.ndarray) else table.matrix.toarray()
    assert (dense.tolist(), table.row_labels, table.column_labels) == (matrix, rows, columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "no numbers"),
        ("#DIV/0!,0\n0,1", "line 1, column 1: '#DIV/0!'"),
        (",A,B\nA,1,0\nB,x,y", "line 3, column 2: 'x'"),
        (".5,.5\nnan,1", "line 2, column 1: 'nan'"),
        ("1,0\n1/0,1", "line 2, column 1: '1/0'"),
        ("1,0,0\n.5,.5\n0,0,1", "line 2 has 2 cells"),
        ("2\n.75 .25\n.5 .5", "line 1 has 1 cell,"),
        ("-1,200\t1,200\n1\t-1", "decimals or thousands"),
        ("0;1.200\n0,5;0", "decimals or thousands"),
        (",1,2\n1,,3\n2,3,", "labels or entries"),
        (",1,\n,,1\n,,", "margins or states"),
        ("from,to,p\nA,B,1\nA,B,2", "line 3 repeats"),
        (",A,B,Sum\nA,1,2,9\nB,3,4,9\nSum,1,1,1", "does not hold the sums"),
    ],
)
def test_doubt_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


def test_a_missing_row_does_not_turn_a_column_into_labels(tmp_path):
    assert read_text(tmp_path, "A,B,C\n0,.5,.5\n1,0,0").matrix.shape == (2, 3)


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("n", [2, 3, 4, 9])
def test_whatever_pandas_writes(tmp_path, separator, n):
    rng = np.random.default_rng(n)
    chain = rng.dirichlet(np.ones(n), n)
    for matrix in (chain, chain.T, 7 * (chain - np.eye(n))):
        for labels in (range(n), range(1, n + 1), range(10, 10 * n + 1, 10), list("ABCDEFGHI")[:n]):
            for index, header in np.ndindex(2, 2):
                text = pd.DataFrame(matrix, labels, labels).to_csv(
                    sep=separator,
                    index=bool(index),
                    header=bool(header),
                    decimal="," if separator == ";" else ".",
                )
                table, names = read_text(tmp_path, text), tuple(map(str, labels))
                assert np.array_equal(table.matrix, matrix), text
                assert table.row_labels == (names if index else None), text
                assert table.column_labels == (names if header else None), text


def test_public_tables():
    folder = shared("matrices")
    credit = read_stored(str(folder / "credit_percent_signs.csv"))
    assert (credit.matrix.shape, credit.column_labels[-1]) == ((7, 8), "D")
    assert credit.matrix[0, 0] == pytest.approx(0.89856)
    assert (credit.row_place(0), credit.column_place(0)) == ("line 4", "column 3")
    sizes = {"jlt_credit.csv": 8, "dunex_blank_cells.csv": 9, "wag_rates.txt": 20}
    for name, n in (sizes | {"pingpong_bad_rows.csv": 16, "five_state.csv": 5}).items():
        assert read_stored(str(folder / name)).matrix.shape == (n, n)
    baseball = read_stored(str(folder / "baseball_title_row.xlsx"))
    assert baseball.row_labels == baseball.column_labels
    assert baseball.matrix.sum(axis=1) == pytest.approx(np.ones(28))


def test_the_sheet_is_chosen_or_asked_for(tmp_path):
    rows = [["Title"], [], [None, None, *AB], [None, "A", "75%", "0,25"], [None, "B", 0.5, 0.5]]
    path = workbook(tmp_path, notes=[["Read me"]], chain=rows, hidden=[[1, 0], [0, 1]])
    rewrite(path, lambda xml: xml.replace(b'ref="A1:D5"', b'ref="A1:XFD1048576"'))
    table = read_stored(path)
    assert (table.matrix.tolist(), table.row_labels, table.column_labels) == (P, AB, AB)
    assert (table.row_place(1), table.column_place(1)) == ("row 5", "column D")
    assert read_stored(path, "hidden").matrix.tolist() == [[1, 0], [0, 1]]
    with pytest.raises(InputError, match=r"--name: 'a' \(2 × 2\); 'b'"):
        read_stored(workbook(tmp_path, a=P, b=P))


@pytest.mark.parametrize("cell", [True, datetime.date(2020, 1, 2), "#REF!", "=1-A2"])
def test_a_cell_that_is_no_number_is_named(tmp_path, cell):
    with pytest.raises(InputError, match="cell B2"):
        read_stored(workbook(tmp_path, a=[P[0], [0.5, cell]]))


def test_an_absurd_row_number_is_refused(tmp_path):
    path = workbook(tmp_path, a=P)
    rewrite(path, lambda xml: xml.replace(b'<row r="2"', b'<row r="99999999999"'))
    with pytest.raises(InputError, match="more than"):
        read_stored(path)


def damage(data, rng):
    pieces = [*(bytes([b]) for b in b',;\t |\n"-#%/01x\xff'), b"", b"", b"1e308", b"Total", b"\n\n"]
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice(pieces) + data[at + rng.choice([0, 1, 1, 5]) :]
    return data


@pytest.mark.filterwarnings("ignore:.*its encoding was guessed")
def test_damaged_text_is_read_or_refused(tmp_path):
    rng, path = random.Random(0), tmp_path / "p.csv"
    for _ in range(3000):
        path.write_bytes(damage(rng.choice(TABLES)[0].encode(), rng))
        with suppress(InputError):
            table = read_stored(str(path))
            for labels, n in zip(
                (table.row_labels, table.column_labels), table.matrix.shape, strict=True
            ):
                assert n > 0
                assert labels is None or len(labels) == n


def test_damaged_workbooks_are_read_or_refused(tmp_path):
    rng = random.Random(0)
    for trial in range(60):
        path = workbook(tmp_path, a=[[None, *AB], ["A", *P[0]], ["B", *P[1]]])
        if trial % 2:
            rewrite(path, lambda xml: damage(xml, rng))
        else:
            (tmp_path / "p.xlsx").write_bytes(damage((tmp_path / "p.xlsx").read_bytes(), rng))
        with suppress(InputError):
            assert np.isfinite(read_stored(path).matrix).all()
