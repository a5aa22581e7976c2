from solvers import agreement, life_size


def test_the_table_of_speeds_and_checks(capsys):
    life_size.main(["--only", "couplon", "--duration", "1e3"])
    assert "| 0.00011916233 | 0.43892858 |" in capsys.readouterr().out


def test_the_table_of_agreement(capsys):
    assert agreement.main(["--sites", "2", "--kinds", "buffer"]) == 0
    assert "| buffer | 2 | 0 |" in capsys.readouterr().out
