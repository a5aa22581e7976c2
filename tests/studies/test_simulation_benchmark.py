from solvers import simulation


def test_it_gives_every_table(capsys):
    simulation.main(["--tiny"])
    printed = capsys.readouterr().out
    assert printed.count("\n\n|") == 4 + ("rebop is not installed" not in printed)
    assert "7 × 7 in one dyad" in printed
    assert "CPU seconds to 1%" in printed
    assert "in space" in printed
    assert "sparks a second" in printed
