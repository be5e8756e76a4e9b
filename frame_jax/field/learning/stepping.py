"""`fj.learning`: a field's part in the learning loop, with its schedules and its stopping rules."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from frame_jax import histograms, maxent
from frame_jax._base import InputError, check_key, parallel, pytree
from frame_jax._signal.colour import nearest_level
from frame_jax._signal.images import as_image
from frame_jax.field.conversion import layout_of, to_maxent
from frame_jax.field.features.filter_histograms import FilterHistograms
from frame_jax.field.gibbs.algorithm import GibbsSampler
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.gibbs.strips import Split, StripSampler
from frame_jax.field.learning.options import Options, Setting
from frame_jax.field.learning.updates import optimiser
from frame_jax.field.model import Histograms, Model, joined
from frame_jax.maxent import loop

SETTLED, NEVER, LOG_ROWS = 3, 2**30, 64
# The parts of a chain show only some of its noise, since they share its slow drifts.
_NOISE_MARGIN = 1.25


@pytree
class State:
    """The state of the learner between two steps.

    Attributes:
        model: The field, with its present potentials. Its `observed` histograms are the target.
        chains: The level numbers of each chain; `model.palette[chains]` shows them.
        optimiser: The optimiser's state.
        count: The number of steps taken.
        first_errors: Each feature's squared histogram error at the first step.
        errors: Each feature's squared histogram error at the last step.
        layout: The sampler's colouring of the pixels for the model's cliques, or None if it has
            none.
    """

    model: Model
    chains: Int[Array, "chains height width"]
    optimiser: optax.OptState
    count: Int[Array, ""]
    first_errors: Float[Array, " filters"]
    errors: Float[Array, " filters"]
    layout: Layout | None = None


@pytree
class Info:
    """What one learning step measured, before it moved the potentials.

    Attributes:
        histograms: The synthesised histograms, which are the mean over the chains.
        distances: For each feature, half the L1 distance between its synthesised and observed
            histograms.
        changed: The number of pixels whose level differs from the step before.
        done: Whether one of the options' stopping rules holds.
        noise: For each feature, the distance that chance alone would give chains of this size.
    """

    histograms: Histograms
    distances: Float[Array, " filters"]
    changed: Int[Array, ""]
    done: Bool[Array, ""]
    noise: Float[Array, " filters"] | None = None


@pytree
class Notes:
    """What the loop keeps of a field's steps.

    Attributes:
        first_errors: See `State`.
        errors: See `State`.
        converged_steps: The steps whose histograms were within their noise, and every step after
            the third. They are when, over the features that are being learnt, the mean ratio of a
            histogram's distance to that which chance alone would give is at most 1.25.
        last: What the last step measured.
        log: The distances of the last steps. Step `k`, from 0, is in row `k % len(log)`.
    """

    first_errors: Float[Array, " features"]
    errors: Float[Array, " features"]
    converged_steps: Int[Array, ""]
    last: Info
    log: Float[Array, "rows features"]


def init(model: Model, images: ArrayLike, *, options: Options | None = None) -> State:
    """Starts to learn `model.observed`, from the model's potentials.

    Args:
        model: The field. To fit designed histograms, replace its `observed`.
        images: The images at which the chains start: one image, or an array of shape
            `(chains, height, width, channels)`.
        options: The same options as will be given to `step`. None stands for `Options()`.

    Raises:
        InputError: If the model's observed histograms are all zeros.
    """
    if not isinstance(model.observed, jax.core.Tracer) and not np.asarray(model.observed).any():
        raise InputError("the field has no histograms to learn; replace its `observed` with some.")
    batch = jnp.asarray(images) if jnp.ndim(images) == 4 else as_image(images)[None]
    chains = jax.vmap(lambda x: nearest_level(as_image(x, model.channels), model.palette))(batch)
    layout = layout_of(model, chains.shape[1:], chains)
    return _as_state(model, begin(model, chains, options or Options(), layout), layout)


def step(
    key: PRNGKeyArray,
    state: State,
    *,
    options: Options | None = None,
    region: ArrayLike | None = None,
    devices: parallel.Devices | None = None,
) -> tuple[State, Info]:
    """Sweeps the chains, then moves the potentials against their histograms' error.

    This is `fj.maxent.step`, with the field's Gibbs sampler and `optimiser`. With `optax.sgd(rate)`
    and no ridge, it is equation 19 of Zhu, Wu and Mumford (1998):

        lambda += rate * (H_synthesised - H_observed)

    A feature whose observed histogram is all zeros keeps its potentials.

    Args:
        key: Source of the draws.
        state: The state from `init` or from the last step.
        options: The same options as were given to `init`.
        region: The `(top, left, bottom, right)` of the only rectangle that is sampled and measured.
            The last two are exclusive. None stands for the whole torus.
        devices: The devices that share the chains. The histograms are averaged, as on one device.

    Returns:
        The next state, and what the step measured.
    """
    check_key(key)
    options, model, layout = options or Options(), state.model, state.layout
    bounds = None if region is None else jnp.asarray(region, jnp.int32)
    learner = maxent.State(to_maxent(model, layout, options.sampler), state.chains, state.optimiser)
    notes = dataclasses.replace(_blank(model), first_errors=state.first_errors, errors=state.errors)
    run = loop.Run(learner, state.count, learner.model.potentials, notes)
    learner = _scheduled(run, options, {"region": bounds}, None)
    learner, seen = maxent.step(key, learner, _optimiser(learner.model, options), devices=devices)
    run = dataclasses.replace(run, state=learner, count=run.count + 1)
    notes = _noted(run, seen, options, model.observed)
    return _as_state(model, dataclasses.replace(run, notes=notes), layout), notes.last


def begin(
    model: Model, chains: ArrayLike, options: Options, layout: Layout | None = None
) -> loop.Run:
    """The loop of a field, from chains of level numbers. It holds the field's features directly."""
    field = to_maxent(model, layout, options.sampler)
    memory = _optimiser(field, options).init(field.potentials)
    return loop.begin(maxent.State(field, jnp.asarray(chains), memory), _blank(model))


