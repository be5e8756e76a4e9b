"""Windows of a torus that lies in the top left of a larger canvas.

The torus's size is a traced value, so one compiled program serves every octave and many sizes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from frame_jax._base.arrays import add_at, fixed_point, look_up
from frame_jax._base.parallel import Strips
from frame_jax.multiscale.model import WINDOW

STRIDE = 2
# The rows beyond its own in which a strip needs its corrections, in order to enlarge them.
_BEYOND = 4
# At most 64 windows add to one pixel, each at most this far, so 32 bits cannot overflow.
_PASTE_SCALE, _PASTE_LIMIT = 2.0**18, 100.0


def capacity(shape: tuple[int, int]) -> tuple[int, int]:
    """The canvas for a torus: each side is 64, 128, 256, 384, 512, 768, 1024, 1536 and so on."""

    def side(length: int) -> int:
        power = max(64, 1 << (length - 1).bit_length())
        step = min(power // 4, 512) if power > 256 else power
        return -(-length // step) * step

    return side(shape[0]), side(shape[1])


def count(size: Int[Array, "2"]) -> Array:
    """The number of windows that one step looks at."""
    return jnp.prod(-(-size // STRIDE), dtype=jnp.int32)


class Cells(NamedTuple):
    """The cells of a torus that one canvas looks at, in rows. Each holds one window.

    Attributes:
        top: The row of the torus at the top of the canvas.
        first: The number of the first cell.
        length: How many there are.
        own: The range of those that no other device counts; None for all.
    """

    top: Array | int
    first: Array | int
    length: Array
    own: tuple[Array, Array] | None = None


def cells_of(seed: UInt32[Array, ""], size: Int[Array, "2"], strips: Strips | None) -> Cells:
    """Every cell or, of a strip, those whose windows can reach its own rows or lie just beyond."""
    if strips is None:
        return Cells(0, 0, count(size))
    (down, across), (first, rows) = -(-size // STRIDE), strips.own(size[0])

    def cells_above(row: Array) -> Array:
        turns, rest = jnp.divmod(row - _origin(seed, 0) % size[0], size[0])
        return (turns * down - (-rest // STRIDE)) * across

    edges = first - _BEYOND - WINDOW, first, first + rows, first + rows + _BEYOND
    begin, *others = map(cells_above, edges)
    low, high, end = (each - begin for each in others)
    return Cells(strips.top(size[0]), begin % count(size), end, (low, high))


def locate(
    seed: UInt32[Array, ""],
    numbers: Int[Array, " windows"],
    size: Int[Array, "2"],
    canvas: tuple[int, ...],
    cells: Cells,
) -> Int[Array, "windows 64"]:
    """The flat pixel indices, on a canvas of that shape, of the windows of numbered `cells`.

    Each lies at a random place in its cell, since a fixed lattice would print itself on the sample.
    """
    numbers = (cells.first + numbers) % count(size)
    bits = scramble(seed, numbers)
    shifts = (bits & 0xFF, (bits >> 8) & 0xFF)
    lines = []
    for axis, cell in enumerate(jnp.divmod(numbers, -(-size[1] // STRIDE))):
        corner = cell * STRIDE + _origin(seed, axis) + (shifts[axis] % STRIDE).astype(jnp.int32)
        corner -= 0 if axis else cells.top
        line = (corner[:, None] + np.arange(WINDOW, dtype=np.int32)[None]) % size[axis]
        lines.append(jnp.minimum(line, canvas[axis] - 1))
    return (lines[0][:, :, None] * canvas[1] + lines[1][:, None, :]).reshape(len(numbers), -1)


def _origin(seed: UInt32[Array, ""], axis: int) -> Array:
    return ((seed >> (16 * axis)) & 0xFFFF).astype(jnp.int32)


def cut(canvas: Float[Array, "rows columns channels"], index: Array) -> Array:
    """The windows at `index`, flattened."""
    pixels = canvas.reshape(-1, canvas.shape[2])
    return look_up(pixels, index).reshape(len(index), -1)


def paste(totals: Int[Array, "pixels channels"], index: Array, rows: Array) -> Array:
    """Adds flattened windows to a flat canvas of fixed-point totals."""
    # Fused into the scatter's reshaping, the work that made the rows would not be vectorised.
    values = lax.optimization_barrier(fixed_point(rows, _PASTE_SCALE, _PASTE_LIMIT))
    return add_at(totals, index, values.reshape(*index.shape, -1))


def average(totals: Array, size: Int[Array, "2"]) -> Array:
    """Pasted totals as the mean over the windows that cover a pixel."""
    cover = count(size).astype(jnp.float32) * WINDOW**2 / jnp.prod(size.astype(jnp.float32))
    return totals.astype(jnp.float32) / (_PASTE_SCALE * cover)


def taper(components: int) -> np.ndarray:
    """Weights with a mean of 1 that favour the middle of a flattened window."""
    line = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW)
    return np.repeat(np.outer(line, line).ravel() / line.mean() ** 2, components).astype(np.float32)


def scramble(seed: UInt32[Array, ""], counters: Array) -> Array:
    """Random bits for each counter. Each use of `jax.random` would add 0.3 s of compilation."""
    bits = counters.astype(jnp.uint32)
    for _ in range(2):
        bits = (bits ^ seed) * np.uint32(0x9E3779B1)
        bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
        bits ^= bits >> 13
    return bits


def noise(seed: UInt32[Array, ""], rows: Int[Array, " rows"], columns: int) -> Array:
    """Those rows of endless white, nearly normal noise of variance 1: sums of four random bytes."""
    bits = scramble(scramble(seed, rows)[:, None], jnp.arange(columns, dtype=jnp.uint32)[None])
    total = (bits & 0xFF) + ((bits >> 8) & 0xFF) + ((bits >> 16) & 0xFF) + (bits >> 24)
    return (total.astype(jnp.float32) - 510) / 147.8
