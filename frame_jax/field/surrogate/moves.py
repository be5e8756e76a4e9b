"""The two halves of a move: the narrow filters propose a segment, and the wide ones accept it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from frame_jax._base import dot, look_up
from frame_jax.field.features.responses import CELLS, IntegerFilters, to_cells
from frame_jax.field.gibbs.draws import overrelax
from frame_jax.field.gibbs.stencil import read_table
from frame_jax.field.surrogate.division import Narrow, Rows
from frame_jax.field.surrogate.pattern import Pattern

# The responses that the pattern's columns can touch, a row of one plane and column at a time.
Strips = Int[Array, "rows span"]
Changes = Float[Array, "segments pixels"]


@dataclasses.dataclass(frozen=True)
class Moves:
    """What stays the same through a sampler's step.

    Attributes:
        tables: The `flat_table` of all the filters, and one that is 0 for the narrow ones.
        length: The pixels of a segment that are in use.
        outer: See `overrelax`.
    """

    filters: IntegerFilters
    pattern: Pattern
    narrow: Narrow
    rows: Rows
    tables: tuple[Array, Array]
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
        goes_left, steps = bits[-1, 0, :, None] & 1 == 1, jnp.arange(old.shape[1])[None]
        # The pixel of each step, and so also the step of each pixel.
        order = jnp.where(goes_left & (steps < self.length), self.length - 1 - steps, steps)
        pixels, old, is_free = order.T, *(_reordered(x, order).T for x in (old, is_free))
        rows = self.pattern.row_of(
            stencil.filter[None], y[:, None] + stencil.dy[None], column[:, None]
        )
        starts = jnp.minimum(rows, len(strips) - 1) * span + stencil.dx[None]
        flat = strips.ravel()

        def draw(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            changes, recent = carry
            sides = jnp.hstack([recent * ~goes_left, recent * goes_left])
            windows = look_up(flat, starts + pixels[step][:, None])
            windows += dot(sides, self.narrow.echoes).astype(jnp.int32)
            offered = jnp.arange(self.filters.levels, dtype=jnp.int32)[None] - old[step][:, None]
            energies = stencil.conditional_energies(self.tables[0], windows[None], offered)
            new = overrelax(bits[step], old[step], energies, self.temperature, self.outer)
            change = jnp.where(is_free[step], new - old[step], 0).astype(jnp.float32)
            return changes.at[step].set(change), jnp.hstack([change[:, None], recent[:, :-1]])

        recent = jnp.zeros((len(y), len(self.narrow.echoes) // 2), jnp.float32)
        changes = jax.lax.fori_loop(
            0, self.length, draw, (jnp.zeros(old.shape, jnp.float32), recent)
        )[0]
        return _reordered(changes.T, order)

    def scratch(self, segments: int) -> tuple[Array, Array]:
        """Room for the responses that a group of segments proposes, and for each row's energy."""
        shape = *self.rows.plane.shape, segments
        return jnp.zeros((*shape, self.pattern.span), jnp.int32), jnp.zeros(shape, jnp.float32)

    def accept(self, carry: tuple, group: list) -> tuple[tuple, Bool[Array, " segments"]]:
        """The Metropolis test of a group of segments, as a step of a `scan`.

        Args:
            carry: The strips, the wide energy of each of their rows, and a `scratch`.
            group: Each segment's row, column and changes, and random bits for its test.
        """
        (strips, energies, scratch), (y, column, changes, bits), rows = carry, group, self.rows
        down = y[None, None] + rows.dy[..., None]
        places = self.pattern.row_of(rows.plane[..., None], down, column[None, None])
        # A kernel row times these is its convolution with each segment's changes.
        width, span = rows.weights.shape[2], self.pattern.span
        line = jnp.pad(changes, [(0, 0), (0, width - 1)]).ravel()
        line = jnp.pad(line, (width - 1, 0))
        shifted = jax.vmap(lambda k: jax.lax.dynamic_slice_in_dim(line, k, len(y) * span))(
            width - 1 - jnp.arange(width)
        )

        def move(chunk: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            moved = dot(rows.weights[chunk], shifted).reshape(-1, len(y), span).astype(jnp.int32)
            new = strips.at[places[chunk]].get(mode="clip", wrap_negative_indices=False) + moved
            parts = [new, jnp.concatenate([new[1:], new[:1]])][: self.filters.taps.shape[1]]
            after = self.row_energies(parts, rows.plane[chunk][:, None])
            before = energies.at[places[chunk]].get(mode="fill", fill_value=0)
            return (
                carry[0].at[chunk].set(new),
                carry[1].at[chunk].set(after),
                carry[2] + after - before,
            )

        zeros = jnp.zeros(places.shape[1:], jnp.float32)
        new, after, rises = jax.lax.fori_loop(0, rows.chunks, move, (*scratch, zeros))
        uniform = ((bits >> 8) + 1).astype(jnp.float32) / 2**24
        is_taken = rises.sum(axis=0) <= -jnp.log(uniform) * self.temperature

        def keep(chunk: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            own = jnp.where(is_taken[None], places[chunk], len(strips))
            pairs = zip(carry, (new, after), strict=True)
            return tuple(
                x.at[own].set(found[chunk], mode="drop", wrap_negative_indices=False)
                for x, found in pairs
            )  # type: ignore[return-value]

        return (
            *jax.lax.fori_loop(0, rows.chunks, keep, (strips, energies)),
            (new, after),
        ), is_taken

    def row_energies(self, parts: list[Int[Array, "*rows span"]], plane: Array) -> Array:
        """The wide filters' energy in each row of responses, given the plane of each.

        It is 0 in an imaginary plane. There is a second part if there are spectrum analysers.
        """
        filters = self.filters
        own = filters.origins, filters.shifts, filters.is_analyser
        cell_map = (x.astype(jnp.int32).at[plane].get(mode="clip")[..., None] for x in own)
        table = CELLS * jnp.minimum(plane, len(filters.taps))
        return read_table(self.tables[1], to_cells(parts, *cell_map) + table[..., None])


def _reordered(values: Array, order: Array) -> Array:
    return jnp.take_along_axis(values, order, axis=1, mode="promise_in_bounds")
