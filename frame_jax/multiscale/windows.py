"""Windows of a torus that lies in the top left of a larger canvas.

The torus's size is a traced value, so one compiled program serves every octave and many sizes.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from frame_jax.multiscale.clustering import add_at, fixed_point, look_up
from frame_jax.multiscale.model import WINDOW

STRIDE = 2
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


def locate(
    seed: UInt32[Array, ""], numbers: Int[Array, " windows"], size: Int[Array, "2"], pitch: int
) -> tuple[Int[Array, "windows 64"], Bool[Array, " windows"]]:
    """The flat pixel indices of numbered windows, and which of the numbers are in range.

    Each cell of a lattice holds one window at a random place, since a fixed lattice would print
    itself on the sample.
    """
    cells = -(-size // STRIDE)
    bits = scramble(seed, numbers)
    shifts = (bits & 0xFF, (bits >> 8) & 0xFF)
    lines = []
    for axis, cell in enumerate(jnp.divmod(numbers, cells[1])):
        origin = ((seed >> (16 * axis)) & 0xFFFF).astype(jnp.int32)
        corner = cell * STRIDE + origin + (shifts[axis] % STRIDE).astype(jnp.int32)
        lines.append((corner[:, None] + np.arange(WINDOW, dtype=np.int32)[None]) % size[axis])
    index = lines[0][:, :, None] * pitch + lines[1][:, None, :]
    return index.reshape(len(numbers), -1), numbers < count(size)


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


def noise(seed: UInt32[Array, ""], shape: tuple[int, ...]) -> Array:
    """White, nearly normal noise of variance 1: the sum of four random bytes."""
    bits = scramble(seed, jnp.arange(np.prod(shape), dtype=jnp.uint32).reshape(shape))
    total = (bits & 0xFF) + ((bits >> 8) & 0xFF) + ((bits >> 16) & 0xFF) + (bits >> 24)
    return (total.astype(jnp.float32) - 510) / 147.8
