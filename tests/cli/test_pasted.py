"""Chains as people paste and save them.

NumPy, SciPy, pandas and NetworkX write their own samples. Those of R, MATLAB, Julia and
Mathematica are typed in their style. tests/faults/chains/README.md derives the answers.
"""

import gzip
import json
import random
from contextlib import suppress
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import casite
from casite.errors import CasiteWarning, InputError
from casite.formats.readers import read_stored
from casite.solvers.recognition.labels import column_order

pytestmark = pytest.mark.filterwarnings("ignore:The labels differ")

FAULTS = Path(__file__).parents[1] / "faults" / "chains"
P = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.25, 0.05, 0.7]])
PI = np.array([27, 19, 28]) / 74
NAMES = ("Cloud", "Rain", "Sun")
# Rates with no diagonal: no sum could put a transposed or shifted reading right.
RATES = [[0, 2], [3, 0]]
AB = ("A", "B")


@pytest.fixture
def put(tmp_path):
    def write(text):
        (tmp_path / "chain.txt").write_text(text, encoding="utf-8")
        return tmp_path / "chain.txt"

    return write


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize(
    ("name", "pi", "labels"),
    [
        ("to-columns.csv", PI, tuple(f"From {name}" for name in NAMES)),
        ("three-edges.csv", np.array([8, 2, 1]) / 11, ("1", "2", "3")),
        ("r-printed.txt", PI, None),
        *((n, PI, NAMES) for n in ("r-edges.csv", "r-frame.txt", "graph.edgelist", "nested.json")),
    ],
)
def test_files_that_are_easily_misread(name, pi, labels):
    solution = casite.stationary(FAULTS / name)
    np.testing.assert_allclose(solution.pi, pi)
    assert solution.labels == labels


def test_an_encoding_is_stated_or_guessed(run):
    path = FAULTS / "cp1251.csv"
    stated = run("stationary", path, "--encoding", "cp1251", "--json")
    assert json.loads(stated.stdout)["labels"] == ["Облачно", "Дождливо", "Солнечно"]
    assert "--encoding" not in stated.stderr
    assert "--encoding" in run("spectrum", path).stderr
    assert "--encoding" not in run("spectrum", path, "--encoding", "cp1251").stderr


