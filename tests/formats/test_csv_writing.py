import numpy as np
import pandas as pd

from casite.formats.csv_writing import write_table


def test_a_long_table_has_the_bytes_that_pandas_writes(tmp_path):
    random, count = np.random.default_rng(0), 20_003
    numbers = random.normal(size=count) * 10.0 ** random.integers(-300, 300, count)
    numbers[:4] = np.nan, np.inf, -0.0, 1e16
    table = pd.DataFrame({"x, µM": numbers, "n": np.arange(count), "open": numbers > 0})
    table["name"] = random.choice(np.array(['a"b', "c\nd", "", None], object), count)
    write_table(tmp_path / "t.csv", table)
    expected = table.to_csv(index=False, lineterminator="\n").encode()
    assert (tmp_path / "t.csv").read_bytes() == expected
