"""A Kalman filter for a point that is either still or walking, in a plane or on a circle.

A point is a complex number; on the circle it is an angle, with no imaginary part. The 2 x 2 blocks
are tuples (xx, xy, yx, yy): at this size plain arithmetic is several times faster than numpy.
"""

from __future__ import annotations

from math import exp
from typing import NamedTuple, TypeAlias

Block: TypeAlias = tuple[float, float, float, float]

MOMENTUM = 1.0
"""Seconds over which a velocity is forgotten, so that a coasting track comes to rest."""


def plus(a: Block, b: Block, scale: float = 1.0) -> Block:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2], a[3] + scale * b[3]


def _times(a: Block, b: Block) -> Block:
    (p, q, r, s), (t, u, v, w) = a, b
    return p * t + q * v, p * u + q * w, r * t + s * v, r * u + s * w


def _inverse(a: Block) -> Block:
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


def _apply(a: Block, z: complex) -> complex:
    return complex(a[0] * z.real + a[1] * z.imag, a[2] * z.real + a[3] * z.imag)


def distance2(cov: Block, gap: complex) -> float:
    """The squared Mahalanobis distance."""
    return (_apply(_inverse(cov), gap) * gap.conjugate()).real


class State(NamedTuple):
    place: complex
    velocity: complex
    pp: Block
    pv: Block
    vv: Block

    @classmethod
    def at(cls, place: complex, cov: Block, speed: float) -> State:
        return cls(place, 0j, cov, (0, 0, 0, 0), (speed**2, 0, 0, speed**2))

    def predicted(self, seconds: float, agitation: float) -> State:
        """`agitation` is the spectral density of the acceleration."""
        keep = exp(-seconds / MOMENTUM)
        reach = MOMENTUM * (1 - keep)
        gain = agitation * MOMENTUM * (1 - keep * keep) / 2
        qpv, qpp = gain * seconds / 2, gain * seconds**2 / 3
        (a, b, _, d), (e, f, g, h), (i, j, _, k) = self.pp, self.pv, self.vv
        xy = b + reach * (f + g + reach * j)
        return State(
            self.place + reach * self.velocity,
            keep * self.velocity,
            (a + reach * (2 * e + reach * i) + qpp, xy, xy, d + reach * (2 * h + reach * k) + qpp),
            (
                keep * (e + reach * i) + qpv,
                keep * (f + reach * j),
                keep * (g + reach * j),
                keep * (h + reach * k) + qpv,
            ),
            (keep**2 * i + gain, keep**2 * j, keep**2 * j, keep**2 * k + gain),
        )

    def updated(self, gap: complex, noise: Block) -> State:
        """After a fix that lies `gap` from this state's place."""
        weight = _inverse(plus(self.pp, noise))
        kept = _times(noise, weight)
        push = _times((self.pv[0], self.pv[2], self.pv[1], self.pv[3]), weight)
        return State(
            self.place + gap - _apply(kept, gap),
            self.velocity + _apply(push, gap),
            _times(kept, self.pp),
            _times(kept, self.pv),
            plus(self.vv, _times(push, self.pv), -1),
        )
