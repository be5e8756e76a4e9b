import numpy as np
import pytest

from experiments import mixtures

pytestmark = pytest.mark.slow


def test_mixtures_keep_the_greys_of_a_gingham_and_the_gaussian_mrf_does_not(monkeypatch):
    def quantile_gap(exemplar, sample):
        return np.abs(np.sort(exemplar[..., 1], None) - np.sort(sample[..., 1], None)).mean()

    # The real measure downloads a network.
    monkeypatch.setattr(mixtures.texture_score, "look", quantile_gap)
    found = mixtures.run(quick=True).numbers["gingham"]
    assert found["pieces"]["look"][0] < 0.5 * found[mixtures.MRF]["look"][0]