def learn(
    key: PRNGKeyArray,
    run: loop.Run,
    options: Options,
    *,
    stop: loop.Rule,
    average: loop.Rule | None = None,
    changes: Callable[[loop.Run], dict[str, Any]] = lambda run: {},
    warmup: ArrayLike = 0,
    probing: ArrayLike = True,
    split: Split | None = None,
    devices: parallel.Devices | None = None,
) -> loop.Run:
    """`loop.repeat` with a field's update, schedules and notes. `options.stop` may end it sooner.

    Args:
        key: Source of the draws.
        run: From `begin`, or from an earlier call.
        options: The same as were given to `begin`.
        stop: See `loop.repeat`.
        average: See `loop.repeat`.
        changes: Gives any of the `region`, `temperature`, `potentials` and `observed` of a step.
        warmup: The number of steps before any counts as converged.
        probing: See `loop.repeat`.
        split: If there is one, the one chain is this device's strip.
        devices: The devices that share the chains.
    """
    observed = joined(run.state.model.observed, run.notes.last.histograms.shape[1])

    def note(run: loop.Run, seen: maxent.Info) -> Notes:
        notes = _noted(run, seen, options, observed)
        count = jnp.where(run.count > warmup, notes.converged_steps, 0)
        return dataclasses.replace(notes, converged_steps=count)

    return loop.repeat(
        key,
        run,
        _optimiser(run.state.model, options),
        stop=lambda run: run.notes.last.done | stop(run),
        average=average,
        schedule=lambda run: _scheduled(run, options, changes(run), split),
        note=note,
        probing=probing,
        devices=devices or None,
    )


