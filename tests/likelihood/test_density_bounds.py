"""The likelihood of Gaussian and continuous fields, against closed forms and dense matrices."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import ndimage, special, stats

import frame_jax as fj
from frame_jax.continuous.spectrum import Spectrum

KEY = jax.random.key(0)
SEEDS = jax.random.split(KEY, 20)
GRAIN = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96, 3)), (1, 0.5, 0.5))
# Its grain is slanted, and its channels are correlated.
COLOUR = np.float32(0.5 + 0.2 * (GRAIN + np.roll(GRAIN, (1, 1), (0, 1))))


def hessian(model, shape):
    """The precision matrix of a quadratic energy on a torus."""
    found = jax.jit(jax.hessian(lambda x: fj.energy(model, x.reshape(shape))))
    return np.asarray(found(np.full(np.prod(shape), 0.5, np.float32)), float)


def nats_of_a_window(covariances, values):
    """`-log` of a stationary Gaussian field's density, with a mean of 0, on a window."""
    y, x = np.indices(values.shape).reshape(2, -1)
    matrix = covariances[y[:, None] - y, x[:, None] - x]
    return -stats.multivariate_normal(cov=matrix).logpdf(values.ravel())


def test_a_gaussian_field_s_density_is_normalised():
    model, image = fj.mrf.fit_gaussian(COLOUR, radius=1), COLOUR[:4, :5]
    normal = stats.multivariate_normal(
        np.tile(model.mean, 20), np.linalg.inv(hessian(model, (4, 5, 3)))
    )
    found = fj.log_partition(KEY, model, (4, 5))
    assert found.low == found.high
    expected = normal.logpdf(image.ravel())
    assert fj.log_prob(model, image, log_z=found.log_z) == pytest.approx(expected, abs=0.01)


def test_a_gaussian_field_codes_a_window_by_its_marginal_density():
    model = fj.mrf.fit_gaussian(COLOUR[..., 0], radius=2)
    impulse = np.pad([[1.0]], (0, 127))
    slope = jax.grad(lambda x: fj.energy(model, x + model.mean[0]))(impulse)
    covariances = np.fft.ifft2(1 / np.fft.fft2(slope).real).real
    stored = np.uint16(65535 * COLOUR[:24, :30, 0])
    nats = nats_of_a_window(covariances, stored / 65535 - float(model.mean[0]))
    found = jax.jit(fj.bits_per_pixel)(KEY, model, stored)
    assert found.low == found.high
    assert found.low == pytest.approx(nats / stored.size / np.log(2) + 16, abs=0.002)


def test_a_gaussian_field_s_code_is_complete_on_coarse_colours():
    model, levels = fj.mrf.fit_gaussian(COLOUR, radius=1), np.float32([0.4, 0.6])
    images = levels[np.indices((2,) * 6).reshape(6, -1).T].reshape(-1, 1, 2, 3)
    found = jax.vmap(lambda x: fj.bits_per_pixel(KEY, model, x, levels=levels).low)(images)
    assert (2.0 ** (-2 * found)).sum() == pytest.approx(1, abs=1e-4)


def continuous_gaussian(covariances):
    """A continuous model of the spectrum alone, whose barrier is far away."""
    parts = [0.5], [[10]], [[0.1]], covariances[None], [[-2], [3]], [[0]], [1]
    spectrum = Spectrum(*(np.float32(each) for each in parts), rank=1)
    # The field has 0.7 of the spectrum's variance, so it is not the base of the annealing.
    potentials, observed = (spectrum.white() / 1.4,), (0 * spectrum.white(),)
    sampler = fj.continuous.HMC()
    return fj.continuous.Model(
        (spectrum,), potentials, observed, sampler, (), (), (8, 8), "uint8", None
    )


def assert_holds(found, truth, width):
    assert ((found.low <= truth) & (truth <= found.high)).sum() >= 19
    assert 0 < np.median(found.high - found.low) < width


SLANTED = np.array([[0.2, 0.1, 0], [0.1, 1, 0.1], [0, 0.1, 0.2]])


@pytest.mark.slow
def test_a_continuous_model_s_interval_holds_a_determinant():
    model = continuous_gaussian(SLANTED)
    truth = -np.linalg.slogdet(hessian(model, (8, 10, 1)) / (2 * np.pi))[1] / 2
    found = jax.vmap(lambda x: fj.log_partition(x, model, (8, 10), chains=8, steps=128))(SEEDS)
    assert_holds(found, truth, 4)


