import pytest

import casite
from solvers import kernels, scale


def test_the_balances_hold_for_pi_and_not_for_a_neighbour():
    result = casite.solve("small")
    assert scale.gating_imbalance(result) < 1e-12
    assert scale.refill_imbalance(result) < 1e-8
    other = casite.solve(result.site.replace({"ko": 4e-5, "lumen.tau": 6}))
    wrong = casite.Result(result.chain, other.pi, other.report)
    assert min(scale.gating_imbalance(wrong), scale.refill_imbalance(wrong)) > 1e-2


def test_64_channels():
    """The values are casite's own, from docs/performance.md. The balances check them."""
    result = casite.solve(casite.load("ca-n40").replace(channels=64))
    assert result.open_probability == pytest.approx(0.01353568932, rel=1e-9)
    assert result.score == pytest.approx(0.1809240606, rel=1e-9)
    assert scale.gating_imbalance(result) < 1e-10
    assert scale.refill_imbalance(result) < 1e-7


def test_the_tables_and_the_figure(tmp_path, capsys):
    scale.main(["--channels", "2", "--duration", "1e3", "--figure", str(tmp_path / "scale.png")])
    assert "| 2 | 1,010 |" in capsys.readouterr().out
    assert (tmp_path / "scale.png").read_bytes().startswith(b"\x89PNG")
    assert "relax backward" in kernels.kernels(8, 1e10)