PASTED = [
    # R
    ("> Q\n     [,1] [,2]\n[1,]    0    2\n[2,]    3    0\n> ", None),
    ("[,1] [,2]\n[1,]    0    2\n[2,]    3    0", None),
    ("     A B\n[1,] 0 2\n[2,] 3 0", AB),
    ("  [,1] [,2]\nA    0    2\nB    3    0", AB),
    ("  A\nA 0\nB 3\n  B\nA 2\nB 0", AB),
    ("##   A B\n## A 0 2\n## B 3 0", AB),
    ("Q2\n#>   A B\n#> A 0 2\n#> B 3 0", AB),
    ("    to\nfrom A B\n   A 0 2\n   B 3 0", AB),
    ("    to\nfrom 1 2\n   1 0 2\n   2 3 0", ("1", "2")),
    ("   \n    1 2\n  1 0 2\n  2 3 0", ("1", "2")),
    ("    to\nfrom A\n   A 0\n   B 3\n    to\nfrom B\n   A 2\n   B 0", AB),
    ("        Ca 1 Ca free\nCa 1       0       2\nCa free    3       0", ("Ca 1", "Ca free")),
    ("  from to rate\n1    1  2    2\n2    2  1    3", ("1", "2")),
    ("  to from rate\n1  A    B    3\n2  B    A    2", ("B", "A")),
    ('"from" "to" "k"\n"1" "A" "B" 2\n"2" "B" "A" 3', AB),
    ('"","Var1","Var2","Freq"\n"1","1","2",2\n"2","2","1",3', ("1", "2")),
    ("# A tibble: 2 × 3\n  from  to     rate\n  <chr> <chr> <dbl>\n1 A  B  2\n2 B  A  3", AB),
    ("# A tibble: 2 × 3\n  state  A  B\n  <chr> <dbl> <dbl>\n1 A  0  2\n2 B  3  0", AB),
    ("     from     to  rate\n   <char> <char> <num>\n1:  A  B  2\n2:  B  A  3", AB),
    ('2 x 2 sparse Matrix of class "dgCMatrix"\n        \n[1,] . 2\n[2,] 3 .', None),
    (
        '2 x 2 sparse Matrix of class "dgCMatrix", with 2 entries\n  i j x\n1 2 1 3\n2 1 2 2',
        ("1", "2"),
    ),
    ("Q <- matrix(c(0, 3,\n 2, 0), 2)", None),
    ('matrix(c(0, 2, 3, 0), nrow = 2, byrow = TRUE, dimnames = list(c("A", "B"), NULL))', AB),
    ('structure(c(0, 3, 2, 0), dim = c(2L, 2L), dimnames = list(c("A", \n"B"), c("A", "B")))', AB),
    ("structure(c(0, 3, 2, 0), .Dim = c(2L, 2L))", None),
    (
        'structure(list(from = structure(1:2, levels = c("A", "B"), class = "factor"), to = c("B",'
        ' "A"), rate = c(2, 3)), class = "data.frame", row.names = c(NA, -2L))',
        AB,
    ),
    ("rbind(A = c(0, 2), B = c(3, 0))", AB),
    ("cbind(c(0, 3), c(2, 0))", None),
    # MATLAB and Octave
    (">> Q\n\nQ =\n\n     0     2\n     3     0\n\n>> ", None),
    (">> Q = [0 2; 3 0];", None),
    ("Q = [0, ...\n 4/2 % out of 1\n 3, 0];", None),
    ("Q =\n\n   1.0e+03 *\n\n        0    0.0020\n   0.0030         0", None),
    ("Q =\n  1.0e+01 *\n  Column 1\n\n  0\n  0.3\n\n  Column 2\n\n  0.2\n  0", None),
    ("Q =\n\n   (2,1)        3\n   (1,2)        2", ("1", "2")),
    (
        "Compressed Column Sparse (rows = 2, cols = 2, nnz = 2 [50%])\n (2, 1) -> 3\n (1, 2) -> 2",
        ("1", "2"),
    ),
    ("  2×2 table\n\n       A    B\n       _    _\n\n  A    0    2\n  B    3    0", AB),
    # Julia
    ("julia> Q\n2×2 Matrix{Float64}:\n 0.0  2.0\n 3.0  0.0", None),
    ("2×2 SparseMatrixCSC{Float64, Int64} with 2 stored entries:\n  ⋅   2.0\n 3.0   ⋅ ", None),
    ("Q = [0 4//2\n     3 0]", None),
    (
        "2×3 DataFrame\n Row │ from  to  rate\n     │ String  String  Int64\n"
        "─────┼────\n   1 │ A  B  2\n   2 │ B  A  3",
        AB,
    ),
    # Mathematica and LaTeX
    ("Out[3]= {{0, 4/2}, {30.`*^-1, 0}}", None),
    ("SparseArray[{{1, 2} -> 2, {2, 1} -> 3}, {2, 2}]", ("1", "2")),
    ("\\begin{pmatrix}\n0 & 2 \\\\\n3 & 0\n\\end{pmatrix}", None),
    # Python and JSON
    (">>> Q = np.array([[0, 2],\n...               [3, 0]], dtype=float)", None),
    ("In [1]: Q\nOut[1]:\narray([[0., 2.],\n       [3., 0.]], dtype=float32)", None),
    ("[0, 2]\n[3, 0]", None),
    ("  (0, 1)\t2.0\n  (1, 0)\t3.0", ("0", "1")),
    ("{('A', 'B'): 2, ('B', 'A'): np.float64(3.0)}", AB),
    ("{'A': {'B': 2}, 'B': {'A': 3}}", AB),
    ('{"A": [["B", 2]], "B": [["A", 3]]}', AB),
    ('{"title": "x", "states": ["A", "B"], "Q": [[0, 2], [3, 0]]}', AB),
    ('{"model": {"states": ["A", "B"], "rates": [[0, 2], [3, 0]]}}', AB),
    (
        '{"states": ["A", "B"], "transitions": '
        '[{"to": "A", "from": "B", "rate": 3}, {"to": "B", "from": "A", "rate": 2}]}',
        AB,
    ),
    ('[["", "A", "B"], ["A", 0, 2], ["B", 3, 0]]', AB),
    ('[["A", "B", 2], ["B", "A", 3]]', AB),
    ('{"row": [0, 1], "col": [1, 0], "data": [2, 3], "shape": [2, 2]}', ("0", "1")),
    ('[{"A": 0, "B": 2, "_row": "A"}, {"A": 3, "B": 0, "_row": "B"}]', AB),
    (
        "shape: (2, 3)\n┌──┬──┬──┐\n│ from ┆ to ┆ k │\n│ --- ┆ --- ┆ --- │\n"
        "│ str ┆ str ┆ f64 │\n╞══╪══╪══╡\n│ A ┆ B ┆ 2 │\n│ B ┆ A ┆ 3 │\n└──┴──┴──┘",
        AB,
    ),
    # Tables
    (
        "|    | from   | to   |   rate |\n|---:|:--|:--|--:|\n"
        "|  0 | A | B | 2 |\n|  1 | B | A | 3 |",
        AB,
    ),
    ("next_state,current_state,n,rate,rate_se\nB,A,7,2,.1\nA,B,9,3,.1", AB),
    ("from,to,rate\n1,2.0,2\n2,1.0,3", ("1", "2")),
    ("[0-5),[5-9)\n0,2\n3,0", ("[0-5)", "[5-9)")),
]


