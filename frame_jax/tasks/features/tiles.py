"""Cuts a plane of any size into tiles of one size, so that one compiled program serves them all.

NumPy in gives NumPy out: only the tiles' program then runs in JAX, and nothing is compiled for the
picture's size. With JAX arrays everything is JAX, and works under `jit`, `vmap` and `grad`.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from frame_jax._base import on_cpu
from frame_jax._signal.images import Pixels, namespace
from frame_jax._signal.windows import all_windows

_ACCELERATOR_BATCH = 64


def cut(plane: Pixels, side: int, margin: int) -> Pixels:
    """The tiles in raster order, each with a margin. The plane is mirrored beyond its edges."""
    xp, whole = namespace(plane), side + 2 * margin
    wide = xp.pad(plane, [(margin, -n % side + margin) for n in plane.shape], "symmetric")
    return all_windows(wide, (whole, whole), side).reshape(-1, whole, whole)


def join(tiles: Pixels, shape: tuple[int, ...]) -> Pixels:
    """`(tiles, ..., side, side)` in raster order, as `(..., *shape)`."""
    xp, side = namespace(tiles), tiles.shape[-1]
    down, across = (-(-length // side) for length in shape)
    grid = xp.moveaxis(tiles.reshape(down, across, *tiles.shape[1:]), (0, 1), (-4, -2))
    return grid.reshape(*tiles.shape[1:-2], down * side, across * side)[..., : shape[0], : shape[1]]


def for_each(program: Callable[..., Any], tiles: Pixels, *others: Any, cpu_batch: int) -> Any:
    """Runs a compiled program of a batch of tiles, and of the `others` that go with each tile.

    A CPU takes `cpu_batch` tiles at once, which fit its cache. An accelerator takes more.
    """
    if not isinstance(tiles, np.ndarray):
        return program(tiles, *others)
    count, batch = len(tiles), cpu_batch if on_cpu() else _ACCELERATOR_BATCH
    # The last batch is filled with copies of the last tile.
    places = np.arange(count + -count % batch).clip(max=count - 1).reshape(-1, batch)
    # The picture may be a constant inside the caller's `jit`.
    with jax.core.eval_context():
        found = [program(*(each[own] for each in (tiles, *others))) for own in places]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)
