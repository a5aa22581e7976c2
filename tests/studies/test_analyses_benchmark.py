from solvers import analyses


def test_every_part_gives_a_table(capsys):
    analyses.main(["--tiny"])
    printed = capsys.readouterr().out
    assert printed.count("\n\n|") == len(analyses.PARTS)
