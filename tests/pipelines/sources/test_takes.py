"""Recordings as recorders save them."""

import csv
import os
import shutil
import struct
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from pipelines.sources.start_times import start_of
from tests.conftest import free_port, read_log, until
from tests.rooms import of_type

DAWN = datetime(2026, 5, 4, 5, 30, tzinfo=UTC).timestamp()


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def bext(samples, rate=16000):
    clock = time.strftime("%H:%M:%S", time.gmtime(samples // rate)).encode()
    return chunk(
        b"bext", bytes(320) + b"2026-05-04" + clock + struct.pack("<Q", samples) + bytes(256)
    )


def write(name, audio, before=b"", after=b""):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, audio, 16000, "PCM_16")
    body = before + path.read_bytes()[12:] + after
    path.write_bytes(b"RIFF" + struct.pack("<I", 4 + len(body)) + b"WAVE" + body)
    return name


@pytest.fixture
def replay(rtloc, office):
    return lambda *arguments: rtloc("replay", *arguments, "-c", office.config)


@pytest.fixture
def audio(office):
    return soundfile.read(office.wav, dtype="int16")[0]


def places(messages):
    return np.array([[m["t"], m["x"], m["y"]] for m in of_type(messages, "position")])


@pytest.fixture
def whole(replay, office):
    return pytest.approx(places(replay(office.wav).messages), abs=1e-5)


def logs():
    return sorted(
        path.relative_to("logs").as_posix() for path in Path("logs").rglob("*") if path.is_file()
    )


def test_files_with_all_channels_follow_one_another_without_a_seam(replay, audio, whole):
    parts = [write(f"{n}.wav", part) for n, part in enumerate(np.split(audio, [20_001, 50_000]))]
    result = replay(*parts)
    assert places(result.messages) == whole
    assert "3 parts of one take" in result.err


def test_listed_parts_are_put_in_order_and_apart_by_their_start_times(replay, audio):
    late, early = write("a.wav", audio, bext(16000 * 70)), write("b.wav", audio, bext(16000 * 10))
    times = places(replay(late, early).messages)[:, 0]
    assert times[times > 30].min() - times.min() == pytest.approx(60, abs=0.05)
    assert replay(early, write("c.wav", audio, bext(16000 * 11))).is_error("overlap")


def test_a_card_gives_a_log_for_each_take(replay, audio, whole):
    for track, wave in enumerate(audio.T, 1):
        write(f"card/T1.TAKE/T1_Tr{track}.WAV", wave)
        write(f"card/flat/x-{track}.wav", wave)
        for number, part in enumerate(np.split(wave, [50_000]), 1):
            write(f"card/long/L_Tr{track}_part{number}.wav", part)
    write("card/T1.TAKE/T1_TrLR.WAV", audio[:, :2])
    for number, first in enumerate((0, 20_000), 1):
        write(f"card/timed_{number}.wav", audio[first : 20_000 * number**3], bext(16000 + first))
    result = replay("card", "--out", "logs", "--events", "all.csv")
    assert logs() == ["T1.TAKE/T1.jsonl", "flat/x.jsonl", "long/L.jsonl", "timed.jsonl"]
    assert all(places(read_log(Path("logs", name))) == whole for name in logs())
    assert (result.status) == 0
    assert "is a mix" in result.err
    rows = csv.DictReader(Path("all.csv").read_text().splitlines())
    assert {f"{row['recording']}.jsonl" for row in rows} == set(logs())


def test_what_is_unclear_in_a_folder_is_said_and_not_guessed(replay, audio):
    for number in (1, 2):
        write(f"card/take_{number:03}.wav", audio)
    for name, wave in zip(("left", "right", "back"), audio.T, strict=True):
        write(f"card/named/{name}.wav", wave)
    result = replay("card", "--out", "logs")
    assert logs() == ["take_001.jsonl", "take_002.jsonl"]
    assert result.status == 2
    assert "list them to join them" in result.err
    assert "in the order of the microphones" in result.err


def test_numbered_files_are_parts_only_by_their_sizes_and_not_by_their_lengths(
    replay, audio, monkeypatch
):
    for number, frames in enumerate((30_000, 30_000, 20_000), 1):
        write(f"card/trial_{number:03}.wav", audio[:frames])
    replay("card", "--out", "logs")
    assert logs() == ["trial_001.jsonl", "trial_002.jsonl", "trial_003.jsonl"]
    monkeypatch.setattr("pipelines.sources.folders.takes.SIZE_LIMITS", [181_000])
    assert "3 parts of one take" in replay("card", "--out", "joined").err


def test_linked_tracks_are_read_and_copies_are_not(replay, audio, whole):
    write("card/t/DR_0007_1-2.wav", audio[:, :2])
    write("card/t/DR_0007_3.wav", audio[:, 2])
    for track, wave in enumerate(audio.T, 1):
        write(f"card/z/S1_Tr{track}.WAV", wave)
        write(f"card/z/S1_Tr{track}_D.WAV", wave // 8)
        write(f"card/m/R{track}/20260504_053000.WAV", np.roll(wave, 700 * track))
        write(f"card/m/R{track}/20260504_053000_SYNC.WAV", wave)
    result = replay("card", "--out", "logs")
    assert logs() == ["m/20260504_053000_SYNC.jsonl", "t/DR_0007.jsonl", "z/S1.jsonl"]
    assert all(places(read_log(Path("logs", name))) == whole for name in logs())
    assert "safety copy" in result.err
    assert result.status == 0


def test_milliseconds_in_names_align_files_and_a_counter_does_not(replay, audio, office, whole):
    lates = (250, 0, 37)
    names = [
        write(f"{k}/20260504_053000_{ms:03}.wav", audio[16 * ms :, k]) for k, ms in enumerate(lates)
    ]
    result = replay(*names, "--timezone", "UTC")
    fixes = of_type(result.messages, "position")
    assert fixes[0]["timestamp"] - fixes[0]["t"] == pytest.approx(DAWN + 0.25, abs=1e-5)
    assert office.score([fix | {"t": fix["t"] + 0.25} for fix in fixes])["median"] < 0.005
    assert "only to 1 ms" in result.err

    tracks = [write(f"20260504_053000_{k + 1:03}.wav", audio[:, k]) for k in range(3)]
    assert places(replay(*tracks).messages) == whole


@pytest.mark.parametrize(
    ("description", "ixml", "pace"),
    [
        (b"zSPEED=29.97ND", b"", 1.001),
        (b"", b"<TIMECODE_RATE>24000/1001</TIMECODE_RATE><TIMECODE_FLAG>NDF<", 1.001),
        (b"", b"<TIMECODE_RATE>30000/1001</TIMECODE_RATE><TIMECODE_FLAG>DF<", 1),
        (b"sSPEED=025.000-ND", b"", 1),
    ],
)
@pytest.mark.parametrize("hours", [2, 23])
def test_timecode_is_the_time_of_day_at_its_own_pace(description, ixml, pace, hours):
    body = description.ljust(320, b"\0") + f"2026-05-04{hours:02}:00:00".encode()
    body += struct.pack("<Q", round((3600 * hours + 0.5) * pace * 48000))
    start = start_of({b"bext": body, b"iXML": ixml}, "a", 48000)
    assert start.unix(UTC) == pytest.approx(DAWN + 3600 * (hours - 5.5) + 0.5, abs=1e-4)


def test_sample_accurate_starts_align_the_files(replay, audio, office):
    base = 16000 * 3600 * 5
    names = [write(f"{k}.wav", audio[n:, k], bext(base + n)) for k, n in enumerate((7, 3001, 555))]
    fixes = of_type(replay(*names, "--timezone", "UTC-1").messages, "position")
    assert fixes[0]["timestamp"] - fixes[0]["t"] == pytest.approx(
        DAWN + 1800 + 3001 / 16000, abs=1e-5
    )
    assert office.score([fix | {"t": fix["t"] + 3001 / 16000} for fix in fixes])["median"] < 0.005


def test_rough_starts_align_nothing_and_say_so(replay, audio):
    names = [write(f"m{k}_20260504_05300{k}.wav", audio[:, k]) for k in range(3)]
    assert "too rough to align" in replay(*names).err


def comment(zone):
    text = f"Recorded at 05:30:00 04/05/2026 (UTC{zone}) by AudioMoth 01.\0".encode()
    return chunk(b"LIST", b"INFO" + chunk(b"ICMT", text))


def guano(stamp):
    return chunk(b"guan", f"GUANO|Version: 1.0\nTimestamp: {stamp}\n".encode())


@pytest.mark.parametrize(
    ("name", "before", "after", "hours", "assumed"),
    [
        ("a.wav", comment(""), b"", 0, False),
        ("20200101_000000.wav", comment("-3:30"), b"", 3.5, False),
        ("a.wav", b"", guano("2026-05-04T05:30:00+02:00"), -2, False),
        ("a.wav", b"", guano("2026-05-04 05:30:00"), -2, True),
        ("a.wav", bext(16000 * 19800), b"", -2, True),
        ("S4A01_20260504_053000.WAV", b"", b"", -2, True),
        ("2026-05-04T05-30-00Z.wav", b"", b"", 0, False),
    ],
)
def test_the_start_goes_into_timestamps(replay, audio, name, before, after, hours, assumed):
    result = replay(write(name, audio[:9000], before, after), "--timezone", "Europe/Amsterdam")
    last = result.messages[-1]
    assert last["timestamp"] - last["t"] == pytest.approx(DAWN + 3600 * hours, abs=1e-5)
    assert ("time zone UTC+0200" in result.err) == assumed


@given(st.sampled_from([b"bext", b"guan", b"LIST"]), st.integers(0, 340), st.binary(max_size=12))
def test_damaged_metadata_gives_a_start_or_none(name, index, damage):
    body = {b"bext": bext(10**8), b"guan": guano("2026-05-04T05:30:00Z"), b"LIST": comment("+2")}[
        name
    ][8:]
    index %= len(body)
    start = start_of({name: body[:index] + damage + body[index + len(damage) :]}, "a", 16000)
    assert start is None or isinstance(start.describe("a", None), str)


def test_other_formats_are_named_with_their_cure(replay, audio):
    Path("phone.m4a").write_bytes(b"\0\0\0\x20ftypM4A " + bytes(500))
    assert replay("phone.m4a").is_error("M4A", "ffmpeg -i phone.m4a")
    for name in ("bare.raw", "bare.wav"):
        Path(name).write_bytes(b"\xff\xfb" + audio.tobytes())
        assert replay(name).is_error("headerless", "sox -t raw")
    soundfile.write("a.ogg", audio, 16000)
    assert "channel order may differ" in replay("a.ogg").err


def test_a_decoder_keeps_its_noise_to_itself(replay, audio):
    for channel, wave in enumerate(audio.T):
        soundfile.write(path := Path(f"{channel}.mp3"), wave, 16000)
        path.write_bytes(path.read_bytes()[:3000] + bytes(700) + path.read_bytes()[3700:])
    said = replay("0.mp3", "1.mp3", "2.mp3").err.splitlines()
    assert [line for line in said if not line.startswith(("warning: ", "0.mp3, "))] == []


def test_a_cluster_in_another_zone_keeps_our_times_and_loses_no_log_with_a_worker(
    spawn, office, audio, rtloc
):
    for number in range(8):
        write(f"card/{number}/20260504_053000.wav", np.tile(audio, (8, 1)))
    address, dask = f"tcp://127.0.0.1:{free_port()}", [sys.executable, "-m", "distributed.cli"]
    local = ["--host", "127.0.0.1", "--no-dashboard"]
    commands = [
        ["dask_scheduler", "--port", address.split(":")[2], "--dashboard-address", "127.0.0.1:0"]
    ]
    commands += [["dask_worker", address, "--no-nanny", "--nthreads", "1"]] * 2
    cluster = [
        subprocess.Popen(
            [*dask[:2], f"{dask[2]}.{name}", *words, *local],
            stderr=subprocess.DEVNULL,
            env=os.environ | {"TZ": "Asia/Tokyo"},
        )
        for name, *words in commands
    ]
    try:
        options = ("replay", "card", "-c", office.config, "--out", "logs", "--scheduler", address)
        run = spawn(*options)
        until(lambda: len(list(Path("logs").rglob("*.partial"))) > 1, 90)
        cluster[1].kill()
        assert "8 replayed" in run.communicate(timeout=120)[1]
        assert logs() == [f"{number}/20260504_053000.jsonl" for number in range(8)]
        first, *others = (Path("logs", n).read_bytes().split(b"made_from")[0] for n in logs())
        assert set(others) == {first}
        last = read_log(Path("logs", logs()[0]))[-1]
        assert last["state"] == "stopped"
        here = datetime(2026, 5, 4, 5, 30).timestamp()
        assert last["timestamp"] - last["t"] == pytest.approx(here, abs=1e-3)
        shutil.rmtree("logs/3")
        assert "1 replayed, 7 done before" in spawn(*options).communicate(timeout=120)[1]
    finally:
        for process in cluster:
            process.kill()
