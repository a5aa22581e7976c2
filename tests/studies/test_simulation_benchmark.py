from solvers import simulation


def test_it_gives_both_tables(capsys):
    simulation.main(["--tiny"])
    printed = capsys.readouterr().out
    assert printed.count("\n\n|") == 2
    assert "in space" in printed
    assert "sparks a second" in printed
