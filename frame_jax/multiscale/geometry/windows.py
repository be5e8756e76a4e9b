"""What a set of windows is, the windows of a picture, and a step's noise."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from frame_jax.multiscale.geometry.torus import Block, Plane, Torus
from frame_jax.multiscale.model import WINDOW

# The rows beyond its own in which a strip needs its corrections, in order to enlarge them.
_BEYOND = 4

# Random bits, from which `hashed` makes any number of others.
Seed = UInt32[Array, "2"]


# Takes a part's number, its texture's number, its windows and a total, and gives the next total.
AddPart = Callable[[Any, Any, "Grid", Any], Any]


class Parts(Protocol):
    """Divides an image into sets of windows, each of which is matched to one texture.

    They are the `Whole` of a picture, the three `Planes` of a volume, or a layout's `Regions`.
    """

    @property
    def number(self) -> int:
        """How many parts there are."""

    def each(self, grid: "Grid", level: Array | int, add: AddPart, total: Any) -> Any:
        """Adds every part of a grid, which is that of the octave (0) or of its parent (1)."""


class Whole(NamedTuple):
    """The `Parts` of a picture of one texture."""

    @property
    def number(self) -> int:
        return 1

    def each(self, grid: "Grid", level: Array | int, add: AddPart, total: Any) -> Any:
        return add(0, 0, grid, total)


@dataclasses.dataclass(frozen=True)
class Grid:
    """The windows of a picture. Its torus is divided into square cells, numbered in rows.

    A window starts at a random place in each cell, or the cells would show in the sample. Windows
    that overlap by half or less start at the corners, or they would cover it too unevenly.

    This is all that the descent knows of a set of windows, and it knows nothing of what is measured
    on them. A volume's `Slices` and a region's `Selected` are grids that are numbered otherwise.

    Attributes:
        torus: Where they lie.
        stride: The side of a cell.
        seed: The random bits that place the windows.
        least_stride: Cells of this side, over the whole canvas, would be no fewer.
        side: The side of a window.
    """

    torus: Torus
    stride: Array | int
    seed: Seed
    least_stride: int = 2
    side: int = WINDOW

    @property
    def count(self) -> Array:
        """The number of windows on the whole torus."""
        return jnp.prod(self._cells(self.torus.size), dtype=jnp.int32)

    @property
    def room(self) -> int:
        """The most windows that the canvas can hold."""
        return math.prod(-(-side // self.least_stride) for side in self.torus.canvas[:2])

    def to_correct(self) -> tuple[Array | int, Array]:
        """The number of the first window that can reach this canvas's own rows, and how many do."""
        if (strips := self.torus.strips) is None:
            return 0, self.count
        first, rows = strips.own(self.torus.size[0])
        begin = self._above(first - _BEYOND - self.side)
        return begin % self.count, self._above(first + rows + _BEYOND) - begin

    def is_own(self, numbers: Array) -> Bool[Array, " windows"] | bool:
        """Whether this device, and so no other, measures each window."""
        if (strips := self.torus.strips) is None:
            return True
        first, rows = strips.own(self.torus.size[0])
        begin = self._above(first)
        return (numbers - begin) % self.count < self._above(first + rows) - begin

    def weights(self, numbers: Array) -> Array:
        """The weight of each window's correction: 1 over the mean number that cover a pixel."""
        return self.torus.size.prod(dtype=jnp.float32) / self.count / self.side**2

    def widened(self, side: int, spread: int) -> "Grid":
        """Larger windows, in cells that are so many times as wide, or as wide as they are."""
        stride = jnp.minimum(self.stride * spread, side)
        return Grid(self.torus, stride, self.seed, min(self.least_stride * spread, side), side)

    def corners(self, numbers: Array) -> list[Array]:
        """The row and the column of each numbered window's top left pixel. They are not wrapped."""
        numbers = lax.rem(numbers, self.count)
        return self._corners(numbers, numbers, self.torus.size[1], self.seed[0])

    def locate(self, numbers: Array) -> Int[Array, "windows side side"]:
        """The numbers, in a plane, of the pixels of the numbered windows."""
        return self._pixels(self.corners(numbers), (0, 1))

    def _cells(self, lengths: Array) -> Array:
        return lax.div(lengths + self.stride - 1, jnp.int32(self.stride))

    def _corners(self, numbers: Array, cells: Array, width: Array, origin: Array) -> list[Array]:
        """The halves of `origin` shift the cells, and two bits move a window within its own."""
        across, is_sparse = self._cells(width), jnp.greater_equal(2 * self.stride, self.side)
        shifts = jnp.where(is_sparse, 0, hashed(self.seed, numbers))
        places = lax.div(cells, across), lax.rem(cells, across)
        return [
            x * self.stride + jnp.int32((origin >> 16 * k & 0xFFFF) + (shifts >> k & 1))
            for k, x in enumerate(places)
        ]

    def _pixels(self, corners: list[Array], axes: Any) -> Array:
        span = np.arange(self.side, dtype=np.int32)[None]
        rows, columns = (self.torus.offsets(corners[k][:, None] + span, axes[k]) for k in (0, 1))
        return rows[:, :, None] + columns[:, None]

    def _above(self, row: Array) -> Array:
        """The number of cells that begin above a row, which may lie beyond the torus."""
        height, (down, across) = self.torus.size[0], self._cells(self.torus.size)
        turns, rest = jnp.divmod(row - jnp.int32(self.seed[0] & 0xFFFF) % height, height)
        return (turns * down - (-rest // self.stride)) * across


def hashed(seed: Seed, counters: Array) -> Array:
    """32 random bits for each counter.

    These are two rounds of Wellons's integer hash `lowbias32`. It is enough for a descent, which
    claims no distribution, and takes a small part of Threefry's time to compile and to run.
    """

    def mixed(bits: Array) -> Array:
        bits = (bits ^ bits >> 16) * np.uint32(0x7FEB352D)
        bits = (bits ^ bits >> 15) * np.uint32(0x846CA68B)
        return bits ^ bits >> 16

    return mixed(mixed(jnp.uint32(counters) ^ mixed(jnp.uint32(seed[0]))) + seed[1])


def white_noise(seed: Seed, block: Block) -> Plane:
    """Noise of variance 1. Each value is a sum of four random bytes, which is nearly normal.

    It depends only on the seed and on the place on the torus, not on the canvas or the devices.
    """
    torus, (*others, columns) = block.torus, block.places()
    values = jnp.arange(len(columns) * torus.components, dtype=jnp.int32)
    *others, places = jnp.ix_(*others, columns[0] * torus.components + values)
    for axis, each in enumerate(others):
        places += each * (torus.size[axis + 1 :].prod(dtype=jnp.int32) * torus.components)
    bits = hashed(seed, places)
    total = sum(bits >> shift & 0xFF for shift in (0, 8, 16, 24))
    return (jnp.float32(jnp.int32(total)) - 510) / 147.8
