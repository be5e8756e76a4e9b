"""The one learner, on a user's own parts and on a field's."""

import dataclasses
import itertools
import warnings
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from enumeration import field, nested
from scipy import optimize, special

import frame_jax as fj

KEY = jax.random.key(0)


def exact_potentials(statistics, observed, sites):
    """Minimises `log Z + sites * <potentials, observed>` over the statistics of every state."""
    statistics, observed = (np.asarray(x, float) for x in (statistics, observed))

    def loss(potentials):
        return special.logsumexp(-sites * statistics @ potentials) + sites * potentials @ observed

    return optimize.minimize(loss, np.zeros(len(observed)), tol=1e-9).x


def ring(example):
    model = fj.maxent.observe([example.Correlations((1, 2))], jnp.ones(9), example.Metropolis(3))
    return dataclasses.replace(model, observed=(jnp.array([0.2, 0.35, -0.05]),))


@pytest.mark.slow
def test_the_example_learns_saves_loads_and_samples_a_volume(example, tmp_path):
    model, volume = example.main(tmp_path / "volume.npz")
    volume = np.asarray(volume)
    assert volume.shape == (30, 48, 48)
    assert set(np.unique(volume)) == {-1, 1}
    pairs = [(volume * np.roll(volume, lag, axis)).mean() for axis in range(3) for lag in (1, 2)]
    np.testing.assert_allclose([volume.mean(), *pairs], model.observed[0], atol=0.025)
    assert pairs[2] > pairs[0] + 0.15
    assert fj.load_history(tmp_path / "volume.npz")["error"].shape == (400, 1)


def test_the_example_is_short_and_is_the_one_in_the_manual(example):
    code = example.path.read_text(encoding="utf-8")
    assert len(code.splitlines()) < 80
    assert code in (example.path.parents[1] / "docs/extending.md").read_text(encoding="utf-8")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("optimiser", [optax.sgd(0.1), optax.adam(0.02)])
def test_a_toy_feature_gets_the_exact_maximum_entropy_potentials(example, optimiser):
    model = ring(example)
    states = np.array([*itertools.product([-1.0, 1.0], repeat=9)])
    products = [states, states * np.roll(states, 1, 1), states * np.roll(states, 2, 1)]
    expected = exact_potentials(np.mean(products, axis=2).T, model.observed[0], 9)
    fitted, _ = fj.maxent.fit(KEY, model, (9,), optimiser, steps=1200, chains=64)
    assert np.abs(expected).min() > 0.1
    np.testing.assert_allclose(fitted.potentials[0], expected, atol=0.012)


def test_a_step_is_the_papers_update_and_is_traced_once(example):
    optimiser = optax.sgd(0.5)
    state = fj.maxent.init(KEY, ring(example), (9,), optimiser, chains=3)
    chex.clear_trace_counter()
    step = jax.jit(chex.assert_max_traces(lambda x: fj.maxent.step(KEY, x, optimiser), n=1))
    after, info = step(state)
    found = np.mean([state.model.statistics(x)[0] for x in after.chains], axis=0)
    np.testing.assert_allclose(info.synthesised[0], found, atol=1e-6)
    expected = 0.5 * (found - state.model.observed[0])
    np.testing.assert_allclose(after.model.potentials[0], expected, atol=1e-6)
    assert info.diagnostics.shape == (3,)
    step(after)


def test_a_fit_is_a_plain_loop_of_steps_with_the_rules_that_it_is_given(example):
    optimiser, (init_key, key) = optax.sgd(0.3), jax.random.split(KEY)
    state, path = fj.maxent.init(init_key, ring(example), (9,), optimiser), []
    step = jax.jit(lambda key, state: fj.maxent.step(key, state, optimiser)[0])
    for count in range(8):
        state = step(jax.random.fold_in(key, count), state)
        path.append(state.model.potentials[0])
    usual, _ = fj.maxent.fit(KEY, ring(example), (9,), optimiser, steps=8)
    np.testing.assert_allclose(usual.potentials[0], np.mean(path[4:], axis=0), atol=1e-6)
    rules = {"stop": lambda run: run.count == 6, "average": lambda run: 1 / run.count}
    ruled, history = fj.maxent.fit(KEY, ring(example), (9,), optimiser, steps=8, **rules)
    np.testing.assert_allclose(ruled.potentials[0], np.mean(path[:6], axis=0), atol=1e-6)
    assert np.isnan(history["error"][:, 0]).tolist() == [False] * 6 + [True] * 2


