from casite.core import kernels


def test_the_clock_stands_still_while_graph_algorithms_are_imported(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(kernels, "_compiler_time", kernels._CompilerTime())
    monkeypatch.setattr(kernels.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(kernels.importlib, "import_module", lambda _: now.insert(0, 5.0))
    kernels.csgraph()
    assert (now[0], kernels.clock()) == (5, 0)
