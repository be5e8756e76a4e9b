"""Learns a nested field's potentials: those of each addition, and at last all of them together."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, compiled, on_cpu, parallel, tree_where
from frame_jax._signal.colour import nearest_level
from frame_jax.field import regions
from frame_jax.field.conversion import to_maxent, with_shared_layout
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.learning import holding, stepping
from frame_jax.field.model import Model, margins
from frame_jax.field.nesting import marginals
from frame_jax.field.nesting.options import Options
from frame_jax.field.nesting.selectors import EXAMPLES
from frame_jax.field.sampling import SampleOptions, noise_levels, sample
from frame_jax.maxent import loop

_CPU_BATCH, _ACCELERATOR_BATCH = 128, 1024
_MARGIN_ROOM, _CONVERGED_STEPS, _MOST_RELEASE = 20, 12, 25
# A sweep with filters costs many times as much as one of cliques.
_FINAL_STEPS, _FINAL_STEPS_WITH_FILTERS = 900, 240
_FINAL_RATE, _OPTIMISM = 0.003, 5.0
# Cliques that are learnt from a chain that lags come out about 3 % too cold, and slowly coarsen.
_WARMING = 0.97
_PROBE_WEIGHT, _PROBE_LIFE, _FEWEST_LIVES = 0.3, 100, 8


def learn(
    key: PRNGKeyArray, model: Model, frozen: int, options: Options, devices: parallel.DeviceTuple
) -> tuple[np.ndarray, np.ndarray]:
    """An addition's potentials, and a sample from each chain. The first `frozen` rows stay.

    This is the controllable simulated annealing of Versteegen, Gimel'farb and Riddle (2014).
    """
    inner = options.chain_shape or ((1, 4096) if model.shape[0] == 1 else (96, 96))
    reach = np.array(margins(model)) * options.trim
    top, left = (-(-reach // _MARGIN_ROOM) * _MARGIN_ROOM).tolist()
    shape = inner[0] + 2 * top, inner[1] + 2 * left
    padded, layout = _laid_out(key, model, shape, options)
    layout, samples = replace(layout, wraps=False), []
    release = (options.release, stepping.NEVER)
    if options.release is None:
        release = _MOST_RELEASE, _CONVERGED_STEPS
    schedule = frozen, options.steps, *release
    settings = options.learning, options.seed_size, devices
    for own in jax.random.split(key, options.runs):
        *keys, chain_key = jax.random.split(own, (options.chains or 1) + 1)
        noise = np.stack([noise_levels(x, model.shares, model.correlation, shape) for x in keys])
        found = _anneal(chain_key, padded, layout, noise, schedule, *settings)
        potentials, chains = jax.device_get(found)
        padded = replace(padded, potentials=potentials)
        samples.extend(chains[:, top : top + inner[0], left : left + inner[1]])
    return _own_rows(potentials, model), np.array(samples, np.uint8)


def finish(
    key: PRNGKeyArray, model: Model, options: Options, devices: parallel.DeviceTuple
) -> np.ndarray:
    """All the potentials after the last stage, which has probes and runs on a torus.

    A default fit then checks itself with a frozen chain. If that drifts, the learner's chain was
    too young to show it, and the stage is repeated for twice as long, with a probe at its end.
    """
    shape = options.chain_shape or ((1, 4096) if model.shape[0] == 1 else (128, 128))
    usual = _FINAL_STEPS_WITH_FILTERS if len(model.features.taps) else _FINAL_STEPS
    model, steps = marginals.with_one_marginal(model), options.final_steps or usual
    life = int(np.clip(steps // _FEWEST_LIVES, 1, _PROBE_LIFE))
    is_warmed = np.any(model.observed, axis=1, keepdims=True) & (not len(model.features.taps))

    *keys, key = jax.random.split(key, (options.chains or 1) + 2)
    start = SampleOptions(seed_size=options.seed_size)
    images = [sample(x, model, shape, None, start, ()) for x in keys]
    has_drifted = False
    for length in (steps, 2 * steps):
        learning_key, sweep_key = jax.random.split(jax.random.fold_in(key, length))
        padded, layout = _laid_out(learning_key, model, shape, options)
        chains = np.stack([nearest_level(each, model.palette) for each in images])
        settings = length, life, options.learning, devices
        table, *found = jax.device_get(_finish(learning_key, padded, layout, chains, *settings))
        centred = marginals.centred(loop.with_potentials(model, _own_rows(table, model)))
        model = loop.with_potentials(model, centred * np.where(is_warmed, np.float32(_WARMING), 1))
        if options.final_steps is None:
            sweeps = SampleOptions(sweeps=steps // 2)
            images[0] = sample(sweep_key, model, shape, images[1], sweeps, ())
            has_drifted = holding.has_drifted(model, images[1], images[0])
        if not has_drifted:
            break
    if steps >= usual:
        holding.warn_unless_held(model, *found, has_drifted=has_drifted)
    return np.asarray(model.potentials)


def _laid_out(
    key: PRNGKeyArray, model: Model, shape: tuple[int, int], options: Options
) -> tuple[Model, Layout]:
    to_come = [EXAMPLES[each] for each in options.selectors if isinstance(each, str)]
    batch_size = _CPU_BATCH if on_cpu(key) else _ACCELERATOR_BATCH
    return with_shared_layout(model, shape, key, to_come, batch_size=batch_size)


def _own_rows(potentials: np.ndarray, model: Model) -> np.ndarray:
    if not np.isfinite(potentials).all():
        raise InputError("the potentials overflowed; use a smaller learning rate.")
    count, bins = model.potentials.shape
    return potentials[:count, :bins]


@compiled("options", "seed_size", "devices", small_kernels=True)
def _anneal(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout,
    noise: Array,
    schedule: tuple[int, int, int, int],
    options: stepping.Options,
    seed_size: int,
    devices: parallel.DeviceTuple,
) -> tuple[Array, Array]:
    """The mean potentials of the second half of the steps, and the last chains."""
    frozen, steps, release, enough = schedule
    total = regions.growth_steps(noise.shape[1:], seed_size) + steps
    start = stepping.begin(model, noise, options, layout)
    # A feature that has observed nothing keeps its potentials.
    learnt = jnp.where(jnp.arange(len(model.observed))[:, None] < frozen, 0, model.observed)
    targets = to_maxent(replace(model, observed=learnt), layout).observed

    def changes(run: loop.Run) -> dict:
        observed = tree_where(run.count < total, targets, start.state.model.observed)
        region = regions.grown(run.count, noise.shape[1:], seed_size, "valid")
        return {"observed": observed, "region": region}

    run = stepping.learn(
        key,
        start,
        options,
        stop=lambda run: (run.count >= total + release) | (run.notes.converged_steps >= enough),
        average=lambda run: (run.count <= total) * loop.mean_after(total // 2)(run),
        changes=changes,
        warmup=total,
        devices=devices,
    )
    return stepping.table(run, run.mean), run.state.chains


@compiled("life", "options", "devices", small_kernels=True)
def _finish(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout,
    chains: Array,
    steps: int,
    life: int,
    options: stepping.Options,
    devices: parallel.DeviceTuple,
) -> tuple[Array, Array, Array]:
    """The mean potentials of the second half, and the last histograms of the chains and probes.

    The first of `chains` is a start of the probes, and the others are the learner's. The default
    update of cliques holds a chain even where the model would not keep it. So here it gives way to
    RMSprop, whose rate falls to 0, and the chain ends as a free one. An optimistic gradient, `g[t]
    + 5 (g[t] - g[t - 1])`, damps the swing of a chain that lags.
    """
    if options.optimiser is None and not len(model.features.taps):
        cosine = optax.cosine_decay_schedule(_FINAL_RATE, 1)
        update = optax.chain(
            optax.scale_by_rms(0.999, 1e-16, bias_correction=True),
            optax.scale_by_optimistic_gradient(1.0, _OPTIMISM),
            optax.scale_by_learning_rate(lambda count: cosine(count / steps)),
        )
        options = replace(options, optimiser=update)
    if options.tail_ridge is None:
        options = replace(options, tail_ridge=holding.TAIL_RIDGE)
    probe_key, key = jax.random.split(key)
    run = stepping.begin(model, chains[1:], options, layout)
    run = holding.with_probes(probe_key, run, _PROBE_WEIGHT, life, chains[0])
    rules: dict = {"stop": loop.after(steps), "average": loop.mean_after(steps // 2)}
    run = stepping.learn(key, run, options, devices=devices, **rules)
    table = functools.partial(stepping.table, run)
    return table(run.mean), run.notes.last.histograms, jax.vmap(table)(run.probes.found)  # type: ignore[union-attr]
