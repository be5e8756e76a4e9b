"""The samplers and the learner, against Gaussian fields, whose covariances have a closed form."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import references
from scipy import ndimage, signal, stats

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


@pytest.mark.slow
@pytest.mark.parametrize("name", references.slow_except(SAMPLERS, "hmc", "langevin"))
def test_a_sampler_gives_a_gaussian_field_s_covariances_and_tunes_its_step(name):
    sampler, target = SAMPLERS[name]
    found, errors, acceptance = mean_statistics(field(sampler))
    assert errors.max() < 0.005
    assert (np.abs(found - covariances(power(8))) < 4 * errors).all()
    assert acceptance == pytest.approx(target, abs=0.03)


@fj.pytree
class Squares:
    def statistics(self, x):
        return x * x / x.size


DEVIATIONS = np.float32([0.3, 1, 3])


def three_gaussians(sampler):
    return fj.maxent.Model((Squares(),), (0.5 / DEVIATIONS**2,), (DEVIATIONS**2 / 3,), sampler)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [200, pytest.param(60, marks=pytest.mark.slow)])
def test_a_chain_is_exact_after_its_warm_up(steps):
    """A step that adapts for ever makes the smallest variance 7 to 11 % low."""
    model, options = three_gaussians(HMC()), fj.maxent.SampleOptions(steps=steps)
    draw = jax.vmap(lambda key: fj.sample(key, model, (3,), options=options))
    variances = draw(jax.random.split(KEY, 16000)).var(axis=0)
    np.testing.assert_allclose(variances, DEVIATIONS**2, rtol=3.5 * (2 / 16000) ** 0.5)


@pytest.mark.parametrize("sampler", [HMC(), HMC(metropolis=False), Langevin(moves=3)])
def test_the_step_size_is_fixed_after_the_warm_up_until_the_potentials_change(sampler):
    model = three_gaussians(dataclasses.replace(sampler, warmup=6))

    def step(state, count):
        own = dataclasses.replace(model, potentials=(model.potentials[0] * (1 + (count >= 20)),))
        state, _ = own.sampler.step(jax.random.fold_in(KEY, count), own, state)
        return state, state.step_size

    first = model.sampler.init(KEY, model, (3,))
    sizes = np.append(first.step_size, jax.lax.scan(step, first, np.arange(40))[1])
    np.testing.assert_array_equal(np.flatnonzero(np.diff(sizes)), [*range(6), *range(20, 26)])


def test_a_path_is_reflected_at_the_limits():
    """A linear potential gives a truncated exponential density."""
    feature = fj.maxent.histogram_feature(lambda x: x[:, None], ranges=(100, 300), bins=2)
    model = fj.maxent.observe([feature], np.uint16([100, 300]), HMC())
    model = dataclasses.replace(model, potentials=(np.float32([[0, 2]]),))
    found = jax.vmap(lambda key: fj.sample(key, model, (8,)))(jax.random.split(KEY, 256))
    assert stats.kstest(np.ravel(found), stats.truncexpon(2, 100, 100).cdf).pvalue > 0.01


def value_and_step(x):
    return jnp.stack([x, x - jnp.roll(x, 1)], axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "is_decaying"), [(1, False), (1000, True)])
def test_histograms_of_a_correlated_signal_are_learnt_with_the_plain_sampler(unit, is_decaying):
    """Their energy is flat far out, so an unbounded chain would run away and never return.

    At a constant rate of 0.05 the potentials keep swinging, and their mean confines the values.
    The correlation of one such fit lies anywhere from 0.45 to 0.73.
    """
    noise = np.random.default_rng(0).normal(size=4096)
    data = np.float32(unit * signal.lfilter([0.6], [1, -0.8], noise))
    feature = fj.maxent.histogram_feature(value_and_step, ranges=(-3 * unit, 3 * unit))
    model = fj.maxent.observe([feature], data, HMC())
    rate = optax.polynomial_schedule(0.05, 0, 2, 400) if is_decaying else 0.05
    optimiser, keys = optax.adam(rate), [jax.random.key(k) for k in range(1 if is_decaying else 3)]
    with warnings.catch_warnings(action="error"):
        fits = [fj.maxent.fit(key, model, (512,), optimiser, steps=400)[0] for key in keys]
    for init in (None, data[:512]):
        found = np.array([fj.sample(KEY, each, (512,), init=init) for each in fits])
        correlation = np.corrcoef(found[:, 1:].ravel(), found[:, :-1].ravel())[0, 1]
        assert correlation == pytest.approx(0.8, abs=0.1 if is_decaying else 0.3)
        assert np.diff(found).std() == pytest.approx(np.diff(data).std(), rel=0.15)
    still = fj.sample(
        KEY, fits[0], (512,), init=data[:512], options=fj.maxent.SampleOptions(steps=0)
    )
    np.testing.assert_array_equal(still, data[:512])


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
