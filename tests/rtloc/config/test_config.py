import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtloc.config.files import as_toml, config_of, load_config
from rtloc.errors import InputError

MICS = "[array]\nmics = [[0, 0], [2, 0], [2, 2]]\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["array.mics", "missing"]),
        ("[array]\nmic = []", ["array.mic;", "array.mics?"]),
        (MICS + "temperature = 20", ["medium.temperature?"]),
        ("[array]\nmics = [[0, 0], [2, 0]]", ["array.mics", "give 3"]),
        ("[array]\nmics = [[0, 0], [2, 0], [0, 0]]", ["array.mics", "0 and 2 coincide"]),
        ("[array]\nmics = [[0, 0], [2, 0], [nan, 1]]", ["array.mics[2][0]", "finite"]),
        ("[array]\nmics = [[0, 0], [2, 0], [2, 1, 1]]", ["array.mics", "[x, y, z]"]),
        ("[array]\nmics = [[0, 0], [9000, 0], [0, 1]]", ["array.mics", "limit"]),
        (f"[array]\nmics = {[[n, n % 7] for n in range(600)]}", ["array.mics", "600"]),
        (MICS + "channels = [0, 1, 1]", ["array.channels", "1 is repeated"]),
        (MICS + "channels = [0, 1]", ["array.channels", "one for each"]),
        (MICS + "position_std = -1", ["array.position_std", "0"]),
        (MICS + "[medium]\nspeed = 343\ntemperature = 20", ["keep one"]),
        (MICS + "[source]\nregion = [[0, 0], [0, 5]]", ["source.region", "empty"]),
        (MICS + "[detection]\nband = [200, 9000]", ["detection.band", "Nyquist", "8000"]),
        (MICS + "[detection]\nband = [900, 200]", ["detection.band", "[low, high]"]),
        (MICS + "[detection]\nband = [900, 910]", ["detection.band", "narrow"]),
        (MICS + "[capture]\ndevice_channels = 2", ["capture.device_channels", "3"]),
        (MICS + "[capture]\nsample_rate = 100000000", ["capture.sample_rate", "768000"]),
        (MICS + "[source]\nheight = [1.75, 1.1]", ["source.height", "[1.1, 1.75]"]),
        (MICS + "[source]\nheight = [0, 1e7]", ["source.height", "narrower"]),
        (MICS + "[source]\nheight = [1, 2, 3]", ["source.height", "[low, high]"]),
        (MICS + "[source]\nheight = [110, 175]\nregion = [[0, 0], [6, 5]]", ["height", "metres"]),
        (MICS + "[detection]\nconfidence = 90", ["detection.confidence", "1"]),
        (MICS + "[medium]\ntemperature = 293", ["medium.temperature", "Celsius"]),
        (MICS + "position_std = .05", ["line 3", "0.05"]),
        (MICS + "position_std = 0,05", ["line 3", "0.05"]),
        (MICS + "position_std =\u00a00.05", ["line 3", "no-break"]),
        ('name = "a/b"\n' + MICS, ["name", "topic"]),
        (MICS + "[zones]\nanna = [[0, 0], [0, 5]]", ["zones.anna", "empty"]),
        (MICS + '[zones]\n" " = [[0, 0], [1, 5]]', ["zones", "no name"]),
        (MICS + "[views.camera]\nat = [0, 2]", ["views.camera.at", "[x, y, z]"]),
        (MICS + "[views.camera]\nheading = 10", ["views.camera.at", "missing"]),
        (MICS + "[views.camera]\nat = [0, 2, 2]\nheadng = 10", ["views.camera.heading?"]),
        (MICS + "[views]\nat = [0, 2, 2]", ["views.at", "[views.camera]"]),
        ("[array\n", ["TOML", "line 1"]),
        pytest.param("#" * 2_000_000, ["1 MB"], id="huge"),
        pytest.param("a = " + "[" * 5000, ["TOML"], id="deep"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_cure(rtloc, office, text, words):
    Path("mine.toml").write_text(text, "utf-8")
    assert rtloc("replay", office.wav, "-c", "mine.toml").is_error("mine.toml", *words)


def test_a_misspelt_preset_is_guessed(rtloc):
    assert rtloc("plan", "-c", "papre").is_error("paper?")


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_it_reads_the_same_however_windows_saved_it(tmp_path, encoding):
    path = tmp_path / "c.toml"
    path.write_bytes(codecs.encode(f'name = "Büro"\n{MICS}'.replace("\n", "\r\n"), encoding))
    config = load_config(str(path))
    assert (config.name, config.array.mics[2]) == ("Büro", [2, 2])


@given(st.text(min_size=1, max_size=20), st.floats(-50, 50))
def test_what_is_written_reads_back(tmp_path_factory, name, height):
    tables = {
        "name": name,
        "array": {"mics": [[0, 0], [1, 0], [0, 1]]},
        "source": {"height": height},
        "zones": {name: [[0, 0], [1, 1]]},
        "views": {name: {"at": [0, 0, height]}},
    }
    try:
        config = config_of(tables)
    except InputError:
        assert "/" in name or not (name.isprintable() and name.strip())
        return
    path = tmp_path_factory.mktemp("config") / "c.toml"
    path.write_text(as_toml(config, "two\nlines"), "utf-8")
    assert load_config(str(path)).model_dump() == config.model_dump()


def test_the_speed_follows_the_temperature():
    config = config_of({"array": {"mics": [[0, 0], [1, 0], [0, 1]]}, "medium": {"temperature": 0}})
    assert config.speed == pytest.approx(331.3)


def test_a_temperature_in_fahrenheit_is_questioned(rtloc):
    Path("c.toml").write_text(MICS + "[medium]\ntemperature = 68")
    assert "Fahrenheit, write 20.0" in rtloc("plan", "-c", "c.toml").err
