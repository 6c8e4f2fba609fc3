"""Draws a survey's result, with the guess beside it."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pipelines.pictures import draw_floor, new_figure, save_figure
from rtloc.config.schema import Config

HEADING_SHARE = 0.08
"""A board's own x axis is drawn with this share of the boards' spread as its length."""


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def draw_survey(guesses: list[Config], found: list[Config], path: Path) -> None:
    """Draw the microphones of one array, or the origins of several boards."""
    figure = new_figure(7, 6)
    axes = figure.subplots()
    before, after = _points(guesses), _points(found)
    axes.plot(*before.T, "o", color="grey", fillstyle="none", markersize=13, label="guess")
    axes.plot(*np.array([before, after]).transpose(2, 0, 1), color="grey", linewidth=0.8)
    first = found[0]
    if len(found) == 1:
        draw_floor(axes, first.mics, first.channels, first.region, first.ignored)
    else:
        draw_floor(axes, [], [], first.region, first.ignored)
        length = HEADING_SHARE * np.ptp(after, axis=0).max()
        for config, (x, y) in zip(found, after, strict=True):
            heading = length * np.exp(1j * np.radians(config.array.rotation))
            axes.plot([x, x + heading.real], [y, y + heading.imag], "k-o", markevery=[0])
            axes.annotate(config.name, (x, y), (8, 8), textcoords="offset points", parse_math=False)
    axes.plot([], [], "ko", label="surveyed")
    axes.margins(0.1)
    axes.legend()
    save_figure(figure, path, "survey")


def _points(configs: list[Config]) -> np.ndarray:
    if len(configs) == 1:
        return np.array(configs[0].mics)[:, :2]
    return np.array([(config.array.origin or [0, 0])[:2] for config in configs])
