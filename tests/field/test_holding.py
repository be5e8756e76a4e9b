"""A default fit's own distribution is its texture, where a plain fit's is another phase."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import ndimage

import frame_jax as fj
from frame_jax.field.learning import holding
from frame_jax.maxent import loop
from frame_jax.maxent.probes import Probes

KEY = jax.random.key(0)
_NOISE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), 2.5, mode="wrap")
# Blobs whose middles are saturated, so that a blank image has the commonest responses everywhere.
BLOBS = np.clip(0.6 + 0.5 * _NOISE / _NOISE.std(), 0, 1)


@fj.pytree
class Stuck:
    def step(self, key, model, state):
        return state, None


@fj.pytree
class Mean:
    def statistics(self, signal):
        return signal.mean()[None]


@pytest.mark.parametrize("first", [-1.003, -0.2, 0.5])
def test_a_phase_that_never_melts_is_raised_as_the_theory_page_says(first):
    """The chain is the data, 0, and the probe stays at 1. Its rise in energy is the potential."""
    potential, remembered = first, 0.0
    for step in range(400):
        remembered += ((step % 20 >= 3 and potential < 0) - remembered) / 20
        potential += 0.1 * 0.3 * remembered * (potential * remembered < 0.25)
    assert 0 < potential < 0.6
    model = fj.maxent.Model((Mean(),), (jnp.array([first]),), (jnp.zeros(1),), Stuck())
    update, chains = optax.sgd(0.1), jnp.zeros((1, 4))
    probes = Probes(chains, (jnp.zeros((1, 1)),), jnp.ones((1, 4)), jnp.ones(1), 0.3, 20)
    run = loop.begin(fj.maxent.State(model, chains, update.init(model.potentials)), None, probes)
    (found,) = loop.repeat(KEY, run, update, stop=loop.after(400)).mean[0]
    assert found == pytest.approx(potential, abs=1e-4)


def drift(model, start, sweeps):
    """How far a frozen chain's mean and neighbours' mean difference end from the exemplar's."""
    palette = np.asarray(model.palette)[:, 0]
    exemplar = palette[np.abs(BLOBS[..., None] - palette).argmin(axis=2)]
    image = np.asarray(fj.gibbs.run(KEY, model, start, sweeps))[..., 0]
    ours, its = ([x.mean(), 3 * np.abs(np.diff(x)).mean()] for x in (image, exemplar))
    return np.abs(np.subtract(ours, its)).max()


@pytest.mark.slow
def test_a_nested_field_keeps_its_texture_and_melts_a_blank():
    options = fj.nested.Options(levels=4, rounds=2, reach=10, chain_shape=(64, 64))
    starts = BLOBS[:64, :64], np.zeros((64, 64)), np.ones((64, 64))
    plain, _ = fj.nested.fit(KEY, BLOBS, options=dataclasses.replace(options, final_steps=0))
    assert max(drift(plain, each, 500) for each in starts) > 0.3
    model, _ = fj.nested.fit(KEY, BLOBS, options=options)
    own, *blanks = (drift(model, each, 500) for each in starts)
    assert own < 0.15
    assert max(blanks) < 0.3


@pytest.mark.slow
def test_probes_can_raise_the_blank_images_to_the_energy_of_frames_texture():
    def depth(key, **changes):
        options = fj.frame.Options(filters=3, force_impulse=True, chain_shape=(64, 64), **changes)
        model, history = fj.frame.fit(key, BLOBS, options=options)
        assert history["distance"][-40:].mean(axis=0).max() < 0.2
        texture = float((model.potentials * model.observed).sum())
        blanks = [float(fj.energy(model, np.full((64, 64), x))) / 64**2 for x in (0.0, 1.0)]
        assert (model.names[-1] == "local mean") == options.hold
        return texture - min(blanks)

    # With the seed and the processor's rounding, this goes from -0.4 to 0.4; without probes, 0.5.
    assert any(depth(jax.random.key(seed)) < 0.25 for seed in range(4))
    assert depth(KEY, hold=False) > 0.4


def test_a_fit_warns_of_chains_that_left_and_of_probes_in_a_deep_phase():
    model = dataclasses.replace(fj.mrf.potts(2, {(0, 1): 3.0}), observed=np.full((1, 4), 0.25))
    texture, blank = np.full((1, 4), 0.25), np.eye(4)[:1]
    with pytest.warns(UserWarning, match="ended at a mean distance of 0.75"):
        holding.warn_unless_held(model, blank, texture[None])
    with pytest.warns(UserWarning, match="1.5 less energy a pixel"):
        holding.warn_unless_held(model, texture, blank[None])
    with pytest.warns(UserWarning, match="frozen chain drifted"):
        holding.warn_unless_held(model, texture, texture[None], has_drifted=True)


def test_a_chain_has_drifted_if_it_has_left_the_observed_histograms():
    model = dataclasses.replace(fj.mrf.potts(2, {(0, 1): 3.0}), observed=np.full((1, 4), 0.25))
    first, second = np.random.default_rng(0).integers(2, size=(2, 64, 64))
    assert holding.has_drifted(model, first, np.repeat(second[:, :32], 2, axis=1))
    assert not holding.has_drifted(model, first, second)
    assert not holding.has_drifted(model, 0 * first, second)
