"""Single stages of the search, on made-up curves and hypotheses."""

import numpy as np
import pytest

from gcc_phat.correlation import Correlator
from rtloc.config.files import config_of
from rtloc.config.models import node_solver_of
from rtloc.search import echoes, history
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


def peaks_at(lags, layout, width=1.0):
    gaps = np.arange(-layout.plan.reach, layout.plan.reach + 1) - lags[:, None]
    return np.exp(-((gaps / width) ** 2) / 2).astype(np.float32)


@pytest.mark.parametrize("seed", range(5))
def test_a_faint_source_is_proposed_beside_a_loud_one(layout, seed):
    lags, reach = lags_at(SPOTS[seed : seed + 2], layout), layout.plan.reach
    z = np.random.default_rng(seed).normal(size=(1, 3, 3, 2 * reach + 1)).astype(np.float32)
    for source, height in zip(lags, (40, 6), strict=True):
        z += height * peaks_at(source, layout)
    proposed = propose(z, layout, Grid.of(layout)).lags[0]
    assert abs(proposed[:, None] - lags).max(2).min(0) == pytest.approx(0, abs=1)


def test_the_shoulder_of_a_peak_is_no_second_proposal(layout):
    grid = Grid.of(layout)
    for lags in lags_at(np.random.default_rng(0).uniform(1, 4, (40, 2)), layout):
        z = np.tile(20 * peaks_at(lags, layout, width=1.5), (1, 3, 1, 1))
        proposals = propose(z, layout, grid)
        gaps = abs(proposals.lags - lags).max(2)[proposals.is_new]
        assert np.count_nonzero(gaps <= 2) == 1


def test_a_louder_source_in_one_pair_is_less_of_an_echo_than_an_equal_one_in_all(layout):
    (lags,), heard = lags_at(SPOTS[:1], layout), np.ones((1, 1, 3), bool)

    def far_before(heights):
        """With these other peaks where the last microphone would be 50 lags earlier."""
        others = np.c_[heights] * peaks_at(lags - 50 * layout.incidence[2], layout)
        z = np.tile(6 * peaks_at(lags, layout) + others, (1, 3, 1, 1))
        features = echoes.close_echoes(z, lags[None, None], heard, layout)
        return features["most_far_before"][0, 0, -1]

    assert far_before([0, 6, 6]) == pytest.approx(1, abs=0.01)
    assert far_before([0, 40, 0]) == pytest.approx(0.5, abs=0.01)


def test_an_echo_from_metres_further_has_its_source_before_it(layout):
    sound = np.random.default_rng(0).normal(size=7000)
    direct, echo = np.array([[0, 31, 12], [120, 95, 160]])
    audio = [np.roll(sound, a) + np.roll(sound, b) for a, b in zip(direct, echo, strict=True)]
    curves = Correlator(layout.plan, layout.graph).push(np.array(audio, np.float32)).foreground
    lags = np.rint(layout.lags_of(np.array([direct, echo]) * layout.plan.grid_rate / 16000))
    found = echoes.distant_echoes(curves, np.array([-1, -1]), lags, np.ones((2, 3), bool), layout)
    before, after = found["mean_distant_before"], found["mean_distant_after"]
    assert after[0] > before[0] + 0.15
    assert before[1] > after[1] + 0.15


def recalled(places, layout):
    """The last one's features, and whether it is lively, after a string of sure hypotheses."""
    past, times = history.History(layout), 4.0 * layout.plan.step * np.arange(len(places))
    clear = np.full(len(places), 10.0)
    features = past.recall(times, lags_at(places, layout), clear, clear)
    return {name: values[-1] for name, values in features.items()}, past.is_lively(times[-1])


def test_a_brisk_walker_is_near_its_past_and_a_jump_is_not(layout):
    walk = [(2.6 + 0.128 * run, 1.7) for run in range(8)]
    walked, is_lively = recalled(walk, layout)
    assert walked["past_nearby"][0] > 1 > 0.1 > walked["past_here"][0]
    assert is_lively
    assert recalled([*walk, (2.4, 3.0)], layout)[0]["past_nearby"][0] < 0.1


def test_a_walker_is_on_course_unless_it_turns_back(layout):
    walk = [(2.6 + 0.128 * run, 1.7) for run in range(6)]
    onward, back = (recalled([*walk[:-1], last], layout)[0] for last in (walk[-1], walk[-3]))
    assert onward["clear_on_course"][0] > 3 * back["clear_on_course"][0]
    assert back["past_nearby"][0] > 1


def test_an_answer_and_a_reply_are_not_lively(layout):
    features, is_lively = recalled([SPOTS[0]] * 4 + [SPOTS[1]] * 4 + [SPOTS[0]] * 4, layout)
    assert features["past_here"][0] > 1
    assert not is_lively
