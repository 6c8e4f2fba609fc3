"""The beam's gain, the word errors of a recognizer, and the beam's delay and CPU time.

    python -m benchmarks.beam [gains] [cost]

The speech is PocketSphinx's test recordings. Word errors need `pip install pocketsphinx`.
"""

import logging
import sys
import tempfile
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
import soundfile

import rtloc
from benchmarks.homes import HOMES, MOUTHS
from benchmarks.processes import config_file
from benchmarks.speed import BOARD, ROOT, live
from rtloc.beam.beam import Beam
from rtloc.config.files import config_of
from rtloc.intake.block import Block
from tests.rooms import SPOTS, Scene, clarity
from training.sounds import RECORDINGS

RATE, FAN_DECIBELS, PAUSE = 16000, -10, 1.5
ARRAYS = {
    "Board of 4": [[x, y, 0.8] for x, y in BOARD],
    "3 on a table": HOMES["3 on a table"].mics,
    "8, high and low": HOMES["8, high and low"].mics,
}


def utterances():
    """Each with its words."""
    for line in (RECORDINGS / "librivox/transcription").read_text().splitlines():
        _, *words, _, name = line.split()
        sound, _ = soundfile.read(RECORDINGS / f"librivox/{name.strip('()')}.wav")
        yield sound / sound.std(), words


def word_errors(sound, words):
    from pocketsphinx import Decoder

    decoder = Decoder(samprate=RATE, loglevel="FATAL")
    decoder.start_utt()
    decoder.process_raw((2**14 * sound / abs(sound).max()).astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    heard = decoder.hyp().hypstr.split() if decoder.hyp() else []
    edits = list(range(len(heard) + 1))
    for word in words:
        above, edits = edits, [edits[0] + 1]
        for index, guess in enumerate(heard):
            edits.append(min(above[index] + (word != guess), above[index + 1] + 1, edits[-1] + 1))
    return edits[-1]


def gains():
    print("| Array | Delay-and-sum | Beam | Word errors, one microphone | Beam |")
    for name, mics in ARRAYS.items():
        scene, turns, start = Scene(mics, rt60=0.3, snr=35, directional=True), [], 4.0
        for (sound, words), spot in zip(utterances(), SPOTS[1:], strict=True):
            scene.play(sound, (*spot, 1.4), start)
            turns.append(
                (slice(round(start * RATE), round(start * RATE) + len(sound)), sound, words)
            )
            start += len(sound) / RATE + PAUSE
        audio = scene.fan(FAN_DECIBELS).audio
        tables = scene.tables(array={"position_std": 0.0005}, source={"height": MOUTHS})
        beam = rtloc.beamform(audio, RATE, tables)
        with patch("rtloc.beam.frames.MOST_ADAPTED_MICS", 0):
            summed = rtloc.beamform(audio, RATE, tables)

        def mean_clarity(sound, turns=turns):
            return np.mean([clarity(sound[span], dry) for span, dry, _ in turns])

        plain = np.mean([mean_clarity(channel) for channel in audio.T])
        cells = [f"{mean_clarity(sound) - plain:.1f} dB" for sound in (summed, beam)]
        for sound in (audio[:, 0], beam) if find_spec("pocketsphinx") else ():
            errors = sum(word_errors(sound[span], words) for span, _, words in turns)
            cells.append(f"{errors / sum(len(words) for *_, words in turns):.0%}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def cost():
    scene = Scene(BOARD).talk(SPOTS[1:3], 4).fan(FAN_DECIBELS)
    tables = scene.tables(array={"position_std": 0.0005}, capture={"sample_rate": RATE})
    config, audio, step = config_of(tables), scene.audio, 512
    node, beam, given, behind = rtloc.Node(config, RATE), Beam(config, RATE), 0, []
    for start in range(0, len(audio) - step, step):
        block = Block(audio[start : start + step], RATE, start, start / RATE)
        beam.hear(block)
        beam.note(node.process(block))
        given += sum(map(len, beam.sound(node.settled)))
        behind.append(1000 * (block.end - given) / RATE)
    print(
        f"The beam is {np.median(behind):.0f} ms behind its input, and {max(behind):.0f} at most."
    )

    with tempfile.TemporaryDirectory() as scratch:
        plain = (ROOT, "-c", config_file(scratch, tables))
        without, with_beam = live([plain, (*plain, "--beam", "-")], audio, RATE)
    print(f"A live board takes {with_beam:.3f} CPU s a second with it, and {without:.3f} without.")


if __name__ == "__main__":
    logging.disable()
    for part in sys.argv[1:] or ("gains", "cost"):
        {"gains": gains, "cost": cost}[part]()
