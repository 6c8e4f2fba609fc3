"""Any array, from exact or Gaussian delays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtloc

PAPER = [[0, 0], [2, 0], [2, 2]]
BOARD = [[-0.032, 0], [0, -0.032], [0.032, 0], [0, 0.032]]
seeds = st.integers(0, 2**32 - 1)


def ranges_of(mics, x):
    mics, x = (np.asarray(a, float) for a in (mics, x))
    mics, x = (np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, 3 - a.shape[-1])]) for a in (mics, x))
    return np.linalg.norm(x[..., None, :] - mics, axis=-1)


def locate(ranges, mics, sigma=0.002, **options):
    cov = sigma**2 * (np.eye(len(mics) - 1) + 1)
    return rtloc.locate(ranges[..., 1:] - ranges[..., :1], mics, cov=cov, **options)


def ring(count, rng):
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count
    return np.c_[2 * np.cos(turns), 2 * np.sin(turns), rng.uniform(-1, 1, count)]


@given(seeds, st.integers(3, 32))
def test_any_number_at_any_heights_finds_the_source(seed, count):
    rng = np.random.default_rng(seed)
    mics, x = ring(count, rng), rng.uniform(-0.9, 0.9, (5, 2))
    found = locate(ranges_of(mics, x), mics, 1e-4, height=0)
    error = np.fmin(abs(found.xy - x).max(1), abs(found.alternative_xy - x).max(1))
    assert error.max() < 1e-4


@given(seeds, st.integers(3, 7), st.sampled_from([0.05, 1, 50]), st.booleans())
def test_any_delays_give_a_regular_answer_or_none(seed, count, size, level):
    rng = np.random.default_rng(seed)
    mics = size * rng.normal(size=(count, 3)) * [1, rng.choice([0, 0.01, 1]), not level]
    near = mics[rng.integers(count, size=40), :2] + size * rng.normal(
        size=(40, 2)
    ) * 10 ** rng.uniform(-4, 3, (40, 1))
    ranges = ranges_of(mics, near) + size * rng.normal(size=(40, count)) * 10 ** rng.uniform(
        -5, 0, (40, 1)
    )
    found = locate(ranges, mics, 0.003 * size, height=0)
    assert (np.linalg.eigvalsh(found.cov[found.outcome == "position"]) > 0).all()
    assert (found.bearing_std[np.isin(found.outcome, ["position", "bearing"])] > 0).all()


def test_delays_a_little_too_long_for_an_upright_board_give_no_exact_bearing():
    mics = np.array([[-0.07904, 0, -0.03631], [0.0671, 0, -0.01423], [0.00824, 0, -0.00561]])
    ranges = np.array([[0, 0.14587, 0.08424], [0, -0.13706, -0.09248]])
    found = locate(ranges, mics, 0.00015, height=0)
    assert "gate" not in found.outcome
    assert not (found.bearing_std < 1).any()


def test_nearly_level_microphones_give_the_papers_result():
    rng = np.random.default_rng(0)
    ranges = ranges_of(PAPER, rng.uniform(-2, 4, (500, 2))) + rng.normal(0, 0.002, (500, 3))
    level, tilted = locate(ranges, PAPER), locate(ranges, np.c_[PAPER, [1e-6, 0, 0]], height=0)
    single = level.trusted & ~level.ambiguous
    assert single.sum() > 200
    assert tilted.xy[single] == pytest.approx(level.xy[single], abs=1e-4)
    assert (tilted.outcome == level.outcome).mean() > 0.97


@pytest.mark.parametrize("count", [3, 4, 8])
def test_the_ellipse_holds_the_truth_and_more_microphones_shrink_it(count):
    rng = np.random.default_rng(1)
    mics, x = ring(8, rng)[[0, 3, 5, 1, 2, 4, 6, 7]], np.array([0.3, -0.2])
    ranges = ranges_of(mics, x) + rng.normal(0, 0.002, (3000, 8))
    found, three = (locate(ranges[:, :n], mics[:n], height=0) for n in (count, 3))
    error, cov = (found.xy - x)[found.trusted], found.cov[found.trusted]
    chi2 = np.einsum("ni,nij,nj->n", error, np.linalg.inv(cov), error)
    assert np.mean(chi2 < 5.991) == pytest.approx(0.95, abs=0.025)
    assert np.mean(error**2) <= np.mean((three.xy - x) ** 2)
    assert np.mean(found.outcome == "gate") == pytest.approx(0.05 * (count == 4), abs=0.015)


@pytest.mark.parametrize("bad", [[0], [2, 5], [0, 1, 7]])
def test_wrong_microphones_are_left_out(bad):
    mics = ring(9, np.random.default_rng(2))
    ranges = ranges_of(mics, [0.4, 0.5])
    ranges[bad] += np.linspace(0.3, 1.1, len(bad))
    found = locate(ranges, mics, height=0)
    assert np.flatnonzero(~found.used).tolist() == bad
    assert found.xy == pytest.approx([0.4, 0.5], abs=1e-4)


@pytest.mark.parametrize("mics", [[[0, 0], [1, 0], [2.5, 0]], [[0, 0], [1, 0.001], [2, 0], [3, 0]]])
def test_a_line_has_two_sides_until_the_region_picks_one(mics):
    ranges = ranges_of(mics, [1.2, -1.5])
    both = locate(ranges, mics)
    assert sorted([both.xy[1], both.alternative_xy[1]]) == pytest.approx([-1.5, 1.5], abs=0.02)
    one = locate(ranges, mics, region=[[-2, -4], [5, 0]])
    assert not one.ambiguous
    assert one.xy == pytest.approx([1.2, -1.5], abs=1e-3)


def test_a_region_removes_a_twin_outside_and_keeps_one_inside():
    ranges = ranges_of(PAPER, [3, -1])
    assert locate(ranges, PAPER, region=[[-4, -4], [6, 6]]).ambiguous
    assert not locate(ranges, PAPER, region=[[2.5, -0.5], [4, -0.5], [4, -2], [2.5, -2]]).ambiguous
    assert locate(ranges, PAPER, region=[[-4, 1], [6, 6]]).outcome == "region"


def test_twins_that_are_one_point_are_merged_and_not_trusted():
    found = locate(ranges_of(PAPER, [2.3, 0]), PAPER, 0.0005)
    assert (found.outcome) == "position"
    assert not found.ambiguous
    assert not found.trusted


@pytest.mark.parametrize("source", [[3, 0, 0], [-0.3, 0.5, 0.6], [0.2, -0.2, 0.5]])
@pytest.mark.parametrize("mics", [BOARD, BOARD[:3]])
def test_a_board_gives_the_bearing_at_any_elevation(mics, source):
    found = locate(ranges_of(mics, source), mics, 0.0005)
    towards = np.subtract(source[:2], np.mean(mics, 0)) @ [1, 1j]
    assert found.outcome == "bearing"
    assert abs(np.angle(1j ** (found.bearing / 90) / towards, deg=True)) < 2 * found.bearing_std < 6


def test_a_bearings_deviation_is_honest():
    ranges = ranges_of(BOARD, [-2, 2, 1]) + np.random.default_rng(3).normal(0, 0.002, (4000, 4))
    found = locate(ranges, BOARD)
    assert np.nanstd(found.bearing) == pytest.approx(np.nanmedian(found.bearing_std), rel=0.1)


def test_a_wide_array_gives_only_the_bearing_of_a_far_source():
    near, far = locate(ranges_of(PAPER, [[0, 3], [-300, 300]]), PAPER).outcome
    assert (near, far) == ("position", "bearing")


def test_a_tight_region_lets_a_small_array_give_positions():
    table = [[0, 0], [0.3, 0], [0.15, 0.25]]
    found = locate(ranges_of(table, [0.1, 0.1]), table, 1e-4, region=[[0, 0], [0.3, 0.3]])
    assert found.xy == pytest.approx([0.1, 0.1])
