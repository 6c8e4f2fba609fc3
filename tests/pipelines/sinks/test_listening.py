"""Sound out of the commands: `--beam` and `--clips`."""

import csv
import subprocess
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate, resample_poly

import rtloc as library
from pipelines.sinks.clips import ClipFile
from pipelines.sinks.live_clips import LiveClips
from tests.conftest import read_log, until, write_config
from tests.rooms import call, in_the_open, of_type

RATE = 16000
MICS = [[0, 0], [25, 0], [25, 20], [0, 20]]
FIELD = {"array": {"mics": MICS}, "medium": {"speed": 343}}


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_replay_writes_the_beam_of_the_library_and_may_be_run_again(rtloc, office):
    for _ in range(2):
        result = rtloc("replay", office.wav, "-c", office.config, "--beam", "b.wav")
        assert (result.status) == 0
        assert "warning" not in result.err
    expected = library.beamform(*soundfile.read(office.wav), office.config)
    assert soundfile.read("b.wav")[0] == pytest.approx(expected, abs=1e-4)
    assert of_type(result.messages, "position")


def test_a_piped_beam_has_samples_alone(spawn, office):
    options = ("--beam", "-", "--beam-at", "3.4,2")
    node = spawn("replay", office.wav, "-c", office.config, *options, stdout=subprocess.PIPE)
    samples = np.frombuffer(node.stdout.buffer.read(), "<i2") / 2**15
    expected = library.beamform(*soundfile.read(office.wav), office.config, at=(3.4, 2))
    assert samples == pytest.approx(expected, abs=2e-4)
    assert "s16le at 16000 Hz" in node.stderr.read()


def test_a_reader_that_never_reads_does_not_stall_a_live_node(with_card, tmp_path, endpoint):
    options = ("--beam", "-", "--out", "o.jsonl", "--publish", endpoint)
    with_card({}, "live", "-c", "paper", *options, stdout=subprocess.PIPE)
    # A pipe holds under a second of samples at this rate.
    until(lambda: any(message["t"] > 3 for message in read_log(tmp_path / "o.jsonl")))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--beam-at", "1,2"), "--beam FILE"),
        (("--beam", "b.wav", "--beam-at", "1"), "X,Y"),
        (("--beam", "b.flac"), "b.wav"),
        (("--beam", "mine.wav"), "exists already"),
        (("--clips", "mine.wav"), "folder"),
    ],
)
def test_a_mistake_is_explained_and_costs_no_file(rtloc, office, options, words):
    Path("mine.wav").write_bytes(b"RIFF of my own")
    assert rtloc("replay", office.wav, "-c", office.config, *options).is_error(words)
    assert Path("mine.wav").read_bytes() == b"RIFF of my own"


@pytest.mark.parametrize("source", ["card/a.wav", "card"])
def test_each_event_names_a_clip_of_its_own_call(rtloc, source):
    rng = np.random.default_rng(3)
    calls = [call(rng, RATE, (900, 5500)) for _ in range(3)]
    sounds = [(sound, rng.uniform(4, 18, 2), 0.7 + 1.5 * n) for n, sound in enumerate(calls)]
    for folder in ("card", "tables"):
        Path(folder).mkdir()
    soundfile.write("card/a.wav", in_the_open(MICS, sounds, 5.5), RATE)
    config = write_config(Path("c.toml"), FIELD | {"name": "..\\con: *"})
    for _ in range(2):
        options = ("--events", "tables/e.csv", "--clips", "card/clips")
        assert rtloc("replay", source, "-c", config, *options).status == 0
    rows = rows_of("tables/e.csv")
    assert len(list(Path("card/clips").rglob("*.wav"))) == len(rows) == len(calls)
    for row, sound in zip(rows, calls, strict=True):
        # Finely sampled, since the two differ by a fraction of a sample.
        clip = resample_poly(soundfile.read(Path("tables", row["clip"]))[0], 8, 1)
        dry = resample_poly(sound, 8, 1)
        assert correlate(clip, dry).max() > 0.95 * np.linalg.norm(clip) * np.linalg.norm(dry)


def test_a_live_node_saves_its_beam_and_its_clips(with_card, tmp_path, endpoint):
    options = ("--beam", "b.wav", "--clips", "clips", "--events", "e.csv", "--publish", endpoint)
    assert with_card({}, "live", "-c", "paper", "--duration", 1.5, *options).wait() == 0
    beam, rate = soundfile.read(tmp_path / "b.wav")
    assert (len(beam) / rate, beam.std()) == pytest.approx((1.5, 0.1), rel=0.3)
    clips = [soundfile.read(tmp_path / row["clip"])[0] for row in rows_of(tmp_path / "e.csv")]
    assert min(clip.std() for clip in clips) > 0.01


def test_a_card_that_was_waited_for_gives_its_own_rate_to_both(with_card, tmp_path, endpoint):
    options = ("--beam", "b.wav", "--clips", "clips", "--publish", endpoint, "--duration", 1.5)
    assert with_card({"only_rate": RATE}, "live", "-c", "paper", "--wait", *options).wait() == 0
    clip, *_ = (tmp_path / "clips").iterdir()
    assert soundfile.info(clip).samplerate == RATE
    assert soundfile.read(clip)[0].std() > 0.01
    beam, rate = soundfile.read(tmp_path / "b.wav")
    assert (rate, len(beam) / rate, beam.std()) == pytest.approx((RATE, 1.5, 0.1), rel=0.3)


def test_the_other_outputs_outlive_the_beams_reader(spawn, office, tmp_path):
    options = ("--beam", "-", "--out", "o.jsonl")
    node = spawn("replay", office.wav, "-c", office.config, *options, stdout=subprocess.PIPE)
    node.stdout.buffer.read(1000)
    node.stdout.close()
    assert node.wait() == 0
    last = read_log(tmp_path / "o.jsonl")[-1]
    assert last["state"] == "stopped"
    assert last["t"] == pytest.approx(len(office.audio) / office.rate, abs=0.05)


def test_a_live_event_names_its_clip_only_if_that_was_saved(tmp_path, caplog):
    clip = SimpleNamespace(sound=lambda: np.zeros(100))
    events = [{"type": "event", "seq": seq, "clip": f"{seq}.wav"} for seq in range(4)]
    with closing(LiveClips("clips")) as clips:
        for event, folder in zip(events, ("", "gone", "gone", ""), strict=True):
            clips.send(ClipFile(tmp_path / folder / event["clip"], clip, RATE, event))
            clips.wait_for([event])
    assert [event["clip"] for event in events] == ["0.wav", None, None, "3.wav"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.wav", "3.wav"]
    assert caplog.text.count("cannot be written") == 1
