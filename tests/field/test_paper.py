"""`Options.paper` against Algorithms 1 and 3, written out in NumPy from its checkpoints."""

import itertools

import jax
import numpy as np
import pytest
import references

import frame_jax as fj

BANK = [fj.filters.laplacian_of_gaussian(1), fj.filters.spectrum_analyser(4), [[1]], [[1, -1]]]
RANGES = [(-0.31, 0.3), (0, 0.05), (-0.1, 1.1), (-1.1, 1.1)]
IMAGE = np.rint(3 * references.stripes((48, 48), 4)) / 3


def histograms(image):
    found = []
    for each, (low, high) in zip(BANK, RANGES, strict=True):
        kernel = np.asarray(getattr(each, "kernel", each))
        response = references.convolve(image, kernel.real)
        if np.iscomplexobj(kernel) and kernel.imag.any():
            response = response**2 + references.convolve(image, kernel.imag) ** 2
        found.append(np.histogram(response.clip(low, high), 7, (low, high))[0] / image.size)
    return np.array(found)


@pytest.fixture(scope="module")
def fitted():
    options = fj.frame.Options.paper(
        bank=BANK, ranges=RANGES, levels=4, bins=7, filters=2, boundary="wrap", chain_shape=(32, 32)
    )
    reports = []
    model, _ = fj.frame.fit(jax.random.key(0), IMAGE, options=options, callback=reports.append)
    return (
        model,
        [each.state for each in reports],
        histograms(np.unique(IMAGE, return_inverse=True)[1].reshape(IMAGE.shape) / 3),
    )


@pytest.mark.slow
def test_each_step_is_equation_19_on_hard_bins_and_the_analysers_square(fitted):
    model, states, observed = fitted
    assert 1 in states[-1].chosen
    np.testing.assert_allclose(model.observed, observed[[*states[-1].chosen]], atol=0.004)
    for before, after in itertools.pairwise(states):
        difference = (histograms(after.learner[0][0] / 3) - observed)[[*after.chosen]]
        start = np.pad(before.potentials, [(0, len(after.chosen) - len(before.chosen)), (0, 0)])
        np.testing.assert_allclose(after.potentials - start, difference, atol=0.008)
    np.testing.assert_array_equal(model.potentials, states[-1].potentials)


@pytest.mark.slow
def test_a_stage_ends_at_its_first_step_within_epsilon():
    image = np.random.default_rng(0).choice(4, (64, 64), p=[0.7, 0.1, 0.1, 0.1]) / 3
    options = fj.frame.Options.paper(bank=[[[1]]], pursue=False, chain_shape=(64, 64))
    distances = fj.frame.fit(jax.random.key(0), image, options=options)[1]["distance"][:, 0]
    # The chain starts from uniform noise, and its potentials from 0.
    assert distances[0] == pytest.approx(0.45, abs=0.03)
    assert distances[-1] <= 0.035 < distances[:-1].min()


@pytest.mark.slow
def test_a_pick_is_the_largest_distance_on_the_chain_that_the_last_stage_left(fitted):
    _, states, observed = fitted
    before, after = next(x for x in itertools.pairwise(states) if len(x[1].chosen) == 2)
    distances = np.abs(histograms(before.learner[0][0] / 3) - observed).sum(axis=1) / 2
    distances[before.chosen[0]] = 0
    assert after.chosen[1] == distances.argmax()
    assert after.pick_distances[1] == pytest.approx(distances.max(), abs=0.004)


@pytest.mark.slow
def test_a_squared_analyser_is_saved_and_has_its_energy(fitted, tmp_path):
    model, states, _ = fitted
    fj.save(tmp_path / "model.npz", model)
    levels = states[-1].learner[0][0]
    expected = levels.size * (histograms(levels / 3)[[*states[-1].chosen]] * model.potentials).sum()
    found = fj.energy(fj.load(tmp_path / "model.npz"), model.palette[levels])
    np.testing.assert_allclose(found, expected, rtol=0.02)
