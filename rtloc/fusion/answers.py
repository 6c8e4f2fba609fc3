"""Every ray and place of some observations, as a Gaussian in the plane, and how places fit them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from math import cos, exp, nan, radians, sin
from typing import Any

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices, Mask, inverse
from rtloc.fusion.observations import Observation, Ray
from rtloc.fusion.rooms import Room
from rtloc.messages.types import Fields

STRAY = 0.05
"""The chance that what a node is sure of is nothing that the others hear."""
FADES_IN = 0.7
"""An old observation loses its say over so many seconds."""
DRIFT = 0.1
"""Its source may have moved meanwhile, by so many metres a second."""
NEAREST = 0.15
"""No source is closer to a board than so many metres."""
ELEVATION_BIAS, ELEVATION_STRAY = radians(5), 0.2
"""Echoes off the table and the ceiling shift an elevation by about this, and spoil this share."""
LEAST_VARIANCE, LEAST_INFORMATION = 1e-10, 1e-9
"""They keep an exact place, and parallel rays, from making a matrix singular."""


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
        rows = []
        for index, observation in enumerate(observations):
            age = observation.age(now)
            belief = observation.confidence * (1 - STRAY) * exp(-age / FADES_IN)
            drift_variance = (DRIFT * age) ** 2
            shared = {
                "observation": index,
                "node": nodes.index(observation.node),
                "odds": belief / (1 - belief) / len(observation.rays or observation.places),
                "drift_variance": drift_variance,
                **_elevation_fields(observation, room),
            }
            rows += [shared | _ray_fields(ray) for ray in observation.rays]
            rows += [shared | _place_fields(place, drift_variance) for place in observation.places]
        return cls(*(np.array([row[field.name] for row in rows]) for field in fields(cls)))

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
        weights = np.where(support, scales, 0)
        information = np.tensordot(weights, self.shape, axes=1)
        cov = inverse(information + LEAST_INFORMATION * np.eye(2))
        # Counting from one of the anchors keeps the digits of map coordinates.
        origin = self.anchor[0]
        pulls = weights @ np.vecdot(self.shape, (self.anchor - origin)[:, None])
        return origin + np.vecdot(cov, pulls[:, None]), cov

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


def _ray_fields(ray: Ray) -> dict[str, Any]:
    east, north = cos(ray.angle), sin(ray.angle)
    return {
        "is_ray": True,
        "anchor": (ray.x, ray.y),
        "heading": (east, north),
        "angle_std": ray.std,
        "shape": ((north * north, -east * north), (-east * north, east * east)),
    }


def _place_fields(place: Fields, drift_variance: float) -> dict[str, Any]:
    cov = np.array(place["cov"]) + (drift_variance + LEAST_VARIANCE) * np.eye(2)
    return {
        "is_ray": False,
        "anchor": (place["x"], place["y"]),
        "heading": (0.0, 0.0),
        "angle_std": 0.0,
        "shape": inverse(cov),
    }


def _elevation_fields(observation: Observation, room: Room) -> dict[str, float]:
    message = observation.message
    if message.get("elevation") is None or observation.node not in room.node_heights:
        return {"elevation": nan, "elevation_std": nan, "node_height": nan}
    return {
        "elevation": radians(message["elevation"]),
        "elevation_std": radians(message["elevation_std"] or 0),
        "node_height": room.node_heights[observation.node],
    }
