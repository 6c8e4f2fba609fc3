"""Single stages of the search, on made-up curves and leaders."""

import numpy as np
import pytest

from rtloc.config.files import config_of
from rtloc.config.models import node_solver_of
from rtloc.search import history
from rtloc.search.grid import Grid
from rtloc.search.layout import Layout
from rtloc.search.proposals import propose
from tests.rooms import SPOTS, TRIANGLE, Scene


@pytest.fixture(scope="module")
def layout():
    config = config_of(Scene().tables())
    return Layout.of(config, node_solver_of(config), 16000)


def lags_at(places, layout):
    ranges = np.linalg.norm(np.array(places)[:, None] - TRIANGLE, axis=2)
    return layout.lags_of(np.rint(ranges / layout.lag)).astype(np.float32)


@pytest.mark.parametrize("seed", range(5))
def test_a_faint_source_is_proposed_beside_a_loud_one(layout, seed):
    lags, reach = lags_at(SPOTS[seed : seed + 2], layout), layout.plan.reach
    z = np.random.default_rng(seed).normal(size=(1, 3, 3, 2 * reach + 1)).astype(np.float32)
    for source, height in zip(lags, (40, 6), strict=True):
        z += height * np.exp(-((np.arange(-reach, reach + 1) - source[:, None]) ** 2) / 2)
    proposed = propose(z, layout, Grid.of(layout)).lags[0]
    assert abs(proposed[:, None] - lags).max(2).min(0) == pytest.approx(0, abs=1)


def recalled(places, layout):
    """The last one's features, and whether it is lively, after a sure leader in each run."""
    past, times = history.History(layout), 4.0 * layout.plan.step * np.arange(len(places))
    clear = np.full(len(places), 10.0)
    features = past.recall(times, lags_at(places, layout), clear, clear)
    return dict(zip(history.FEATURES, features[-1], strict=True)), past.is_lively(times[-1])


def test_a_brisk_walker_is_near_its_past_and_a_jump_is_not(layout):
    walk = [(2.6 + 0.128 * run, 1.7) for run in range(8)]
    walked, is_lively = recalled(walk, layout)
    assert walked["nearby_6"] > 1 > 0.1 > walked["here_6"]
    assert is_lively
    assert recalled([*walk, (2.4, 3.0)], layout)[0]["nearby_6"] < 0.1


def test_an_answer_and_a_reply_are_not_lively(layout):
    features, is_lively = recalled([SPOTS[0]] * 4 + [SPOTS[1]] * 4 + [SPOTS[0]] * 4, layout)
    assert features["here_6"] > 1
    assert not is_lively
