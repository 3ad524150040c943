import codecs

import pytest

from hil._errors import BadInput
from hil._scenario.load import load

TEXT = """\
# Banc d'essai \N{EN DASH} été
base = "pluto-2x2"

[channels]
file = "données/new.mat"

[radio]
carrier_hz = 2.4e9
"""

SAVED = {
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16-unmarked": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old-mac": TEXT.replace("\n", "\r").encode("mac_roman"),
    "stray-byte": TEXT.encode() + b"# \xe9",
    "backslash": TEXT.replace("/", "\\").encode(),
    "escaped-backslash": TEXT.replace("/", "\\\\").encode(),
    "decomposed-accent": TEXT.replace("é", "e\N{COMBINING ACUTE ACCENT}").encode(),
    "pasted": TEXT.replace(" = ", "\N{NO-BREAK SPACE}= ").encode(),
    "unit": TEXT.replace("2.4e9", '"2.4 GHz"').replace("pluto", "Pluto").encode(),
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "données").mkdir()
    (tmp_path / "données/new.mat").touch()
    return tmp_path / "mon essai.toml"


@pytest.mark.parametrize("form", SAVED)
def test_a_file_means_the_same_however_it_was_saved(form, path):
    path.write_bytes(SAVED[form])
    keys = {"radio.carrier_hz": 2.4e9, "channels.file": path.parent / "données/new.mat"}
    assert load(path) == load("pluto-2x2", keys)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"seed = 1\r\n[radar]\r\ntxx = 2", r"line 3: radar\.txx: unknown key; .* radar\.tx"),
        (b"[[targets]]\nangle_deg=1\n[[targets]]\nangle_deg=91", r"line 4: targets\.1\.angle_deg"),
        (b"\nradar = {tx = 0}", r"line 2: radar\.tx: expected"),
        (b"[radar]\n\nsymbols = 2", r"line 3: radar\.symbols: 4 orthogonal"),
        (b"[targets]\nangle_deg = 1", r"line 1: targets: .*\[\[targets\]\]"),
        (b"hologram = 1\nformat = 7\nbase = 'new'", "line 2: format: format 7 is newer"),
        (b"\nbase = 'paper-c'", "line 2: base: 'paper-c' is neither"),
        (b"[radio]\ncarrier_hz = 2.4 GHz", 'line 2: .* in quotes: "2.4 GHz"'),
        (b"[radar]\nsampling = 0,5", "line 2: .* decimal point"),
        (b"seed = 1\nseed = 2", "line 2: .* given twice"),
        ("base = “paper-a”".encode(), "line 1: .* straight quotes"),
        (b'[channels]\nfile = "m\xfcde.mat"', "line 2: channels.file: .* as UTF-8"),
        (b'[channels]\nfile = "C:\\Users\\me\\h.mat"', "line 2: channels.file: .* Windows"),
        (b"seed = " + b"[" * 5000, "nested too deeply"),
        (b"seed = " + b"9" * 5000, "not valid TOML"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (b"", "sets nothing"),
        (b"#" * (2**20 + 1), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_name_line_and_cause(data, message, path):
    path.write_bytes(data)
    with pytest.raises(BadInput, match=message) as refusal:
        load(path)
    assert str(refusal.value).startswith(str(path))


def test_a_folder_is_not_a_scenario(tmp_path):
    with pytest.raises(BadInput, match="this is a folder"):
        load(tmp_path)