@pytest.mark.parametrize(("text", "labels"), PASTED)
def test_what_people_paste(put, text, labels):
    table = read_stored(put(text))
    matrix = dense(table.matrix)
    assert (table.row_labels or table.column_labels) == labels
    assert table.orientation in (None, "rows")
    np.testing.assert_allclose(matrix[::-1, ::-1] if labels == AB[::-1] else matrix, RATES)


def test_a_markovchain_object_says_which_way_it_runs(put):
    text = (
        "MC 2 \n A  2 - dimensional discrete Markov Chain defined by the following states: \n"
        " 1, 2 \n The transition matrix  (by cols)  is defined as follows: \n"
        "     1   2\n1 0.75 0.5\n2 0.25 0.5\n"
    )
    table = read_stored(put(text))
    assert (table.orientation, table.row_labels) == ("columns", ("1", "2"))
    assert table.matrix.tolist() == [[0.75, 0.5], [0.25, 0.5]]


def written_by_libraries(matrix, names):
    frame = pd.DataFrame(matrix, names, names)
    axes = frame.rename_axis(index="from", columns="to")
    edges = axes.stack().rename("rate").reset_index()
    graph = nx.from_pandas_adjacency(frame, nx.DiGraph)
    yield from (
        str(matrix),
        repr(matrix),
        str(matrix.tolist()),
        np.array2string(matrix, max_line_width=30),
    )
    yield str(sparse.csr_array(matrix)) if matrix.size <= 50 else repr(matrix.astype("f4"))
    for table in (frame, axes):
        yield from (table.to_string(), table.to_string(line_width=40), table.to_csv())
        yield from (table.stack().to_string(dtype=True), table.stack().to_csv())
        yield from (table.to_json(orient=orient) for orient in ("split", "records"))
        yield str(table.to_dict("tight"))
    yield from (
        edges.to_string(),
        edges.to_csv(index=False, sep=" "),
        edges.to_csv(),
        str(edges.to_dict("list")),
    )
    for orient in ("columns", "index", "records", "split", "table"):
        yield edges.to_json(orient=orient)
    yield edges.to_json(orient="records", lines=True)
    yield from (
        "\n".join(nx.generate_edgelist(graph, ",")),
        str(graph.edges(data=True)),
    )
    for form in (nx.adjacency_data, nx.cytoscape_data, nx.to_dict_of_dicts):
        yield json.dumps(form(graph))
    yield json.dumps(
        {
            "directed": True,
            "nodes": [{"id": n} for n in graph],
            "links": [{"source": a, "target": b, **d} for a, b, d in graph.edges(data=True)],
        }
    )


@pytest.mark.parametrize("n", [2, 3, 4, 9])
@pytest.mark.parametrize("style", ["S{}", "state {}", "{}"])
def test_whatever_the_python_libraries_print(put, n, style):
    rates = np.random.default_rng(n).integers(1, 99, (n, n)) / 8 + 1 / 16
    names = [k if style == "{}" else style.format(k) for k in range(n)]
    for text in written_by_libraries(rates, names):
        table = read_stored(put(text))
        assert np.array_equal(dense(table.matrix), rates), text
        labels = tuple(map(str, range(n) if "Coords" in text else names))
        assert table.row_labels in (None, labels), text
        assert table.orientation in (None, "rows"), text


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "table", "values"])
def test_every_orient_of_pandas_json(put, orient):
    text = pd.DataFrame(P, NAMES, NAMES).to_json(orient=orient)
    np.testing.assert_allclose(casite.stationary(put(text)).pi, PI)


