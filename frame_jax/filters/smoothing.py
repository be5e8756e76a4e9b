"""The Gaussian blur and the means of blocks, of NumPy or of JAX arrays."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from frame_jax._base import dot
from frame_jax._signal.images import Pixels, namespace

# Beyond this many deviations, a Gaussian is taken to be 0.
_REACH = 4


def blur(
    planes: Pixels,
    sigma: Any,
    edges: Literal["wrap", "repeat", "inside"] = "wrap",
    axes: Sequence[int] = (-2, -1),
) -> Pixels:
    """A Gaussian blur, in float32.

    Args:
        planes: The values to blur.
        sigma: The Gaussian's standard deviation, in pixels. With `"wrap"` it may be traced, or 0.
        edges: With `"wrap"` each axis is a circle, and with `"repeat"` its edge pixels go on. With
            `"inside"` nothing lies beyond them, and the weights that are left sum to 1. That is a
            matrix product, which is the fastest for short axes and slow for very long ones.
        axes: The axes along which to blur.
    """
    xp = namespace(planes)
    for axis in axes:
        lines, side = xp.asarray(planes, "float32").swapaxes(axis, -1), planes.shape[axis]
        if edges == "inside":
            lines = (np.matmul if xp is np else dot)(lines, _weights(side, sigma).T)
        else:
            margin = math.ceil(_REACH * sigma) if edges == "repeat" else 0
            lines = xp.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(margin, margin)], "edge")
            waves = np.fft.rfftfreq(lines.shape[-1]).reshape(*[1] * (lines.ndim - 1), -1)
            gains = xp.exp(-2 * xp.square(np.pi * sigma * waves)).astype("float32")
            lines = xp.fft.irfft(xp.fft.rfft(lines) * gains, lines.shape[-1])
            lines = lines[..., margin : margin + side]
        planes = lines.swapaxes(axis, -1)
    return planes


def block_means(planes: Pixels, side: int) -> Pixels:
    """The means of square blocks of the last two axes. A part block at the end repeats its edge."""
    if side == 1:
        return planes
    margins = [(0, 0)] * (planes.ndim - 2) + [(0, -n % side) for n in planes.shape[-2:]]
    whole = namespace(planes).pad(planes, margins, "edge") if np.any(margins) else planes
    rows = sum((whole[..., k::side, :] for k in range(1, side)), whole[..., ::side, :])
    return sum((rows[..., k::side] for k in range(1, side)), rows[..., ::side]) / side**2


def stretch(planes: np.ndarray, side: int, shape: Sequence[int]) -> np.ndarray:
    """Interpolates `block_means` back to the pixels."""
    for axis, count in ((-2, shape[0]), (-1, shape[1])):
        places = np.clip((np.arange(count) + 0.5) / side - 0.5, 0, planes.shape[axis] - 1)
        first = places.astype(int)
        low, high = (planes.take(first + k, axis, mode="clip") for k in (0, 1))
        planes = low + (high - low) * (places - first).astype(np.float32).reshape(-1, *[1] * ~axis)
    return planes


@functools.lru_cache(maxsize=32)
def _weights(side: int, sigma: float) -> np.ndarray:
    gaps = np.abs(np.subtract.outer(np.arange(side), np.arange(side))) / sigma
    weights = np.where(gaps < _REACH, np.exp(-0.5 * np.minimum(gaps, _REACH) ** 2), 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
