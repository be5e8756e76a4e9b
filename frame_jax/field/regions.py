"""A rectangle of a torus. A feature counts only where it lies wholly inside."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from frame_jax._signal.images import Boundary

# Its top, left, bottom and right; the last two lie just outside. None stands for the whole torus.
Region = Int[Array, "4"]

SEED_SWEEPS = 8
_ENDLESS = 2**29
_MOST_GROWTH_STEPS = 120


def bounded(shape: Sequence[int], boundary: Boundary) -> Region | None:
    """The region of an image under a boundary rule."""
    return None if boundary == "wrap" else jnp.array([0, 0, *shape[:2]], jnp.int32)


def holds(region: Region | None, box: Array | Sequence, y: Array, x: Array) -> Array | bool:
    """Whether the offsets from `box[:2]` to `box[2:]`, at each `(y, x)`, all lie in the region."""
    if region is None:
        return True
    down = (y + box[0] >= region[0]) & (y + box[2] < region[2])
    return down & (x + box[1] >= region[1]) & (x + box[3] < region[3])


def pixels(region: Region | None, shape: Sequence[int]) -> Array | None:
    """The region as a mask."""
    if region is None:
        return None
    return jnp.asarray(holds(region, (0, 0, 0, 0), *jnp.indices(shape, sparse=True)))


def growth_steps(shape: Sequence[int], seed_size: int) -> int:
    """The steps that a seed takes to settle and fill an image: 2 pixels each, or more if large."""
    distance = -(-(max(shape) - seed_size) // 4)
    return SEED_SWEEPS + min(distance, _MOST_GROWTH_STEPS) if seed_size and distance > 0 else 0


def grown(count: Array, shape: Sequence[int], seed_size: int, boundary: Boundary) -> Region:
    """The region at a step of growing a seed. Once it is full, `"wrap"` joins its edges."""
    steps, sides = growth_steps(shape, seed_size), np.array(shape, np.int32)
    left = jnp.clip(steps - count, 0, max(steps - SEED_SWEEPS, 0)) / max(steps - SEED_SWEEPS, 1)
    margin = jnp.ceil(left * (np.maximum(sides - seed_size, 0) // 2)).astype(jnp.int32)
    if boundary == "wrap":
        margin = jnp.where(count >= steps, -_ENDLESS, margin)
    return jnp.concatenate([margin, sides - margin])
