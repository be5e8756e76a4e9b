"""Learns the potentials of one addition to a nested field, by controllable simulated annealing."""

import collections
import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, compiled, on_cpu, parallel
from frame_jax.field import regions
from frame_jax.field.classical import with_cliques
from frame_jax.field.conversion import layout_of
from frame_jax.field.features.cliques import Clique
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.learning import stepping
from frame_jax.field.model import Model, margins
from frame_jax.field.nesting.options import Options
from frame_jax.field.sampling import noise_levels
from frame_jax.maxent.learner import averaged

_CPU_BATCH, _ACCELERATOR_BATCH = 48, 1024
# Room is made for this many pairs, or other cliques, at a time. Each new size compiles again,
# which takes longer than running with idle ones.
_PAIR_ROOM, _OTHER_ROOM = 20, 8
_MARGIN_ROOM = 20


def learn(
    key: PRNGKeyArray, model: Model, frozen: int, options: Options, devices: parallel.DeviceTuple
) -> tuple[np.ndarray, np.ndarray]:
    """The potentials, of which the first `frozen` rows stay, and a sample from each chain."""
    inner = options.chain_shape or ((1, 4096) if model.shape[0] == 1 else (96, 96))
    reach = np.array(margins(model)) * options.trim
    top, left = (-(-reach // _MARGIN_ROOM) * _MARGIN_ROOM).tolist()
    shape = inner[0] + 2 * top, inner[1] + 2 * left
    count, padded = len(model.potentials), _padded(model)
    layout, samples = layout_of(padded, shape, _CPU_BATCH if on_cpu() else _ACCELERATOR_BATCH), []
    # The program takes the offsets from the layout, so that it serves other cliques too.
    blank = (Clique(((0, 0),)),) * len(padded.cliques)
    padded = replace(padded, cliques=blank, names=("",) * len(padded.names))
    schedule = frozen, options.steps, options.release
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
    return potentials[:count], np.array(samples, np.uint8)


def _padded(model: Model) -> Model:
    """With idle copies of cliques, which have observed nothing."""
    alike, spare = collections.defaultdict(list), []
    for clique in model.cliques:
        alike[clique.kind, clique.order].append(clique)
    for (_, order), cliques in alike.items():
        room = {1: 1, 2: _PAIR_ROOM}.get(order, _OTHER_ROOM)
        spare += cliques[:1] * (-len(cliques) % room)
    rows = [(0, len(spare)), (0, 0)]
    potentials, observed = np.pad(model.potentials, rows), np.pad(model.observed, rows)
    return replace(with_cliques(model, spare), potentials=potentials, observed=observed)  # type: ignore[arg-type]


@compiled("options", "seed_size", "devices")
def _anneal(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout,
    noise: Array,
    schedule: tuple[int, int, int],
    options: stepping.Options,
    seed_size: int,
    devices: parallel.DeviceTuple | None,
) -> tuple[Array, Array]:
    """The mean potentials of the second half of the steps, and the last chains."""
    frozen, steps, release = schedule
    total = regions.growth_steps(noise.shape[1:], seed_size) + steps
    # A feature that has observed nothing keeps its potentials.
    held = jnp.where(jnp.arange(len(model.observed))[:, None] < frozen, 0, model.observed)

    def one(count: Array, carry: tuple[stepping.State, Array]) -> tuple[stepping.State, Array]:
        state, mean = carry
        observed = jnp.where(count < total, held, model.observed)
        state = replace(state, model=replace(state.model, observed=observed))
        region = regions.grown(count, noise.shape[1:], seed_size, "valid")
        own = jax.random.fold_in(key, count)
        state, _ = stepping.advance(own, state, options, region, devices=devices)
        following = averaged(mean, state.model.potentials, count, total)
        return state, jnp.where(count < total, following, mean)

    start = stepping.start(model, noise, options, layout), model.potentials
    state, mean = jax.lax.fori_loop(0, total + release, one, start)
    return mean, state.chains