def test_a_fit_that_learns_nothing_says_so_and_one_that_has_nothing_to_learn_does_not(example):
    def fit(model, rate):
        return fj.maxent.fit(KEY, model, (9,), optax.sgd(rate), steps=100, chains=64)[0]

    with pytest.warns(UserWarning, match="the fit failed: the error of feature 0"):
        fit(ring(example), 1e-5)
    with warnings.catch_warnings(action="error"):
        fit(fit(ring(example), 0.1), 0.1)


@pytest.mark.slow
def test_fits_can_be_mapped_over_their_targets_and_shared_among_devices(example):
    def fit(observed, devices=None):
        model = dataclasses.replace(ring(example), observed=(observed,))
        found = fj.maxent.fit(KEY, model, (9,), optax.sgd(0.1), steps=9, chains=4, devices=devices)
        return found[0].potentials[0]

    targets = jnp.array([[0.2, 0.3, 0], [-0.2, 0, 0.1]])
    together = jax.vmap(fit)(targets)
    np.testing.assert_allclose(together[1], fit(targets[1], jax.devices()), atol=1e-6)
    assert not np.allclose(*together)


def rectified(signal):
    return jax.nn.relu(signal - jnp.roll(signal, 1, 0))[..., None]


class Chain(NamedTuple):
    position: jax.Array


@fj.pytree
class Independence:
    """Metropolis with proposals from uniform noise, in a state like those of BlackJAX."""

    def init(self, key, model, shape):
        return Chain(jax.random.uniform(key, shape))

    def step(self, key, model, state):
        first, second = jax.random.split(key)
        new = jax.random.uniform(first, state.position.shape)
        odds = jnp.exp(model.energy(state.position) - model.energy(new))
        return Chain(jnp.where(jax.random.uniform(second) < odds, new, state.position)), None


def test_diagnostics_start_a_sampler_whose_state_holds_its_signal():
    """The feature's potentials are 0, so every proposal is taken."""
    model = fj.maxent.observe([fj.maxent.histogram_feature(rectified)], jnp.eye(4), Independence())
    found = fj.diagnose(KEY, model, (4, 4), init=jnp.zeros((2, 4, 4)), draws=4, warmup=1)
    assert found.last.shape == (2, 4, 4)
    assert (found.last > 0).all()


