"""Array operations in the forms that are exact, repeatable and fast on every backend."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike


def dot(first: ArrayLike, second: ArrayLike) -> Array:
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


def torus_window(corner: Any, size: Any, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The index of a window of that `size` and top left `corner`, on a torus of that `shape`."""
    return jnp.ix_(*((corner[k] + jnp.arange(size[k])) % shape[k] for k in (0, 1)))


def tree_where(condition: ArrayLike, chosen: Any, other: Any) -> Any:
    """The first of two like pytrees if the condition holds, and otherwise the second."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), chosen, other)
