"""Learns the potentials of one addition to a nested field, by controllable simulated annealing."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, compiled, on_cpu, parallel
from frame_jax.field import regions
from frame_jax.field.conversion import with_shared_layout
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.learning import stepping
from frame_jax.field.learning.options import AtMost
from frame_jax.field.model import Model, margins
from frame_jax.field.nesting.options import Options
from frame_jax.field.nesting.selectors import EXAMPLES
from frame_jax.field.sampling import noise_levels
from frame_jax.maxent.learner import averaged

_CPU_BATCH, _ACCELERATOR_BATCH = 128, 1024
_MARGIN_ROOM, _CALM_STEPS = 20, 12


def learn(
    key: PRNGKeyArray, model: Model, frozen: int, options: Options, devices: parallel.DeviceTuple
) -> tuple[np.ndarray, np.ndarray]:
    """The potentials, of which the first `frozen` rows stay, and a sample from each chain."""
    inner = options.chain_shape or ((1, 4096) if model.shape[0] == 1 else (96, 96))
    reach = np.array(margins(model)) * options.trim
    top, left = (-(-reach // _MARGIN_ROOM) * _MARGIN_ROOM).tolist()
    shape = inner[0] + 2 * top, inner[1] + 2 * left
    to_come = [EXAMPLES[each] for each in options.selectors if isinstance(each, str)]
    batch_size = _CPU_BATCH if on_cpu(key) else _ACCELERATOR_BATCH
    padded, layout = with_shared_layout(model, shape, key, to_come, batch_size=batch_size)
    layout, samples = replace(layout, wraps=False), []
    enough = _CALM_STEPS if isinstance(options.release, AtMost) else 2**30
    schedule = frozen, options.steps, int(options.release), enough
    anneal = functools.partial(_anneal, seed_size=options.seed_size, devices=devices or None)
    for own in jax.random.split(key, options.runs):
        *keys, chain_key = jax.random.split(own, (options.chains or 1) + 1)
        noise = np.stack([noise_levels(x, model.shares, model.correlation, shape) for x in keys])
        found = anneal(chain_key, padded, layout, noise, schedule, options.learning)
        potentials, chains = jax.device_get(found)
        padded = replace(padded, potentials=potentials)
        samples.extend(chains[:, top : top + inner[0], left : left + inner[1]])
    if not np.isfinite(potentials).all():
        raise InputError("the potentials overflowed; use a smaller learning rate.")
    count, bins = model.potentials.shape
    return potentials[:count, :bins], np.array(samples, np.uint8)


@compiled("options", "seed_size", "devices", small_kernels=True)
def _anneal(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout,
    noise: Array,
    schedule: tuple[int, int, int, int],
    options: stepping.Options,
    seed_size: int,
    devices: parallel.DeviceTuple | None,
) -> tuple[Array, Array]:
    """The mean potentials of the second half of the steps, and the last chains."""
    frozen, steps, release, enough = schedule
    total = regions.growth_steps(noise.shape[1:], seed_size) + steps
    # A feature that has observed nothing keeps its potentials.
    held = jnp.where(jnp.arange(len(model.observed))[:, None] < frozen, 0, model.observed)

    def one(carry: tuple[stepping.State, Array, Array]) -> tuple[stepping.State, Array, Array]:
        (state, mean, calm), count = carry, carry[0].count
        observed = jnp.where(count < total, held, model.observed)
        state = replace(state, model=replace(state.model, observed=observed))
        region = regions.grown(count, noise.shape[1:], seed_size, "valid")
        own = jax.random.fold_in(key, count)
        state, info = stepping.advance(own, state, options, region, devices=devices)
        following = averaged(mean, state.model.potentials, count, total)
        calm = jnp.where(count < total, 0, stepping.calmer(calm, state, info))
        return state, jnp.where(count < total, following, mean), calm

    start = stepping.start(model, noise, options, layout), model.potentials, jnp.int32(0)
    state, mean, _ = jax.lax.while_loop(
        lambda x: (x[0].count < total + release) & (x[2] < enough), one, start
    )
    return mean, state.chains
