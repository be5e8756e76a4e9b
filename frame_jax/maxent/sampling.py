"""`fj.sample` of a maximum-entropy model: one chain of its sampler, with the potentials fixed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, check_integer, compiled, is_traced
from frame_jax.maxent.model import Model, position


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """How `fj.sample` draws from a `Model`.

    Attributes:
        steps: The number of the sampler's steps. There must be enough for the chain to forget its
            start.
    """

    steps: int = 200

    def __post_init__(self) -> None:
        check_integer("steps", self.steps, 0)


def sample(key: PRNGKeyArray, model: Model, shape: tuple, init: Any, options: Any) -> Array:
    """A signal of any shape. `init` is a signal to start from, or a sampler's state."""
    init_key, key = jax.random.split(key)
    shape = as_sides(shape)
    if init is None:
        state = model.sampler.init(init_key, model, shape)
    elif hasattr(init, "position"):
        state = init
    else:
        state = state_at(init_key, model, shape, jnp.asarray(init))
    if np.shape(position(state))[: len(shape)] != shape:
        raise InputError(f"the chain's start is not of shape {shape}; make them agree.")
    return run(key, model, state, options.steps)


def run(key: PRNGKeyArray, model: Model, state: Any, steps: int) -> Array:
    """The signal after some steps of the model's sampler, with the potentials fixed."""
    if hasattr(model.sampler, "for_run"):
        model = dataclasses.replace(model, sampler=model.sampler.for_run(steps))
    return position(advance(key, model, state, steps))


def state_at(key: PRNGKeyArray, model: Model, shape: tuple[int, ...], signal: Array) -> Any:
    """The state of a chain at a signal. A sampler without `start` has its new chain moved there."""
    if not is_traced(signal) and not np.isfinite(signal).all():
        raise InputError("init has NaN or infinite values; give a finite signal.")
    if hasattr(model.sampler, "start"):
        return model.sampler.start(key, signal)
    state = model.sampler.init(key, model, shape)
    old = position(state)
    new = signal.astype(old.dtype) if jnp.issubdtype(old.dtype, jnp.floating) else signal
    return jax.tree.map(lambda leaf: new if leaf is old else leaf, state)


def as_sides(shape: Sequence[int]) -> tuple[int, ...]:
    """Checks the shape of a signal with any number of axes."""
    if np.ndim(shape) != 1:
        raise InputError(f"the shape is {shape!r}; give a tuple, with the length of each axis.")
    for side in shape:
        check_integer("a side", side, 1)
    return tuple(map(int, shape))


@compiled(small_kernels=True)
def advance(key: PRNGKeyArray, model: Model, state: Any, steps: int | Array) -> Any:
    """A chain's state after that many steps of the model's sampler."""

    def step(count: Array, state: Any) -> Any:
        return model.sampler.step(jax.random.fold_in(key, count), model, state)[0]

    return jax.lax.fori_loop(0, steps, step, state)
