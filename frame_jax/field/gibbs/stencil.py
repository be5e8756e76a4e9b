"""Every response that one pixel touches, as a flat list, and its conditional energies.

The list holds each kernel row from its first tap to its last, one such run after another. Mixed
sizes and round or slanted kernels therefore cost only the taps that they have.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from frame_jax._base import dot, look_up, on_cpu, pytree
from frame_jax.field.features.responses import CELLS, IntegerFilters, to_cells
from frame_jax.filters.convolution import fold

# Adding several lookups in one fused loop spares the CPU most of its writes and the final sum.
_UNROLL = 16
# A table that 16-bit indices span exactly needs no bounds check.
_SHORT_TABLE = 2**16

# The responses that each pixel of a batch touches, and the changes of its level that are offered.
Windows = Int[Array, "parts batch taps"]
Changes = Int[Array, "batch candidates"]


@pytree
class Stencil:
    """The taps of all filters, padded with zero taps to a fixed length.

    Attributes:
        weights: How far each response moves when the pixel rises by one level.
        filter: The filter of each tap. Padding has one past the last filter.
        dy: The row of each response, from the pixel.
        dx: Its column.
        cell_map: The `IntegerFilters.cell_map` of its filter.
        first: The place in the list of each run's first tap. Padding has the list's length.
        last: Likewise of its last tap.
    """

    weights: Int[Array, "parts taps"]
    filter: Int[Array, " taps"]
    dy: Int[Array, " taps"]
    dx: Int[Array, " taps"]
    cell_map: tuple[Int[Array, " taps"], ...]
    first: Int[Array, " runs"]
    last: Int[Array, " runs"]

    def sites(self, y: Array, x: Array, shape: tuple[int, ...]) -> Int[Array, "batch taps"]:
        """Where the responses that each pixel touches lie in the planes, laid end to end."""

        def wrapped(place: Array, offsets: Array, side: int) -> Array:
            moved = place[:, None] + (offsets % side)[None]
            return jnp.where(moved >= side, moved - side, moved)

        rows = self.filter[None] * shape[0] + wrapped(y, self.dy, shape[0])
        return rows * shape[1] + wrapped(x, self.dx, shape[1])

    def cells(self, windows: Windows, changes: Changes) -> Int[Array, "batch candidates taps"]:
        """The cell of each response that a pixel touches, if its level moved by each change."""
        moved = [
            window[:, None] + weights[None, None] * changes[:, :, None]
            for window, weights in zip(windows, self.weights, strict=True)
        ]
        return to_cells(moved, *(x[None, None] for x in self.cell_map))

    def conditional_energies(
        self, table: Float[Array, " entries"], windows: Windows, changes: Changes
    ) -> Float[Array, "batch candidates"]:
        """The energy, up to a constant for each pixel, if its level moved by each change."""
        return read_table(table, self.cells(windows, changes) + CELLS * self.filter[None, None])


def read_table(table: Float[Array, " entries"], entries: Int[Array, "*batch taps"]) -> Array:
    """The sum of a `flat_table`'s entries over the last axis."""
    if not on_cpu():
        return look_up(table, entries).sum(axis=-1)
    # Two passes: the arithmetic then runs on whole vectors, and the lookups do nothing else.
    if len(table) == _SHORT_TABLE:
        entries = jax.lax.optimization_barrier(entries.astype(jnp.uint16))
    else:
        entries = jax.lax.optimization_barrier(entries) & (len(table) - 1)
    chunks = jnp.split(entries, math.gcd(_UNROLL, entries.shape[-1]), axis=-1)
    total = sum(look_up(table, chunk) for chunk in chunks)
    # A matrix product sums several times faster than `sum` does on a CPU.
    return dot(total, jnp.ones(chunks[0].shape[-1], table.dtype))


def make_stencil(bank: IntegerFilters, shape: tuple[int, ...]) -> Stencil:
    """Lists the taps for a torus of `shape`, on which a larger kernel overlaps itself."""
    taps = fold(bank.taps, shape).astype(jnp.int32)
    filters, _, height, width = taps.shape
    tap_count, run_count = bank.capacity
    if taps.shape != bank.taps.shape:
        # Folding can join a run's two ends, so only the folded rectangle bounds its length.
        run_count = min(run_count, filters * height)
        tap_count = run_count * width
    tap_count += -tap_count % _UNROLL

    rows = taps.swapaxes(0, 1).reshape(-1, filters * height, width)
    used = (rows != 0).any(axis=0)
    columns = jnp.arange(width)[None]
    begin = jnp.where(used, columns, width).min(axis=1)
    length = jnp.maximum(jnp.where(used, columns, -1).max(axis=1) + 1 - begin, 0)
    end = jnp.cumsum(length)

    place = jnp.arange(tap_count)
    row = jnp.searchsorted(end, place, side="right", method="compare_all")
    column = (begin + length - end).at[row].get(mode="clip") + place
    run = jnp.searchsorted(jnp.cumsum(length > 0), jnp.arange(run_count) + 1, method="compare_all")
    which = row // height
    return Stencil(
        weights=rows.at[:, row, column].get(mode="fill", fill_value=0),
        filter=which,
        dy=row % height - bank.taps.shape[2] // 2,
        dx=jnp.clip(column, 0, width) - bank.taps.shape[3] // 2,
        cell_map=tuple(x.at[which].get(mode="clip") for x in bank.cell_map),
        first=(end - length).at[run].get(mode="fill", fill_value=tap_count),
        last=(end - 1).at[run].get(mode="fill", fill_value=tap_count),
    )


def flat_table(potentials: Float[Array, "filters cells"]) -> Float[Array, " entries"]:
    """The cells' potentials end to end, then zeros for the padding, to a power of two in all."""
    # A constant changes no conditional, but a large one would swamp the sums.
    lowered = potentials - potentials.min(axis=1, keepdims=True)
    rows = max(1 << len(potentials).bit_length(), _SHORT_TABLE // CELLS)
    return jnp.pad(lowered, [(0, rows - len(potentials)), (0, 0)]).ravel()
