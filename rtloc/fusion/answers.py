"""Every ray and place of some observations, as a Gaussian in the plane, and how places fit them."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, nan, radians

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices, Mask, as_xy, inverse
from rtloc.fusion.observations import Observation
from rtloc.fusion.rooms import Room
from rtloc.geometry.crossing import across, crossing_of

STRAY = 0.05
"""The chance that what a node is sure of is nothing that the others hear."""
FADES_IN = 0.7
"""An old observation loses its say over this many seconds."""
DRIFT = 0.1
"""Its source may have moved meanwhile, by this many metres a second."""
NEAREST = 0.15
"""No source is closer to a board than this many metres."""
ELEVATION_BIAS = radians(5)
"""Echoes off the table and the ceiling shift an elevation by about this."""
ELEVATION_STRAY = 0.2
"""They spoil this share of the elevations altogether."""
LEAST_VARIANCE = 1e-10
"""It keeps an exact place from making a matrix singular."""


@dataclass(frozen=True)
class Misfits:
    """How n places lie to each answer. Each field is (n, answers)."""

    ranges: Floats
    scales: Floats
    """The factor that turns the answer's `shape` into its information there."""
    chi2: Floats
    """It is infinite behind a ray."""


@dataclass(frozen=True)
class Answers(Rows):
    """An ambiguous observation has several answers. Each field is (answers, ...)."""

    observation: Indices
    node: Indices
    """Two answers have the same number here if they come from the same node."""
    odds: Floats
    """That it is of a real source, and no stray."""
    drift_variance: Floats
    is_ray: Mask
    anchor: Floats
    """The place itself, or where the ray begins, (answers, 2)."""
    heading: Floats
    """A ray's unit vector, (answers, 2)."""
    angle_std: Floats
    shape: Floats
    """A place's information; or, for a ray, the projection across it, (answers, 2, 2)."""
    elevation: Floats
    """It is NaN where the node states none, or where the node's own height is unknown."""
    elevation_std: Floats
    node_height: Floats

    @classmethod
    def of(cls, observations: list[Observation], now: float, room: Room) -> Answers:
        nodes = [observation.node for observation in observations]
        parts = []
        for index, observation in enumerate(observations):
            age = observation.age(now)
            belief = observation.fix.confidence * (1 - STRAY) * exp(-age / FADES_IN)
            drift_variance = (DRIFT * age) ** 2
            gaussians = _Gaussians.of(observation, drift_variance)
            elevation = _Elevation.of(observation, room)
            alike = np.ones(len(gaussians.anchor), int)
            part = cls(
                observation=index * alike,
                node=nodes.index(observation.node) * alike,
                odds=belief / (1 - belief) / len(alike) * alike,
                drift_variance=drift_variance * alike,
                is_ray=np.full(len(alike), bool(observation.rays)),
                anchor=gaussians.anchor,
                heading=gaussians.heading,
                angle_std=gaussians.angle_std,
                shape=gaussians.shape,
                elevation=elevation.angle * alike,
                elevation_std=elevation.std * alike,
                node_height=elevation.node_height * alike,
            )
            parts.append(part)
        return cls.joined(parts)

    @property
    def same_node(self) -> Mask:
        """Which answers share a node, (answers, answers)."""
        same: Mask = self.node[:, None] == self.node
        return same

    def misfits(self, xy: Floats) -> Misfits:
        """Compare places (n, 2) with each answer."""
        gaps = xy[:, None] - self.anchor
        ranges = np.maximum(np.hypot(gaps[..., 0], gaps[..., 1]), NEAREST)
        across_variance = (self.angle_std * ranges) ** 2 + self.drift_variance
        scales = 1 / np.where(self.is_ray, across_variance, 1)
        chi2 = scales * np.einsum("nai,aij,naj->na", gaps, self.shape, gaps)
        is_behind = self.is_ray & (np.vecdot(gaps, self.heading) < NEAREST)
        return Misfits(ranges, scales, np.where(is_behind, np.inf, chi2))

    def fit(self, support: Mask, scales: Floats | float) -> tuple[Floats, Floats]:
        """Fit a place to each set of answers (n, answers), and give the places and covariances."""
        return crossing_of(self.anchor, self.shape, np.where(support, scales, 0))

    def likelihood_ratios(self, misfits: Misfits, room: Room) -> Floats:
        """Say how much likelier each answer is if a source is at a place, than if it is a stray.

        A stray ray points anywhere, and a stray place lies anywhere in the room.
        """
        ray_peak = misfits.ranges * np.sqrt(2 * np.pi * misfits.scales)
        place_peak = room.area * np.sqrt(abs(np.linalg.det(self.shape))) / (2 * np.pi)
        peak = np.where(self.is_ray, ray_peak, place_peak)
        ratios: Floats = self.odds * peak * np.exp(-misfits.chi2 / 2)
        if room.height is None:
            return ratios
        return ratios * self._elevation_ratios(misfits.ranges, room.height)

    def _elevation_ratios(self, ranges: Floats, heights: tuple[float, float]) -> Floats:
        """Weigh how well each elevation fits a source at that range. A stray one spans a radian."""
        low, high = heights
        rise = (low + high) / 2 - self.node_height
        height_std = (high - low) / np.sqrt(12)
        expected_std = height_std * ranges / (ranges**2 + rise**2)
        variance = self.elevation_std**2 + ELEVATION_BIAS**2 + expected_std**2
        gap = self.elevation - np.arctan2(rise, ranges)
        density = np.exp(-(gap**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        ratios = (1 - ELEVATION_STRAY) * density + ELEVATION_STRAY
        return np.where(np.isnan(self.elevation), 1, ratios)


@dataclass(frozen=True)
class _Gaussians:
    """One observation's rays or places, with the fields that `Answers` has."""

    anchor: Floats
    heading: Floats
    angle_std: Floats
    shape: Floats

    @classmethod
    def of(cls, observation: Observation, drift_variance: float) -> _Gaussians:
        if rays := observation.rays:
            angles = np.array([ray.angle for ray in rays])
            return cls(
                anchor=np.array([(ray.x, ray.y) for ray in rays]),
                heading=as_xy(np.exp(1j * angles)),
                angle_std=np.array([ray.std for ray in rays]),
                shape=across(angles),
            )
        places = observation.places
        covs = np.array([place.cov for place in places])
        return cls(
            anchor=np.array([(place.x, place.y) for place in places], float),
            heading=np.zeros((len(places), 2)),
            angle_std=np.zeros(len(places)),
            shape=inverse(covs + (drift_variance + LEAST_VARIANCE) * np.eye(2)),
        )


@dataclass(frozen=True)
class _Elevation:
    """An observation's elevation in radians, and the z that it counts from."""

    angle: float = nan
    std: float = nan
    node_height: float = nan

    @classmethod
    def of(cls, observation: Observation, room: Room) -> _Elevation:
        direction = observation.fix.direction
        if direction.elevation is None or observation.node not in room.node_heights:
            return cls()
        std = radians(direction.elevation_std or 0)
        return cls(radians(direction.elevation), std, room.node_heights[observation.node])
