"""The samplers and the learner, against Gaussian fields, whose covariances have a closed form."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import references
from scipy import ndimage

import frame_jax as fj
from frame_jax.continuous import HMC, Langevin, Mass, Options, SampleOptions
from frame_jax.continuous.spectrum import Spectrum

KEY = jax.random.key(0)
LAGS = (0, 0), (0, 1), (1, 0), (1, 1)
POTENTIALS = np.float32([1.0, -0.55, -0.3, 0.05])


@fj.pytree
class Products:
    def statistics(self, x):
        return jnp.stack([(x * jnp.roll(x, lag, (0, 1))).mean() for lag in LAGS])


def power(side, potentials=POTENTIALS):
    waves = 2 * np.pi / side * np.indices((side, side))
    return 0.5 / sum(
        a * np.cos(np.tensordot(x, waves, 1)) for a, x in zip(potentials, LAGS, strict=True)
    )


def covariances(spectrum):
    return np.fft.ifft2(spectrum).real[tuple(np.transpose(LAGS))]


def draw(side, seed=0):
    noise = np.fft.fft2(np.random.default_rng(seed).normal(size=(side, side)))
    return np.float32(np.fft.ifft2(noise * np.sqrt(power(side))).real)[..., None]


def field(sampler):
    return fj.maxent.Model((Products(),), (POTENTIALS,), (np.zeros(4, np.float32),), sampler)


def rough_mass():
    """Any spectrum must give the right answer; this one is not the field's."""
    one, lags = np.ones((1, 1), np.float32), np.float32([[[0, 0.1, 0], [0.3, 1, 0.3], [0, 0.1, 0]]])
    return Mass(
        Spectrum(0 * one[0], 2 * one, one / 2, lags, np.float32([[-9], [9]]), one, one[0], 1)
    )


def mean_statistics(model, chains=64, steps=150):
    def chain(key):
        def step(state, key):
            state, seen = model.sampler.step(key, model, state)
            return state, (model.statistics(state.position)[0], seen.acceptance)

        first = model.sampler.init(key, model, (8, 8, 1))
        return jax.lax.scan(step, first, jax.random.split(jax.random.fold_in(key, 1), steps))[1]

    found, accepted = jax.jit(jax.vmap(chain))(jax.random.split(KEY, chains))
    means = np.asarray(found[:, 30:].mean(axis=1))
    return means.mean(axis=0), means.std(axis=0) / chains**0.5, float(accepted[:, 30:].mean())


SAMPLERS = {
    "hmc": (HMC(rough_mass(), leapfrogs=9), 0.79),
    "plain hmc": (HMC(leapfrogs=4), 0.86),
    "langevin": (Langevin(rough_mass()), 0.93),
    "mala": (Langevin(friction=100.0), 0.93),
}


@pytest.mark.parametrize("name", references.slow_except(SAMPLERS, "hmc", "langevin"))
def test_a_sampler_gives_a_gaussian_field_s_covariances_and_tunes_its_step(name):
    sampler, target = SAMPLERS[name]
    found, errors, acceptance = mean_statistics(field(sampler))
    assert errors.max() < 0.005
    assert (np.abs(found - covariances(power(8))) < 4 * errors).all()
    assert acceptance == pytest.approx(target, abs=0.03)


def test_without_the_metropolis_test_a_stiff_field_is_measurably_wrong():
    stiff = dataclasses.replace(field(HMC(metropolis=False)), potentials=(12 * POTENTIALS,))
    found, errors, _ = mean_statistics(stiff)
    assert found[0] - covariances(power(8))[0] / 12 > 10 * errors[0]


def test_quadratic_features_recover_a_gaussian_field_s_potentials():
    model = fj.maxent.observe([Products()], draw(256), HMC(leapfrogs=8))
    model = dataclasses.replace(model, potentials=(np.float32([0.5, 0, 0, 0]),))
    model, _ = fj.maxent.fit(KEY, model, (48, 48, 1), optax.sgd(0.1), steps=600)
    np.testing.assert_allclose(model.potentials[0], POTENTIALS, atol=0.02)


