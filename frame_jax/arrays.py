"""Array operations in the forms that are exact, repeatable and fast on every backend."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def on_cpu() -> bool:
    """Whether work should be cut to fit a cache, rather than laid out to fill an accelerator."""
    return jax.default_backend() == "cpu"


def dot(first: Array, second: Array) -> Array:
    """A matrix product in full precision, which is not the default on a GPU."""
    return jnp.matmul(first, second, precision="highest")


def fixed_point(values: Array, scale: Array | float, limit: float) -> Array:
    """Values as integers, whose scatter-add gives the same bits in any order."""
    return jnp.round(jnp.clip(values, -limit, limit) * scale).astype(jnp.int32)


def look_up(table: Array, index: Array) -> Array:
    """`table[index]` for indices known to be in range. The checks would cost more than the read."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(table: Array, index: Array, values: Array | int) -> Array:
    """A scatter-add for indices known to be in range."""
    return table.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def apart(always: Array, work: Callable[[], Any]) -> Any:
    """Does `work` as a step of its own. `always` is true, but the compiler must not know it.

    A CPU fuses arithmetic into a lookup, and then does it several times over, a number at a time.
    It drops barriers before it fuses, but cannot fuse across a branch.
    """
    if not on_cpu():
        return work()
    blank = jax.eval_shape(work)
    return jax.lax.cond(always, work, lambda: jax.tree.map(jnp.zeros_like, blank))
