"""The experiment of Section 6.2, and the pictures of Figures 9 to 12."""

from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch

import rtloc
from pipelines.pictures import draw_floor, new_figure
from rtloc.arrays import as_points, as_xy
from rtloc.geometry.microphones import Geometry
from rtloc.paper.projections import astroid
from rtloc.paper.triangle import Triangle

IMAGES = Path(__file__).parents[1] / "docs/images"
MICS, SIGMA, TRIALS = [[0, 0], [2, 0], [2, 2]], 0.005, 500
GEOMETRY = Geometry.of(MICS)
GRID = np.linspace(-4, 4, 65) + 1j * np.linspace(-4, 4, 65)[:, None]
"""Around the centroid."""


def experiment():
    """Each spot is estimated under its own model, as in the paper."""
    spots, rng = GRID.ravel(), np.random.default_rng(0)
    tau, own = GEOMETRY.tau(spots), (np.arange(spots.size), Triangle(GEOMETRY).model_of(spots))
    told = rtloc.blind_mle(tau, MICS, sigma=SIGMA)
    errors = []
    for _ in range(TRIALS):
        found = rtloc.blind_mle(tau + rng.normal(0, SIGMA, tau.shape), MICS, sigma=SIGMA)
        errors.append(as_points(found.xy[own]) - GEOMETRY.origin - spots)
    variance, square = np.trace(told.cov[own], 0, 1, 2), np.mean(np.abs(errors) ** 2, 0)
    maps = {
        "RMS error (m)": (np.sqrt(variance), np.sqrt(square)),
        "remainder (m²)": (abs(np.trace(told.delta[own], 0, 1, 2)), abs(square - variance)),
        "bias (m)": (np.linalg.norm(told.bias[own], axis=1), abs(np.mean(errors, 0))),
    }
    return maps, told.trusted[own]


def draw_maps(maps, trusted):
    figure, place = new_figure(12, 6.6), GRID + GEOMETRY.origin
    scales = (LogNorm(3e-3, 1), LogNorm(1e-8, 1), LogNorm(1e-5, 1))
    for column, (label, pair), scale in zip(
        figure.subplots(2, 3).T, maps.items(), scales, strict=True
    ):
        for axes, values, kind in zip(column, pair, ("predicted", "simulated"), strict=True):
            colours = axes.pcolormesh(
                place.real, place.imag, values.reshape(GRID.shape), norm=scale
            )
            axes.contour(
                place.real,
                place.imag,
                trusted.reshape(GRID.shape),
                [0.5],
                colors="w",
                linewidths=0.7,
            )
            draw_floor(axes, MICS, [0, 1, 2], None)
            axes.set_title(f"{kind} {label}")
        figure.colorbar(colours, ax=column, shrink=0.6)
    figure.savefig(IMAGES / "experiment.png")


def draw_acceptance():
    tau = np.linspace(-3.6, 3.6, 400) + 1j * np.linspace(-3.6, 3.6, 400)[:, None]
    found, triangle = rtloc.blind_mle(as_xy(tau), MICS, sigma=0.2), Triangle(GEOMETRY)
    names, colours = (
        ["rejected", "M alone", "M0", "M1", "M2"],
        ["w", "#cfe3fa", "#f6c667", "#8fd3b6", "#e9a3c9"],
    )
    zone = (found.accepted * [1, 2, 3, 4]).max(-1)
    figure = new_figure(6, 5.4)
    axes = figure.subplots()
    axes.pcolormesh(tau.real, tau.imag, zone, cmap=ListedColormap(colours))
    rim = triangle.tau_at_infinity(np.exp(1j * np.linspace(0, 2 * np.pi, 200)))
    axes.plot(rim.real, rim.imag, "k", linewidth=1)
    axes.contour(tau.real, tau.imag, triangle.slack(tau).min(-1), [0], colors="k", linewidths=1)
    axes.contour(
        tau.real, tau.imag, astroid(triangle, tau, np.eye(2)), [0], colors="grey", linestyles=":"
    )
    axes.legend(
        handles=[Patch(color=c, label=n) for c, n in zip(colours[1:], names[1:], strict=True)]
    )
    axes.set(
        xlabel="τ10 (m)", ylabel="τ20 (m)", aspect="equal", title="Accepted at 5%, for σ = 0.2 m"
    )
    figure.savefig(IMAGES / "acceptance.png")


if __name__ == "__main__":
    maps, trusted = experiment()
    predicted, simulated = maps["RMS error (m)"]
    agree = abs(simulated / predicted - 1)[trusted] < 0.15
    print(
        f"{trusted.mean():.1%} of {trusted.size} spots trusted; {agree.mean():.2%} of those agree"
    )
    draw_maps(maps, trusted)
    draw_acceptance()
