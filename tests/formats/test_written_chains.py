"""One cycle, as various tools write it. Its π is proportional to the mean stays, 1/2, 1/3, 1/5."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import casite
from casite import solvers

PI = np.array([15, 10, 6]) / 31
CYCLES = {
    "MATLAB's writetable of edges": "EndNodes_1,EndNodes_2,Weight\n1,2,2\n2,3,3\n3,1,5\n",
    "MATLAB's print of edges": "  EndNodes  Weight\n  ____  ____\n 1  2  2\n 2  3  3\n 3  1  5\n",
    "the later state first": "state(t+1),state(t),rate\n2,1,2\n3,2,3\n1,3,5\n",
    "a lagged state": "state,lag_state,rate\n2,1,2\n3,2,3\n1,3,5\n",
    "a flow": "origin,destination,flow\n1,2,2\n2,3,3\n3,1,5\n",
    "write.csv2": '"";"Var1";"Var2";"Freq"\n"1";"a";"b";0,2\n"2";"b";"c";0,3\n"3";"c";"a";0,5\n',
    "Octave's save": "# name: Q\n# type: sparse matrix\n# nnz: 3\n3 1 5\n1 2 2\n2 3 3\n",
    "arrows": "a -> b 2\nb→c: 3\nc --> a, 5\n",
    "a script": "import numpy as np\nQ = np.array([[0, 2, 0],\n  [0, 0, 3],\n  [5, 0, 0]])\n",
    "NetworkX's view": "OutEdgeDataView([('a', 'b', 2), ('b', 'c', 3), ('c', 'a', 5)])",
    "LaTeX": r"$Q = \begin{pmatrix} -2&2&0 \\ 0 & -3 & 3 \\ \frac{10}{2} & 0 & -5 \end{pmatrix}$",
    "moves by state": '{"a": [{"to": "b", "rate": 2}], "b": [{"to": "c", "rate": 3}],'
    ' "c": [{"to": "a", "rate": 5}]}',
    "labels apart by a sign": ",to A-,to A+,to A\nA+,0,0,2\nA,3,0,0\nA-,0,5,0\n",
    "labels apart by case": ",To aa,To AA,To Aa\nAA,0,0,2\nAa,3,0,0\naa,0,5,0\n",
}


@pytest.mark.filterwarnings("ignore:The labels differ")
@pytest.mark.parametrize("kind", CYCLES)
def test_a_cycle_is_read_the_way_it_runs(kind, tmp_path):
    (path := tmp_path / "chain.txt").write_text(CYCLES[kind], encoding="utf-8")
    np.testing.assert_allclose(casite.stationary(path).pi, PI, rtol=1e-12)


@pytest.mark.parametrize(("before", "after"), [("P = I + ", ""), ("", "^T")])
def test_a_latex_matrix_within_a_formula_is_refused(before, after, tmp_path):
    matrix = r"\begin{bmatrix} 0 & 1 \\ 2 & 0 \end{bmatrix}"
    (path := tmp_path / "chain.txt").write_text(before + matrix + after)
    with pytest.raises(casite.InputError, match="part of a formula"):
        casite.stationary(path)


@pytest.mark.parametrize("stationary", [casite.stationary, solvers.stationary])
def test_an_operator_holds_no_counts(stationary):
    with pytest.raises(casite.InputError, match="cannot hold counts"):
        stationary(aslinearoperator(np.full((2, 2), 0.5)), kind="counts")


@pytest.mark.parametrize("headings", ["rate,reverse", "forward,reverse rate", "rate,kb"])
def test_reverse_rates_are_not_passed_over(headings, tmp_path):
    (path := tmp_path / "chain.csv").write_text(f"from,to,{headings}\na,b,2,1\nb,a,3,1\n")
    with pytest.raises(casite.InputError, match="--columns"):
        casite.stationary(path)


def test_a_state_that_is_spelt_in_two_ways_gives_a_warning(tmp_path):
    (path := tmp_path / "chain.csv").write_text("from,to,rate\nsun,rain,2\nrain,Sun,3\n")
    with pytest.warns(casite.CasiteWarning, match="'sun' and 'Sun' are read as two states"):
        casite.stationary(path)
