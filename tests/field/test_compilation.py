"""The sweep and the learning step as parts of a user's own programs."""

import dataclasses
import subprocess
import sys

import enumeration
import jax
import jax.numpy as jnp
import lowering
import numpy as np
import optax
import pytest

import frame_jax as fj

KEY = jax.random.key(0)
IMAGE = np.zeros((24, 20), np.float32)


def field(seed):
    bank = [fj.filters.laplacian_of_gaussian(1), fj.filters.spectrum_analyser(4)]
    model = fj.frame.from_filters(
        bank, np.random.default_rng(seed).normal(size=(2, 5)), [(0, 1)] * 2
    )
    return dataclasses.replace(model, observed=np.full((2, 5), 0.2, np.float32))


def run(seed, model):
    return fj.gibbs.run(jax.random.key(seed), model, IMAGE, 2)


def learn(seed, model, optimiser=None):
    options = fj.learning.Options(optimiser=optimiser)
    state = fj.learning.init(model, IMAGE, options=options)
    return fj.learning.step(jax.random.key(seed), state, options=options)[0].model.potentials


def learn_by_adam(seed, model):
    return learn(seed, model, optax.adam(0.1))


def sample(seed, model):
    return fj.sample(jax.random.key(seed), model, (24, 20))


def sample_by_surrogate(seed, model):
    options = fj.frame.SampleOptions(sampler="surrogate")
    return fj.sample(jax.random.key(seed), model, (24, 20), options=options)


def compilations(caplog, function, *arguments):
    caplog.clear()
    with jax.log_compiles():
        function(*arguments)
    return sum("Compiling" in record.getMessage() for record in caplog.records)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("function", [run, learn, learn_by_adam, sample, sample_by_surrogate])
def test_it_lowers_for_cuda_with_no_host_callback(function):
    text = lowering.for_cuda(function, 0, field(0))
    assert "stablehlo.while" in text
    assert not lowering.foreign_calls(text)
    assert "stablehlo.outfeed" not in text
    assert not any("stablehlo.dot_general" in x and "HIGHEST" not in x for x in text.splitlines())


@pytest.mark.slow
@pytest.mark.parametrize("function", [run, learn])
def test_new_potentials_do_not_recompile(function, caplog):
    jax.clear_caches()
    assert compilations(caplog, function, 0, field(0)) > 0
    assert compilations(caplog, function, 1, field(1)) == 0


@pytest.mark.slow
def test_similar_banks_share_a_program(caplog):
    first = enumeration.field([(3, 3), (5, 7)], 8)
    second = enumeration.field([(8, 2), (1, 1), (4, 6)], 8)
    assert compilations(caplog, sample_by_surrogate, 0, first) > 0
    assert compilations(caplog, sample_by_surrogate, 0, second) == 0


@pytest.mark.slow
def test_similar_cliques_share_a_program(caplog):
    def lattice(pairs, *radii):
        base = enumeration.nested(8, *([(k % 3, k + 1)] for k in range(pairs)))
        return enumeration.nested(8, *map(enumeration.star, radii), kind="binary", base=base)

    # On a tiny torus, the margins of each colour decide the buffer's size.
    def sweep(model):
        return fj.gibbs.run(KEY, model, np.zeros((96, 96), np.float32), 1)

    assert compilations(caplog, sweep, lattice(6, 2)) > 0
    assert compilations(caplog, sweep, lattice(9, 1, 3, 4)) == 0


@pytest.mark.slow
def test_sweeps_and_temperature_may_be_traced_in_a_scan():
    def body(image, inputs):
        key, sweeps, temperature = inputs
        return fj.gibbs.run(key, field(0), image, sweeps, temperature=temperature), None

    keys = jax.random.split(KEY, 2)
    inputs = keys, jnp.array([1, 2]), jnp.array([3.0, 0.5])
    found, _ = jax.lax.scan(body, jnp.asarray(IMAGE[..., None]), inputs)
    first = fj.gibbs.run(keys[0], field(0), IMAGE, 1, temperature=3.0)
    np.testing.assert_array_equal(found, fj.gibbs.run(keys[1], field(0), first, 2, temperature=0.5))


@pytest.mark.slow
def test_it_works_with_64_bit_types_and_raw_keys():
    expected = fj.gibbs.run(KEY, field(0), IMAGE, 2)
    # Before JAX 0.8 it was experimental.
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64():
        found = fj.gibbs.run(jax.random.PRNGKey(0), field(0), IMAGE.astype(float), 2)
        assert fj.energy(field(0), found).dtype == learn(0, field(0)).dtype == np.float32
        assert sample(0, field(0)).dtype == found.dtype == np.float32
    assert (np.asarray(found) == np.asarray(expected)).mean() > 0.9


def test_importing_changes_no_setting_and_loads_no_matplotlib():
    program = (
        "import sys, jax; before = dict(jax.config.values); import frame_jax; frame_jax.load;"
        "assert before.items() <= jax.config.values.items(); assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
