import dataclasses

import jax
import numpy as np
import pytest

import frame_jax as fj
from experiments.paper import algorithm

PAPER = algorithm.options_of("paper")


def test_the_papers_field_has_hard_bins_of_an_analysers_power():
    analyser = fj.filters.spectrum_analyser(8, dimensions=1)
    model = algorithm.blank_field([analyser], [(0, 0.3)], PAPER, levels=4, bins=4)
    signal = np.random.default_rng(0).integers(0, 4, 4096) / 3
    power = np.abs(np.fft.ifft(np.fft.fft(signal) * np.fft.fft(analyser.kernel[0], 4096))) ** 2
    expected = np.bincount(np.rint(power / 0.03).clip(max=3).astype(int)) / 4096
    np.testing.assert_allclose(fj.frame.histograms(model, signal[None])[0], expected, atol=0.01)


@pytest.mark.slow
def test_the_papers_fit_takes_plain_steps_until_the_histograms_match():
    model = algorithm.blank_field([fj.filters.impulse()], [(0, 1)], PAPER, levels=2, bins=2)
    model = dataclasses.replace(model, observed=np.float32([[0.8, 0.2]]))
    run = algorithm.learn_from_noise(jax.random.key(0), model, (1, 4096), 30, PAPER)
    distances = np.asarray(run.distances[: run.steps, 0])
    assert distances[:-1].min() > PAPER.learning.epsilon >= distances[-1]
    np.testing.assert_allclose(run.potentials[0], [-distances.sum(), distances.sum()], atol=1e-5)
