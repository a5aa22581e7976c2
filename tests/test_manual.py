"""The tutorial runs as printed, and the manual leaves out no page or public name."""

import doctest
import re
import shlex

from click.testing import CliRunner

from casite.cli import main
from docs import generated
from tests.support import ROOT


def test_the_tutorial_runs_as_printed(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")

    def blocks(language):
        return "\n".join(re.findall(rf"```{language}\n(.*?)```", page, re.S))

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(blocks("toml"), encoding="utf-8")
    session = doctest.DocTestParser().get_doctest(blocks("pycon"), {}, "tutorial", None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(session)
    assert (failed, attempted) == (0, page.count(">>> "))
    for line in blocks("sh").splitlines():
        answer = CliRunner().invoke(main, shlex.split(line)[1:])
        assert answer.exit_code == 0, (line, answer.output)
    assert {"joint.png", "table.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_every_page_has_one_row_in_the_readme():
    parts = generated.parts((ROOT / "README.md").read_text(encoding="utf-8"))
    listed = [page for pages in parts.values() for page in pages]
    pages = [f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md")]
    assert sorted(listed) == sorted([*pages, "CHANGELOG.md"])


def test_the_reference_finds_records_that_are_not_exported():
    names = {record.__name__ for record in generated.records().values()}
    assert {"Sparks", "DwellTimes", "Spectrum", "Candidate", "DomainStatistics", "Gating"} <= names
    assert "Network" not in names
