"""FRAME's fit: Algorithms 1 and 3 of Zhu, Wu and Mumford (1998). Algorithm 2 is in `gibbs/`."""

import dataclasses
from collections.abc import Generator, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import Callback, History, check_key, checkpoints, parallel, warn
from frame_jax._base.backend import is_traced, on_cpu, refuse_tracing
from frame_jax._base.progress import stride_of
from frame_jax._plain.errors import InputError, check_kind
from frame_jax._signal.exemplars import OneOrMany, prepare
from frame_jax.field.conversion import is_surrogate
from frame_jax.field.learning import holding, stepping
from frame_jax.field.learning.options import functions_of
from frame_jax.field.model import Model
from frame_jax.field.pursuit import selection, tracing
from frame_jax.field.pursuit.candidates import observe
from frame_jax.field.pursuit.options import Options
from frame_jax.field.pursuit.stages import Checkpoint, Stages, given_steps, run_steps

# A whole final stage that ends at a larger mean distance than this has stalled.
_STALLED = 0.1
# A shorter stage, by the caller's choice, has not had the time to hold its texture.
_LONG = 240
# An accelerator sweeps this many chains in the kernels of one, and they spare half of the steps.
_ACCELERATOR_CHAINS = 4


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    callback: Callback | None = None,
    start: Model | None = None,
    resume: Checkpoint | None = None,
    devices: parallel.Devices | None = None,
) -> tuple[Model, History]:
    """Learns a FRAME model (Zhu, Wu and Mumford, 1998) of a texture.

    It works under `jit` and `vmap` if `options` has a `bank`, its `ranges`, `pursue=False` and a
    number of `final_steps`, and there is no `start`, `resume` or `callback`. The model then has all
    of `levels`, even if the exemplar has fewer colours, and its sampler is Gibbs's by default.

    Args:
        key: Source of the chains' draws.
        image: One exemplar, or a list of exemplars of one texture, with any number of channels.
        options: The settings of the fit. None stands for `Options()`.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        callback: A function that is called with a `Progress` after each learning step. Its `state`
            is a `Checkpoint`.
        start: An earlier field. Its palette, its filters and the form of its histograms are kept,
            and options that ask for another form are refused. Its potentials are where learning
            starts, and pursuit goes on until there are `options.filters` in all.
        resume: A checkpoint of a fit with the same other arguments. The fit continues from it, and
            gives the same model as if it had not been interrupted.
        devices: The devices that share the chains. By default each CPU has one, and each GPU four.

    Returns:
        The model, and a history of NumPy arrays. `"distance"` holds, for each step and filter, half
        the L1 distance to the observed histogram, or NaN before the filter was picked.
        `"pick_distance"` holds that distance when each filter was picked. `"histograms"` holds the
        chains' histograms at the last step.

    Raises:
        InputError: If an exemplar is malformed or too small, `resume` is of another fit, or the fit
            is traced and cannot be.
    """
    check_key(key)
    check_kind("options", options := options or Options(), Options, "frame")
    shared, is_wide = parallel.as_devices(devices), not on_cpu(key, image)
    # A fit goes on with its chains, wherever it began.
    if isinstance(resume, Checkpoint) and resume.learner:
        is_wide = len(resume.learner[0]) > max(len(shared), 1)
    options = with_chains(options, devices, _ACCELERATOR_CHAINS if is_wide else 1)
    if is_traced([*vars(options.learning).values()]):
        raise InputError("a fit's options cannot be traced; loop over `fj.learning.step` for that.")
    if is_traced(key, image, valid, start, jax.device_put(0)):
        if not tracing.can_trace(options) or any(x is not None for x in (start, resume, callback)):
            refuse_tracing(key, image, valid, start)
        return tracing.fit(key, image, valid, options, shared)
    exemplars = prepare(image, valid)
    candidates = observe(exemplars, options, start)
    stages = Stages(key, candidates, options, shared, stride_of(callback, stepping.LOG_ROWS))
    now = checkpoints.run(
        lambda now: select_filters(stages, now),
        lambda: stages.first(start),
        stages.describe,
        inputs=(jax.random.key_data(key), exemplars.images, exemplars.valid, options, start),
        resume=resume,
        callback=callback,
        functions=functions_of(options.learning),
    )
    model = candidates.select(now.chosen, now.mean)
    _check_itself(stages, now, model)
    history = {"distance": now.log, "pick_distance": now.pick_distances}
    return model, history | {"histograms": now.histograms}


def select_filters(stages: Stages, now: Checkpoint) -> Iterator[Checkpoint]:
    """Algorithm 3, filter pursuit: pick a filter, learn, and repeat.

    The paper picks the candidate whose histogram on the chains is furthest from the observed one.
    `selection.pick` has that rule, and the default one. When there is no more to pick, one final
    stage learns with all the filters.
    """
    # First end the stage that a checkpoint was in, or learn the filters that were given.
    now = yield from learn_potentials(stages, now)
    while not now.is_final:
        picked = selection.pick(stages.candidates, now.learner[0], now.chosen, stages.options)
        now = yield from learn_potentials(stages, stages.following(now, picked))


def learn_potentials(stages: Stages, now: Checkpoint) -> Generator[Checkpoint, None, Checkpoint]:
    """Algorithm 1, with the filters fixed: sample, compare the histograms, update, and repeat.

    The paper's update is `lambda += H_synthesised - H_observed` (equation 19), until each filter's
    distance is at most epsilon. `options.learning` has the update and the rules for stopping.
    The steps between two reports are one loop on the device.
    """
    if now.stage_over:
        return now
    key, run, limits = stages.run(now)
    settings = limits, stages.learning(now), stages.devices
    while not now.stage_over:
        run = jax.device_get(run_steps(key, now.stage_steps + stages.stride, run, *settings))
        now = stages.after(now, run, limits)
        if not np.isfinite(now.potentials).all():
            raise InputError("the potentials overflowed; use a smaller learning rate.")
        yield now
    return now


def _check_itself(stages: Stages, now: Checkpoint, model: Model) -> None:
    """Warns of a whole final stage that has stalled, or that has found another phase."""
    is_whole = not given_steps(stages.options) and now.stage_steps >= stages.final_steps > 0
    is_far = is_whole and not now.calm and now.log[-1].mean() > _STALLED
    if is_far and is_surrogate(stages.learning(now).sampler):
        warn(
            f"the fit stalled at a mean distance of {now.log[-1].mean():.2f}. Gibbs sampling is "
            'slower but may get nearer; fit with learning=fj.learning.Options(sampler="gibbs").'
        )
    elif now.probes and (given_steps(stages.options) or _LONG) >= _LONG:
        holding.warn_unless_held(model, now.histograms, now.probes[1])


def with_chains(options: Any, devices: parallel.Devices | None, each: int = 1) -> Any:
    """A fit's options, with so many chains on each device unless they say otherwise."""
    count = each * (len(parallel.as_devices(devices)) or 1)
    return dataclasses.replace(options, chains=options.chains or count) if count > 1 else options
