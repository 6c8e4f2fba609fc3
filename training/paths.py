"""The ways by which sound goes from a source to the microphones, by the image method.

Every path has one gain for the bass and one for the treble, on which mouths, microphones and
obstacles have their effect.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices, Mask
from training.chance import Random, unit_vectors
from training.surroundings import Furnishing, Surfaces

EARLY_IMAGES = 1200
"""This many of a source's images are exact."""
LATE_IMAGES = 2500
"""This many more are random, with the density of energy that Eyring gives."""
TAIL_DECAYS = 9
"""The tail ends when its energy has fallen by e to this power, which is 39 dB."""
LONGEST_TAIL = 240.0
"""It also ends after this many metres."""
BODY_ORDER = 2
"""The paths with up to this many reflections get the echoes of their source's body."""
SOURCE_RADIUS = 0.05
"""A source has this radius in metres, which keeps the gain finite when it is very close."""
FURNITURE_RADIUS = 0.3
"""A piece of furniture has this radius in metres."""


@dataclass(frozen=True)
class Body:
    """The cabinet, torso or hands around a source, which give each direction its own wave."""

    edges: Floats
    """From the source to the points that scatter its treble, (n, 3)."""
    gains: Floats
    bass_rear: float
    """The source's bass gain to the rear."""


@dataclass(frozen=True)
class Emitter:
    """A source's course, and how it radiates."""

    place_at: Callable[[Floats], Floats]
    """It takes seconds (...) to places (..., 3)."""
    ahead: Floats
    rear: float
    """Its treble gain to the rear."""
    pace: float
    """In metres a second."""
    body: Body | None = None


@dataclass(frozen=True)
class Paths(Rows):
    """Each field is (paths, mics)."""

    length: Floats
    bass: Floats
    treble: Floats


@dataclass(frozen=True)
class _Images(Rows):
    """Mirror images of a source. Each field is (images, ...)."""

    place: Floats
    axes: Floats
    """It has -1 for each axis along which the image is mirrored, and 1 for the others."""
    gain: Floats
    order: Indices
    """How often it is reflected."""


def cardioid(cosine: Floats, rear: float) -> Floats:
    """Give the gain at an angle from straight ahead, where it is 1."""
    return rear + (1 - rear) * (1 + cosine) / 2


