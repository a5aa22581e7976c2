from casite.solvers.levels import line_kernels
from casite.solvers.multilevel import basins, precompiling
from tests.support import site, solve_truncated

LATE = [
    (line_kernels, "restrict"),
    (line_kernels, "product"),
    (basins, "_climb"),
    (basins, "_crossings"),
]


def noting(called, name, kernel):
    return lambda *arguments: called.append(name) or kernel(*arguments)


def test_the_kernels_compiled_ahead_are_the_ones_that_a_solve_uses(monkeypatch):
    called = []
    with monkeypatch.context() as patch:  # another test may have compiled them already
        for module, name in LATE:
            patch.setattr(module, name, noting(called, name, getattr(module, name)))
        precompiling.compile_late_kernels()
    assert set(called) == {name for _, name in LATE}
    solve_truncated(site("ca-n40").replace(channels=12), "multilevel")
    for module, name in LATE:
        assert len(getattr(module, name).signatures) == 1
