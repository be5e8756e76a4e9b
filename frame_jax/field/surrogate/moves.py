"""The two halves of a move: the narrow filters propose a segment, and the wide ones accept it."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from frame_jax._base import apart, dot, look_up, on_cpu, repeat
from frame_jax.field.features.responses import IntegerFilters, to_cells
from frame_jax.field.gibbs.draws import overrelax
from frame_jax.field.gibbs.stencil import read_table
from frame_jax.field.surrogate.division import Narrow, Rows
from frame_jax.field.surrogate.pattern import Pattern

_UNROLL = 4

# The responses that the pattern's columns can touch, a row of one plane and column at a time.
Strips = Int[Array, "rows span"]
Changes = Float[Array, "segments pixels"]


@dataclasses.dataclass(frozen=True)
class Moves:
    """What stays the same through a sampler's step.

    Attributes:
        table: The filters' `flat_table`.
        length: The pixels of a segment that are in use.
        outer: See `overrelax`.
    """

    filters: IntegerFilters
    pattern: Pattern
    narrow: Narrow
    rows: Rows
    table: Array
    length: Int[Array, ""]
    outer: Float[Array, ""]
    temperature: ArrayLike

    def propose(
        self,
        bits: UInt32[Array, "draws 2 segments"],
        strips: Strips,
        place: tuple[Array, Array | np.ndarray],
        old: Int[Array, "segments pixels"],
        is_free: Bool[Array, "segments pixels"],
    ) -> Changes:
        """Draws each segment's pixels in turn, from their conditionals under the narrow filters.

        Each goes left or right by a toss of its own, which makes the whole draw reversible.

        Args:
            bits: Those for each pixel, and last those for the toss.
            strips: The responses before the move.
            place: The row and the column of each segment.
            old: The levels before the move.
            is_free: The pixels that may change.
        """
        stencil, (y, column), span = self.narrow.stencil, place, self.pattern.span
        goes_left, (segments, length) = bits[-1, 0] & 1 == 1, old.shape
        steps = len(self.narrow.echoes)

        def turned(values: Array) -> Array:
            """`(segments, pixels, ...)` values in the order of each segment's direction."""
            is_turned = jnp.expand_dims(goes_left, range(1, values.ndim))
            return jnp.where(is_turned, values[:, ::-1], values)

        def by_step(values: Array) -> Array:
            """`(segments, pixels, ...)` values as `(steps, segments * lanes, ...)`."""
            return values.reshape(-1, steps, *values.shape[2:]).swapaxes(0, 1)

        down = y[:, None] + stencil.dy[None]
        rows = self.pattern.row_of(stencil.filter[None], down, column[:, None])
        firsts = jnp.minimum(rows, len(strips) - 1) * span
        starts = firsts + jnp.minimum(stencil.dx, span - length)[None]
        axes = lax.GatherDimensionNumbers((1,), (), (0,))
        windows = lax.gather(strips.ravel(), starts[..., None], axes, (length,), mode="clip")
        is_free &= jnp.arange(length)[None] < self.length
        windows, old, is_free = (by_step(turned(each)) for each in (windows, old, is_free))
        bits = bits[:-1].reshape(steps, 2, -1)

        def offer(step: Array, changes: Array) -> tuple[Array, Array]:
            echoes = _part(self.narrow.echoes, step).reshape(length, -1)
            heard = _product(changes, echoes).reshape(segments, 2, -1)
            heard = _whole(jnp.where(goes_left[:, None], heard[:, 1], heard[:, 0]))
            levels = jnp.arange(self.filters.levels, dtype=jnp.int32)[None]
            responses = _part(windows, step) + heard.reshape(windows.shape[1:])
            return responses[None], levels - _part(old, step)[:, None]

        def choose(step: Array, changes: Array, energies: Array) -> Array:
            before = _part(old, step)
            new = overrelax(_part(bits, step), before, energies, self.temperature, self.outer)
            change = jnp.float32(jnp.where(_part(is_free, step), new - before, 0))
            is_drawn = (jnp.arange(steps) == step)[None, None]
            return changes + (change.reshape(segments, -1, 1) * is_drawn).reshape(segments, -1)

        def draw(step: Array, changes: Array) -> Array:
            offered = apart(always := step >= 0, lambda: offer(step, changes))
            energies = apart(always, lambda: stencil.conditional_energies(self.table, *offered))
            return apart(always, lambda: choose(step, changes, energies))

        start, unroll = jnp.zeros((segments, length), jnp.float32), 1 if on_cpu() else _UNROLL
        return turned(lax.fori_loop(0, steps, draw, start, unroll=unroll))

    def scratch(self, segments: int) -> tuple[Array, Array]:
        """Room for the responses that a group of segments proposes, and for each row's energy."""
        shape = *self.rows.plane.shape, segments
        return jnp.zeros((*shape, self.pattern.span), jnp.int32), jnp.zeros(shape, jnp.float32)

    def accept(self, carry: tuple, group: list) -> tuple[tuple, Bool[Array, " segments"]]:
        """The Metropolis test of a group of segments, as a step of a `scan`.

        Args:
            carry: The strips, the energy of each of their rows, and a `scratch`.
            group: Each segment's row, column and changes, and random bits for its test.
        """
        (strips, energies, scratch), (y, column, changes, bits), rows = carry, group, self.rows
        down = y[None, None] + rows.dy[..., None]
        places = self.pattern.row_of(rows.plane[..., None], down, column[None, None])
        # A kernel row times these is its convolution with each segment's changes.
        width, span = rows.weights.shape[2], self.pattern.span
        line = jnp.pad(changes, [(0, 0), (width - 1, width - 1)])
        reads = np.arange(span)[None] + np.arange(width)[::-1, None]
        shifted = line[:, reads].swapaxes(0, 1).reshape(width, -1)
        within = jnp.minimum(places, len(strips) - 1)

        def move(chunk: Array, scratch: tuple[Array, Array]) -> tuple[Array, Array]:
            own, always = _part(within, chunk).ravel(), chunk >= 0

            def respond() -> Array:
                moved = dot(_part(rows.weights, chunk), shifted).reshape(-1, span)
                return look_up(strips, own) + _whole(moved)

            new = apart(always, respond).reshape(-1, len(y), span)
            parts = [new, jnp.concatenate([new[1:], new[:1]])][: self.filters.taps.shape[1]]
            after = apart(
                always, lambda: self.row_energies(parts, _part(rows.cells, chunk)[:, None])
            )
            put = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
            return put(scratch[0], new, chunk, 0), put(scratch[1], after, chunk, 0)

        new, after = repeat(rows.chunks, len(places), move, scratch)
        rises = (after - look_up(energies, within)).sum(axis=(0, 1), where=rows.is_wide[..., None])
        uniform = ((bits >> 8) + 1).astype(jnp.float32) / 2**24
        is_taken = rises <= -jnp.log(uniform) * self.temperature
        taken = jnp.where(is_taken[None, None], places, len(strips))

        def keep(chunk: Array, strips: Strips) -> Strips:
            return _written(strips, _part(taken, chunk), _part(new, chunk))

        strips = repeat(rows.chunks, len(places), keep, strips)
        return (strips, _written(energies, taken, after), (new, after)), is_taken

    def row_energies(self, parts: list[Int[Array, "*rows span"]], cells: Array) -> Array:
        """The energy in each row of responses, given the `cell_map` of each.

        It is 0 in an imaginary plane. There is a second part if there are spectrum analysers.
        """
        *arguments, starts = jnp.split(cells, 4, axis=-1)
        return read_table(self.table, to_cells(parts, *arguments) + starts)


def _whole(values: Array) -> Array:
    """Whole floats under 2^22 as integers. Unlike a cast, a CPU does this to whole vectors."""
    return lax.bitcast_convert_type(values + 1.5 * 2**23, jnp.int32) - 0x4B400000


def _product(first: Array, second: Array) -> Array:
    """`dot`, for small matrices. As a plain sum, it costs an accelerator no kernel of its own."""
    if on_cpu():
        return dot(first, second)
    return functools.reduce(jnp.add, map(jnp.outer, first.T, second))


def _written(array: Array, places: Array, values: Array) -> Array:
    return array.at[places].set(values, mode="drop", wrap_negative_indices=False)


def _part(array: Array, chunk: Array) -> Array:
    return lax.dynamic_index_in_dim(array, chunk, keepdims=False, allow_negative_indices=False)
