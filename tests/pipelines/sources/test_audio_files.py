"""Recordings in every state give the clean file's result."""

import io
import shutil
import struct
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from pipelines.sinks.recorder import Recorder, wav_header
from pipelines.sources.audio_file import AudioFile
from pipelines.sources.wav_header import read_wav_header
from rtloc.errors import InputError
from rtloc.intake.block import Block
from tests.conftest import RTLOC, Result, read_log, write_config
from tests.rooms import of_type


def places(result):
    return np.array([[m["t"], m["x"], m["y"]] for m in of_type(result.messages, "position")])


@pytest.fixture
def replay(rtloc, office):
    return lambda *arguments: rtloc("replay", *arguments, "-c", office.config)


@pytest.fixture
def samples(office):
    return soundfile.read(office.wav)[0]


@pytest.mark.parametrize(
    ("kind", "subtype", "endian"),
    [
        *(("WAV", subtype, "FILE") for subtype in ("PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        *(("WAV", subtype, "BIG") for subtype in ("PCM_16", "PCM_24")),
        *((kind, "PCM_24", "FILE") for kind in ("WAVEX", "RF64", "W64", "FLAC", "AIFF")),
    ],
)
def test_every_format_gives_the_same(replay, office, samples, kind, subtype, endian):
    soundfile.write("other", samples, office.rate, subtype, endian, kind)
    result = replay("other")
    assert places(result) == pytest.approx(places(replay(office.wav)), abs=1e-4)
    assert result.err == ""


def test_eight_bits_are_enough(replay, office, samples):
    soundfile.write("coarse.wav", samples, office.rate, "PCM_U8")
    assert office.score(of_type(replay("coarse.wav").messages, "position"))["median"] < 0.005


@pytest.mark.parametrize("length", [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\0\x60\0\0"])
def test_a_header_that_was_never_finished(replay, office, length):
    data = office.wav.read_bytes()
    Path("open.wav").write_bytes(data[:4] + length + data[8:40] + length + data[44:])
    result = replay("open.wav")
    assert "never finished" in result.err
    assert result.messages == replay(office.wav).messages


@pytest.mark.parametrize("kind", ["WAV", "W64", "FLAC"])
def test_a_cut_off_tail(replay, office, samples, kind):
    soundfile.write("whole", samples, office.rate, format=kind)
    data = Path("whole").read_bytes()
    Path("cut").write_bytes(data[: len(data) * 3 // 4 + 1])
    result = replay("cut")
    assert "reading what is there" in result.err
    assert places(result)[:15] == pytest.approx(places(replay(office.wav))[:15])


def test_nan_samples(replay, office, samples):
    samples[[100, 12_000, 12_001, 50_000], [0, 1, 1, 2]] = [np.nan, np.inf, np.nan, 1e30]
    soundfile.write("nan.wav", samples, office.rate, "FLOAT")
    result = replay("nan.wav")
    assert result.err.count("NaN") == 1
    # A mended sample is a faint click, which may add, drop or shift one fix.
    gaps = abs(places(result)[:, None] - places(replay(office.wav))).max(axis=2)
    assert (gaps.min(axis=0) > 2e-3).sum() <= 1
    assert (gaps.min(axis=1) > 2e-3).sum() <= 1


def test_mono_files_of_unequal_length(replay, office, samples):
    for channel in range(3):
        soundfile.write(
            f"{channel}.wav", samples[: len(samples) - 2000 * channel, channel], office.rate
        )
    result = replay("0.wav", "1.wav", "2.wav")
    assert "2.wav is shorter" in result.err
    assert places(result) == pytest.approx(places(replay(office.wav)))
    soundfile.write("2.wav", samples[:, 2], 8000)
    assert replay("0.wav", "1.wav", "2.wav").is_error("16000", "8000", "resample")
    assert replay("0.wav").is_error("1 channel,", "needs 3")


def test_a_stream_on_standard_input(replay, office):
    data = office.wav.read_bytes()
    command = [*RTLOC, "replay", "-", "-c", office.config]
    done = subprocess.run(command, input=data[:40] + bytes(4) + data[44:], capture_output=True)
    assert places(Result(0, done.stdout.decode(), "")) == pytest.approx(places(replay(office.wav)))


def test_channels_and_polarity_come_from_the_configuration(
    rtloc, replay, office, samples, tmp_path
):
    soundfile.write(
        "mixed.wav",
        np.c_[0 * samples[:, 0], samples[:, 2], -samples[:, 0], samples[:, 1]],
        office.rate,
        "FLOAT",
    )
    config = write_config(
        tmp_path / "c.toml", office.tables(array={"channels": [2, 3, 1], "polarity": [-1, 1, 1]})
    )
    assert places(rtloc("replay", "mixed.wav", "-c", config)) == pytest.approx(
        places(replay(office.wav))
    )


def test_what_is_not_audio_and_what_would_be_overwritten(replay, office):
    Path("notes.wav").write_text("hello " * 100)
    Path("empty.wav").touch()
    assert replay("notes.wav").is_error("notes.wav", "not audio")
    assert replay("empty.wav").is_error("empty")
    assert replay("absent.wav").is_error("absent.wav", "check the path")
    shutil.copy(office.wav, "take")
    Path("link").symlink_to(office.config)
    assert replay(office.wav, "--out", "take").is_error("existing recording")
    assert replay(office.wav, "--out", "link").is_error("overwrite")
    assert Path("take").read_bytes() == office.wav.read_bytes()


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 255)), max_size=4), st.integers(0, 400)
)
def test_a_damaged_header_is_read_or_refused(office, tmp_path_factory, damage, length):
    data, path = bytearray(office.wav.read_bytes()[:400]), tmp_path_factory.mktemp("wav") / "a.wav"
    for index, byte in damage:
        data[index] = byte
    path.write_bytes(data[:length])
    with suppress(InputError), closing(AudioFile(path)) as file:
        assert np.isfinite(file.read(1000)).all()


def test_a_recording_keeps_its_start_and_its_gaps(replay, office):
    audio, rate = office.audio, office.rate
    with closing(Recorder(Path("take.wav"))) as recorder:
        recorder.write(Block(audio[:40_000], rate, 0, 1.7e9))
        recorder.write(Block(audio[40_000:], rate, 200_000, 1.7e9 + 12.5))
    assert (soundfile.read("take.wav", dtype="float32")[0] == audio).all()
    messages = replay("take.wav").messages
    assert {round(m["timestamp"] - m["t"], 3) for m in messages} == {1.7e9}
    assert not [m for m in of_type(messages, "position") if 2.5 < m["t"] < 12.5]
    assert messages[-1]["dropped_samples"] == 160_000


def test_a_recording_passes_4_gib(tmp_path):
    path, frames = tmp_path / "long.wav", 2**32 // 12 + 5
    with closing(Recorder(path)) as recorder:
        recorder.write(Block(np.zeros((1, 3)), 48000, 0, 1.7e9))
        recorder._frames = frames  # The file stays sparse.
        recorder.write(Block(np.full((10, 3), 0.5), 48000, 1, 1.7e9))
    assert len(wav_header(48000, 3, 1, 0)) + 12 * (frames + 10) == path.stat().st_size
    assert soundfile.read(path, start=frames)[0].tolist() == [[0.5] * 3] * 10
    with closing(AudioFile(path)) as file:
        assert (file.frames, file.start.unix(None)) == (frames + 10, 1.7e9)
    path.unlink()


def test_a_folder_goes_past_a_bad_file_and_skips_what_is_done(rtloc, replay, office):
    Path("takes/day2").mkdir(parents=True)
    for name in ("a.wav", "day2/b.WAV"):
        shutil.copy(office.wav, f"takes/{name}")
    Path("takes/bad.wav").write_text("no audio")
    first = replay("takes", "--out", "logs")
    assert (first.status) == 2
    assert "bad.wav" in first.err
    assert sorted(path.name for path in Path("logs").rglob("*.*")) == ["a.jsonl", "b.jsonl"]
    messages = read_log(Path("logs/day2/b.jsonl"))
    assert messages[-1].pop("made_from").keys() == {"audio", "settings"}
    assert messages == replay(office.wav).messages
    Path("takes/bad.wav").unlink()
    assert "0 replayed, 2 done before" in replay("takes", "--out", "logs").err
    other = write_config(Path("other.toml"), office.tables(medium={"speed": 330}))
    assert "2 replayed, 0 done" in rtloc("replay", "takes", "-c", other, "--out", "logs").err
    assert sorted(path.name for path in Path("logs").rglob("*.*")) == ["a.jsonl", "b.jsonl"]


@pytest.mark.parametrize(("channels", "width"), [(3, 3), (7, 2), (4, 2)])
def test_soxs_unknown_length_is_no_limit(channels, width):
    frame = channels * width
    header = struct.pack(
        "<4sI4s4sIHHIIHH", b"RIFF", 0, b"WAVE", b"fmt ", 16, 1, channels, 8000, 0, frame, 8 * width
    )
    header += struct.pack("<4sI", b"data", 0x7FFFF000 // frame * frame)
    assert read_wav_header(io.BytesIO(header)).data_bytes is None


@pytest.mark.parametrize("length", [None, bytes(4)], ids=["stated", "unknown"])
def test_a_stream_that_is_cut_off_says_so(office, length):
    data = office.wav.read_bytes()
    data = data[:40] + (length or data[40:44]) + data[44:100_003]
    command = [*RTLOC, "replay", "-", "-c", office.config]
    done = subprocess.run(command, input=data, capture_output=True)
    assert (done.returncode) == 0
    assert b"cut off" in done.stderr