def table(run: loop.Run, parts: tuple[Array, ...]) -> Histograms:
    """An array for each of the loop's features, as one table like the field's."""
    return joined(parts, run.notes.last.histograms.shape[1])


def _scheduled(run: loop.Run, options: Options, changes: dict, split: Split | None) -> maxent.State:
    """The state with the sampler and the target of the next step."""
    field: Any = run.state.model
    heat = jnp.float32(changes.get("temperature", _at(options.temperature, run.count)))
    # The options' count is known when the program is compiled, and the state's is not.
    sweeps = options.sampler.sweeps if isinstance(options.sampler, GibbsSampler) else 1
    sampler = dataclasses.replace(field.sampler, sweeps=sweeps)
    sampler = sampler._scaled(options.sweeps, heat, changes.get("region"))
    observed = changes.get("observed", field.observed)
    is_diffused = not isinstance(options.diffusion, int | float) or options.diffusion
    if is_diffused and isinstance(field.features[0], FilterHistograms):
        observed = histograms.diffuse(observed[0], _at(options.diffusion, run.count)), *observed[1:]
    sampler = sampler if split is None else StripSampler(sampler, split)
    potentials = changes.get("potentials", field.potentials)
    field = dataclasses.replace(field, potentials=potentials, observed=observed, sampler=sampler)
    return dataclasses.replace(run.state, model=field)


def _blank(model: Model) -> Notes:
    """The notes before any step."""
    zeros = np.zeros(model.potentials.shape, np.float32)
    row, log = zeros[:, 0], np.zeros((LOG_ROWS, len(zeros)), np.float32)
    last: Any = zeros, row, np.int32(0), np.False_, row
    return Notes(row + np.inf, row + np.inf, np.int32(0), Info(*last), log)  # type: ignore[arg-type]


def _noted(run: loop.Run, seen: maxent.Info, options: Options, observed: Histograms) -> Notes:
    """The notes after a step."""
    notes, is_learnt = run.notes, observed.any(axis=1)
    found = jnp.where(is_learnt[:, None], table(run, seen.synthesised), 0)
    distances, changed = histograms.distance(observed, found), seen.diagnostics.changed.sum()
    errors = jnp.square(observed - found).sum(axis=1)
    first_errors = jnp.where(run.count == 1, errors, notes.first_errors)
    holds = {
        "matched": (distances <= options.epsilon).all(),
        "converged": (errors <= options.tolerance * first_errors).all(),
        "diverged": (errors > 2 * notes.errors).any(),
        "frozen": changed == 0,
    }
    done = jnp.array([holds[rule] for rule in options.stop], bool).any()
    noise = seen.diagnostics.noise.mean(axis=0) / len(run.state.chains) ** 0.5
    has_converged = (distances / jnp.maximum(noise, 1e-3)).mean(where=is_learnt) <= _NOISE_MARGIN
    return Notes(
        first_errors,
        errors,
        notes.converged_steps + (has_converged | (notes.converged_steps >= SETTLED)),
        Info(found, distances, changed.astype(jnp.int32), done, noise),
        jnp.asarray(notes.log).at[(run.count - 1) % len(notes.log)].set(distances),
    )


def _as_state(model: Model, run: loop.Run, layout: Layout | None) -> State:
    learner, (first, last) = run.state, map(jnp.asarray, (run.notes.first_errors, run.notes.errors))
    model = loop.with_potentials(model, table(run, learner.model.potentials))
    return State(model, learner.chains, learner.optimiser, run.count, first, last, layout)


def _optimiser(field: maxent.Model, options: Options) -> optax.GradientTransformation:
    tail_ridge = 0.0 if options.tail_ridge is None else options.tail_ridge
    return optimiser(field, options.optimiser, ridge=options.ridge, tail_ridge=tail_ridge)


def _at(setting: Setting, count: Array) -> ArrayLike:
    return setting(count) if callable(setting) else setting
