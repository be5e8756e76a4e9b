import dataclasses
import warnings
from pathlib import Path

import enumeration
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references
from scipy import signal

import frame_jax as fj

with warnings.catch_warnings(action="ignore"):
    import arviz

KEY = jax.random.key(0)
OLD = Path(__file__).parents[1] / "io/version1"


def autoregression(factor, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(shape[0], shape[1] + 200, *shape[2:]))
    return signal.lfilter([1], [1, -factor], noise, axis=1)[:, 200:]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(4, 200), (3, 51), (2, 4)])
def test_both_measures_are_those_of_arviz(shape):
    slow, places = autoregression(0.9, (*shape, 6)), np.arange(shape[0])[:, None, None]
    alternating, free = autoregression(-0.7, (*shape, 6), 1), autoregression(0, (*shape, 6), 2)
    kinds = [slow, alternating, free, np.rint(slow), free + places, free * (1 + places), free**-1]
    # On a binary grid, the ranks of the distances from the median do not depend on the precision.
    trace = np.rint(1024 * np.stack(kinds, axis=2)) / 1024
    data = arviz.convert_to_dataset(trace)
    np.testing.assert_allclose(fj.maxent.r_hat(trace), arviz.rhat(data)["x"], rtol=1e-4)
    sizes = fj.maxent.effective_sample_size(trace)
    np.testing.assert_allclose(sizes, arviz.ess(data, method="bulk")["x"], rtol=1e-3)


def test_the_size_of_an_autoregression_is_its_closed_form_and_a_constant_has_none():
    trace = autoregression(0.6, (4, 2000, 34))
    trace[..., 0], trace[0, 0, 1] = 7, np.nan
    sizes = fj.maxent.effective_sample_size(trace)
    assert np.isnan(sizes[:2]).all()
    # One estimate scatters by several per cent, so this is the mean of 32.
    assert sizes[2:].mean() == pytest.approx(8000 * (1 - 0.6) / (1 + 0.6), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        (enumeration.field([(1, 2), (2, 2)], 2), "surrogate"),
        (enumeration.field([(1, 2), (2, 2)], 2), fj.gibbs.BlockSampler(sweeps=2)),
        (enumeration.nested(2, [(0, 1)], [(1, 0), (1, 1)]), None),
    ],
    ids=["by name", "an object", "cliques"],
)
def test_a_fields_chains_have_the_mean_energy_of_enumeration(model, sampler):
    images = enumeration.every_image(np.zeros((3, 3), int), np.ones((3, 3), bool), 2)
    energy = jax.jit(jax.vmap(lambda x: fj.energy(model, x.reshape(3, 3))))
    exact, chances = energy(np.float32(images)), enumeration.probabilities(model, images)
    starts = [np.zeros((3, 3)), np.ones((3, 3)), np.eye(3)]
    found = fj.diagnose(KEY, model, (3, 3), draws=1500, thin=2, init=starts, sampler=sampler)
    trace = found.traces["energy"]
    error = trace.std() / np.sqrt(found.effective_sample_size["energy"])
    assert abs(trace.mean() - chances @ exact) < 4 * error < abs(exact.mean() - chances @ exact)
    assert found.r_hat["energy"] < 1.01
    np.testing.assert_allclose(trace[:, -1], energy(found.last), rtol=1e-4, atol=1e-4)
    assert np.isnan(found.traces["distance"]).all()


@pytest.mark.slow
def test_default_starts_show_the_two_phases_of_a_cold_ising_field_under_jit():
    potentials, ranges = [[0, 0], [1.3, 0, 1.3], [1.3, 0, 1.3]], [(0, 1), (-1, 1), (-1, 1)]
    model = fj.frame.from_filters([[[1]], [[1, -1]], [[1], [-1]]], potentials, ranges, levels=2)
    model = dataclasses.replace(model, observed=fj.frame.histograms(model, np.zeros((16, 16))))
    run = jax.jit(lambda key, model: fj.diagnose(key, model, (16, 16), draws=40, warmup=0))
    found = run(KEY, model)
    posterior = arviz.from_dict(posterior=found.traces).posterior
    assert posterior["distance"].shape == (4, 40, 3)
    assert found.r_hat["energy"] == pytest.approx(arviz.rhat(posterior)["energy"].item(), 1e-2)
    distances = fj.histograms.distance(fj.frame.histograms(model, found.last[1]), model.observed)
    np.testing.assert_allclose(found.traces["distance"][1, -1], distances, atol=1e-5)
    # The first draw is the start, and the two constant images keep their own phases.
    np.testing.assert_allclose(found.traces["distance"][2:, 0, 0], [0, 1], atol=1e-3)
    assert found.r_hat["distance"][0] > 1.5


@fj.pytree
class Square:
    def statistics(self, signal):
        return jnp.square(signal).mean()[None]


def test_a_maxent_model_runs_with_any_sampler_and_under_vmap():
    model = fj.maxent.Model((Square(),), (jnp.array([2.0]),), (jnp.zeros(1),), fj.continuous.HMC())
    sampler = fj.continuous.HMC(leapfrogs=4)
    found = jax.vmap(lambda key: fj.diagnose(key, model, (8,), draws=400, sampler=sampler))(
        jax.random.split(KEY)
    )
    assert found.last.shape == (2, 4, 8)
    # The energy 2 x^2 is that of a Gaussian of variance 1/4.
    np.testing.assert_allclose(found.traces["statistics_0"].mean(axis=(1, 2, 3)), 0.25, rtol=0.1)
    np.testing.assert_allclose(found.traces["energy"].mean(axis=(1, 2)), 4, rtol=0.1)
    assert (found.r_hat["energy"] < 1.05).all()


@pytest.mark.parametrize(
    ("name", "arguments", "fix"),
    [
        ("gaussian", {}, "not sampled by a Markov chain"),
        ("continuous", {"sampler": "gibbs"}, "give an object"),
        ("frame", {"sampler": "metropolis"}, "'gibbs', 'surrogate'"),
        ("frame", {"sampler": 3}, "method `step`"),
        ("nested", {"sampler": "surrogate"}, "takes no cliques"),
        ("frame", {"draws": 3}, "at least 4"),
        ("frame", {"init": references.stripes((32, 32), 0)[..., None]}, "one for each chain"),
        ("frame", {"init": np.zeros((2, 32, 32)), "chains": 3}, "make them agree"),
    ],
)
def test_what_cannot_be_run_is_refused(name, arguments, fix):
    with pytest.raises(fj.InputError, match=fix):
        fj.diagnose(KEY, fj.load(OLD / f"{name}.npz"), (32, 32), **arguments)
