"""Fits a continuous model: observes the exemplar, and then learns with constrained chains."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax import maxent
from frame_jax._base import (
    Callback,
    History,
    InputError,
    check_key,
    check_kind,
    checkpoints,
    compiled,
    pytree,
    refuse_tracing,
    warn,
)
from frame_jax._base.parallel import Devices, as_devices
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare
from frame_jax.continuous import choosing, learning, observing, spectrum
from frame_jax.continuous.features import Bank, Filters, Smooth, Splines, reads_colours
from frame_jax.continuous.model import Model, drift_of
from frame_jax.continuous.options import Options
from frame_jax.continuous.samplers import HMC, Mass, State
from frame_jax.maxent import loop
from frame_jax.maxent.features import Feature, ResponseHistograms
from frame_jax.maxent.model import check_part

# The steps between two estimates of the Gram matrices, and between two checkpoints.
_ROUND = 10
# A feature's Gram matrix has the square of this many entries.
_MOST_STATISTICS = 4096
_LARGEST_CHAIN = 128


@pytree
class Checkpoint(checkpoints.Checkpoint):
    """A fit between two rounds of steps, as `Progress.state` gives it and `fj.save` keeps it.

    Attributes:
        arrays: The arrays of the learner's state, the Gram matrices of its preconditioner, and the
            running mean of its potentials.
        log: A row for each step so far, which holds each feature's `drift` and then the step size.
    """

    arrays: tuple[np.ndarray, ...]
    log: Float[np.ndarray, "steps columns"]


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    features: Sequence[Feature] | None = None,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    callback: Callback | None = None,
    resume: Checkpoint | None = None,
    devices: Devices | None = None,
) -> tuple[Model, History]:
    """Learns a continuous FRAME model of a texture.

    Args:
        key: Source of the chains' draws.
        image: One exemplar, or a list of exemplars of one texture, with any number of channels.
        features: The features whose statistics are matched; by default, those of `learnt_features`.
            Any differentiable `maxent.Feature` of a `(height, width, channels)` image will do; one
            from `maxent.histogram_feature` has its bins made smooth. The power spectrum is always
            added.
        options: The settings of the fit. None stands for `Options()`.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        callback: A function that is called with a `Progress` after every 10 steps. Its `state` is a
            `Checkpoint`.
        resume: A checkpoint of a fit with the same other arguments. The fit continues from it, and
            gives the same model as if it had not been interrupted.
        devices: The devices that share the chains.

    Returns:
        The model and a history. `"drift"` holds the chains' `drift` for each step and feature, and
        `"step_size"` the sampler's step size at each step.

    Raises:
        InputError: If an exemplar or a feature is malformed, or `resume` is of another fit.
    """
    refuse_tracing(key, image, valid, features)
    check_key(key)
    options, shared = Options() if options is None else options, as_devices(devices)
    check_kind("options", options, Options, "continuous")
    options = dataclasses.replace(options, chains=options.chains or len(shared) or 1)
    exemplars = prepare(image, valid)
    feature_key, init_key, step_key, gram_key = jax.random.split(key, 4)
    model, images = _observed(feature_key, exemplars, features, options)
    shape = _chain_shape(model.shape, options.size)
    start = _start(init_key, learning.constrained(model), shape, options.chains)

    def algorithm(now: Checkpoint) -> Iterator[Checkpoint]:
        learner, grams, mean = _restored(start, now)
        while (done := len(now.log)) < options.steps:
            # The energy keeps its form in the second half, whose potentials are averaged.
            if done <= (options.steps - 1) // 2:
                if options.filter_rate and done:
                    learner = _with_better_filters(learner, images, options.filter_rate)
                round_key = jax.random.fold_in(gram_key, done)
                learner, grams = _precondition(round_key, learner, grams, 0.4 if done else 1.0)
                if not all(map(np.any, grams)):
                    raise InputError("a feature's gradient is 0 everywhere; make it smooth.")
            learner, mean, log = _round(step_key, learner, mean, done, options.steps, shared)
            log = np.vstack([now.log, np.asarray(log)[: options.steps - done]])
            if not np.isfinite(log).all():
                raise InputError("a feature or its gradient is NaN or infinite; make it smooth.")
            arrays = checkpoints.to_arrays(_stored((learner, grams, mean)))
            now = Checkpoint(arrays, log)
            yield now

    empty = np.zeros((0, len(model.features) + 1), np.float32)
    given = jax.random.key_data(key), exemplars.images, exemplars.valid, options
    last = checkpoints.run(
        algorithm,
        lambda: Checkpoint(checkpoints.to_arrays(_stored(start)), empty),
        lambda now: (len(now.log), options.steps, f"drift {now.log[-1, :-1].max():.2f}"),
        # A digest cannot see into a function, but it can see what that makes of the exemplar.
        inputs=(*given, [np.round(x, 4) + 0 for x in model.observed] * (features is not None)),
        resume=resume,
        callback=callback,
    )
    learner, _, mean = _restored(start, last)
    if (drift := last.log[-1, :-1].max()) > 1:
        message = f"the fit has not reached the exemplar's statistics (drift {drift:.1f})"
        warn(f"{message}; give it more steps.")
    fitted = learning.released(loop.with_potentials(learner.model, mean), model.sampler)
    return fitted, {"drift": last.log[:, :-1], "step_size": last.log[:, -1]}


def _observed(
    key: PRNGKeyArray, exemplars: Exemplars, features: Any, options: Options
) -> tuple[Model, list[np.ndarray]]:
    """The model before learning, and the images that it is learnt from."""
    power, images = spectrum.estimate(exemplars)
    if features is None:
        features = choosing.learn(key, power, images, choosing.FILTERS)
    else:
        features = [observing.bounded(each, images) for each in _checked(features, images)]
    if options.penalty != 1 and not any(isinstance(each, Smooth) for each in features):
        raise InputError("no feature has a pooled term for penalty to scale; leave it at 1.")
    if options.filter_rate and not any(map(_has_filters, features)):
        raise InputError("no feature has filters for filter_rate to change; leave it at 0.")
    observed = [observing.observe(each, images) for each in features]
    zeros = [np.zeros(each.shape, np.float32) for each in observed]
    model = Model(
        features=(*features, power),
        potentials=(*zeros, learning.first(power, features)),  # type: ignore[arg-type]
        observed=(*observed, power.white()),
        sampler=HMC(Mass(power)),
        whitening=tuple(np.eye(each.size, dtype=np.float32) for each in observed),  # type: ignore[misc]
        penalties=tuple(np.float32(options.penalty * _penalty(x)) for x in features),  # type: ignore[misc]
        shape=exemplars.images[0].shape[:2],
        dtype=exemplars.dtype,
        metadata=exemplars.metadata,
    )
    return jax.device_put(model), images


def _checked(features: Any, images: list[np.ndarray]) -> list[Any]:
    image = images[0]
    if not isinstance(features, list | tuple):
        raise InputError(f"features is a {type(features).__name__}; give a list of them.")
    for each in features:
        check_part(each, "statistics")
        if np.shape(getattr(each, "mean", image[0, 0])) != image.shape[2:] and _has_filters(each):
            raise InputError("a feature was made for other channels; make it from this exemplar.")
        if not hasattr(found := jax.eval_shape(each.statistics, image), "size"):
            raise InputError("a feature's statistics are not one array; concatenate them.")
        if (size := found.size) > _MOST_STATISTICS:
            raise InputError(
                f"a feature has {size} statistics, over the limit of {_MOST_STATISTICS}; "
                "split it into several, or use fewer bins."
            )
    smooth = [Splines(x) if isinstance(x, ResponseHistograms) else x for x in features]
    for each in smooth:
        if isinstance(each, Splines):
            observing.check_function(each, images)
    # The features of an earlier model end with its own spectrum.
    return [each for each in smooth if not isinstance(each, spectrum.Spectrum)]


def _has_filters(feature: Any) -> bool:
    return isinstance(feature, Filters | Bank)


def _penalty(feature: Any) -> float:
    """The pooled term is weak on colours, in which real textures vary most from place to place."""
    return 0.2 if reads_colours(feature) else 1.5


def _chain_shape(exemplar: tuple[int, int], size: int | None) -> tuple[int, int]:
    if 1 in exemplar:
        return tuple(1 if side == 1 else size or 4096 for side in exemplar)  # type: ignore[return-value]
    side = size or min(_LARGEST_CHAIN, -(-3 * max(exemplar) // 64) * 32)
    return side, side


@compiled("shape", "chains", small_kernels=True)
def _start(key: PRNGKeyArray, model: Model, shape: tuple[int, int], chains: int) -> tuple:
    learner = maxent.init(key, model, shape, optax.identity(), chains=chains)
    return learner, jax.tree.map(jnp.zeros_like, model.whitening), model.potentials


@compiled(small_kernels=True)
def _precondition(key: PRNGKeyArray, learner: Any, grams: tuple, weight: float) -> tuple:
    """Moves the Gram matrices towards those of a chain. The exemplar's would not suit noise."""
    model, image = learner.model, learner.chains.position[0]
    keys = jax.random.split(key, len(grams))
    pairs = zip(keys, model.features, strict=False)
    new = (learning.gram(own, feature, model.spectrum, image) for own, feature in pairs)
    grams = tuple(old + weight * (own - old) for old, own in zip(grams, new, strict=True))
    return learning.with_model(learner, whitening=tuple(map(learning.whitening, grams))), grams


