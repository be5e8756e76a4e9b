"""Cuts windows from pictures: all of them, those at some corners, or a random draw.

A picture's first two axes are its rows and its columns, and a window keeps any further axes. A
window's place is that of its top left pixel.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from frame_jax._signal.images import Pixels, namespace


def all_windows(image: Pixels, size: Sequence[int], stride: int = 1) -> Pixels:
    """The windows that lie inside a picture, `stride` apart, as `(rows, columns, *size, ...)`.

    Of a NumPy array they are a view, which cannot be written to.
    """
    if isinstance(image, np.ndarray):
        views: Any = np.lib.stride_tricks.sliding_window_view(image, size, (0, 1))  # type: ignore[call-overload]
        return np.moveaxis(views[::stride, ::stride], (-2, -1), (2, 3))
    # Joined slices are several times as fast as a gather, above all in a gradient. They are slices
    # of whole blocks of `stride` pixels, so that they are few.
    rows, columns = (np.subtract(image.shape[:2], size) // stride + 1).tolist()
    down, across = (-(-side // stride) for side in size)
    height, width = rows + down - 1, columns + across - 1
    blocks = jnp.pad(image, [(0, -size[k] % stride if k < 2 else 0) for k in range(image.ndim)])
    blocks = blocks[: height * stride, : width * stride].reshape(height, stride, width, -1)
    lines = jnp.concatenate([blocks[:, :, x : x + columns] for x in range(across)], axis=3)
    lines = lines.swapaxes(1, 2).reshape(height, columns, -1)
    windows = jnp.concatenate([lines[y : y + rows] for y in range(down)], axis=2)
    windows = windows.reshape(rows, columns, down * stride, across * stride, *image.shape[2:])
    return windows[:, :, : size[0], : size[1]]


def windows_at(image: Array, y: ArrayLike, x: ArrayLike, size: Sequence[int]) -> Array:
    """The windows of a torus at those places, which may be traced, as `(count, pixels, ...)`."""
    down, across = np.indices(size, np.int32).reshape(2, 1, -1)
    rows, columns = jnp.asarray(y)[:, None] + down, jnp.asarray(x)[:, None] + across
    return image[rows % image.shape[0], columns % image.shape[1]]


def whole_windows(valid: Pixels, size: Sequence[int]) -> Pixels:
    """For each place where a window fits, whether every pixel of it is valid."""
    xp, (height, width) = namespace(valid), size
    if height > valid.shape[0] or width > valid.shape[1]:
        return xp.zeros(np.maximum(np.subtract(valid.shape, size) + 1, 0), bool)
    total = xp.pad(~valid, ((1, 0), (1, 0))).cumsum(0, np.int32).cumsum(1, np.int32)
    rows = total[height:] - total[:-height]
    return rows[:, width:] == rows[:, :-width]


def draw_windows(
    rng: np.random.Generator,
    pictures: Sequence[tuple[np.ndarray, np.ndarray]],
    size: Sequence[int],
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Wholly valid windows in random order, drawn evenly from all pictures without replacement.

    Args:
        rng: The source of the draw.
        pictures: One or more images with the same channels, each with its mask of valid pixels.
        size: The rows and the columns of a window.
        most: The number of windows to draw, if there are so many.

    Returns:
        The windows, as `(count, *size, ...)`, and the `(row, column)` of each in its picture.
    """
    pools = [whole_windows(valid, size) for _, valid in pictures]
    ends = np.cumsum([0, *map(np.count_nonzero, pools)])
    chosen = rng.choice(ends[-1], min(ends[-1], most), replace=False)
    windows = np.empty((len(chosen), *size, *pictures[0][0].shape[2:]), pictures[0][0].dtype)
    corners = np.empty((len(chosen), 2), int)
    for k in np.flatnonzero(np.diff(ends)).tolist():
        is_here = (ends[k] <= chosen) & (chosen < ends[k + 1])
        y, x = np.divmod(np.flatnonzero(pools[k])[chosen[is_here] - ends[k]], pools[k].shape[1])
        windows[is_here] = all_windows(pictures[k][0], size)[y, x]
        corners[is_here] = np.transpose([y, x])
    return windows, corners
