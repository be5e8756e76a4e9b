"""Pieces of one unbounded texture, each drawn with only the blocks on which it depends."""

import concurrent.futures
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, check_integer, check_key, check_kind, compiled, on_cpu
from frame_jax._base.backend import is_traced
from frame_jax._base.parallel import Devices, spread
from frame_jax._signal.images import Image, Shape, as_shape
from frame_jax.conditional import order
from frame_jax.conditional.model import WIDE, Model
from frame_jax.conditional.order import CELL
from frame_jax.conditional.sampling import Plan, chunk_for, draw

# The longest side of a tile. The blocks round it on which it depends add a quarter to its work.
_TILE = 2048
# Places are int32, and the texture repeats after this many pixels.
_PERIOD = 2**30
# No block depends on one that is this many cells away.
_MOST_CELLS = 6


def window(key: PRNGKeyArray, model: Model, corner: Any, shape: tuple[int, int]) -> Image:
    """A piece of the key's endless texture. It works under `jit` and `vmap`.

    The noise of each block depends only on the key and its place. So pieces that overlap agree, to
    the last bit on one kind of device, and can be drawn in any order or on different machines.

    Args:
        key: Chooses the texture.
        model: A conditional pyramid.
        corner: The row and the column of the piece's top left pixel. They may be negative, or
            traced. The texture repeats only after `2 ** 30` pixels.
        shape: The `(height, width)` of the piece.

    Returns:
        A float32 image of shape `(height, width, channels)`.
    """
    check_key(key)
    check_kind("model", model, Model, "conditional")
    shape, cell = as_shape(shape), cell_pixels(model)
    if is_traced(corner):
        start: Any = jnp.asarray(corner)
        if start.shape != (2,) or not jnp.issubdtype(start.dtype, jnp.integer):
            raise InputError("the corner is not two whole numbers; give (top, left).")
        cells = [-(-(side + cell - 1) // cell) for side in shape]
    else:
        if np.shape(corner) != (2,):
            raise InputError(f"the corner is {corner!r}; give it as (top, left).")
        for name, place in zip(("top", "left"), np.asarray(corner).tolist(), strict=True):
            check_integer(name, place, -_PERIOD, _PERIOD)
        start = np.asarray(corner, np.int32)
        cells = (-(-(start % cell + shape) // cell)).tolist()
    sides = tile_shape(model, [each * cell for each in cells])
    counts = [-(-each * cell // side) for each, side in zip(cells, sides, strict=True)]
    corners = np.indices(counts, np.int32).reshape(2, -1).T * np.array([sides], np.int32)
    corners += (start - start % cell)[None]
    pieces = _pieces(key, model, corners, np.full(2, _PERIOD, np.int32), sides)
    grid = pieces.reshape(*counts, *sides, -1).swapaxes(1, 2)
    whole = grid.reshape(*np.multiply(counts, sides), -1)
    rows = lax.dynamic_slice_in_dim(whole, start[0] % cell, shape[0])
    return lax.dynamic_slice_in_dim(rows, start[1] % cell, shape[1], 1)


def cell_pixels(model: Model) -> int:
    """The side of a cell of the coarsest octave, which is the period of the order of all blocks."""
    return CELL << len(model.octaves)


def tile_shape(model: Model, shape: Sequence[int]) -> Shape:
    """The tile of whole cells with which the fewest cover a picture, and reach least beyond it."""
    cell = cell_pixels(model)
    height, width = (-(-side // (cell * -(-side // _TILE))) * cell for side in shape)
    return height, width


def tiles(key: PRNGKeyArray, model: Model, shape: Shape, devices: Devices) -> Iterator[np.ndarray]:
    """The tiles of a picture, row by row, of which the devices draw one each.

    If `cell_pixels` divides both sides, the picture is `fj.sample`'s, and its opposite edges join.
    """
    cell, sides = cell_pixels(model), tile_shape(model, shape)
    period = np.array([-(-side // cell) * cell for side in shape], np.int32)
    corners = [*itertools.product(*map(range, (0, 0), shape, sides))]
    draw_batch = spread(
        lambda corner, key, model: _pieces(key, model, corner[None], period, sides)[0],
        in_axes=(0, None, None),
        devices=devices,
    )
    batches = [corners[k : k + len(devices)] for k in range(0, len(corners), len(devices))]
    padded = (np.resize(x, (len(devices), 2)).astype(np.int32) for x in batches)
    # Two batches are under way while one is written. One tile alone leaves a CPU's cores half idle,
    # but several devices must be given their programs in one order.
    with concurrent.futures.ThreadPoolExecutor(2 if len(devices) == 1 else 1) as pool:
        jobs = (pool.submit(lambda x: np.asarray(draw_batch(x, key, model)), x) for x in padded)
        begun = [*itertools.islice(jobs, 2)]
        for batch in batches:
            drawn, begun = begun[0].result(), [*begun[1:], *itertools.islice(jobs, 1)]
            for (top, left), tile in zip(batch, drawn, strict=False):
                yield tile[: shape[0] - top, : shape[1] - left]


def _pieces(key: PRNGKeyArray, model: Model, corners: Any, period: Any, sides: tuple) -> Array:
    """The pieces at corners of cells, of the texture that has that period."""
    plans = _plans(sides, len(model.octaves), on_cpu(key, model))
    return _drawn(key, model, plans, corners, period)


@compiled()
def _drawn(key: PRNGKeyArray, model: Model, plans: list, corners: Array, period: Array) -> Array:
    # In a caller's `jit` these may be constants, and folding them would change the rounding.
    model, plans = lax.optimization_barrier((model, plans))

    def piece(corner: Array) -> Array:
        moved = []
        for number, plan in enumerate(plans):
            moves, ends = corner >> number + 1, period >> number + 1
            places = [(plan.places[k] + moves[k]) % ends[k] for k in (0, 1)]
            moved.append(dataclasses.replace(plan, places=places))
        return draw(key, model, moved)

    return lax.map(piece, corners)


@functools.lru_cache(maxsize=8)
def _plans(sides: Shape, octaves: int, is_cpu: bool) -> list[Plan]:
    """Each octave's plan, for a piece with those sides whose corner is the origin."""
    plans, first, is_wanted = [], np.zeros(2, int), np.ones(sides, bool)
    for number in range(octaves):
        # A canvas of whole cells, which holds the parents of what is wanted and all that they need.
        origin, lag = (first // 2 // CELL - _MOST_CELLS) * CELL, order.lag_of(number, octaves)
        shape = (-(-(first + is_wanted.shape) // (2 * CELL)) + _MOST_CELLS) * CELL - origin
        phases, is_needed = order.on_torus(tuple(shape), lag), np.zeros(shape, bool)
        is_needed[*(np.argwhere(is_wanted) + first - 2 * origin).T // 2] = True
        is_seen = _add_ancestors(is_needed, phases)
        box = np.array([np.flatnonzero(is_seen.any(axis))[[0, -1]] for axis in (1, 0)])
        start, own = box[:, 0], tuple(map(slice, box[:, 0], box[:, 1] + 1))
        corner = (first - 2 * (origin + start)).tolist()
        kept = tuple((x, x + side) for x, side in zip(corner, is_wanted.shape, strict=True))
        first, phases, is_wanted = origin + start, phases[own], is_seen[own]
        schedule = order.schedule(phases, np.flatnonzero(is_needed[own]), chunk_for(is_cpu))
        places = [np.int32(first[k] + np.arange(phases.shape[k])) for k in (0, 1)]
        lengths = [np.full((side, 2), 2**number, np.float32) for side in phases.shape]
        plans.append(Plan(phases, schedule, lengths, places, kept))
    return plans


def _add_ancestors(is_needed: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Adds to a mask all the blocks on which its own depend. Gives a mask of all that they see."""
    steps, is_seen = np.arange(WIDE) - WIDE // 2, np.zeros_like(is_needed)
    offsets, flat = np.add.outer(steps * phases.shape[1], steps).ravel(), is_needed.ravel()
    for group in reversed(order.by_phase(phases, np.arange(phases.size))):
        seen = np.add.outer(group[flat[group]], offsets)
        flat[seen[phases.ravel()[seen] < phases.flat[group[0]]]] = is_seen.ravel()[seen] = True
    return is_seen
