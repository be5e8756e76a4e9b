import jax
import numpy as np
import pyrtools
import pytest
import references

import frame_jax as fj

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("shape", "orientations"), [((37, 53, 3), 4), ((64, 22, 1), 7), ((1, 19, 1), 1)]
)
def test_pyramids_reconstruct(shape, orientations):
    image = RNG.random(shape, np.float32)
    pyramid = fj.pyramids.steerable(image, 3, orientations=orientations)
    np.testing.assert_allclose(fj.pyramids.collapse(pyramid), image, atol=1e-5)
    for boundary in ("wrap", "valid"):
        levels = fj.pyramids.laplacian(image, 4, boundary=boundary)
        np.testing.assert_allclose(
            fj.pyramids.collapse(levels, boundary=boundary), image, atol=1e-5
        )


@pytest.mark.parametrize("orientations", [3, 4])
def test_the_bands_are_those_of_pyrtools(orientations):
    image = RNG.random((64, 96))
    theirs = pyrtools.pyramids.SteerablePyramidFreq(image, 3, orientations - 1).pyr_coeffs
    ours = fj.pyramids.steerable(image, 3, orientations=orientations)
    found = {(level, k): x for level, bands in enumerate(ours.bands) for k, x in enumerate(bands)}
    found |= {"residual_highpass": ours.high, "residual_lowpass": ours.low}
    assert found.keys() == theirs.keys()
    for name, band in found.items():
        np.testing.assert_allclose(
            band[..., 0], theirs[name], atol=1e-3 * np.abs(theirs[name]).max()
        )


def test_the_gradient_of_a_round_trip_is_the_identity():
    image, weights = RNG.random((2, 13, 18, 1), np.float32)
    found = jax.grad(lambda x: (fj.pyramids.collapse(fj.pyramids.steerable(x)) * weights).sum())(
        image
    )
    np.testing.assert_allclose(found, weights, atol=1e-5)


def test_matching_splits_ties_at_random():
    reference = np.array([0, 0, 0, 5])
    first, second = (
        fj.histograms.match(jax.random.key(k), np.ones((20, 20)), reference) for k in (0, 1)
    )
    assert float((first == 5).mean()) == 0.25
    assert float((first != second).mean()) == pytest.approx(0.375, abs=0.08)
    assert fj.histograms.match(jax.random.key(0), np.array([9, 1, 4, 2]), reference).tolist() == [
        5,
        0,
        0,
        0,
    ]


def test_bars_and_quadrature_pairs_find_stripes():
    bank, stripes = fj.filters.spots_and_bars(), references.stripes((48, 48))
    assert max(abs(each.kernel.sum()) for each in bank) < 1e-6
    assert bank[int(fj.filters.local_energy(stripes, bank).mean((1, 2)).argmax())].name == "bar(90)"
    wave = np.tile(np.sin(np.pi * np.arange(48) / 3), (8, 1))
    pair = fj.filters.local_energy(wave, fj.filters.gabor_pair(6), sigma=0)
    assert pair[0].std() > 0.5 * pair[0].mean()
    assert pair.sum(axis=0).std() < 0.05 * pair.sum(axis=0).mean()
