"""The one learning loop, with its stopping rule, averaging, schedule and probes as parts.

Every family fits by `repeat`, and samples under a constraint by it too.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from frame_jax._base import check_integer, check_key, is_traced, pytree, tree_where, warn
from frame_jax._base.parallel import Devices
from frame_jax.maxent.learner import Info, State, init, sample, updated
from frame_jax.maxent.model import Model, Statistics
from frame_jax.maxent.probes import Probes

# A fit has failed if a feature's lasting error is over these parts of its first and its last ones.
_UNLEARNT, _SYSTEMATIC = 0.5, 0.75
_RECENT_STEPS = 20


@pytree
class Run:
    """The learning loop between two steps, as the rules that are given to `fit` see it.

    Attributes:
        state: The learner.
        count: The number of steps taken.
        mean: The potentials, averaged so far.
        notes: What has been kept of the steps. In `fit`, `notes["error"]` is the history's,
            with its first `count` rows filled.
        probes: The chains that look for other phases, in a fit that has any.
    """

    state: State
    count: Int[Array, ""]
    mean: Statistics
    notes: Any
    probes: Probes | None = None


Rule = Callable[[Run], ArrayLike]


def begin(state: State, notes: Any = None, probes: Probes | None = None) -> Run:
    """The loop before its first step."""
    return Run(state, jnp.int32(0), state.model.potentials, notes, probes)


def repeat(
    key: PRNGKeyArray,
    run: Run,
    optimiser: optax.GradientTransformation,
    *,
    stop: Rule,
    average: Rule | None = None,
    schedule: Callable[[Run], State] | None = None,
    note: Callable[[Run, Info], Any] | None = None,
    probing: ArrayLike = True,
    devices: Devices | None = None,
) -> Run:
    """Takes steps, as one loop on the device. A run that is stopped and continued is the same.

    Args:
        key: Each step draws from this, folded with `run.count`.
        run: From `begin`, or from an earlier call.
        optimiser: As for `step`.
        stop: Whether to stop. It is asked before each step.
        average: The weight of a step's potentials in the mean. By default the mean is the last.
        schedule: The state that a step starts from, such as one with another temperature or target.
            Of its model only the potentials last beyond that step.
        note: The next `notes`, from the run after a step and what the step measured.
        probing: Whether any probes count.
        devices: The devices that share the chains.
    """

    def one(run: Run) -> Run:
        state = run.state if schedule is None else schedule(run)
        own, probes = jax.random.fold_in(key, run.count), run.probes
        if probes is None:
            chains, info = sample(own, state.model, state.chains, devices)
            state = updated(state, chains, info, optimiser)
        else:
            probes, chains, info = probes.sample(own, state, run.count, probing, devices)
            expected = probes.expected(state.model.potentials, info.synthesised)
            expected = tree_where(probing, expected, info.synthesised)
            state = updated(state, chains, Info(expected, info.diagnostics), optimiser)
        new = state.model.potentials
        state = dataclasses.replace(state, model=with_potentials(run.state.model, new))
        run = Run(state, run.count + 1, run.mean, run.notes, probes)
        if note is not None:
            run = dataclasses.replace(run, notes=note(run, info))
        if average is not None:
            weight = jnp.float32(average(run))
            # In this form a potential that stays, and a weight of 0 or 1, lose no bit.
            mean = jax.tree.map(lambda old, own: old + weight * (own - old), run.mean, new)
            new = tree_where(weight == 1, new, mean)
        return dataclasses.replace(run, mean=new)

    return jax.lax.while_loop(lambda run: jnp.logical_not(stop(run)), one, run)


def after(steps: ArrayLike) -> Rule:
    """The rule that stops after so many steps."""
    return lambda run: run.count >= steps


def mean_after(steps: ArrayLike) -> Rule:
    """The rule that gives equal weights to all but the first `steps` (Polyak-Ruppert averaging)."""
    return lambda run: 1 / jnp.maximum(run.count - steps, 1)


def with_potentials(model: Any, potentials: Any) -> Any:
    """The model with other potentials."""
    return dataclasses.replace(model, potentials=potentials)


def fit(
    key: PRNGKeyArray,
    model: Model,
    shape: Sequence[int],
    optimiser: optax.GradientTransformation,
    *,
    steps: int = 200,
    chains: int = 1,
    stop: Rule | None = None,
    average: Rule | None = None,
    devices: Devices | None = None,
) -> tuple[Model, dict[str, Array]]:
    """Learns the potentials, by `init` and then repeated `step`. It works under `jit` and `vmap`.

    Outside those, a fit of 60 steps or more warns if a feature has kept over half its first error.

    Args:
        model: The model to learn, such as one from `observe`. Learning starts at its potentials.
        shape: The shape of each chain's signal.
        optimiser: Any optax optimiser that needs no value of the loss, such as `optax.adam(0.05)`.
        steps: The largest number of learning steps.
        chains: The number of persistent chains.
        stop: A JAX function of the `Run` that says whether to end sooner.
        average: A JAX function of the `Run` that gives the weight, from 0 to 1, of the newest
            potentials in the result. The last potentials fit only the last chains, so by default
            the result is their mean over the second half of `steps` (Polyak-Ruppert averaging).
        devices: The devices that share the chains.

    Returns:
        The model and a history. `"error"` holds the largest absolute difference between the
        synthesised and the observed statistics, for each step and feature. It is NaN for the steps
        that `stop` spared.
    """
    check_key(key)
    check_integer("steps", steps, 1)
    init_key, key = jax.random.split(key)

    def note(run: Run, info: Info) -> dict[str, Any]:
        gaps = tuple(map(jnp.subtract, info.synthesised, model.observed))
        errors = jnp.stack([jnp.abs(each).max() for each in gaps])
        lasting = optax.incremental_update(gaps, run.notes["lasting"], 1 / _RECENT_STEPS)
        return {"error": run.notes["error"].at[run.count - 1].set(errors), "lasting": lasting}

    errors = jnp.full((steps, len(model.features)), jnp.nan, jnp.float32)
    notes = {"error": errors, "lasting": jax.tree.map(jnp.zeros_like, model.observed)}
    run = repeat(
        key,
        begin(init(init_key, model, shape, optimiser, chains=chains), notes),
        optimiser,
        stop=lambda run: (run.count >= steps) | (stop is not None and stop(run)),
        average=average or mean_after(steps // 2),
        note=note,
        devices=devices,
    )
    model = with_potentials(model, run.mean)
    if not is_traced(run):
        model.validate()
        _warn_if_unlearnt(np.asarray(run.notes["error"])[: int(run.count)], run.notes["lasting"])
    return model, {"error": run.notes["error"]}


def _warn_if_unlearnt(errors: np.ndarray, lasting: Statistics) -> None:
    """Errors of chance change their sign, and so cancel in the `lasting` ones."""
    for k, (own, gap) in enumerate(zip(errors.T, lasting, strict=True)):
        found, is_long = np.abs(gap).max(), len(own) >= 3 * _RECENT_STEPS
        if is_long and found > max(_UNLEARNT * own[0], _SYSTEMATIC * own[-_RECENT_STEPS:].mean()):
            warn(
                f"the fit failed: the error of feature {k} went from {own[0]:.2g} to {found:.2g}. "
                "Try more steps, another learning rate or another sampler."
            )