@dataclass(frozen=True)
class Propagation:
    """Finds the paths in one room."""

    rng: Random
    surfaces: Surfaces
    furnishing: Furnishing | None
    mics: Floats

    def paths(self, place: Floats, emitter: Emitter, *, with_direct: bool) -> Paths:
        images = self._images(place)
        if self.furnishing:
            images = self._roughened(images, self.furnishing)
        ways = self.mics - images.place[:, None]
        length = norm(ways, axis=2)
        facing = np.vecdot(ways, (images.axes * emitter.ahead)[:, None]) / length
        bass = images.gain[:, None] / (length + SOURCE_RADIUS)
        early = Paths(length, bass, treble=bass * cardioid(facing, emitter.rear))

        others = []
        if body := emitter.body:
            early = replace(early, bass=bass * cardioid(facing, body.bass_rear))
            others += _off_body(early, images, ways, body)
        if self.furnishing:
            early = _in_furnished_room(early, images, ways, facing, emitter, self.furnishing)
            others.append(_off_mounts(early, ways, self.furnishing))
            others.append(self._off_furniture(place, emitter, self.furnishing))
            early = self._with_blocked_mics(early, images.order == 0, self.furnishing)
        if not with_direct:
            early = early[images.order > 0]
        if self.surfaces.decay is not None:
            others.append(self._tail(emitter, self.surfaces.decay))
        return Paths.joined([early, *others])

    @property
    def _early_reach(self) -> float:
        """The radius of the sphere that holds EARLY_IMAGES images, one for each room's volume."""
        return float((EARLY_IMAGES * self.surfaces.size.prod() * 3 / (4 * np.pi)) ** (1 / 3))

    def _images(self, place: Floats) -> _Images:
        size = self.surfaces.size
        is_outdoors = self.surfaces.decay is None
        reach = (0, 0, 1) if is_outdoors else (self._early_reach / size).astype(int) + 1
        along_axes = np.meshgrid(*(np.arange(-count, count + 1) for count in reach))
        boxes = np.stack(along_axes, axis=-1).reshape(-1, 3)
        is_mirrored = boxes % 2 == 1
        near_bounces, far_bounces = abs(boxes // 2), abs((boxes + 1) // 2)
        images = _Images(
            place=boxes * size + np.where(is_mirrored, size - place, place),
            axes=np.where(is_mirrored, -1, 1),
            gain=(self.surfaces.near**near_bounces * self.surfaces.far**far_bounces).prod(axis=1),
            order=abs(boxes).sum(axis=1),
        )
        is_early = norm(images.place - size / 2, axis=1) < self._early_reach
        return images[is_early & (images.gain > 0)]

    def _roughened(self, images: _Images, furnishing: Furnishing) -> _Images:
        """Move each echo a little, and change its gain by some 3 dB, mostly down."""
        scatter = furnishing.roughness * np.sqrt(images.order)[:, None]
        factors = np.exp(self.rng.normal(-0.1, 0.3, len(images)))
        return replace(
            images,
            place=images.place + scatter * self.rng.normal(size=images.place.shape),
            gain=np.where(images.order > 0, images.gain * factors, images.gain),
        )

    def _with_blocked_mics(self, early: Paths, is_direct: Mask, furnishing: Furnishing) -> Paths:
        is_blocked = self.rng.random(len(self.mics)) < furnishing.blocked_share
        treble = early.treble.copy()
        treble[np.ix_(is_direct, is_blocked)] *= self.rng.uniform(0.05, 0.5)
        return replace(early, treble=treble)

    def _off_furniture(self, place: Floats, emitter: Emitter, furnishing: Furnishing) -> Paths:
        pieces = furnishing.furniture[:, None]
        there = norm(pieces - place, axis=2)
        back = norm(pieces - self.mics, axis=2)
        spreading = (there + FURNITURE_RADIUS) * (back + FURNITURE_RADIUS)
        gain = furnishing.scattering[:, None] / spreading
        facing = (pieces - place) @ emitter.ahead / there
        return Paths(there + back, bass=gain / 2, treble=gain * cardioid(facing, emitter.rear))

    def _tail(self, emitter: Emitter, decay: float) -> Paths:
        size, nearest = self.surfaces.size, self._early_reach
        depth = np.clip(TAIL_DECAYS / decay - nearest, 1, LONGEST_TAIL)
        distance = nearest + self.rng.uniform(0, depth, (LATE_IMAGES, 1))
        places = size / 2 + distance * unit_vectors(self.rng, LATE_IMAGES)
        # Each random image stands for a shell of real ones, whose number cancels the spreading.
        energy = 4 * np.pi / size.prod() * np.exp(-decay * distance) * depth / LATE_IMAGES
        bass = self.rng.normal(0, np.sqrt(energy)).repeat(len(self.mics), axis=1)

        # Over all directions, a cardioid's mean gain lies halfway between its front and its rear.
        treble = bass * (1 + emitter.rear) / 2
        if self.furnishing:
            reflections = distance / size.mean()
            treble *= (1 - self.furnishing.treble_loss) ** reflections
            treble *= (1 + self.furnishing.mic_rear) / 2
        return Paths(norm(self.mics - places[:, None], axis=2), bass, treble)


def _in_furnished_room(
    bare: Paths,
    images: _Images,
    ways: Floats,
    facing: Floats,
    emitter: Emitter,
    furnishing: Furnishing,
) -> Paths:
    """Dull the echoes, give the microphones their pattern, and send sound around the source."""
    mic_facing = -np.vecdot(ways, furnishing.mic_aims) / bare.length
    treble = bare.treble * (1 - furnishing.treble_loss) ** images.order[:, None]
    treble *= cardioid(mic_facing, furnishing.mic_rear)
    behind = ((1 - facing) / 2) ** 2
    detour = furnishing.detour * (1 - emitter.rear) * behind
    return Paths(bare.length + detour, bare.bass, treble)


def _off_body(early: Paths, images: _Images, ways: Floats, body: Body) -> list[Paths]:
    """Give the first few paths an echo from each edge. The later ones are diffuse anyway."""
    is_early = images.order <= BODY_ORDER
    early, axes, ways = early[is_early], images.axes[is_early], ways[is_early]
    echoes = []
    for edge, gain in zip(body.edges, body.gains, strict=True):
        detour = norm(ways - (axes * edge)[:, None], axis=2) + norm(edge) - norm(ways, axis=2)
        echoes.append(Paths(early.length + detour, np.zeros_like(detour), gain * early.treble))
    return echoes


def _off_mounts(early: Paths, ways: Floats, furnishing: Furnishing) -> Paths:
    """Give each path an echo of its treble, just behind it."""
    length = norm(ways + furnishing.mounts, axis=2) + norm(furnishing.mounts, axis=1)
    return Paths(length, np.zeros_like(length), furnishing.mount_gain * early.treble)
