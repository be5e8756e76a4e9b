import numpy as np
import pytest

from experiments import variance

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def found():
    return variance.run(quick=True).numbers["patches"]


def test_hard_bins_converge_about_as_fast_as_smoothed_ones(found):
    hard, smooth = (np.mean(found["steady"][x]["steps_to_tenth"]) for x in (0, 0.75))
    assert smooth / 2 < hard < 2 * smooth < 40


def test_one_sigma_of_the_users_is_fitted_and_summarised(found):
    results = variance.run(quick=True, sigmas=0.3, steps=10)
    ((sigma, fit),) = results.numbers["patches"]["annealed"].items()
    hard, smooth = (found["annealed"][x]["errors"][:, 0].mean() for x in (0, 0.75))
    assert (sigma, fit["errors"].shape) == (0.3, (2, 10))
    assert smooth < fit["errors"][:, 0].mean() < hard
    assert "displacement at sigma 0.3:" in results.summary[-1]


def test_smoothing_smooths_the_potentials_and_keeps_their_shape(found):
    hard, middle, wide = (found["annealed"][x]["potentials"] for x in (0, 0.75, 1.25))
    roughness = np.array([np.abs(np.diff(x, 2)).sum(axis=(1, 2)) for x in (hard, middle, wide)])
    # Over 16 seeds, each of the two ratios lies between 1.56 and 1.80, and the correlation is 0.96.
    assert (roughness[:-1] / roughness[1:]).min() > 1.4
    for first, second in zip(middle, wide, strict=True):
        assert np.corrcoef(first.ravel(), second.ravel())[0, 1] > 0.93
