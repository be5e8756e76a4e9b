"""What a set of windows is, the windows of a picture, and a step's noise."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import chex
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from frame_jax._base import apart, counter_bits, fixed_point, look_up
from frame_jax.multiscale.geometry.torus import Plane, Torus
from frame_jax.multiscale.model import WINDOW

LEAST_STRIDE = 2
# The rows beyond its own in which a strip needs its corrections, in order to enlarge them.
_BEYOND = 4
# At most 64 windows add to one pixel, each at most this far, so 32 bits cannot overflow.
_PASTE_SCALE, _PASTE_LIMIT = 2.0**18, 100.0

# The random bits that place one step's windows. The first word shifts the whole lattice of cells.
# In the other words, each cell has two bits, which shift its window down and across.
Jitter = UInt32[Array, " words"]
_CELLS_A_WORD = 16


class Windows(Protocol):
    """The numbered windows of a step: a `Grid`, a volume's `Slices`, or a region's `Selected`.

    `Grid` describes each member. They know nothing of what is measured on the windows.
    """

    @property
    def torus(self) -> Torus: ...
    @property
    def side(self) -> int: ...
    @property
    def count(self) -> Array: ...
    @property
    def room(self) -> int: ...
    def to_correct(self) -> tuple[Array | int, Array]: ...
    def is_own(self, numbers: Array) -> Array | bool: ...
    def weights(self, numbers: Array) -> Array | float: ...
    def locate(self, numbers: Array) -> Array: ...
    def extended(self, image: Plane) -> Array: ...
    def cut(self, extended: Array, corners: Array, /) -> Array: ...
    def paste(self, totals: Array, corners: Array, rows: Array, /) -> Array: ...
    def average(self, totals: Array) -> Plane: ...
    def of_first_component(self, side: int, stride: int) -> "Windows": ...


# Takes a part's number, its texture's number, its windows and a total, and gives the next total.
AddPart = Callable[[Any, Any, Windows, Any], Any]


class Parts(Protocol):
    """Divides an image into sets of windows, each of which is matched to one texture.

    They are the `Whole` of a picture, the three `Planes` of a volume, or a layout's `Regions`.
    """

    @property
    def number(self) -> int:
        """How many parts there are."""

    def on(self, torus: Torus) -> "Parts":
        """The parts, ready for the steps on a torus."""

    def each(self, grid: "Grid", level: Array | int, add: AddPart, total: Any) -> Any:
        """Adds every part of a grid, which is that of the octave (0) or of its parent (1)."""


class Whole(NamedTuple):
    """The `Parts` of a picture of one texture."""

    @property
    def number(self) -> int:
        return 1

    def on(self, torus: Torus) -> "Whole":
        return self

    def each(self, grid: "Grid", level: Array | int, add: AddPart, total: Any) -> Any:
        return add(0, 0, grid, total)


@dataclasses.dataclass(frozen=True)
class Grid:
    """The windows of a picture. Its torus is divided into square cells, numbered in rows.

    A window starts at a random place in each cell, or the cells would show in the sample.

    Attributes:
        torus: Where they lie.
        stride: The side of a cell.
        jitter: The random bits, from `draw`, that place the windows.
        side: The side of a window.
    """

    torus: Torus
    stride: Array | int
    jitter: Jitter
    side: int = WINDOW

    @property
    def count(self) -> Array:
        """The number of windows on the whole torus."""
        return jnp.prod(-(-self.torus.size // self.stride), dtype=jnp.int32)

    @property
    def room(self) -> int:
        """The most windows that the canvas can hold."""
        stride = self.stride if isinstance(self.stride, int) else LEAST_STRIDE
        return math.prod(-(-side // stride) for side in self.torus.canvas[:2])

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

    def weights(self, numbers: Array) -> float:
        """The weight of each window's correction."""
        return 1.0

    def of_first_component(self, side: int, stride: int) -> "Grid":
        """Windows of another size, for the plane of the first component. Only for pictures."""
        plane = dataclasses.replace(self.torus, canvas=(*self.torus.canvas[:2], 1))
        return Grid(plane, stride, self.jitter, side)

    def locate(self, numbers: Array) -> Int[Array, "windows 2"]:
        """The row and the column, on the canvas, of the top left corners of numbered windows."""
        size, numbers = self.torus.size, numbers % self.count
        cells = jnp.stack(jnp.divmod(numbers, -(-size[1] // self.stride)), axis=1)
        origin = jnp.stack([self._origin(0) - self.torus.top, self._origin(1)])
        return (cells * self.stride + origin[None] + shifts_of(self.jitter, numbers)) % size[None]

    def extended(self, image: Plane) -> Plane:
        """An image with a margin in which the torus goes on, so that no window wraps round."""
        (rows, columns, _), (height, width) = self.torus.canvas, self.torus.size
        pixels, margin = image.reshape(rows, columns, -1), jnp.arange(self.side, dtype=jnp.int32)
        pixels = jnp.pad(pixels, [(0, self.side), (0, self.side), (0, 0)])
        pixels = lax.dynamic_update_slice_in_dim(pixels, pixels[:, margin % width], width, 1)
        if self.torus.strips is None:
            pixels = lax.dynamic_update_slice_in_dim(pixels, pixels[margin % height], height, 0)
        return pixels.reshape(len(pixels), -1)

    def cut(self, extended: Plane, corners: Array) -> Float[Array, "windows size"]:
        """The windows at those corners, flattened."""
        starts, size = self._blocks(extended, corners)
        axes = lax.GatherDimensionNumbers((1, 2), (), (0, 1))
        return lax.gather(extended, starts, axes, size, mode="clip").reshape(len(corners), -1)

    def paste(self, totals: Array, corners: Array, rows: Array) -> Array:
        """Adds flattened windows to `extended` totals, in fixed point so that any order agrees."""
        starts, size = self._blocks(totals, corners)
        values = to_paste(rows).reshape(-1, *size)
        axes = lax.ScatterDimensionNumbers((1, 2), (), (0, 1))
        return lax.scatter_add(totals, starts, values, axes, mode="clip")

    def average(self, totals: Array) -> Plane:
        """Pasted totals, over the mean number of windows that cover a pixel."""
        (rows, columns, _), (height, width) = self.torus.canvas, self.torus.size
        pixels, margin = (
            totals.reshape(len(totals), columns + self.side, -1),
            np.arange(self.side, dtype="i"),
        )
        if self.torus.strips is None:
            pixels = pixels.at[margin % height].add(
                lax.dynamic_slice_in_dim(pixels, height, self.side)
            )
        beyond = lax.dynamic_slice_in_dim(pixels, width, self.side, 1)
        pixels = pixels.at[:, margin % width].add(beyond)[:rows, :columns].reshape(rows, -1)
        cover = (
            self.count.astype(jnp.float32) * self.side**2 / self.torus.size.prod(dtype=jnp.float32)
        )
        return pixels.astype(jnp.float32) / (_PASTE_SCALE * cover)

    def _blocks(self, extended: Array, corners: Array) -> tuple[Array, tuple[int, int]]:
        """Where windows begin on a plane, and their size there."""
        components = extended.shape[1] // (self.torus.canvas[1] + self.side)
        return corners * np.array([[1, components]], np.int32), (self.side, self.side * components)

    def _origin(self, axis: int) -> Array:
        return ((self.jitter[0] >> (16 * axis)) & 0xFFFF).astype(jnp.int32)

    def _above(self, row: Array) -> Array:
        """The number of cells that begin above a row, which may lie beyond the torus."""
        height, (down, across) = self.torus.size[0], -(-self.torus.size // self.stride)
        turns, rest = jnp.divmod(row - self._origin(0) % height, height)
        return (turns * down - (-rest // self.stride)) * across


def shifts_of(jitter: Jitter, numbers: Array) -> Int[Array, "windows 2"]:
    """How far each numbered window lies below the corner of its cell, and to the right: 0 or 1."""
    word, pair = jnp.divmod(numbers, _CELLS_A_WORD)
    bits = look_up(jitter, 1 + word).astype(jnp.int32) >> 2 * pair
    return bits[:, None] >> np.arange(2, dtype=np.int32)[None] & 1


def to_paste(rows: Array) -> Array:
    """Changes of windows, in the fixed point that `average` expects."""
    return fixed_point(rows, _PASTE_SCALE, _PASTE_LIMIT)


def draw(
    seed: UInt32[Array, "2"], step: Array, torus: Torus
) -> tuple[Plane, UInt32[Array, "words 2"]]:
    """All the randomness of one step, from a single use of the generator.

    Each use adds about a hundred operations to compile, so the first rows of one array of bits
    place the windows and the other rows make the noise. A value depends only on the seed, the step
    and its place on the torus. In a picture, it depends on neither the canvas nor the devices.

    Returns:
        White noise of variance 1. Each value is a sum of four random bytes, which is nearly normal.
        Then a column of `Jitter` for the octave, and one for its parent.
    """
    chex.assert_shape(seed, (2,))
    rows, components = math.prod(torus.canvas[:-2]), torus.components
    columns, devices = torus.canvas[-2] * components, torus.strips.count if torus.strips else 1
    extra = 2 * rows * devices // (_CELLS_A_WORD * LEAST_STRIDE**2) + 1
    row = jnp.arange(extra + rows, dtype=jnp.int32)[:, None]
    is_noise = row >= extra
    starts = (torus.top + row - extra) * torus.size[-1] * components
    places = jnp.where(is_noise, starts, row * columns) + jnp.arange(columns, dtype=jnp.int32)[None]
    bits = apart(step >= 0, lambda: counter_bits(seed, places, 2 * step + is_noise))
    total = sum(bits[extra:] >> shift & 0xFF for shift in (0, 8, 16, 24))
    noise = (jnp.float32(total) - 510) / 147.8
    return noise.reshape(*torus.canvas[:-2], columns), bits[:extra].reshape(-1, 2)
