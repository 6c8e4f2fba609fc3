"""The peer: the highest GCC-PHAT peak of each pair, then least squares at one height."""

from itertools import combinations

import numpy as np
from pyroomacoustics.experimental import tdoa
from scipy.optimize import least_squares

FRAME_SECONDS = 8192 / 48000
SILENT = 0.1
"""Of the recording's mean power."""


def fit(delays, mics, size, height):
    first, second = np.array(list(combinations(range(len(mics)), 2))).T

    def misfit(x):
        ranges = np.linalg.norm(np.append(x, height) - mics, axis=1)
        return ranges[second] - ranges[first] - delays

    return least_squares(misfit, np.divide(size, 2), bounds=([0, 0], size)).x


def frames_of(audio, rate):
    frame = 2 ** round(np.log2(FRAME_SECONDS * rate))
    return [(at, audio[at : at + frame]) for at in range(0, len(audio) - frame, frame // 2)]


def textbook(audio, rate, mics, size, height, speed):
    fixes, threshold = [], SILENT * np.mean(audio**2)
    for start, frame in frames_of(audio.astype(float), rate):
        if np.mean(frame**2) > threshold:
            pairs = combinations(frame.T, 2)
            delays = [speed * tdoa(second, first, interp=4, fs=rate) for first, second in pairs]
            x, y = fit(delays, mics, size, height)
            fixes.append({"type": "position", "t": (start + len(frame) / 2) / rate, "x": x, "y": y})
    return fixes