@pytest.fixture(scope="module")
def gaussian():
    return fj.continuous.fit(KEY, draw(256), features=[], options=Options(size=96))[0]


@pytest.mark.slow
def test_the_spectrum_alone_recovers_a_gaussian_field(gaussian):
    # At the mean, the Hessian of the energy is the precision.
    slope, impulse = jax.grad(lambda x: fj.energy(gaussian, x)), np.zeros((32, 32, 1), np.float32)
    impulse[0, 0] = 1
    precision = jax.jvp(slope, (0 * impulse,), (impulse,))[1][..., 0]
    ratios = np.fft.fft2(precision).real * power(32)
    assert ratios.mean() == pytest.approx(1, abs=0.06)
    assert ratios.std() < 0.15
    for frozen in (False, True):
        sample = fj.sample(KEY, gaussian, (128, 128), options=SampleOptions(frozen=frozen))
        np.testing.assert_allclose(
            Products().statistics(sample), covariances(power(128)), atol=0.07
        )


@pytest.mark.slow
@pytest.mark.parametrize("metropolis", [False, True])
def test_the_posterior_of_a_gaussian_field_is_the_wiener_filter_s(gaussian, metropolis):
    noise, spectrum = 0.5, power(32)
    data = draw(32, 1) + noise * np.float32(np.random.default_rng(2).normal(size=(32, 32, 1)))
    gains = spectrum / (spectrum + noise**2)
    found = fj.continuous.posterior(
        KEY,
        gaussian,
        lambda x: -jnp.square(x - data).sum() / (2 * noise**2),
        data,
        steps=8000,
        boundary="wrap",
        metropolis=metropolis,
    )
    expected = np.fft.ifft2(np.fft.fft2(data[..., 0]) * gains).real
    assert np.std(found.mean[..., 0] - expected) < 0.05 < 0.2 < np.std(data[..., 0] - expected)
    assert found.deviation.mean() == pytest.approx(noise * gains.mean() ** 0.5, rel=0.05)


@pytest.mark.slow
def test_inpainting_a_gaussian_field_draws_from_its_conditional(gaussian):
    image, hole = draw(32, 3), np.pad(np.ones((3, 3), bool), [(14, 15), (14, 15)])
    # The hole lies on the field's highest hill, where the conditional mean is far from 0.
    hill = ndimage.uniform_filter(image[..., 0], 5, mode="wrap").argmax()
    image = np.roll(image, 15 - np.array(divmod(hill, 32)), (0, 1))
    kernel = np.fft.ifft2(1 / power(32)).real
    y, x = np.indices((32, 32)).reshape(2, -1)
    rows = kernel[y[hole.ravel(), None] - y, x[hole.ravel(), None] - x]
    covariance = np.linalg.inv(rows[:, hole.ravel()])
    mean = -covariance @ rows[:, ~hole.ravel()] @ image[~hole, 0]
    options = SampleOptions(frozen=True, steps=200)
    fill = jax.jit(jax.vmap(lambda key: fj.inpaint(key, gaussian, image, hole, options=options)))
    found = np.asarray(fill(jax.random.split(KEY, 128)))[:, hole, 0]
    assert np.abs(found.mean(axis=0) - mean).max() < 0.3 < np.abs(mean).max() / 2
    assert found.var(axis=0).mean() == pytest.approx(np.diag(covariance).mean(), rel=0.2)


@pytest.mark.slow
def test_a_blackjax_kernel_is_a_sampler(model):
    from examples import blackjax_sampler

    found, errors, _ = mean_statistics(field(blackjax_sampler.BlackJaxHMC(0.3)))
    assert (np.abs(found - covariances(power(8))) < 4 * errors).all()
    start = fj.sample(KEY, model, (32, 32))
    last = blackjax_sampler.run_on(KEY, model, start)
    assert np.abs(last - start).mean() > 0.005
    assert fj.continuous.drift(model, last) < 1
