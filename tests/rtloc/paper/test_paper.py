"""The paper's estimator against brute force, its own formulas and Monte Carlo."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import rtloc
from rtloc.arrays import as_points, inverse, quadratic_form
from rtloc.geometry.measurement import to_tau
from rtloc.geometry.microphones import Geometry
from rtloc.paper.projections import onto_ellipse, projection_count
from rtloc.paper.reduction import closure_chi2, reduce_pairs
from rtloc.paper.triangle import Triangle

PAPER = np.array([[0.0, 0], [2, 0], [2, 2]])
seeds = st.integers(0, 2**32 - 1)


def tau_of(mics, x):
    ranges = np.linalg.norm(np.asarray(x)[..., None, :] - mics, axis=-1)
    return ranges[..., 1:] - ranges[..., :1]


def random_case(seed):
    rng = np.random.default_rng(seed)
    mics, shape = rng.normal(size=(3, 2)), rng.normal(size=(2, 2))
    assume(abs(np.linalg.det(mics[1:] - mics[0])) > 0.2)
    return rng, mics, (shape @ shape.T + 0.2 * np.eye(2)) * 1e-4


@given(seeds)
def test_one_model_recovers_any_source(seed):
    rng, mics, cov = random_case(seed)
    x = rng.normal(size=(50, 2)) * 10 ** rng.uniform(-1, 1.5, (50, 1))
    found = rtloc.blind_mle(tau_of(mics, x), mics, cov=cov)
    assert np.nanmin(np.linalg.norm(found.xy - x[:, None], axis=2), 1).max() < 1e-4


@given(seeds)
def test_no_place_of_a_model_fits_better_than_its_estimate(seed):
    rng, mics, cov = random_case(seed)
    tau, geometry = rng.uniform(-3, 3, (10, 2)), Geometry.of(mics)
    places = rng.normal(size=(20_000, 2)) * 10 ** rng.uniform(-1, 3, (20_000, 1))
    models = Triangle(geometry).model_of(as_points(places) - geometry.origin)
    chi2 = quadratic_form(inverse(cov), as_points(tau_of(mics, places) - tau[:, None]))
    found = rtloc.blind_mle(tau, mics, cov=cov)
    for model in set(models):
        assert (found.chi2[:, model] <= chi2[:, models == model].min(1) * (1 + 1e-9) + 1e-9).all()
    finite = found.kind != "infinity"
    assert tau_of(mics, found.xy[finite]) == pytest.approx(found.tau[finite], abs=1e-6)


@given(seeds)
def test_projections_on_the_ellipse_match_a_search(seed):
    rng, mics, cov = random_case(seed)
    triangle, metric, tau = Triangle(Geometry.of(mics)), inverse(cov), as_points(rng.normal(size=2))
    rim = triangle.tau_at_infinity(np.exp(2j * np.pi * np.arange(20_000) / 20_000))
    distance = quadratic_form(metric, rim - tau)
    closed = triangle.tau_at_infinity(onto_ellipse(triangle, tau, metric))
    assert quadratic_form(metric, closed - tau).min() <= distance.min() * (1 + 1e-9)
    rising = np.roll(distance, 1) < distance
    assert projection_count(triangle, tau, metric) == (rising != np.roll(rising, 1)).sum()


def test_the_astroid_is_the_one_printed_in_section_4_3():
    a, b = np.random.default_rng(0).uniform(-3, 3, (2, 2000))
    sextic = a**6 + 6 * a**5 * b + 18 * a**4 * b**2 + 32 * a**3 * b**3 + 36 * a**2 * b**4
    sextic += 24 * a * b**5 + 8 * b**6 + 48 * a**4 - 24 * a**3 * b - 588 * a**2 * b**2
    sextic += -696 * a * b**3 - 132 * b**4 + 1200 * a**2 + 2400 * a * b + 2400 * b**2 - 8000
    counts = projection_count(Triangle(Geometry.of(PAPER)), a + 1j * b, np.eye(2))
    assert counts.tolist() == np.where(sextic < 0, 4, 2).tolist()


@given(seeds)
def test_order_and_map_coordinates_change_nothing(seed):
    rng, mics, _ = random_case(seed)
    x, order, shift = rng.normal(size=2), rng.permutation(3), np.array([5e5, 4e6])
    plain = rtloc.blind_mle(tau_of(mics, x), mics, sigma=1e-3)
    moved = rtloc.blind_mle(tau_of(mics[order], x), mics[order] + shift, sigma=1e-3)
    exact = (plain.chi2 == 0)[[0, *(order + 1)]]
    assert (moved.xy - shift)[exact] == pytest.approx(plain.xy[[0, *(order + 1)]][exact], abs=1e-3)


def test_a_far_source_lies_in_its_own_direction():
    found = rtloc.blind_mle(1.002 * tau_of(PAPER, [-3e6, 3e6]), PAPER, sigma=0.005)
    assert found.kind[0] == "infinity"
    assert found.bearing[0] == pytest.approx(135, abs=0.2)


@pytest.mark.parametrize("significance", [0.05, 0.2])
@pytest.mark.parametrize(("source", "share"), [([1.3, 0.7], 0), ([-1, 0], 0.5), ([-3e6, 3e6], 0.5)])
def test_the_gate_loses_half_its_level_on_a_boundary_and_none_inside(source, share, significance):
    tau = tau_of(PAPER, source) + np.random.default_rng(1).normal(0, 0.005, (40_000, 2))
    found = rtloc.blind_mle(tau, PAPER, sigma=0.005, significance=significance)
    assert 1 - found.accepted.any(1).mean() == pytest.approx(share * significance, rel=0.1)


def test_covariance_bias_and_remainder_predict_a_simulation():
    source, sigma = np.array([0.2, 1.6]), 0.04
    noise = np.random.default_rng(2).normal(size=(100_000, 2))
    noise = noise @ np.linalg.inv(np.linalg.cholesky(noise.T @ noise / len(noise))).T
    tau = tau_of(PAPER, source)
    errors = rtloc.blind_mle(tau + sigma * np.vstack([noise, -noise]), PAPER, sigma=sigma).xy[:, 0]
    errors -= source
    told = rtloc.blind_mle(tau, PAPER, sigma=sigma)
    assert errors.mean(0) == pytest.approx(told.bias[0], rel=0.05)
    assert errors.T @ errors / len(errors) - told.cov[0] == pytest.approx(told.delta[0], rel=0.15)
    assert rtloc.blind_mle(tau, PAPER, sigma=0.005).trusted[0]
    assert not rtloc.blind_mle(tau, PAPER, sigma=0.2).trusted[0]


def test_three_delays_reduce_to_two_and_a_closure_statistic():
    incidence = np.array([[-1, -1, 0], [1, 0, -1], [0, 1, 1]])
    given = np.array([[0.5, 0.2, -0.27]]), np.full((1, 3), 1e-4), incidence
    measured = reduce_pairs(*given, np.ones((1, 3), bool))
    tau, cov = to_tau(measured.ranges, measured.noise)
    assert tau[0] == pytest.approx([0.49, 0.21])
    assert cov[0] == pytest.approx(1e-4 / 3 * np.array([[2, 1], [1, 2]]))
    assert closure_chi2(*given, measured.ranges) == pytest.approx([3])


def test_any_leading_shape_gives_what_single_calls_give():
    tau = np.random.default_rng(3).uniform(-3, 3, (3, 1000, 2))
    whole, single = (rtloc.blind_mle(t, PAPER, sigma=0.01) for t in (tau, tau[2, 999]))
    np.testing.assert_allclose(whole.chi2[2, 999], single.chi2)
    assert rtloc.blind_mle(np.empty((0, 2)), PAPER, sigma=0.01).xy.shape == (0, 4, 2)


@pytest.mark.parametrize(
    "options",
    [{}, {"sigma": -1}, {"cov": [[1, 2], [2, 1]]}, {"sigma": 1, "significance": 2}],
)
def test_bad_noise_is_refused(options):
    with pytest.raises(rtloc.RtlocError):
        rtloc.blind_mle([0, 0], PAPER, **options)
