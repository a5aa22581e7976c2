from solvers import ignition


def test_it_gives_a_table(capsys):
    ignition.main(["--tiny"])
    assert "\n| 2 | 49 |" in capsys.readouterr().out
