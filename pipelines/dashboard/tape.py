"""The recording behind a run: its sound for the browser, and what the node weighed in it."""

import io
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr

from pipelines.offline.explanations import MOST_PAIRS, explain_recording, hypothesis_fields
from pipelines.sources.excerpt import Excerpt
from pipelines.sources.recording import Recording
from rtloc.config.files import config_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.explaining.moments import Correlations
from rtloc.explaining.words import heading_of, percent, place_of
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

PIECE_SECONDS = 4
PLAYED_RATE = 48000
"""Every browser plays this rate."""
MOST_POINTS = 400
"""A longer curve is shown by the highest values of this many parts."""
OTHER_SETTINGS = "These are not the settings of the log; give its configuration with --config."


class Tape:
    """Each call reads the recording anew, so several may run at once."""

    def __init__(self, recording: Recording, config: Config, caveat: str | None = None) -> None:
        self._recording = recording
        self._config = config
        self._caveat = caveat

    @classmethod
    def behind(cls, statuses: list[Fields], files: Sequence[Path], config: Config | None) -> "Tape":
        """Open the recording of a log. Without a `config`, its statuses tell most of that."""
        if len(statuses) != 1 or statuses[0].get("nodes") is not None:
            raise InputError("--audio is for the log of one node, with its status; leave it out")
        (status,) = statuses
        config = config or _config_from(status)
        recording = Recording(list(files), config)
        if recording.is_pipe:
            raise InputError("--audio cannot seek in a pipe; give a file")
        rate, seconds = status["sample_rate"], recording.seconds or status["t"]
        if recording.rate != rate or seconds + status["dropped_samples"] / rate < status["t"] - 1:
            log.warning(
                "%s differs from the log in its rate or is shorter; is it the right one?", files[0]
            )
        is_same = config.fingerprint == status.get("config")
        return cls(recording, config, None if is_same else OTHER_SETTINGS)

    def piece(self, start: float) -> bytes:
        """Give some seconds of the first microphone as a WAV file. What was lost is silent."""
        recording, excerpt = self._recording, Excerpt(start, start + PIECE_SECONDS)
        sound = np.zeros(round(PIECE_SECONDS * recording.rate) + 1, np.float32)
        for block in excerpt.blocks(recording):
            first = block.start - excerpt.first_sample(recording)
            sound[first:][: len(block.samples)] = block.samples[:, self._config.channels[0]]
        played = soxr.resample(sound, recording.rate, PLAYED_RATE)[: PIECE_SECONDS * PLAYED_RATE]
        file = io.BytesIO()
        soundfile.write(file, played.clip(-1, 1), PLAYED_RATE, "PCM_16", format="WAV")
        return file.getvalue()

    def explanation(self, at: float) -> Fields:
        explanation = explain_recording(self._config, self._recording, at)
        moment = explanation.nearest
        hypotheses = [
            hypothesis_fields(one, explanation.limit)
            | {"percent": percent(one.confidence), "place": place_of(one)}
            | {"differences": one.differences[:MOST_PAIRS].tolist()}
            for one in (moment.hypotheses if moment else [])
        ]
        return {
            "heading": heading_of(explanation),
            "caveat": self._caveat,
            "limit": explanation.limit,
            "hypotheses": hypotheses,
            "curves": _curves(moment.correlations) if moment and moment.correlations else [],
        }


def _curves(correlations: Correlations) -> list[Fields]:
    lags = len(correlations.differences)
    firsts = np.arange(0, lags, lags // MOST_POINTS + 1)
    peaks = np.maximum.reduceat(correlations.z[:MOST_PAIRS], firsts, axis=1).astype(float)
    reach = correlations.differences[-1]
    return [
        {"channels": channels, "reach": float(reach), "z": z.round(2).tolist()}
        for channels, z in zip(correlations.pairs, peaks, strict=False)
    ]


def _config_from(status: Fields) -> Config:
    heights = status.get("height") or [None]
    tables = {
        "array": {
            "mics": status["mics"],
            "channels": [channel["channel"] for channel in status.get("channels") or []],
        },
        "medium": {"speed": status.get("speed")},
        "source": {
            "region": status["region"],
            "ignore": status.get("ignore"),
            "height": heights if heights[0] != heights[-1] else heights[0],
        },
    }
    given = {
        name: {key: value for key, value in table.items() if value not in (None, [])}
        for name, table in tables.items()
    }
    return config_of(given, "the log")
