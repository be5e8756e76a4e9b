"""The energy that cliques give each pixel of a batch, at each of its levels."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt8

from frame_jax._base import look_up, on_cpu, repeat
from frame_jax.field.features.cliques import Kind, encode
from frame_jax.field.gibbs import colour_major
from frame_jax.field.gibbs.layout import Layout, Terms
from frame_jax.field.regions import Region, holds

# The row and the column of each pixel of a batch.
Pixels = tuple[Array, Array]
# The levels of the other pixels of each term of a chunk.
Others = UInt8[Array, "others terms batch"]


class Chunks:
    """The `Terms` of one role, with the potentials of their cliques, cut into chunks for a sweep.

    Attributes:
        table: The potentials in the order that they are read, then a row of zeros.
        moves: See `colour_major.moves`.
        wraps_at: The column from which each read crosses the right edge.
        width: That of the torus.
    """

    def __init__(
        self, terms: Terms, layout: Layout, potentials: Array, region: Region | None, levels: int
    ) -> None:
        def cut(array: Array) -> Array:
            chunks = len(terms.entries) // terms.chunk
            return jnp.moveaxis(array.reshape(*array.shape[:-1], chunks, terms.chunk), -2, 0)

        table = look_up(potentials.ravel(), terms.entries.reshape(-1, terms.entries.shape[2]))
        if terms.role != "centre":
            table -= table[:, :1]
        table = table[:, 1:] if terms.role == "rim" else table
        width = layout.order.places.shape[1]
        moves = colour_major.moves(layout.order, terms.reads, layout.wraps)
        wraps_at = _narrow(width - terms.reads[..., 1] % width, width)
        self.terms, self.region, self.levels, self.width = terms, region, levels, width
        self.table: Float[Array, "entries own"] = jnp.pad(table, [(0, 1), (0, 0)])
        self.moves: Int[Array, "chunks 2 runs others terms"] = cut(moves)
        self.wraps_at: Int[Array, "chunks others terms"] = cut(wraps_at)
        self.box: Int[Array, "chunks 4 terms"] = cut(terms.box)

    def energies(
        self, read: Callable[[Array], Array], place: Pixels, apart: Callable
    ) -> Float[Array, "batch levels"]:
        """The terms' energy, up to a constant for each pixel. `read` gives the runs of moves."""
        x, levels = place[1], self.levels
        column = _narrow(jnp.minimum(x, self.width), self.width)[None, None]

        def add(chunk: Array | int, total: Array | float) -> Array:
            runs = apart(lambda: read(self.moves[chunk]))
            others = runs[0]
            if len(runs) > 1:
                others = apart(lambda: jnp.where(column < self.wraps_at[chunk][..., None], *runs))
            return total + self._sum(chunk, others, place, apart)

        if len(self.box) == 1:
            found = add(0, 0.0)
        else:
            shape = (len(x), levels) if self.terms.role == "digit" else (levels, len(x))
            used = -(-self.terms.used // self.terms.chunk)
            found = repeat(used, len(self.box), add, jnp.zeros(shape, jnp.float32))
        return found if self.terms.role == "digit" else found.T

    def _sum(self, chunk: Array | int, others: Others, place: Pixels, apart: Callable) -> Array:
        """One chunk's energy: `(batch, levels)` for digits, and otherwise its transpose."""
        role, size, codes = self.terms.role, self.terms.chunk, self.terms.entries.shape[1]
        steps = jnp.arange(self.levels, dtype=jnp.float32)[:, None]

        def counted() -> Array | bool:
            return holds(self.region, self.box[chunk][:, :, None], *(x[None] for x in place))

        if role == "digit" and self.levels == codes == 2:
            # Spins need no lookup.
            dark, light = self.table[:-1, 1].reshape(-1, size, 2)[chunk].T[:, :, None]
            rises = jnp.where(counted(), jnp.where(others[0] > 0, light, dark), 0)
            return _total(lambda x: x, rises)[:, None] * steps.T
        code = apart(lambda: self._codes(others))

        def find() -> Array:
            term = chunk * size + jnp.indices(others.shape[1:], jnp.int32)[0]
            with jax.numpy_rank_promotion("allow"):
                return jnp.where(counted(), codes * term + code, len(self.table) - 1)

        def rise(centre: Array, own: Array) -> Array:
            # The rim's bit is set at the levels that are above the centre's.
            return jnp.where(centre[None].astype(jnp.float32) < steps, own[None], 0)

        entries = apart(find)
        found = apart(lambda: look_up(self.table if role == "digit" else self.table[:, 0], entries))
        if role == "rim":
            return apart(lambda: _total(rise, others[0], found))
        return apart(lambda: _total(lambda x: x, found.swapaxes(0, int(role == "centre"))))

    def _codes(self, others: Others) -> Array:
        """Those of the other pixels, in the narrowest type, of which a vector holds the most."""
        role, levels = self.terms.role, self.levels
        most = max(self.terms.entries.shape[1], levels) - 1
        members = [_narrow(each, most) for each in others]
        if role == "centre":
            centres = _narrow(jnp.arange(levels), most)[:, None, None]
            return encode("binary", [centres, *(each[None] for each in members)], levels)
        kind: Kind = "levels" if role == "digit" else "binary"
        return encode(kind, members, levels) if members else jnp.uint8(0)


def _narrow(values: Array, most: int) -> Array:
    return values.astype(np.min_scalar_type(most) if most < 2**16 else jnp.int32)


def _total(term: Callable[..., Array], *arrays: Array) -> Array:
    """The sum of `term` over the arrays' first axis. A CPU adds slices faster than it reduces."""
    if not on_cpu():
        return jax.vmap(term)(*arrays).sum(axis=0)
    return functools.reduce(jnp.add, map(term, *arrays))