def test_an_undirected_graph_goes_both_ways(put):
    links = [{"source": 0, "target": 1, "weight": 2}, {"source": 1, "target": 1, "weight": 5}]
    text = json.dumps({"directed": False, "nodes": [{"id": 0}, {"id": 1}], "edges": links})
    assert dense(read_stored(put(text)).matrix).tolist() == [[0, 2], [2, 5]]


BIG = np.full((40, 40), 0.025)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "left out") for text in (str(BIG), repr(BIG), str(sparse.csr_array(BIG)))),
        (pd.DataFrame(BIG).to_string(max_rows=4, max_cols=4), "left out"),
        (pd.DataFrame(BIG).stack().to_string(max_rows=4), "left out"),
        ("9×9 Matrix{Float64}:\n 0.5  …  0.5\n ⋮  ⋱\n 0.5  …  0.5", "left out"),
        ("from to p\n1 A B 1\n2 B A 1\n# ℹ 5 more rows", "left out"),
        ('  A B\nA 0 1\nB 1 0\n [ reached getOption("max.print") -- omitted 1 row ]', "left out"),
        ("3×3 Matrix{Float64}:\n 0.5 0.5\n 0.5 0.5", "declares 3 rows"),
        ("     [,2] [,3]\n[1,]    0    2\n[2,]    3    0", "part is lost"),
        ("Columns 3 through 4\n0 2\n3 0", "where 1 is due"),
        ("Q = [0 2; 3 0]'", "nothing is computed"),
        ("Q = [0 2; 3 0] / 5", "nothing is computed"),
        ("Q = [1-0.2 0.2; 0.5 0.5]", "nothing is computed"),
        ("matrix(c(0, 2, 3), 2, 2)", "cannot read the call"),
        ("[[0, 2], [3, 0]", "never closed"),
        ("[[0, 2], [3]]", "same length"),
        ("[[0, NaN], [3, 0]]", "not a number"),
        ('{"A": {"B": 1, "B": 2}}', "given twice"),
        ("A B {}\nB A {}", "no weights"),
        (",A,B,in\nA,0,1,0\nB,0,0,1\nout,1,0,0", "--match position"),
    ],
)
def test_what_is_partial_or_computed_is_refused(put, text, message):
    with pytest.raises(InputError, match=message):
        casite.stationary(put(text))


@pytest.mark.parametrize(
    ("text", "option", "value", "pi"),
    [
        ("1 2 .5\n2 3 2\n3 1 4", "layout", "edges", [8, 2, 1]),
        ("a,b,c\n1,2,2\n2,1,3", "layout", "edges", [3, 2]),
        ("1 2 2\n2 3 2\n3 1 4", "layout", "matrix", [14, 10, 12]),
        ("from,to,wet,dry\nA,B,2,1\nB,A,3,1", "columns", "from,to,wet", [3, 2]),
        ("from,to,wet,dry\nA,B,2,1\nB,A,3,1", "columns", "2,1,3", [3, 2]),
        (",1,2\n1,,2\n2,3,", "labels", "both", [3, 2]),
        (",Sol,Lluvia\nDry,0,2\nWet,3,0", "match", "position", [3, 2]),
        ('{"A": {"A": 0, "B": 3}, "B": {"A": 2, "B": 0}}', "orientation", "columns", [3, 2]),
        ("to\\from,A,B\nA,0,3\nB,2,0", "orientation", "columns", [3, 2]),
        ("from  A  B\nto\nA     0  3\nB     2  0", "orientation", "columns", [3, 2]),
        ('{"P": [[0, 1], [1, 0]], "Q": [[0, 2], [3, 0]]}', "name", "Q", [3, 2]),
    ],
)
def test_doubt_is_refused_with_the_flag_that_settles_it(run, put, text, option, value, pi):
    assert f"--{option}" in run("stationary", put(text), status=2).stderr
    found = json.loads(run("stationary", put(text), f"--{option}", value, "--json").stdout)
    np.testing.assert_allclose(found["stationary"], np.divide(pi, sum(pi)))


