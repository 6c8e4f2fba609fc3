"""The minimum-variance distortionless beam: it passes one source, and the least of all else.

Its weights are w = R⁻¹a / (aᴴR⁻¹a) in each bin, where a is how the source reaches the microphones
and R is the covariance of the background. R is learned only while nothing else sounds, so that an
error of the aim cannot make the beam cancel its own talker.
"""

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.beam.quiet import Quiet

LOADING = 0.02
"""Each microphone is taken to have this share of the background as noise of its own. It bounds
how much the beam amplifies whatever the covariance does not know of."""
AVERAGED_FRAMES = 120
"""The covariance is a running mean over this many frames, or about 4 s."""
FEWEST_FRAMES = 12
"""It is used once it has this many frames."""
LEVEL_FRAMES = 300
"""The channels' levels are a running mean over about 10 s."""
EQUAL_WITHIN = 2.0
"""Levels within this factor of the median differ by the room, and not by the channels' gains."""
RENEWED_EVERY = 16
"""In frames. Inverting the covariance is most of the beam's work."""
TINY_POWER = 1e-20


class Mvdr:
    """Learns from successive frames, and weighs each. Spectra are (bins, mics)."""

    def __init__(self, bins: int, mics: int, *, learns_background: bool) -> None:
        """Without `learns_background`, it is a delay-and-sum beam."""
        self._learns_background = learns_background
        self._is_quiet = Quiet(bins)
        self._cov = np.zeros((bins if learns_background else 0, mics, mics), np.complex64)
        self._quiet_frames = 0
        self._powers = np.zeros(mics)
        self._frames = 0
        self._usable: Mask = np.ones(mics, bool)
        self._inverse: Floats | None = None
        self._gains = np.ones(mics, np.float32)
        self._steering: Floats | None = None
        self._weights: Floats | None = None

    def learn(self, spectra: Floats, usable: Mask) -> None:
        powers = spectra.real**2 + spectra.imag**2
        self._frames += 1
        self._powers += (powers.sum(axis=0) - self._powers) / min(self._frames, LEVEL_FRAMES)
        if self._learns_background and self._is_quiet(powers.sum(axis=1)):
            self._quiet_frames += 1
            share = 1 / min(self._quiet_frames, AVERAGED_FRAMES)
            self._cov *= 1 - share
            self._cov += (share * spectra)[:, :, None] * spectra.conj()[:, None]
        if self._frames % RENEWED_EVERY == 1 or (usable != self._usable).any():
            self._usable = usable
            self._renew()

    def weighed(self, spectra: Floats, steering: Floats) -> Floats:
        """Give the beam's spectrum, for a source whose phases are `steering` (bins, mics)."""
        if self._weights is None or steering is not self._steering:
            self._steering = steering
            self._weights = self._weights_for(steering)
        beam: Floats = np.vecdot(self._weights, spectra)
        return beam

    def _renew(self) -> None:
        """Take an odd level for a channel's gain. One that is nearly dead then counts little."""
        levels = np.sqrt(self._powers + TINY_POWER)
        median = np.median(levels[self._usable])
        usual = levels.clip(median / EQUAL_WITHIN, median * EQUAL_WITHIN)
        self._gains = np.where(self._usable, levels / usual, 0).astype(np.float32)
        self._weights = None
        if self._quiet_frames < FEWEST_FRAMES:
            return
        cov = np.where(self._usable & self._usable[:, None], self._cov, 0)
        mean_power = np.linalg.trace(cov).real / self._usable.sum() + TINY_POWER
        loading = LOADING * np.eye(len(self._usable), dtype=np.float32)
        self._inverse = np.linalg.inv(cov / mean_power[:, None, None] + loading)

    def _weights_for(self, steering: Floats) -> Floats:
        source = steering * self._gains
        weights = source if self._inverse is None else (self._inverse @ source[..., None])[..., 0]
        normalised: Floats = weights / np.vecdot(source, weights).real[:, None]
        return normalised
