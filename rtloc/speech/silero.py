"""Finds and runs the makers' own file of Silero VAD, through onnxruntime."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError

RATE = 16000
FRAME = 512
"""The network takes this many new samples at a time."""
CONTEXT = 64
"""It is also given this many of the samples before them."""
STATE_SHAPE = (2, 1, 128)
PACKAGE = "silero-vad"
FILE_IN_PACKAGE = "silero_vad/data/silero_vad.onnx"
INSTALL = f"`pip install onnxruntime` and `pip install --no-deps {PACKAGE}`"
"""Without --no-deps, the package would bring torch along."""


@dataclass(frozen=True)
class Judgement:
    """What the network made of a frame."""

    probability: float
    state: Floats

    @classmethod
    def nothing(cls) -> Judgement:
        return cls(0.0, np.zeros(STATE_SHAPE, np.float32))


class Silero:
    """The network has no state of its own, so one serves any number of sources."""

    def __init__(self, path: Path) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        # It runs on the caller's thread. Further ones would only spin.
        options.intra_op_num_threads = 1
        options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(
                path.read_bytes(), options, providers=["CPUExecutionProvider"]
            )
            self(np.zeros(CONTEXT + FRAME, np.float32), Judgement.nothing())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check speech.model") from None
        except Exception:  # onnxruntime's errors share no base but this.
            raise InputError(
                f"{path} is not Silero VAD of version 5 or later; give its silero_vad.onnx"
            ) from None

    def __call__(self, samples: Floats, before: Judgement) -> Judgement:
        """Judge CONTEXT + FRAME samples, which follow on the frame that was heard `before`."""
        inputs = {"input": samples[None], "state": before.state, "sr": np.array(RATE, np.int64)}
        probability, state = self._session.run(None, inputs)
        return Judgement(probability.item(), state)


def model_path(config: Config) -> Path | None:
    """Find the file, or give None if speech is switched off or not installed."""
    if not config.speech.enabled:
        return None
    has_runtime = util.find_spec("onnxruntime") is not None
    if config.speech.model is not None:
        if not has_runtime:
            raise InputError("speech.model needs onnxruntime; run `pip install onnxruntime`")
        return config.beside(config.speech.model)
    try:
        # Importing the package would need torch.
        path = Path(str(metadata.distribution(PACKAGE).locate_file(FILE_IN_PACKAGE)))
    except metadata.PackageNotFoundError:
        return None
    return path if has_runtime and path.is_file() else None


@cache
def load_silero(path: Path) -> Silero:
    return Silero(path)
