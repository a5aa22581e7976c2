import casite


def test_the_library_is_listed_without_building(monkeypatch, tmp_path):
    monkeypatch.delattr("casite.model.chain.chain.assemble")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ca-n2").write_text("not a site")
    table = casite.models()
    assert list(table) == ["name", "kind", "channels", "states", "description"]
    sizes = table.set_index("name").loc[["ca-n2", "ca-n40"], ["channels", "states"]]
    assert sizes.to_numpy().tolist() == [[2, 109_690], [40, 1_246_441]]


def test_schemes_are_told_from_sites_and_come_last():
    kinds = casite.models().set_index("name")["kind"]
    assert kinds[["cardiac", "puff", "stern-1999"]].tolist() == ["site", "site", "scheme"]
    assert kinds.is_monotonic_decreasing