def test_from_above_the_columns_turns_the_matrix(put):
    np.testing.assert_allclose(
        casite.stationary(put(",From B,From A\nTo A,3,0\nTo B,0,2")).pi, [0.6, 0.4]
    )


def test_counts_become_probabilities():
    np.testing.assert_allclose(casite.stationary(P * [[10], [70], [20]], kind="counts").pi, PI)


def test_digits_that_matlab_rounded_away_are_warned_of(put):
    with pytest.warns(CasiteWarning, match="0.0000"):
        read_stored(put("Q =\n   1.0e+05 *\n   -1.0000    1.0000\n    0.0000   -0.0000"))


SPELLINGS = [
    str.upper,
    "To {}".format,
    "{} (t+1)".format,
    "p_{}".format,
    lambda s: s[:3],
    lambda s: s.replace(" ", "."),
]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.permutations(range(4)), st.sampled_from(SPELLINGS), st.sampled_from(["{}", "From {}"]))
def test_columns_follow_their_labels_however_they_are_spelt(order, spell, row):
    names = ["Light rain", "Snow", "Sun", "Heavy rain"]
    found = column_order([row.format(name) for name in names], [spell(names[k]) for k in order])
    assert (found or [0, 1, 2, 3]) == np.argsort(order).tolist()


@pytest.mark.parametrize(
    ("rows", "columns", "order"),
    [
        ("0 1 2", "V1 V2 V3", None),
        ("1 2 3", "C O I", None),
        ("3 1 2", "X1 X2 X3", [2, 0, 1]),
        ("Ca+ Ca-", "CA- CA+", [1, 0]),
        ("Sun Snow", "S Sn", None),
        ("1 2 3", "S2 S3 S1", InputError),
        ("0 1 2", "1 2 3", InputError),
        ("Sun Sunk", "S Su", InputError),
        ("S1 S2", "S10 S2", InputError),
    ],
)
def test_labels_are_matched_only_where_one_way_fits(rows, columns, order):
    if order is InputError:
        with pytest.raises(InputError, match="--match position"):
            column_order(rows.split(), columns.split())
    else:
        assert column_order(rows.split(), columns.split()) == order


@pytest.mark.parametrize("function", [casite.stationary, casite.spectrum])
@pytest.mark.parametrize(
    "option",
    [
        {"name": "P"},
        {"encoding": "gbk"},
        {"layout": "edges"},
        {"labels": "both"},
        {"columns": "1,2,3"},
    ],
)
def test_an_argument_for_files_is_not_ignored_silently(function, option):
    with pytest.warns(
        CasiteWarning, match=f"Ignored {next(iter(option))}: the chain is not a file"
    ):
        function(P, **option)


def test_only_matlab_s_user_block_transposes(tmp_path):
    with h5py.File(path := tmp_path / "rates.h5", "w", userblock_size=1024) as file:
        file["Q"] = RATES
    assert read_stored(path).matrix.tolist() == RATES
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert read_stored(path).matrix.T.tolist() == RATES


def test_prism_s_combined_file_gives_its_transitions_and_not_its_rewards(put):
    text = (
        "# Transitions (CTMC)\n2 2\n0 1 2\n1 0 3\n\n# States\n(s)\n0:(0)\n1:(1)\n\n# Labels\n"
        '0="init"\n0: 0\n\n# Reward structure "r"\n# Transition rewards\n2 1\n0 1 7\n'
    )
    table = read_stored(put(text))
    assert (dense(table.matrix).tolist(), table.kind) == (RATES, "ctmc")


def test_a_table_may_be_gzipped(tmp_path):
    (tmp_path / "q.csv.gz").write_bytes(gzip.compress(b"0,2\n3,0\n"))
    assert read_stored(tmp_path / "q.csv.gz").matrix.tolist() == RATES


@pytest.mark.filterwarnings("ignore::casite.errors.CasiteWarning")
def test_a_damaged_paste_is_read_or_refused(put):
    rng = random.Random(0)
    pieces = [*"[]{}(),;:=\"'\n 10-", "", "", "null", "[]", "{}", "..."]
    for _ in range(500):
        text = rng.choice(PASTED)[0]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 5]) :]
        with suppress(InputError):
            table = read_stored(put(text))
            for labels, n in zip(
                (table.row_labels, table.column_labels), table.matrix.shape, strict=True
            ):
                assert labels is None or len(labels) == n, text
