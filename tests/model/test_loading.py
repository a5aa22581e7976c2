import re
from pathlib import Path

import pytest

from casite.errors import InputError
from casite.model.spec.loading import load, loads, parse_settings

SMALL = load("small")
TEXT = SMALL.to_toml()
GEOMETRY, _, SCHEME = TEXT.partition("[gating]")


@pytest.fixture(autouse=True)
def _empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text, **options):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, **{"encoding": "utf-8"} | options)
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_from_windows(encoding):
    site = load(write("mine.toml", "# In µM\n" + TEXT, encoding=encoding, newline="\r\n"))
    assert (site, site.name, site.description) == (SMALL, "mine", "In µM")


def test_the_description_key_wins_over_the_comment():
    assert loads('# comment\ndescription = "key"\n' + TEXT).description == "key"


def test_a_file_wins_over_the_library_but_a_directory_does_not():
    write("dyad", TEXT)
    Path("small").mkdir()
    assert load("dyad") == load("small") == SMALL


@pytest.mark.parametrize(
    ("name", "message"),
    [("ca-n4", "'ca-n40'?"), ("mien.toml", "'mine.toml'?"), (".", "directory"), (3, "not 3")],
)
def test_unknown_sites(name, message):
    write("mine.toml", TEXT)
    with pytest.raises(InputError, match=re.escape(message)):
        load(name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TEXT, "", "empty"),
        ("channels = 6", "chanels = 6", "chanels: unknown key. Did you mean 'channels'?"),
        ("channels = 6", "channels = ", "line 2"),
        ("channels = 6", 'channels = "6"', "channels: must be a number, not the text '6'"),
        ("channels = 6", "channels = " + "9" * 5000, "too long"),
        ("channels = 6", "channels = " + "[" * 5000, "too nested"),
        ("[gating]", "[gatting]", "gatting: unknown key. Did you mean 'gating'?"),
        ("tau = 5", "tua = 5", "lumen.tua: unknown key. Did you mean 'tau'?"),
        ("tau = 5", "tau = inf", "lumen.tau: must be a finite number"),
        ("tau = 5", "tau = 0,5", "decimal point"),
        ('"fast"', "“fast”", "in place of '“'"),
        ('to = "O"', 'to = "o"', "transition 1 (C -> o): to: unknown state 'o'. Did you mean 'O'?"),
        ("from", "form", "form: unknown key. Did you mean 'from'?"),
        ("binds = 2", "binds = 1.5", "transition 1 (C -> O): binds: must be a whole number"),
        ('"kom"', "-1", "transition 2 (O -> C): rate: must be at least 0"),
        ('"kom"', '"9^9^9^9"', "transition 2 (O -> C): rate: the value is infinite"),
        ('"kom"', '"komm"', "'komm', which [gating.parameters] lacks. Did you mean 'kom'?"),
        ('"kom"', '"count(X)"', "rate: unknown state 'X'"),
        ("kim = 0.005", "kim = nan", "gating.parameters.kim: must be a finite number"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_name_the_file_and_the_place(old, new, message):
    with pytest.raises(InputError, match=rf"^bad\.toml: .*{re.escape(message)}"):
        load(write("bad.toml", TEXT.replace(old, new, 1)))


def test_schemes_are_relative_to_their_file_and_override_in_turn():
    write("sub/base.toml", "[gating]" + SCHEME)
    write("sub/middle.toml", '[gating]\nscheme = "base.toml"\nparameters = { ko = 1, ki = 2 }')
    write("top.toml", GEOMETRY + '[gating]\nscheme = "sub/middle.toml"\nparameters.ko = 3')
    assert load("top.toml") == SMALL.replace(ko=3, ki=2)
    assert loads(GEOMETRY + '[gating]\nscheme = "dyad"') == SMALL


@pytest.mark.parametrize(
    ("gating", "message"),
    [
        ('scheme = "loop.toml"', "cycle: top.toml -> loop.toml -> top.toml"),
        ('scheme = "bare.toml"', "bare.toml: gating: this table is required"),
        ('scheme = "smal"', "Did you mean 'small'?"),
        ("scheme = 3", "gating.scheme: must be a name or a path"),
        ('schema = "small"', "Did you mean 'scheme'?"),
        ('scheme = "small"\nopen = []', "gating.open: cannot be given together with scheme"),
        ('scheme = "small"\nparameters.kon = 1', "parameters.kon: the scheme has no such"),
        ('scheme = "small"\nparameters.ko = true', "gating.parameters.ko: must be a number"),
    ],
)
def test_bad_schemes(gating, message):
    write("loop.toml", '[gating]\nscheme = "top.toml"')
    write("bare.toml", GEOMETRY)
    with pytest.raises(InputError, match=re.escape(message)):
        load(write("top.toml", f"{GEOMETRY}[gating]\n{gating}"))


def test_settings():
    texts = ["channels=2e1", " lumen.mode = fast", 'gating.open=["O", "I"]', "description=1"]
    site = SMALL.replace(parse_settings([*texts, "ko=1", "gating.ko=2", "ko=.5"]))
    assert (site.channels, site.lumen.mode, site.gating.open) == (20, "fast", ("O", "I"))
    assert (site.description, site.value("ko")) == ("1", 0.5)


@pytest.mark.parametrize("setting", ["channels", "=3", "channels="])
def test_malformed_settings(setting):
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_settings([setting])


def test_the_example_in_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "site-file.md").read_text(encoding="utf-8")
    site = loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert site.gating.states == ("C", "O")
