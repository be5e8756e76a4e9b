import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import frame_jax as fj

KEY = jax.random.key(0)
NOISE = np.random.default_rng(0).random((48, 48), np.float32)
TARGET = np.array([[0.1, 0.2, 0.3, 0.4]], np.float32)


def independent_pixels():
    model = fj.frame.from_filters([fj.filters.impulse()], np.zeros((1, 4)), [(0, 1)], levels=4)
    return dataclasses.replace(model, observed=TARGET)


def learn(model, steps, options=None, images=NOISE):
    def body(state, key):
        state, info = fj.learning.step(key, state, options=options)
        return state, (state.model.potentials, info)

    state = fj.learning.init(model, images, options=options)
    return jax.lax.scan(body, state, jax.random.split(KEY, steps))[1]


def implied_shares(potentials):
    return jax.nn.softmax(-potentials[len(potentials) // 2 :].mean(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", [None, optax.sgd(1.0), optax.adam(0.05)])
def test_a_designed_marginal_gives_its_negative_logarithm(optimiser):
    potentials, _ = learn(independent_pixels(), 150, fj.learning.Options(optimiser=optimiser))
    np.testing.assert_allclose(implied_shares(potentials), TARGET, atol=0.006)


@pytest.mark.slow
def test_the_papers_update_adds_the_histograms_difference_over_several_chains():
    options = fj.learning.Options(optimiser=optax.sgd(1.0), ridge=0, sweeps=2)
    state = fj.learning.init(independent_pixels(), np.zeros((3, 9, 7, 1)), options=options)
    state, info = fj.learning.step(KEY, state, options=options)
    found = np.bincount(np.ravel(state.chains), minlength=4)[None] / state.chains.size
    np.testing.assert_allclose(info.histograms, found, atol=1e-6)
    np.testing.assert_allclose(state.model.potentials, found - TARGET, atol=1e-6)
    assert info.changed == np.count_nonzero(state.chains)
    assert (state.chains[0] != state.chains[1]).any()


@pytest.mark.slow
def test_diffusion_changes_the_target_and_may_be_mapped_over():
    def shares(time):
        options = fj.learning.Options(diffusion=time)
        return implied_shares(learn(independent_pixels(), 100, options)[0])

    found = jax.vmap(shares)(jnp.array([0.0, 1.0]))
    np.testing.assert_allclose(found, [TARGET, fj.histograms.diffuse(TARGET, 1.0)], atol=0.006)


def test_annealing_cools_to_its_floor_and_the_chain_follows_it():
    schedule = fj.learning.annealing(32.0, 0.5, floor=2.0)
    np.testing.assert_allclose([schedule(count) for count in range(6)], [32, 16, 8, 4, 2, 2])
    model = dataclasses.replace(independent_pixels(), potentials=jnp.array([[0.0, 4, 8, 12]]))
    options = fj.learning.Options(optimiser=optax.set_to_zero(), temperature=schedule)
    _, info = learn(model, 6, options)
    expected = [jax.nn.softmax(-model.potentials / schedule(count)) for count in range(6)]
    np.testing.assert_allclose(info.histograms, expected, atol=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["converged", "diverged", "frozen"])
def test_each_stopping_rule_holds_exactly_when_it_should(rule):
    cold = optax.piecewise_constant_schedule(1.0, {30: 0.0})
    optimiser = optax.sgd(optax.piecewise_constant_schedule(1.0, {30: 0.0}))
    options = fj.learning.Options(optimiser=optimiser, temperature=cold, stop=rule)
    _, info = learn(independent_pixels(), 34, options)
    errors = np.square(info.histograms - TARGET[None]).sum(axis=(1, 2))
    expected = {
        "converged": errors <= 0.05 * errors[0],
        "diverged": errors > 2 * np.append(np.inf, errors[:-1]),
        "frozen": np.asarray(info.changed) == 0,
    }[rule]
    np.testing.assert_array_equal(info.done, expected)
    assert 0 < expected.sum() < len(expected)


@pytest.mark.parametrize(
    "arguments", [{"sweeps": 0}, {"ridge": -1}, {"stop": "bored"}, {"optimiser": "adam"}]
)
def test_bad_options_are_refused(arguments):
    with pytest.raises(fj.InputError):
        fj.learning.Options(**arguments)


@pytest.mark.slow
def test_the_default_update_is_quick_although_its_first_sweep_goes_the_wrong_way():
    start = np.random.default_rng(0).choice(4, (128, 128), p=TARGET[0] / TARGET.sum()) / 3
    _, info = learn(independent_pixels(), 15, images=start)
    assert info.distances[0] > 0.15
    assert info.distances[-1] < 0.03


def test_a_field_that_has_observed_nothing_is_refused():
    with pytest.raises(fj.InputError, match="observed"):
        fj.learning.init(fj.frame.from_filters([[1]], [[0, 1]], [(0, 1)]), NOISE)


@pytest.mark.slow
def test_the_tail_ridge_pulls_only_on_wells_and_most_at_rare_responses():
    potentials, observed = np.float32([[-2, 0, -1, 2]]), np.float32([[0, 0.5, 0.5, 0]])
    model = dataclasses.replace(independent_pixels(), potentials=potentials, observed=observed)

    def after_a_step(weight):
        options = fj.learning.Options(optimiser=optax.sgd(1.0), tail_ridge=weight)
        return learn(model, 1, options)[0][0, 0]

    pull = jax.vmap(after_a_step)(jnp.array([0.0, 1.0]))
    # The wells are 1.5 and 0.5 below the observed mean, in bins of 0 and 2 times the mean mass.
    np.testing.assert_allclose(pull[1] - pull[0], [90 / 0.5, 0, 30 / 2.5, 0], atol=0.03)
