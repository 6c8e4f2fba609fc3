"""A bearing for each loud quarter-second of a file, by pyroomacoustics, as its examples get one.

python -m benchmarks.peer SRP|MUSIC|NormMUSIC RECORDING MICS_AS_JSON
"""

import json
import sys

import numpy as np
import pyroomacoustics as pra
import soundfile

WINDOW = 0.25
FRAME = 512
BAND = [300.0, 3500.0]
ABOVE_QUIET = 4.0
"""It has no detector, so it is asked about windows with this many times the power of quiet ones."""


def main(method, recording, mics):
    audio, rate = soundfile.read(recording)
    size = round(WINDOW * rate)
    windows = audio[: len(audio) // size * size].reshape(-1, size, audio.shape[1])
    power = windows.var(axis=(1, 2))
    finder = pra.doa.algorithms[method](np.array(json.loads(mics)).T, rate, FRAME, num_src=1)
    for number in np.flatnonzero(power > ABOVE_QUIET * np.quantile(power, 0.05)):
        spectra = pra.transform.stft.analysis(windows[number], FRAME, FRAME // 2, pra.hann(FRAME))
        finder.locate_sources(spectra.transpose(2, 1, 0), freq_range=BAND)
        for bearing in np.degrees(finder.azimuth_recon):
            print(json.dumps({"type": "bearing", "t": (number + 0.5) * WINDOW, "bearing": bearing}))


if __name__ == "__main__":
    main(*sys.argv[1:])
