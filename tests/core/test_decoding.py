import pytest

from casite.core.decoding import decode, read_text
from casite.errors import CasiteWarning, InputError

LABELS = {
    "cp1251": "Облачно Дождливо Солнечно",
    "koi8-r": "Облачно Дождливо Солнечно",
    "gbk": "晴天 多云 下雨",
    "big5": "晴天 多雲 下雨",
    "shift_jis": "晴れ 曇り 雨",
    "cp949": "맑음 흐림 비",
    "cp1250": "Słońce Deszcz Śnieg",
    "cp1253": "Ήλιος Βροχή Χιόνι",
    "cp1252": "Été fermé µM",
}


@pytest.mark.parametrize("encoding", LABELS)
def test_a_regional_encoding_is_guessed_with_a_warning_or_stated_without(encoding):
    labels = LABELS[encoding].split()
    text = ";".join(["", *labels]) + "".join(f"\n{label};0.6;0.3;0.1" for label in labels)
    data = text.encode(encoding)
    with pytest.warns(CasiteWarning, match="p.csv .* guessed .* --encoding"):
        assert decode(data, source="p.csv", flag="--encoding") == text
    assert decode(data, encoding, source="p.csv", flag="--encoding") == text


def test_a_reader_with_no_flag_advises_utf_8(tmp_path):
    (tmp_path / "site.toml").write_bytes("# Открытое состояние".encode("cp1251"))
    with pytest.warns(CasiteWarning, match="cp1251.*save it as UTF-8"):
        assert read_text(tmp_path / "site.toml") == "# Открытое состояние"


@pytest.mark.parametrize(
    ("encoding", "message"),
    [("klingon", "not a known"), ("zlib", "not a known"), ("utf-8", "not text in the encoding")],
)
def test_a_wrong_encoding_is_refused(encoding, message):
    with pytest.raises(InputError, match=message):
        decode(b"\xc1\xc2", encoding)
