"""Checkpoints and progress, wrapped round the loop of any family's fit.

A fit's algorithm is a generator. It starts from a checkpoint, and yields another after each step.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax

from frame_jax._base.progress import Callback, Progress
from frame_jax._base.pytrees import pytree, static
from frame_jax._plain.errors import InputError, warn
from frame_jax._plain.registry import register

_ANOTHER_FIT = (
    "the checkpoint is of another fit; use the same exemplars, seed and options, "
    "or another checkpoint file."
)
_TRIAL_STEPS = 2**12


@register("fingerprint")
@dataclasses.dataclass(frozen=True)
class Fingerprint:
    """What tells one fit from another.

    Attributes:
        digest: A hash of the key, the exemplars and the options that are not at their defaults.
        trial: What the optimiser and the schedules did in a trial, or None if that is not known.
        defaults: The ways in which the digest may have been made. Each pairs the names of some
            options with the values that it left out, where those are not simply the default.
    """

    digest: str
    trial: str | None
    defaults: tuple[tuple[tuple[str, tuple], ...], ...] = ((),)


@pytree
class Checkpoint:
    """The base of each family's checkpoint.

    Attributes:
        fingerprint: That of its fit, which `run` fills in. A fit refuses a checkpoint with another.
    """

    fingerprint: Fingerprint | None = static(default=None, kw_only=True)


C = TypeVar("C", bound=Checkpoint)
S = TypeVar("S")


def run(
    algorithm: Callable[[C], Iterator[C]],
    first: Callable[[], C],
    describe: Callable[[C], tuple[int, int, str]],
    *,
    inputs: tuple,
    resume: C | None,
    callback: Callback | None,
    functions: Sequence[Any] = (),
) -> C:
    """Runs a fit to its end, and gives its last checkpoint.

    Args:
        algorithm: The fit's loop.
        first: Gives the checkpoint before any step.
        describe: Gives a checkpoint's `Progress`: the work done, the work planned and a message.
        inputs: All that decides the fit, with the key's data first.
        resume: A checkpoint to go on from.
        callback: Gets each checkpoint.
        functions: The optimisers and the schedules among the inputs, and None for any other
            function. A digest cannot see into them, so they are told apart by a short trial.

    Raises:
        InputError: If `resume` is of another fit.
    """
    if callback is None and resume is None:
        functions = ()
    trial = ",".join(f"{number:.6g}" for each in functions for number in _trial(each))
    if resume is not None:
        _check(getattr(resume, "fingerprint", None), inputs, trial)
    checkpoint, fingerprint = resume or first(), Fingerprint(_digest(inputs, {}), trial)
    for each in algorithm(checkpoint):
        checkpoint = dataclasses.replace(each, fingerprint=fingerprint)
        if callback is not None:
            callback(Progress(*describe(checkpoint), checkpoint))
    return checkpoint


def to_arrays(state: Any) -> tuple[np.ndarray, ...]:
    """The leaves of a pytree, in their order, as a checkpoint holds them."""
    leaves = jax.tree.leaves(state)
    return tuple(np.asarray(jax.random.key_data(x) if _is_key(x) else x) for x in leaves)


def from_arrays(like: S, arrays: Sequence[np.ndarray]) -> S:
    """The inverse of `to_arrays`. Raises `InputError` unless they suit the pytree `like`."""
    if [x.shape for x in to_arrays(like)] != [np.shape(x) for x in arrays]:
        raise InputError(_ANOTHER_FIT)
    leaves = [
        jax.random.wrap_key_data(new, impl=jax.random.key_impl(old)) if _is_key(old) else new
        for old, new in zip(jax.tree.leaves(like), jax.device_put(arrays), strict=True)
    ]
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _check(saved: Fingerprint | None, inputs: tuple, trial: str) -> None:
    if not isinstance(saved, Fingerprint):
        raise InputError(_ANOTHER_FIT)
    is_same = any(saved.digest == _digest(inputs, dict(each)) for each in saved.defaults)
    if saved.trial is not None:
        new, old = (np.fromstring(each, sep=",") for each in (trial, saved.trial))
        is_same &= new.shape == old.shape and np.allclose(new, old, 1e-3, 0, equal_nan=True)
    if not is_same:
        raise InputError(_ANOTHER_FIT)
    if "nan" in trial or (trial and saved.trial is None):
        warn(
            "the checkpoint cannot tell whether its optimiser, schedules and selectors were these; "
            "if they were not, start the fit afresh."
        )


def _trial(function: Any) -> list[float]:
    """What an optimiser does with fixed gradients, or a schedule gives, over doubling spans."""
    counts, scales = jnp.arange(_TRIAL_STEPS), np.geomspace(1e-4, 1, 8, dtype="f").reshape(2, 4)

    def update(state: optax.OptState, count: jax.Array) -> tuple[optax.OptState, jax.Array]:
        gradient = (count * 5 % 7 - 2).astype(jnp.float32) * scales
        updates, state = function.update(gradient, state, jnp.asarray(scales[::-1]))
        return state, jnp.abs(updates).sum()

    try:
        if hasattr(function, "update"):
            values = jax.lax.scan(update, function.init(jnp.asarray(scales)), counts)[1]
        else:
            values = jax.vmap(function)(counts)
    except Exception:
        # It needs more than a trial can give, such as the real statistics.
        return [np.nan]
    return [*np.add.reduceat(np.asarray(values, float), 2 ** np.arange(12) - 1)]


def _digest(inputs: tuple, defaults: Mapping[str, tuple]) -> str:
    """Saved checkpoints hold this, so what it hashes must never change."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if hasattr(value, "kernel"):
            add(value.kernel)
        elif dataclasses.is_dataclass(value):
            name = type(value).__name__
            # Two samplers may have the same fields.
            add([name] * hasattr(value, "step"))
            for field in dataclasses.fields(value):
                own = getattr(value, field.name)
                # Leaving defaults out keeps old checkpoints valid when an option is added.
                usual = defaults.get(field.name) if name == "Options" else None
                if isinstance(own, np.ndarray | jax.Array) or own not in (usual or [field.default]):
                    add((field.name, own))
        elif isinstance(value, tuple | list):
            for each in value:
                add(each)
        elif isinstance(value, np.ndarray | jax.Array):
            add(value.shape)
            digest.update(np.ascontiguousarray(value).data)
        else:
            is_function = callable(value) or hasattr(value, "update")
            digest.update(b"function" if is_function else f"{value};".encode())

    add(inputs)
    return digest.hexdigest()