@compiled("devices", small_kernels=True)
def _round(
    key: PRNGKeyArray, learner: Any, mean: Any, done: int, steps: int, devices: tuple
) -> tuple:
    """One round. Gives the learner, the mean potentials, and a row of the log for each step."""

    def note(run: loop.Run, info: maxent.Info) -> Array:
        drift = drift_of(learner.model, info.synthesised, learner.chains.position.shape[1:])
        row = jnp.append(drift, info.diagnostics.step_size.mean())
        return run.notes.at[run.count - done - 1].set(row)

    log = jnp.zeros((_ROUND, len(learner.model.features) + 1), jnp.float32)
    last = loop.repeat(
        key,
        loop.Run(learner, jnp.int32(done), mean, log),
        learning.optimiser(learner),
        stop=loop.after(jnp.minimum(done + _ROUND, steps)),
        average=loop.mean_after(2 * steps // 3),
        note=note,
        devices=devices or None,
    )
    return last.state, last.mean, last.notes


def _stored(state: tuple) -> tuple:
    """A fit's state, with None for the parts that are the same at the start of every round."""

    def without(part: Any) -> Any:
        if isinstance(part, spectrum.Spectrum):
            return dataclasses.replace(part, ceilings=None)
        is_chain = isinstance(part, State)
        return dataclasses.replace(part, warmed=None, checksum=None) if is_chain else part

    return jax.tree.map(without, state, is_leaf=lambda x: isinstance(x, spectrum.Spectrum | State))


def _restored(start: tuple, checkpoint: Checkpoint) -> tuple:
    """The state in a checkpoint, with the parts that are not `_stored` taken from the first."""
    found = checkpoints.from_arrays(_stored(start), checkpoint.arrays)
    return jax.tree.map(
        lambda x, y: y if x is None else x, found, start, is_leaf=lambda x: x is None
    )


def _with_better_filters(learner: Any, images: list[np.ndarray], rate: float) -> Any:
    model = learner.model
    features, observed = [*model.features], [*model.observed]
    for k, old in enumerate(features):
        if _has_filters(old):
            chains = learner.chains.position
            new = observing.improved(old, model.potentials[k], images, chains, rate)
            features[k] = observing.bounded(new, images)
            observed[k] = observing.observe(features[k], images)
    return learning.with_model(learner, features=tuple(features), observed=tuple(observed))
