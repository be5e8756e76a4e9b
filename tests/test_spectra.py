import jax
import numpy as np
import pytest

from frame_jax.filters import spectra


def moving_average(shape):
    """Its correlation is 1/2 at a lag of (1, 2) either way, and 0 at every other."""
    white = np.random.default_rng(0).normal(size=shape)
    return white + np.roll(white, (1, 2), axis=(0, 1))


def test_the_autocorrelation_is_that_of_the_valid_pixels():
    plane, valid = moving_average((300, 300)), np.ones((300, 300), bool)
    valid[::7], plane[::7] = False, 99
    expected = np.zeros((13, 13))
    expected[6, 6], expected[7, 8], expected[5, 4] = 1, 0.5, 0.5
    np.testing.assert_allclose(
        spectra.autocorrelation([plane], [valid], (6, 6)), expected, atol=0.02
    )


def test_noise_has_unit_variance_and_the_given_correlation():
    plane = moving_average((300, 300))
    correlation = spectra.autocorrelation([plane], [np.ones(plane.shape, bool)], (6, 6))
    noise = np.asarray(spectra.correlated_noise(jax.random.key(0), correlation, (201, 250)))
    for lag, expected in [((0, 0), 1), ((1, 2), 0.5), ((1, -2), 0)]:
        assert (noise * np.roll(noise, lag, axis=(0, 1))).mean() == pytest.approx(
            expected, abs=0.03
        )
