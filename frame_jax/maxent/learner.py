"""A step of stochastic maximum likelihood, with chains that persist between the steps."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import chex
import jax
import jax.numpy as jnp
import optax
from jaxtyping import PRNGKeyArray

from frame_jax._base import InputError, check_integer, check_key, check_kind, compiled, pytree
from frame_jax._base.parallel import Devices, as_devices, spread
from frame_jax.maxent.model import Model, Statistics, position
from frame_jax.maxent.sampling import as_sides


@pytree
class State:
    """A learner between two steps.

    Attributes:
        model: The model, with its present potentials.
        chains: The sampler's state for each chain, stacked on a first axis.
        optimiser: The optimiser's state.
    """

    model: Model
    chains: Any
    optimiser: optax.OptState


@pytree
class Info:
    """What one learning step measured, before it moved the potentials.

    Attributes:
        synthesised: For each feature, the mean of the chains' statistics.
        diagnostics: What the sampler's `step` reported, stacked over the chains.
    """

    synthesised: Statistics
    diagnostics: Any


def init(
    key: PRNGKeyArray,
    model: Model,
    shape: Sequence[int],
    optimiser: optax.GradientTransformation,
    *,
    chains: int = 1,
) -> State:
    """Starts to learn `model.observed`, with new chains from the model's sampler.

    Args:
        model: The model to learn, such as one from `observe`. Learning starts at its potentials.
        shape: The shape of each chain's signal.
        optimiser: The same optax optimiser as will be given to `step`.
        chains: The number of persistent chains.
    """
    check_key(key)
    check_kind("model", model, Model, "maxent")
    check_integer("chains", chains, 1)
    sides, keys = as_sides(shape), jax.random.split(key, chains)
    states = jax.vmap(lambda key: model.sampler.init(key, model, sides))(keys)
    return State(model, states, optimiser.init(model.potentials))


def step(
    key: PRNGKeyArray,
    state: State,
    optimiser: optax.GradientTransformation,
    *,
    devices: Devices | None = None,
) -> tuple[State, Info]:
    """Samples, compares the statistics, and gives their difference to the optimiser.

    For each site, the gradient of the negative log-likelihood in the potentials is

        gradient = H_observed - E[H],

    and the chains' mean statistics stand for the expectation. With `optax.sgd`, the potentials move
    by `rate * (H_synthesised - H_observed)`: equation 19 of Zhu, Wu and Mumford (1998).

    Args:
        key: Source of the sampler's draws.
        state: The state from `init` or from the last step.
        optimiser: Any optax transformation that needs no value of the loss. One that takes extra
            arguments gets `observed`, `synthesised` and the sampler's `diagnostics`.
        devices: The devices that share the chains. The result is the same as on one.

    Returns:
        The next state, and what the step measured.
    """
    check_key(key)
    chains, info = sample(key, state.model, state.chains, devices)
    return updated(state, chains, info, optimiser), info


def sample(
    key: PRNGKeyArray, model: Model, chains: Any, devices: Devices | None
) -> tuple[Any, Info]:
    """The first half of `step`: the chains after a step of the sampler, and what they show."""
    chains, statistics, diagnostics = _sample(key, model, chains, as_devices(devices))
    return chains, Info(tuple(each.mean(axis=0) for each in statistics), diagnostics)


def updated(state: State, chains: Any, info: Info, optimiser: Any) -> State:
    """The second half of `step`: the state with those chains, and with the potentials moved."""
    model, synthesised = state.model, info.synthesised
    chex.assert_trees_all_equal_shapes(model.potentials, model.observed, synthesised)
    gradient = tuple(map(jnp.subtract, model.observed, synthesised))
    seen = {"observed": model.observed, "synthesised": synthesised, "diagnostics": info.diagnostics}
    try:
        update = optax.with_extra_args_support(optimiser).update
        updates, memory = update(gradient, state.optimiser, model.potentials, **seen)
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"the optimiser failed ({error!s:.120}). It gets a gradient and plain potentials, but "
            "no loss, since the normalising constant is unknown; use one such as optax.adam."
        ) from error
    model = dataclasses.replace(model, potentials=optax.apply_updates(model.potentials, updates))
    return State(model, chains, memory)


@compiled("devices")
def _sample(key: PRNGKeyArray, model: Model, chains: Any, devices: tuple) -> Any:
    """For each chain: its next state, its statistics, and the sampler's diagnostics."""

    def one(key: PRNGKeyArray, chain: Any, model: Model) -> tuple[Any, Statistics, Any]:
        chain, diagnostics = model.sampler.step(key, model, chain)
        known = getattr(diagnostics, "statistics", None)
        found = known if isinstance(known, tuple) else model.statistics(position(chain))
        return chain, found, diagnostics

    if (count := len(position(chains))) == 1:
        found = one(key, jax.tree.map(lambda x: x[0], chains), model)
        return jax.tree.map(lambda x: jnp.expand_dims(x, 0), found)
    together = spread(one, in_axes=(0, 0, None), devices=devices or None)
    return together(jax.random.split(key, count), chains, model)
