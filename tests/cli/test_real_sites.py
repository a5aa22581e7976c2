"""The cases of tests/sites/real/expected.json, through the command line.

To add one, put it there and its files beside it. The commands under `run` are run in order, in a
copy of that folder. The last must print the values under `gives` as JSON, and write the columns
under `table` to table.csv, each to `tolerance` of itself. Its output must hold the text `says`.
"""

import json
import shutil

import pandas as pd
import pytest

from tests.support import SITES, flat

FOLDER = SITES / "real"
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


def assert_matches(found, expected, tolerance):
    """A list of names may come in any order."""
    for key, value in expected.items():
        if value is None:
            assert found[key] is None, key
        elif isinstance(value, list) and all(isinstance(each, str) for each in value):
            assert sorted(found[key]) == sorted(value), key
        else:
            assert found[key] == pytest.approx(value, rel=tolerance, abs=0), key


SLOW = ("couplon under a step", "calsequestrin", "fit that cannot decide")


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, id=n, marks=[pytest.mark.slow] * (n in SLOW)) for n, c in CASES.items()],
)
def test_a_reference_case_holds(case, run, tmp_path):
    assert case.get("gives") or case.get("table")
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    *earlier, last = case["run"]
    for command in earlier:
        run(*command)
    answer, tolerance = run(*last, "--json"), case.get("tolerance", 1e-6)
    assert case.get("says", "") in answer.output
    assert_matches(flat(json.loads(answer.stdout)), flat(case.get("gives", {})), tolerance)
    if "table" in case:
        assert_matches(pd.read_csv("table.csv").to_dict("list"), case["table"], tolerance)
