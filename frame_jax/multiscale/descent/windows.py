"""Windows of a torus that lies in the top left of a larger canvas.

The torus's size is a traced value, so one compiled program serves every octave and many sizes.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from frame_jax._base import add_at, apart, counter_bits, fixed_point, look_up
from frame_jax._base.parallel import Strips
from frame_jax.multiscale.model import WINDOW

STRIDE = 2
# The rows beyond its own in which a strip needs its corrections, in order to enlarge them.
_BEYOND = 4
# At most 64 windows add to one pixel, each at most this far, so 32 bits cannot overflow.
_PASTE_SCALE, _PASTE_LIMIT = 2.0**18, 100.0

# The random bits that place one step's windows. The first word shifts the whole lattice of cells.
# In the other words, each cell has two bits, which shift its window down and across.
Jitter = UInt32[Array, " words"]
_CELLS_A_WORD = 16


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


def cells_of(jitter: Jitter, size: Int[Array, "2"], strips: Strips | None) -> Cells:
    """Every cell or, of a strip, those whose windows can reach its own rows or lie just beyond."""
    if strips is None:
        return Cells(0, 0, count(size))
    (down, across), (first, rows) = -(-size // STRIDE), strips.own(size[0])

    def cells_above(row: Array) -> Array:
        turns, rest = jnp.divmod(row - _origin(jitter, 0) % size[0], size[0])
        return (turns * down - (-rest // STRIDE)) * across

    edges = first - _BEYOND - WINDOW, first, first + rows, first + rows + _BEYOND
    begin, *others = map(cells_above, edges)
    low, high, end = (each - begin for each in others)
    return Cells(strips.top(size[0]), begin % count(size), end, (low, high))


def locate(
    jitter: Jitter, numbers: Array, size: Int[Array, "2"], canvas: tuple[int, ...], cells: Cells
) -> Int[Array, "windows 64"]:
    """The flat pixel indices, on a canvas of that shape, of the windows of numbered `cells`.

    Each lies at a random place in its cell, since a fixed lattice would print itself on the sample.
    """
    numbers = (cells.first + numbers) % count(size)
    word, pair = jnp.divmod(numbers, _CELLS_A_WORD)
    bits = look_up(jitter, 1 + word).astype(jnp.int32) >> 2 * pair
    lines = []
    for axis, cell in enumerate(jnp.divmod(numbers, -(-size[1] // STRIDE))):
        corner = cell * STRIDE + _origin(jitter, axis) + (bits >> axis & 1)
        corner -= 0 if axis else cells.top
        line = (corner[:, None] + np.arange(WINDOW, dtype=np.int32)[None]) % size[axis]
        lines.append(jnp.minimum(line, canvas[axis] - 1))
    return (lines[0][:, :, None] * canvas[1] + lines[1][:, None, :]).reshape(len(numbers), -1)


def _origin(jitter: Jitter, axis: int) -> Array:
    return ((jitter[0] >> (16 * axis)) & 0xFFFF).astype(jnp.int32)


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


def draw(
    seed: UInt32[Array, "2"],
    step: Array,
    canvas: tuple[int, ...],
    size: Int[Array, "2"],
    strips: Strips | None,
) -> tuple[Float[Array, "rows values"], UInt32[Array, "words 2"]]:
    """All the randomness of one step, from a single use of the generator.

    Each use adds about a hundred operations to compile, so the first rows of one array of bits
    place the windows and the other rows make the noise. A value depends only on the seed, the step
    and its place on the torus. It does not depend on the canvas or on the number of devices.

    Returns:
        White noise of variance 1 for the canvas, with the channels folded into the columns. Each
        value is a sum of four random bytes, which is nearly normal. Then a column of `Jitter` for
        the octave, and one for its parent.
    """
    chex.assert_shape(seed, (2,))
    rows, columns = canvas[0], canvas[1] * canvas[2]
    top, devices = (0, 1) if strips is None else (strips.top(size[0]), strips.count)
    extra = 2 * rows * devices // (_CELLS_A_WORD * STRIDE**2) + 1
    row = jnp.arange(extra + rows, dtype=jnp.int32)[:, None]
    is_noise = row >= extra
    starts = jnp.where(is_noise, (top + row - extra) * size[1] * canvas[2], row * columns)
    places = starts + jnp.arange(columns, dtype=jnp.int32)[None]
    bits = apart(step >= 0, lambda: counter_bits(seed, places, 2 * step + is_noise))
    total = sum(bits[extra:] >> shift & 0xFF for shift in (0, 8, 16, 24))
    return (jnp.float32(total) - 510) / 147.8, bits[:extra].reshape(-1, 2)
