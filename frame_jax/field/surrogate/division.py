"""Divides the rows of the kernels into narrow ones, which propose, and wide ones, which accept.

A segment of one row of pixels moves one row of responses through each row of a kernel. So the
energy that it can change is a sum over those.

The division and the segments' length follow from the model alone, never from a chain, which keeps
the sampler exact. They are data, so one compiled program serves every bank of one size.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from frame_jax._base import pytree
from frame_jax.field.features.filter_histograms import FilterHistograms, Histograms
from frame_jax.field.features.responses import CELLS, IntegerFilters
from frame_jax.field.gibbs.stencil import Stencil

# The variance of a segment's change of the wide energy at which coarse structure moves fastest.
_BEST_VARIANCE = 2.5


@pytree
class Narrow:
    """The taps of the narrow rows.

    Attributes:
        stencil: One entry for each tap. Its `dx` is the tap's column in the largest filter.
        echoes: For the pixel of each step and lane, how far each tap's response is moved by each
            pixel of the segment. The second part has the pixels numbered from the right.
    """

    stencil: Stencil
    echoes: Float[Array, "steps pixels 2 lanes taps"]


@pytree
class Rows:
    """The rows of all kernels that have any taps, in chunks.

    Those of spectrum analysers come first, each real one followed by its imaginary one.

    Attributes:
        plane: The place of each row's responses among the real planes and then the imaginary ones.
            Padding is past the last.
        dy: Its distance below the pixel.
        weights: Its taps.
        cells: Its `cell_map`.
        is_wide: Whether it counts in the test.
        chunks: How many of the chunks are in use.
    """

    plane: Int[Array, "chunks rows"]
    dy: Int[Array, "chunks rows"]
    weights: Float[Array, "chunks rows columns"]
    cells: Int[Array, "chunks rows 4"]
    is_wide: Bool[Array, "chunks rows"]
    chunks: Int[Array, ""]


def stiffness(
    feature: FilterHistograms, potentials: Histograms, observed: Histograms
) -> Float[Array, "filters rows"]:
    """About the variance of each kernel row's energy change when one pixel moves by a level.

        sum of w^2 * E[lambda'(response)^2],

    for the taps `w`, under the observed histogram, or an even one if there is none.
    """
    filters = feature.filters
    width = jnp.diff(filters.ranges)[:, 0] / (feature.bins - 1) / filters.units
    mass = observed[:, 1:] + observed[:, :-1] + 1e-9
    slopes = jnp.average(jnp.square(jnp.diff(potentials)), axis=1, weights=mass)
    return slopes[:, None] * jnp.square(filters.taps / width[:, None, None, None]).sum(axis=(1, 3))


def choose_narrow(
    filters: IntegerFilters, stiffness: Array, window: tuple[int, int], room: int
) -> Bool[Array, "filters rows"]:
    """Of the linear filters within `window`, the rows that are stiffest for their `room` taps."""
    counts = (filters.taps != 0).any(axis=1).sum(axis=2)
    fits = ~filters.is_analyser & (filters.sizes <= jnp.array(window)[None]).all(axis=1)
    merit, place = (stiffness / (counts + 1.0)).ravel(), jnp.arange(counts.size)
    wins_tie = (merit[:, None] == merit[None]) & (place[:, None] < place[None])
    is_before = (merit[:, None] > merit[None]) | wins_tie
    earlier = ((counts * fits[:, None]).reshape(-1, 1) * is_before).sum(axis=0)
    return fits[:, None] & (earlier.reshape(counts.shape) + counts <= room)


def segment_length(
    stiffness: Array, is_narrow: Array, levels: int, temperature: ArrayLike, most: int
) -> Int[Array, ""]:
    """As many pixels as the wide filters will mostly accept at once, and at least 1.

    A proposal's mean squared step is about 2 over the narrow filters' stiffness. With no narrow
    filter, it is that between two even draws of the levels.
    """
    step = 2 / (stiffness.sum(where=is_narrow) + 12 / levels**2)
    variance = stiffness.sum(where=~is_narrow) * step / jnp.maximum(temperature, 1e-9) + 1e-9
    return jnp.nan_to_num(_BEST_VARIANCE / variance).clip(1, most).astype(jnp.int32)


def outer_part(stiffness: Array, is_narrow: Array) -> Float[Array, ""]:
    """The `outer` of an overrelaxed draw: that of a plain one, if the wide filters are stiffer.

    The far side of the narrow filters' conditional is then seldom accepted.
    """
    ratio = stiffness.sum(where=~is_narrow) / stiffness.sum(where=is_narrow)
    return jnp.nan_to_num(ratio - 0.5, nan=1).clip(0.025, 0.5)


def list_narrow(
    filters: IntegerFilters, is_narrow: Array, room: int, length: int, lanes: int
) -> Narrow:
    """The narrow rows' taps, with their echoes in a segment of that length."""
    taps = filters.taps[:, 0] * is_narrow[..., None]
    _, height, width = taps.shape
    rows = jnp.pad(taps.reshape(-1, width), [(0, 1), (length, length)])
    row, column = jnp.divmod(_places(taps.ravel() != 0, room), width)
    weights = rows[row[None], column[None] + jnp.arange(2 * length + 1)[:, None]]
    pixels = np.arange(length)
    gaps = pixels.reshape(lanes, -1).T[:, None] - pixels[None, :, None]
    which = row // height
    cells = tuple(x.at[which].get(mode="clip") for x in filters.cell_map)
    own, unused = weights[length : length + 1].astype(jnp.int32), jnp.zeros(room, jnp.int32)
    dy = row % height - height // 2
    stencil = Stencil(own, which, dy, column, cells, unused, unused)
    return Narrow(stencil, weights[length + np.stack([gaps, -gaps], axis=2)])


def list_rows(filters: IntegerFilters, is_narrow: Array, chunk: int) -> Rows:
    """Every kernel row that a move must update, in chunks of an even size."""
    count, parts, height, width = filters.taps.shape
    rows = filters.taps.transpose(0, 2, 1, 3).reshape(-1, width)
    is_used = (filters.taps != 0).any(axis=(1, 3))[..., None]
    is_pair = filters.is_analyser[:, None, None]
    lists = (
        jnp.broadcast_to(is_used & is_pair, (count, height, parts)),
        is_used & ~is_pair & (jnp.arange(parts) == 0)[None, None],
    )
    listed = jnp.stack(lists).ravel()
    found = _places(listed, -(-len(rows) // chunk) * chunk).reshape(-1, chunk)
    row = jnp.where(found < len(listed), found % len(rows), len(rows))
    weights = rows.at[row].get(mode="fill", fill_value=0)
    which, part = row // (height * parts), row % parts
    plane = jnp.where(which < count, part * count + which, parts * count)
    dy = row // parts % height - height // 2
    is_wide = (plane < count) & ~is_narrow.ravel().at[row // parts].get(mode="clip")
    chunks = -(-listed.sum(dtype=jnp.int32) // chunk)
    return Rows(plane, dy, weights, cell_map(filters, plane), is_wide, chunks)


def cell_map(filters: IntegerFilters, planes: Array) -> Int[Array, "*planes 4"]:
    """For each plane, the arguments of `to_cells`, and its first entry in a `flat_table`."""
    own = jnp.stack(filters.cell_map, axis=1)
    starts = CELLS * jnp.minimum(planes, len(own))[..., None]
    return jnp.concatenate([own.at[planes].get(mode="clip"), starts], axis=-1)


def _places(flags: Bool[Array, " places"], count: int) -> Int[Array, " count"]:
    """The first `count` places that are True, and then one past the end."""
    wanted = jnp.arange(1, count + 1, dtype=jnp.int32)
    ranks = jax.lax.cumsum(flags.astype(jnp.int32))
    return (ranks[None] < wanted[:, None]).sum(axis=1, dtype=jnp.int32)
