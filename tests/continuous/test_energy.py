"""The features and the energy, against plain loops and finite differences."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references
from scipy import interpolate

import frame_jax as fj
from frame_jax.continuous import features, observing, pooling

KEY = jax.random.key(0)
RNG = np.random.default_rng(0)


def halved(image):
    for axis in (0, 1):
        blurred = sum(w * np.roll(image, -k, axis) for k, w in enumerate([1, 3, 3, 1], -1)) / 8
        image = np.take(blurred, range(0, image.shape[axis], 2), axis)
    return image


def basis(responses, degree):
    u = responses / 1.5
    angles = np.arccos(u / np.hypot(1, u))
    return np.stack([np.hypot(1, u), *(np.cos(n * angles) for n in range(1, degree + 1))])


@pytest.mark.parametrize(
    ("shape", "octave", "stride"), [((9, 14), 0, 2), ((21, 6), 1, 1), ((1, 3), 2, 2)]
)
def test_filters_are_inner_products_with_the_windows_of_a_torus(shape, octave, stride):
    image, kernels = np.float32(RNG.random((*shape, 3))), np.float32(RNG.normal(size=(5, 4, 2, 2)))
    biases, mean, analysis = (np.float32(RNG.random(x)) for x in (5, 3, (3, 2)))
    feature = features.Filters(kernels, biases, biases, mean, analysis, octave, stride, 4)
    level = (image - mean) @ analysis
    for _ in range(octave):
        level = halved(level)
    taps = (np.roll(level, (-y, -x), (0, 1)) @ kernels[:, y, x].T for y, x in np.ndindex(4, 2))
    expected = basis(sum(taps)[::stride, ::stride] + biases, 4).mean(axis=(1, 2))
    np.testing.assert_allclose(jax.jit(feature.statistics)(image), expected, atol=1e-5)


def test_a_bank_is_rectified_pooled_and_scaled_on_the_exemplar():
    image, bank = references.stripes((48, 48)), [[[1, -1]], fj.filters.spectrum_analyser(4, 0)]
    (feature,) = fj.continuous.bank_features(image, bank, rectify=True, pool=2)
    plane, found = (image - image.mean()) / image.std(), feature.responses(image[..., None])
    for k, (real, imaginary) in enumerate(np.asarray(feature.kernels)):
        moduli = np.hypot(0.2, np.abs(references.convolve(plane, real + 1j * imaginary)))
        pooled = references.convolve(moduli, np.full((2, 2), 0.25))
        assert np.corrcoef(pooled.ravel(), found[..., k].ravel())[0, 1] > 0.9999
    np.testing.assert_allclose(found[12:-12, 12:-12].std(axis=(0, 1)), 1, atol=0.3)
    with pytest.raises(fj.InputError, match="does not fit"):
        fj.continuous.bank_features(image, [np.ones((60, 60))])


def test_a_histogram_feature_gets_cubic_b_splines_on_its_own_knots():
    feature = features.Splines(fj.maxent.histogram_feature(lambda x: x, ranges=(1, 3), bins=5))
    values, spline = np.linspace(-1, 5, 61), interpolate.BSpline.basis_element(range(-2, 3), False)
    shares = np.nan_to_num(spline(2 * (values - 1) - np.arange(-8, 13)[:, None]))
    expected = [shares[:9].sum(axis=0), *shares[9:12], shares[12:].sum(axis=0)]
    np.testing.assert_allclose(
        np.array(feature.terms(values[:, None]))[..., 0], expected, atol=1e-5
    )


def test_a_photograph_is_observed_without_its_edges_and_its_gaps():
    image = np.float32(RNG.random((12, 15, 1)))
    image[4:6, 7] = np.nan
    histograms = fj.maxent.histogram_feature(lambda x: x - jnp.roll(x, 2, 1), bins=4)
    feature, differences = features.Splines(histograms), (image[:, 2:] - image[:, :-2]).ravel()
    expected = np.mean(feature.terms(differences[~np.isnan(differences), None]), axis=1)
    np.testing.assert_allclose(observing.observe(feature, [image]), expected, atol=1e-6)
    known = ~np.isnan(image - np.roll(image, 2, 1))[..., 0] & (np.arange(15) >= 2)
    np.testing.assert_array_equal(pooling.known_sites(feature, image), known)


def test_further_axes_of_the_sites_stay_in_their_cell():
    image = np.float32(RNG.random((32, 48, 3)))
    feature = features.Splines(fj.maxent.histogram_feature(lambda x: x[..., None], bins=3))
    terms = np.reshape(feature.terms(image[..., None]), (3, 2, 16, 3, 16, 3))
    expected = terms.sum(axis=(2, 4, 5)).transpose(1, 2, 0)
    np.testing.assert_allclose(pooling.cell_sums(feature, image)[0], expected, rtol=1e-4)


def test_the_energy_is_its_equation(model, bars):
    image = np.asarray(bars[:40, :48] * 1.6 - 0.3, float)
    spectrum, expected = jax.device_get(model.spectrum), 0
    for k, feature in enumerate(model.features[:-1]):
        responses = np.asarray(feature.responses(np.float32(image)), float)
        expected += np.square(np.maximum(np.abs(responses) - feature.bounds, 0)).sum() / image.size
        terms = basis(responses, feature.degree)
        errors = np.moveaxis(terms, 0, 2) - np.asarray(model.observed[k])
        expected += (errors.mean(axis=(0, 1)) * model.potentials[k]).sum()
        cells = np.indices(errors.shape[:2]) // (16 // feature.stride)
        for own in np.ndindex(3, 3):
            weights = np.exp(-0.5 * (cells != np.reshape(own, (2, 1, 1))).sum(axis=0))
            pooled = np.average(errors.reshape(weights.size, -1), 0, weights.ravel())
            share = (weights == 1).mean()
            expected += (
                share * model.penalties[k] / 2 * np.square(pooled @ model.whitening[k]).sum()
            )
    deviation, (low, high) = spectrum.synthesis[0, 0], spectrum.limits[:, 0]
    expected += 10 * ((np.abs(image - image.clip(low, high)) / deviation) ** 3).mean()
    planes = np.fft.rfft2((image[..., 0] - spectrum.mean[0]) / deviation)
    white = np.fft.irfft2(planes / np.sqrt(spectrum.power((40, 48))[0]))
    cells = {(y, x): white[16 * y :, 16 * x :][:16, :16] for y, x in np.ndindex(3, 3)}
    powers = {at: (np.abs(np.fft.fft2(x, (16, 16))) ** 2 - x.size) / 256 for at, x in cells.items()}
    excess = 0
    for own in cells:
        near = sum(np.exp(-0.5 * np.not_equal(at, own).sum()) * x for at, x in powers.items())
        over = np.maximum(near / (2 * np.pi) - spectrum.ceilings[0], 0)
        excess += 4 * (np.hypot(2, over) - 2).sum() / image.size
    assert excess > 0.01 * expected
    expected += excess
    products = (
        np.fft.irfft2(np.abs(planes) ** 2 / np.asarray(spectrum.power((40, 48))[0])) / image.size
    )
    products[0, 0] -= 1
    expected += (np.roll(products, (8, 8), (0, 1))[:17, :17] * model.potentials[-1][0]).sum()
    expected = float(expected)
    assert float(fj.energy(model, image)) == pytest.approx(image.size * expected, rel=1e-3)
    assert float(fj.energy_map(model, image).sum()) == pytest.approx(
        image.size * expected, rel=1e-3
    )
    assert fj.log_prob(model, image, boundary="wrap") == -fj.energy(model, image)


@pytest.mark.slow
def test_gradients_in_the_image_the_potentials_and_the_filters_match_finite_differences(
    model, bars
):
    def energy(image, potentials, kernels):
        own = dataclasses.replace(model.features[1], kernels=kernels)
        changed = dataclasses.replace(
            model,
            features=(model.features[0], own, model.spectrum),
            potentials=(model.potentials[0], potentials, model.potentials[2]),
        )
        return fj.energy(changed, image)

    point = [bars[:40, :48], model.potentials[1], model.features[1].kernels]
    both = jax.jit(jax.value_and_grad(energy, (0, 1, 2)))
    for place, slope in enumerate(both(*point)[1]):
        direction = np.float32(slope / np.std(slope) + RNG.normal(size=slope.shape))
        step = 2e-4 * np.abs(point[place]).max() * direction
        up, down = (
            both(*point[:place], point[place] + x, *point[place + 1 :])[0] for x in (step, -step)
        )
        assert float(up - down) / 2 == pytest.approx(float((slope * step).sum()), rel=0.01)


def test_the_density_is_proper_even_under_potentials_that_reward_contrast(model, bars):
    hostile = dataclasses.replace(
        model, potentials=jax.tree.map(lambda x: -9 - 0 * x, model.potentials)
    )
    energies = [float(fj.energy(hostile, scale * bars[:40, :48])) for scale in (1e4, 1e5, 1e6)]
    assert 0 < 500 * energies[0] < energies[1] < energies[2] / 500


@pytest.mark.slow
def test_a_valid_boundary_ignores_the_seam_of_a_photograph(model):
    tiling = np.asarray(fj.sample(KEY, model, (32, 32)))
    photograph = np.tile(tiling, (2, 2, 1))[:40, :48] + np.linspace(-0.1, 0.1, 40)[:, None, None]
    wrap, valid = (
        np.array(fj.energy_map(model, photograph, boundary=x)) for x in ("wrap", "valid")
    )
    assert np.abs(valid[[0, -1]].mean()) < wrap[[0, -1]].mean() / 4
    assert np.isfinite(jax.grad(lambda x: fj.energy(model, x, boundary="valid"))(photograph)).all()
