import numpy as np
import pytest

from experiments import variance


@pytest.fixture(scope="module")
def found():
    return variance.run(quick=True).numbers["patches"]


def test_hard_bins_converge_about_as_fast_as_smoothed_ones(found):
    hard, smooth = (np.mean(found["steady"][x]["steps_to_tenth"]) for x in (0.0001, 0.75))
    assert smooth / 2 < hard < 2 * smooth < 40


def test_smoothing_smooths_the_potentials_and_keeps_their_shape(found):
    hard, middle, wide = (x["potentials"].mean(axis=0) for x in found["annealed"].values())
    roughness = [np.abs(np.diff(x, 2)).sum() for x in (hard, middle, wide)]
    assert roughness[0] > 1.3 * roughness[1] > 1.3 * roughness[2]
    assert np.corrcoef(middle.ravel(), wide.ravel())[0, 1] > 0.9
