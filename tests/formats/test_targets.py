import pandas as pd
import pytest

from casite.errors import InputError
from casite.formats.csv_writing import write_state_table
from casite.formats.targets import check_outputs


def test_one_file_is_not_written_twice(tmp_path, symlink):
    symlink(tmp_path / "link.csv", tmp_path / "p.mtx")
    with pytest.raises(InputError, match="same file"):
        check_outputs(tmp_path / "p.mtx", None, tmp_path / "link.csv")


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    def chunks():
        yield pd.DataFrame({"a": [1]})
        raise KeyboardInterrupt

    path = tmp_path / "s.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_state_table(path, ["a"], chunks())
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
