import chex
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage, optimize

from frame_jax import histograms

VALUES = np.random.default_rng(0).normal(size=(20, 30))


def test_hard_bins_are_numpys_with_outliers_at_the_ends():
    weights = VALUES > -1.5
    expected = np.histogram(np.clip(VALUES[weights], -1, 2), 9, (-1, 2))[0] / weights.sum()
    found = histograms.histogram(VALUES, (-1, 2), 9, basis="hard", weights=weights)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_linear_knots_keep_the_mean_and_interpolate_like_numpy():
    knots, table = np.linspace(-1, 2, 7), VALUES[0, :7]
    mean = histograms.histogram(VALUES, (-1, 2), 7) @ knots
    assert mean == pytest.approx(np.clip(VALUES, -1, 2).mean(), abs=1e-5)
    expected = np.interp(VALUES, knots, table)
    np.testing.assert_allclose(histograms.lookup(VALUES, table, (-1, 2)), expected, atol=1e-5)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.sampled_from([2, 11]), st.sampled_from(["linear", "hard"]), st.none() | st.floats(0, 9))
def test_a_potentials_mean_is_its_product_with_the_histogram(bins, basis, smoothing):
    table, options = VALUES[1, :bins], {"basis": basis, "smoothing": smoothing}
    found = histograms.histogram(VALUES, (-2, 1), bins, **options)
    assert found.sum() == pytest.approx(1, abs=1e-5)
    mean = histograms.lookup(VALUES, table, (-2, 1), **options).mean()
    assert mean == pytest.approx(float(found @ table), abs=1e-5)


def test_smoothing_is_a_reflected_gaussian():
    counts = np.abs(VALUES[:2])
    expected = ndimage.gaussian_filter1d(counts, 1.25, mode="reflect", truncate=8)
    np.testing.assert_allclose(histograms.smooth(counts, 1.25), expected, atol=1e-5)
    np.testing.assert_allclose(histograms.smooth(counts, 0.0), counts, atol=1e-6)


def test_diffusion_solves_the_heat_equation():
    steps, counts = np.diff(np.eye(30), axis=0), np.abs(VALUES[0])
    expected = linalg.expm(-2.5 * steps.T @ steps) @ counts
    np.testing.assert_allclose(histograms.diffuse(counts, 2.5), expected, atol=1e-5)


def test_distance_is_half_the_l1_norm():
    np.testing.assert_allclose(histograms.distance([[1, 0], [0.5, 0.5]], [[0, 1]] * 2), [1, 0.5])


class TestRankMatching(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_it_is_the_optimal_assignment(self):
        values, goals = VALUES[0], np.sort(VALUES[1])
        _, best = optimize.linear_sum_assignment(np.square(values[:, None] - goals))
        found = self.variant(histograms.by_rank)(values, goals)
        np.testing.assert_allclose(found, goals[best], rtol=1e-6)

    @chex.variants(with_jit=True, without_jit=True)
    def test_equal_values_take_the_reference_s_quantiles_in_random_order(self):
        found = self.variant(histograms.match)(jax.random.key(0), np.zeros(20), np.arange(100.0))
        np.testing.assert_array_equal(np.sort(found), np.arange(2, 100, 5))
        assert (np.diff(found) < 0).any()