class HistogramFeatureTest(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_its_energy_is_the_interpolated_potential_of_each_response(self):
        signal = np.random.default_rng(0).random((4, 3, 5), np.float32)
        feature = fj.maxent.histogram_feature(rectified, ranges=(0, 0.8), bins=5)
        table = np.float32([0, 1, -2, 0.5, 3])
        model = fj.maxent.observe([feature], signal, Independence())
        model = dataclasses.replace(model, potentials=(table[None],))
        responses = np.maximum(signal - np.roll(signal, 1, 0), 0)
        expected = np.interp(responses, np.linspace(0, 0.8, 5), table).sum()
        np.testing.assert_allclose(self.variant(fj.energy)(model, signal), expected, rtol=1e-4)


def test_several_signals_count_by_their_sites():
    feature = fj.maxent.histogram_feature(lambda x: jnp.diff(x)[:, None], ranges=(0, 1), bins=2)
    model = fj.maxent.observe([feature], (np.arange(2.0), np.zeros(4)), Independence())
    np.testing.assert_allclose(model.observed[0], [[0.75, 0.25]])


def test_a_continuous_signal_gets_the_closed_form_of_its_density():
    """With two knots the potential is linear, so each value has a truncated exponential density."""
    feature = fj.maxent.histogram_feature(lambda x: x[..., None], ranges=(0, 1), bins=2)
    mean = 1 / 2 - 1 / np.expm1(2)
    model = fj.maxent.observe([feature], jnp.full(2, mean), Independence())
    model, _ = fj.maxent.fit(KEY, model, (2,), optax.sgd(1.0), steps=600, chains=64)
    assert np.diff(model.potentials[0][0]) == pytest.approx(2, abs=0.08)
    assert fj.sample(KEY, model, (2,)).shape == (2,)


def test_cliques_and_their_sampler_get_the_exact_distribution():
    cliques = [fj.nested.Clique([(0, 0), (0, 1)]), fj.nested.Clique([(0, 0), (1, 0)])]
    feature = fj.nested.clique_counts(cliques, levels=2)
    states = np.array([*itertools.product([0, 1], repeat=9)]).reshape(-1, 3, 3)
    codes = np.stack([2 * states + np.roll(states, -1, axis) for axis in (2, 1)], axis=1)
    counts = (codes[..., None] == np.arange(4)).sum(axis=(2, 3)).reshape(-1, 8)
    truth = special.softmax(-counts @ np.array([0, 0.5, 0.5, 0.1, 0.3, 0, 0, 0.3]))
    model = fj.maxent.observe([feature], states[0], fj.gibbs.ChromaticSampler())
    model = dataclasses.replace(model, observed=(np.float32(truth @ counts / 9).reshape(2, 4),))
    model, _ = fj.maxent.fit(KEY, model, (3, 3), optax.sgd(0.3), steps=400, chains=32)
    found = special.softmax(-counts @ np.ravel(model.potentials[0]))
    assert np.abs(found - truth).sum() / 2 < 0.025 < 0.2 < np.abs(1 / 512 - truth).sum() / 2


@pytest.mark.slow
def test_filters_learn_by_the_default_update_and_the_model_is_saved(tmp_path):
    data = np.random.default_rng(0).choice(4, (48, 48), p=[0.1, 0.2, 0.3, 0.4])
    feature = fj.frame.filter_histograms([[1]], levels=4, bins=4)
    model = fj.maxent.observe([feature], data, fj.gibbs.BlockSampler())
    model, _ = fj.maxent.fit(KEY, model, (48, 48), fj.learning.optimiser(model), steps=60)
    expected = np.bincount(data.ravel()) / data.size
    np.testing.assert_allclose(special.softmax(-model.potentials[0][0]), expected, atol=0.01)
    fj.save(tmp_path / "model.npz", model)
    options = fj.maxent.SampleOptions(steps=1)
    sample = fj.sample(KEY, fj.load(tmp_path / "model.npz"), (48, 48), options=options)
    np.testing.assert_allclose(np.bincount(np.ravel(sample)) / data.size, expected, atol=0.04)


def test_a_field_is_a_maxent_model_with_the_same_energy(tmp_path):
    model = nested(3, [(-2, 1)], base=field([(3, 2)], 3))
    levels = np.random.default_rng(0).integers(3, size=(6, 7))
    fj.save(tmp_path / "model.npz", fj.frame.as_maxent(model))
    found = jax.jit(fj.energy)(fj.load(tmp_path / "model.npz"), levels)
    np.testing.assert_allclose(found, fj.energy(model, levels / 2), rtol=1e-4)


def test_parts_that_do_not_suit_each_other_are_refused(example):
    class Plain:
        statistics = staticmethod(jnp.mean)

    own, ours = example.Correlations((1,)), fj.frame.filter_histograms([[1]])
    gibbs = fj.maxent.observe([own], np.ones((3, 3)), fj.gibbs.BlockSampler())
    for words, mistake in {
        "fj.pytree": lambda: fj.maxent.observe([Plain()], np.ones(3), example.Metropolis(3)),
        "no list": lambda: fj.maxent.observe(own, np.ones(3), example.Metropolis(3)),
        "level numbers": lambda: fj.maxent.observe([ours], np.ones((3, 3)), gibbs.sampler),
        "sampler of your own": lambda: fj.sample(KEY, gibbs, (3, 3)),
        "optax optimiser": lambda: fj.learning.optimiser(gibbs),
        "no `inpaint`": lambda: fj.inpaint(KEY, gibbs, np.ones((3, 3)), np.eye(3)),
        "not of shape": lambda: fj.sample(KEY, ring(example), (9,), init=np.ones(6)),
    }.items():
        with pytest.raises(fj.InputError, match=words):
            mistake()
