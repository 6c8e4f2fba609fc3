"""What a pipe brings: its frames, its pace and its format."""

import io

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from pipelines.sources.capture.device import Packet
from pipelines.sources.capture.framing import Framer
from pipelines.sources.capture.pace import PaceCheck
from pipelines.sources.capture.samples import Decoder
from pipelines.sources.capture.timeline import OF_PIPE, Timeline
from rtloc.errors import InputError

FRAME = b"aabbcc"


def framed(chunks):
    framer = Framer(len(FRAME))
    return b"".join(map(framer.push, chunks)) + framer.flush()


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=30), st.sampled_from([0, 30]))
def test_however_a_network_cuts_the_stream_no_byte_is_lost(sizes, whole_writes):
    cuts = np.cumsum([600] * whole_writes + sizes)
    stream = FRAME * (cuts[-1] // len(FRAME) + 1)
    strays = cuts[whole_writes:] % len(FRAME)
    if not any(len({*strays[n : n + 4]}) == 1 and strays[n] for n in range(len(strays) - 3)):
        assert framed(map(bytes, np.split(np.frombuffer(stream, np.uint8), cuts))) == stream


def test_a_writer_with_a_buffer_is_never_corrected(caplog):
    stream = FRAME * 200_000
    cuts = np.cumsum([12288] * 30 + [4096] + [12288] * 30)
    assert framed(map(bytes, np.split(np.frombuffer(stream, np.uint8), cuts))) == stream
    assert caplog.text == ""


@pytest.mark.parametrize("stray", [b"a", b"aab", b"aabbc"])
def test_a_frame_that_is_cut_short_is_left_out(caplog, stray):
    writes = [FRAME * 110] * 25
    assert framed([*writes, FRAME + stray, *writes]) == FRAME * (2 * 25 * 110 + 1)
    assert "cut short" in caplog.text


def test_an_unknown_header_is_noticed(caplog):
    framed([b"some header", *[FRAME * 110] * 25])
    assert "no header" in caplog.text


@pytest.mark.parametrize("container", ["WAV", "AU", "AIFF", "CAF", "W64", "FLAC", "NIST", "VOC"])
def test_a_known_header_is_refused_even_if_it_comes_byte_by_byte(container):
    file = io.BytesIO()
    soundfile.write(file, np.zeros((100, 2)), 16000, "PCM_16", format=container)
    with pytest.raises(InputError, match="header"):
        framed(bytes([byte]) for byte in file.getvalue())


def paced(caplog, arrival_of):
    check, rng = PaceCheck(48000, channels=4, sample_bytes=2), np.random.default_rng(0)
    for frames in range(1024, 48000 * 40, 1024):
        check.note(arrival_of(frames / 48000) + rng.uniform(0, 0.02), frames)
    return caplog.text


@pytest.mark.parametrize(
    ("pace", "cause"),
    [
        (44100 / 48000, "capture.sample_rate = 44100"),
        (1 / 3, "capture.sample_rate = 16000"),
        (1.5, "capture.device_channels = 6 or --raw with 24 bits"),
        (2, "capture.sample_rate = 96000 or capture.device_channels = 8 or --raw with 32 bits"),
    ],
)
def test_a_wrong_pace_is_named_with_what_explains_it(caplog, pace, cause):
    assert cause in paced(caplog, lambda audio: audio / pace)


def test_a_long_backlog_is_no_wrong_pace(caplog):
    assert (
        paced(caplog, lambda audio: max(audio, 9 + (audio - 5) / 1.2) if audio > 5 else audio) == ""
    )


@pytest.mark.parametrize(("pace", "lost"), [(1.05, 0), (1.5, 0), (50, 0), (1, 1.5)])
def test_a_backlog_is_late_and_only_a_lasting_gap_is_lost(pace, lost):
    timeline, placed = Timeline(1000, 1, OF_PIPE), []
    for start in range(0, 60_000, 20):
        due = (start + 20) / 1000
        arrival = max(due, 4.5 + (due - 3) / pace) if due > 3 else due
        placed += timeline.add(Packet(start, arrival, False, bytes(20)))
    assert placed[-1].start - start == pytest.approx(1000 * lost, abs=2)


@pytest.mark.parametrize(
    ("written", "read"), [("<f4", "s32le"), ("<i2", "s16be"), ("<i4", "f32le")]
)
def test_samples_of_another_format_are_named(caplog, written, read):
    audio = np.random.default_rng(0).normal(0, 0.02, 48000)
    scale = 1 if "f" in written else 2.0 ** (8 * int(written[-1]) - 1)
    data = (audio * scale).astype(written).tobytes()
    try:
        Decoder(read).decode(data)
    except InputError as error:
        assert "--raw" in str(error)
    else:
        assert "--raw" in caplog.text
