"""Sources whose height is only known to lie in a range, from exact or Gaussian delays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtloc
from tests.rtloc.solvers.test_locate import BOARD, PAPER, locate, ranges_of, ring, seeds

MOUTHS, ROOM = (1.1, 1.75), [[0, 0], [6, 5]]
PLAN = np.array(
    [[1, 0.8], [5, 0.9], [3, 4.3], [0.6, 3.9], [5.4, 4], [3, 0.4], [5.6, 2.4], [0.5, 2]]
)
UNEVEN = np.array([2.2, 0.9, 2.3, 0.8, 1.9, 1.5, 0.7, 2.0])
LAYOUTS = {
    f"{count} {name}": np.c_[PLAN, heights][:count]
    for count in (3, 4, 8)
    for name, heights in {"high": [2.7] * 8, "among": [1.3] * 8, "uneven": UNEVEN}.items()
} | {"table": np.array([[2.5, 2, 0.8], [3.5, 2, 0.8], [3, 2.9, 0.8]])}
SQUARE = np.array([[0, 0, 1], [3, 0, 1], [3, 3, 1], [0, 3, 1], [1.4, 1.5, 1]])


def lines_of(mics, ranges, **options):
    return locate(ranges, mics, 0.005, height=MOUTHS, region=ROOM, **options)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_ellipse_holds_the_truth_and_is_no_wider_than_the_error(name):
    rng, mics = np.random.default_rng(0), LAYOUTS[name]
    truth = rng.uniform([0.6, 0.6, MOUTHS[0]], [5.4, 4.4, MOUTHS[1]], (6000, 3))
    found = lines_of(mics, ranges_of(mics, truth) + rng.normal(0, 0.005, (len(truth), len(mics))))
    assert np.mean(np.isin(found.outcome, ["position", "bearing"])) > 0.93
    single = (found.outcome == "position") & ~found.ambiguous
    assert single.mean() > 0.55

    error, cov = (found.xy - truth[:, :2])[single], found.cov[single]
    assert np.mean(np.einsum("ni,nij,nj->n", error, np.linalg.inv(cov), error) < 5.991) >= 0.93
    stated, real = np.trace(cov, 0, 1, 2).mean() ** 0.5, (2 * np.mean(error**2)) ** 0.5
    assert 1 / 1.3 < stated / real < 1.3
    z_error, z_std = (found.z - truth[:, 2])[single], found.z_std[single]
    assert np.mean(abs(z_error) < 1.96 * z_std) > 0.9
    assert 1 / 1.3 < np.sqrt(np.mean(z_std**2) / np.mean(z_error**2)) < 1.3


@given(seeds, st.integers(5, 20), st.sampled_from([1, 30]))
def test_any_array_at_any_scale_finds_the_height(seed, count, scale):
    rng = np.random.default_rng(seed)
    mics, truth = scale * ring(count, rng), scale * rng.uniform(-0.9, 0.9, (4, 3))
    found = locate(ranges_of(mics, truth), mics, 1e-4 * scale, height=(-scale, 4 * scale))
    assert found.used.all()
    errors = [abs(z - truth[:, 2]) for z in (found.z, found.alternative_z)]
    assert np.fmin(*errors).max() < 0.02 * scale


@given(seeds, st.integers(3, 7), st.sampled_from([0.05, 1, 50]))
def test_any_delays_give_a_regular_answer_or_none(seed, count, size):
    rng = np.random.default_rng(seed)
    mics = size * rng.normal(size=(count, 3)) * [1, rng.choice([0, 0.01, 1]), rng.choice([0, 1])]
    places = size * rng.normal(size=(20, 3)) * 10 ** rng.uniform(-1, 3, (20, 1))
    noise = size * rng.normal(size=(20, count)) * 10 ** rng.uniform(-5, 0, (20, 1))
    heights = np.sort(size * rng.normal(size=2) * 10 ** rng.uniform(-2, 1))
    found = locate(ranges_of(mics, places) + noise, mics, 0.003 * size, height=heights)
    placed = found.outcome == "position"
    assert (np.linalg.eigvalsh(found.cov[placed]) > 0).all()
    assert found.z[placed] == pytest.approx(found.z[placed].clip(*heights))
    assert (found.bearing_std[placed | (found.outcome == "bearing")] > 0).all()


def test_a_range_without_width_is_the_exact_plane():
    ranges = ranges_of(PAPER, [0.4, 1.1])
    plane, thin = locate(ranges, PAPER), locate(ranges, PAPER, height=(0, 0))
    assert (thin.xy.tolist(), thin.z, thin.z_std) == (plane.xy.tolist(), 0, 0)


def test_three_microphones_keep_their_twins():
    found = locate(ranges_of(PAPER, [3, -1, 0.1]), PAPER, height=(0, 0.2))
    assert found.ambiguous
    assert found.alternative_xy == pytest.approx([3, -1], abs=0.15)


def test_a_level_array_has_a_mirror_image_until_the_range_picks_a_side():
    ranges = ranges_of(SQUARE, [0.8, 0.5, 2])
    both, below = (locate(ranges, SQUARE, height=h) for h in ((-1, 3), (-1, 1)))
    assert both.ambiguous
    assert [both.z, both.alternative_z] == pytest.approx([2, 0], abs=0.01)
    assert not below.ambiguous
    assert (below.z) == pytest.approx(0, abs=0.01)


def test_an_upright_array_has_a_mirror_image_until_the_region_picks_a_side():
    mics = [[-1, 0, 1], [0, 0, 1], [1, 0, 1], [0, 0, 2]]
    ranges = ranges_of(mics, [0.3, -2, 2.4])
    assert locate(ranges, mics, 0.0005, height=(0, 5)).ambiguous
    one = locate(ranges, mics, 0.0005, height=(0, 5), region=[[-5, -5], [5, 0]])
    assert not one.ambiguous
    assert [*one.xy, one.z] == pytest.approx([0.3, -2, 2.4], abs=0.01)


def test_a_line_leaves_an_arc_on_each_side():
    mics = [[0, 0, 1], [1, 0, 1], [2.5, 0, 1], [3, 0, 1]]
    found = locate(ranges_of(mics, [1.2, 2, 1.7]), mics, height=MOUTHS)
    assert sorted([found.xy[1], found.alternative_xy[1]]) == pytest.approx([-2.06, 2.06], abs=0.02)
    assert found.z_std == pytest.approx(np.ptp(MOUTHS) / 12**0.5, rel=0.05)


def test_the_gate_keeps_its_level_and_refuses_a_height_outside_the_range():
    rng, mics = np.random.default_rng(1), LAYOUTS["8 uneven"][:5]
    ranges = ranges_of(mics, [2.2, 2.9, 1.4]) + rng.normal(0, 0.005, (3000, 5))
    assert np.mean(lines_of(mics, ranges).outcome == "gate") == pytest.approx(0.05, abs=0.015)
    assert lines_of(mics, ranges_of(mics, [2.2, 2.9, 0.3])).outcome == "gate"


def test_wrong_microphones_are_left_out_and_good_ones_kept():
    mics = 10 * ring(9, np.random.default_rng(2))
    ranges = ranges_of(mics, [4, 5, 17])
    ranges[[1, 6]] += [3, 7]
    found = locate(ranges, mics, 0.02, height=(0, 30))
    assert np.flatnonzero(~found.used).tolist() == [1, 6]
    assert [*found.xy, found.z] == pytest.approx([4, 5, 17], abs=0.05)


def test_a_source_too_far_for_range_is_a_bearing_with_an_elevation():
    mics = np.array([[0, 0, 1], [1, 0, 1], [0.5, 0.87, 1], [0.5, 0.29, 1.82]])
    ranges = ranges_of(mics, mics.mean(0) + np.array([40, -40, 40 * 2**0.5]))
    found = locate(
        ranges + np.random.default_rng(3).normal(0, 0.002, (300, 4)), mics, height=(0, 120)
    )
    assert not (found.outcome == "position").any()
    assert np.nanmedian([found.bearing, found.elevation], 1) == pytest.approx([315, 45], abs=0.3)
    assert np.mean(abs(found.elevation - 45) < 2 * found.elevation_std) > 0.88


@pytest.mark.parametrize(
    ("mics", "height", "truth", "told"),
    [
        (BOARD, None, 35, 35),
        (BOARD, (-2, -0.5), -35, -35),
        (BOARD, (0.5, 2), -35, 35),
        ([[*mic, 0.04 * (n % 2)] for n, mic in enumerate(BOARD)], None, -35, -35),
        ([[-0.05, 0, 0], [0.05, 0, 0], [0, 0, 0.08], [0.01, 0, -0.04]], None, -35, -35),
    ],
)
def test_a_board_tells_the_elevation_on_the_side_that_it_can_know(mics, height, truth, told):
    up, turn = np.radians([truth, 40])
    source = 20 * np.array([np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)])
    found = locate(ranges_of(mics, source), mics, 0.0003, height=height, region=[[-9, 0], [9, 9]])
    assert (found.bearing, found.elevation) == pytest.approx((40, told), abs=1)


def test_a_short_line_cannot_tell_the_elevation():
    line = [[-0.03, 0], [0, 0], [0.03, 0]]
    assert np.isnan(locate(ranges_of(line, [1, 2, 1]), line, 0.0003).elevation)


@pytest.mark.parametrize("height", [(2, 1), (0, 1e6), (0, np.nan), (0, 1, 2)])
def test_what_is_no_range_is_refused(height):
    with pytest.raises(rtloc.RtlocError, match="height"):
        rtloc.locate([0, 0], PAPER, sigma=0.01, height=height)