@pytest.mark.slow
def test_a_continuous_model_s_interval_holds_the_integral_over_the_cells():
    values = 0.5 + 0.1 * np.random.default_rng(0).normal(size=(16, 16))

    def score(model, levels, seeds=SEEDS):
        settings = {"levels": levels, "chains": 1, "steps": 128}
        found = [fj.bits_per_pixel(each, model, values, **settings) for each in seeds]
        return jax.tree.map(lambda *ends: np.array(ends), *found)

    # Over narrow cells, the integral is the density times their volume.
    levels = np.linspace(0, 1, 1024)
    covariances = np.roll(np.pad(0.007 * SLANTED, (0, 45)), (-1, -1), (0, 1))
    nats = nats_of_a_window(covariances, np.rint(values * 1023) / 1023 - 0.5) / values.size
    assert_holds(score(continuous_gaussian(SLANTED), levels), np.log2(1023 * np.exp(nats)), 0.45)

    # Most of these pixels lie in the two endless cells, and they are independent.
    levels = np.linspace(0.45, 0.55, 1024)
    edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
    chances = np.diff(special.ndtr((edges - 0.5) / np.sqrt(0.007)))[np.digitize(values, edges) - 1]
    white = continuous_gaussian(np.pad([[1.0]], 1))
    found, truth = score(white, levels, SEEDS[:3]), -np.log2(chances).mean()
    assert ((truth - 0.45 < found.low) & (found.low < truth)).all()
    assert ((truth < found.high) & (found.high < truth + 0.45)).all()


@pytest.mark.parametrize("model", [continuous_gaussian(SLANTED), fj.mrf.potts(3, {(0, 2): 1.0})])
def test_the_bounds_are_single_precision_in_64_bit_mode(model):
    with jax.enable_x64(True):
        found = jax.eval_shape(fj.bits_per_pixel, KEY, model, COLOUR[:12, :9, 0])
    assert found.low.dtype == found.high.dtype == np.float32


def test_a_photograph_has_no_false_seam():
    ramp = np.linspace(0, 1, 32, dtype=np.float32)[None].repeat(32, axis=0)
    model, halves = fj.mrf.ising(1.0), ramp.round()
    assert fj.log_prob(model, halves) - fj.log_prob(model, 0 * halves) == -2 * 32
    assert fj.log_prob(model, halves, boundary="wrap") == -fj.energy(model, halves)
    with pytest.warns(UserWarning, match="edges do not match"):
        fj.log_prob(model, ramp, log_z=1.0)
    with pytest.raises(fj.InputError, match="bits_per_pixel"):
        fj.log_prob(model, ramp, log_z=1.0, boundary="valid")
    # One wall between the halves costs 2 nats in each of the 4 rows.
    bits = [fj.bits_per_pixel(KEY, model, x[:4, 14:18]).low for x in (halves, 0 * halves)]
    assert (bits[0] - bits[1]) * 16 * np.log(2) == pytest.approx(8, abs=1e-3)


@pytest.mark.parametrize(
    ("image", "settings", "message"),
    [
        (1000 * COLOUR, {}, "levels are unknown"),
        (1e-4 * COLOUR, {}, "levels are unknown"),
        (np.int16(1000 * COLOUR), {}, "levels are unknown"),
        (COLOUR[..., 0], {}, "channel"),
        (COLOUR, {"levels": 1}, "levels"),
        (COLOUR, {"levels": [0.5, 0.2]}, "increasing"),
        (COLOUR, {"steps": 0}, "steps"),
    ],
)
def test_bad_input_is_refused(image, settings, message):
    with pytest.raises(fj.InputError, match=message):
        fj.bits_per_pixel(KEY, fj.mrf.fit_gaussian(COLOUR[:9, :9], radius=1), image, **settings)


def test_a_family_of_one_s_own_is_asked_for_its_code_length():
    @fj.pytree
    class Uniform:
        channels: int = fj.static()

    def score(key, model, image, *, levels, chains, steps):
        return (model.channels * np.log2(len(levels)),) * 2

    family = fj.register("test.uniform", fj.Family(model=Uniform))
    with pytest.raises(fj.InputError, match="no density"):
        fj.bits_per_pixel(KEY, Uniform(3), COLOUR)
    fj.register("test.uniform", dataclasses.replace(family, has_density=True, bits_per_pixel=score))
    assert fj.bits_per_pixel(KEY, Uniform(3), COLOUR).high == 24
    with pytest.raises(fj.InputError, match="no `log_partition`"):
        fj.log_partition(KEY, Uniform(3), (4, 4))
