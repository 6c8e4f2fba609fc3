"""Three microphones in the source's plane: the inverse TDOA map and the τ-plane's landmarks.

Everything is written without reference to orientation, so the microphones keep the user's order.
A point of the τ-plane is the complex number τ10 + iτ20.
"""

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, Points, as_points, as_xy, dot
from rtloc.geometry.microphones import Geometry

MODELS = ("M", "M0", "M1", "M2")
HALF_LINES = np.array([(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)])
"""The degeneracy locus (15): half-line (i, j, k) starts at microphone i and points away from j."""


class Triangle:
    """The τ-plane of three microphones, and the inverse of their TDOA map."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        mics = geometry.points
        sides = as_xy(mics[1:] - mics[0])
        self.area = abs(np.linalg.det(sides)) / 2
        self.lengths = geometry.baselines[[1, 2, 2], [0, 0, 1]]
        """d10, d20, d21."""
        self.ellipse = -sides
        """Maps a far source's unit direction to its τ, and so the unit circle to the ellipse E."""
        self._duals = as_points(np.linalg.inv(sides).T)
        self._barycentric = np.array([-self._duals.sum(), *self._duals])

        start, behind, _ = HALF_LINES.T
        self.headings = (mics[start] - mics[behind]) / abs(mics[start] - mics[behind])
        self.vertices = as_points(geometry.tau(mics[start]))
        """For each half-line, the hexagon's vertex R that is the image of its microphone."""
        self.cusps = self.tau_at_infinity(self.headings)
        """For each half-line, the point T where its facet touches the ellipse."""

    def tau_at_infinity(self, direction: Points) -> Points:
        """The ellipse of Proposition 4.1, with the source's direction as its parameter."""
        first, second = as_points(self.ellipse)
        return dot(direction, first) + 1j * dot(direction, second)

    def direction(self, tau: Points) -> Points:
        """-v(τ) of (6), scaled to length 1 on the ellipse, where it points at the source."""
        heading: Points = -(tau.real * self._duals[0] + tau.imag * self._duals[1])
        return heading

    def slack(self, tau: Points) -> Floats:
        """How far τ10, τ20 and τ21 are within the hexagon's limits (8), (..., 3)."""
        delays = np.empty((*tau.shape, 3))
        delays[..., 0], delays[..., 1], delays[..., 2] = tau.real, tau.imag, tau.imag - tau.real
        slack: Floats = self.lengths - abs(delays)
        return slack

    def invert(self, tau: Points) -> tuple[Points, Mask]:
        """The preimage of τ under each model, and whether τ is in its feasible set. Both (..., 4).

        (13) is x = m0 + l0 + r·v, here with the range r to microphone 0 as the parameter, and
        (14) solves a·r² + 2b·r + c = 0 with the a, b, c of (7); this b has the opposite sign.
        The sets are U of (24) and U_i of (10).
        """
        v = self.direction(tau)
        l0 = (self.lengths[0] ** 2 - tau.real**2) / 2 * self._duals[0]
        l0 += (self.lengths[1] ** 2 - tau.imag**2) / 2 * self._duals[1]
        a, b, c = dot(v, v) - 1, dot(v, l0), dot(l0, l0)
        slack = self.slack(tau)
        in_hexagon = slack.min(-1) > 0
        # b² - ac factors over the six facets, which spares it a cancellation near them.
        root = np.sqrt(abs((slack * (2 * self.lengths - slack)).prod(-1))) / (4 * self.area)
        stable = root + abs(b)
        near, far = c / stable, stable / abs(a)
        plus = self.geometry.points[0] + l0 + np.where(b < 0, near, far) * v
        minus = self.geometry.points[0] + l0 + far * v

        x = np.empty((*tau.shape, 4), complex)
        x[..., 0], x[..., 1:] = plus, minus[..., None]
        feasible = np.empty(x.shape, bool)
        feasible[..., 0] = in_hexagon & ((a < 0) | (b < 0))
        # The lines L_i of (9) separate the same three sets as the direction of the far solution.
        behind = dot(minus[..., None], self._barycentric).argmax(-1)
        has_twin = in_hexagon & (a > 0) & (b < 0)
        feasible[..., 1:] = has_twin[..., None] & (behind[..., None] == np.arange(3))
        return x, feasible

    def model_of(self, x: Points) -> Indices:
        """Which region of Proposition 3.2 holds x, as an index into MODELS.

        Behind microphone i, the barycentric coordinates of the other two are negative.
        """
        weights = dot(x[..., None], self._barycentric) + 1 / 3
        return np.where((weights < 0).sum(-1) == 2, weights.argmax(-1) + 1, 0)

    def on_half_line(self, line: Indices, tau: Points) -> Points:
        """The point of a half-line whose image is τ, for τ on its facet."""
        start, _, third = np.moveaxis(HALF_LINES[line], -1, 0)
        ranges = np.stack([np.zeros(tau.shape), tau.real, tau.imag])
        gap = np.choose(third, ranges) - np.choose(start, ranges)
        mics, heading = self.geometry.points, self.headings[line]
        side = mics[third] - mics[start]
        along = (dot(side, side) - gap**2) / (2 * (gap + dot(heading, side)))
        x: Points = mics[start] + along * heading
        return x
