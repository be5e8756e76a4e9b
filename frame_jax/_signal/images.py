"""The library's image convention: float32 `(height, width, channels)`, nominally in [0, 1]."""

from collections.abc import Sequence
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from frame_jax._base import InputError, check_integer

Image = Float[Array, "height width channels"]
Mask = Bool[Array, "height width"]
Shape = tuple[int, int]
Boundary = Literal["wrap", "valid"]
BOUNDARIES = ("wrap", "valid")

MOST_INPUT_PIXELS, LARGEST_SIDE = 200_000_000, 16384

_FULL_SCALE = {np.dtype("uint8"): 255, np.dtype("uint16"): 65535}


def full_scale(dtype: np.typing.DTypeLike) -> int:
    """The stored value that stands for 1: 255 for uint8, 65535 for uint16, else 1."""
    return _FULL_SCALE.get(np.dtype(dtype).newbyteorder("="), 1)


def as_host_image(image: ArrayLike) -> np.ndarray:
    """`as_image` for data that stays in NumPy: files, and exemplars before they are learnt."""
    array = np.asarray(image)
    _check_layout(array)
    scaled = array.astype(np.float32) / np.float32(full_scale(array.dtype))
    return scaled.reshape(*array.shape[:2], -1)


def as_image(image: ArrayLike, channels: int | None = None, *, ignore: Mask | None = None) -> Image:
    """Brings an array to the convention. Works under `jit`, where values go unchecked.

    Args:
        image: `(height, width)` or `(height, width, channels)`. uint8 and uint16 are scaled to
            [0, 1]; other data keeps its range.
        channels: The number of channels that a model expects, if any.
        ignore: Pixels whose values do not matter, and may be NaN. They come back as 0.

    Raises:
        InputError: If the shape, the type or the channels are wrong, or a pixel is not finite.
    """
    if isinstance(image, jax.Array):
        _check_layout(image)
        result = image.astype(jnp.float32).reshape(*image.shape[:2], -1) / full_scale(image.dtype)
    else:
        result = jnp.asarray(as_host_image(image))
    if channels is not None and result.shape[2] != channels:
        raise InputError(
            f"the image has {result.shape[2]} channel(s) but the model has {channels}; "
            "convert the image to the exemplar's channels."
        )
    if ignore is not None:
        result = jnp.where(ignore[..., None], 0, result)
    if not isinstance(result, jax.core.Tracer) and not np.isfinite(result).all():
        raise InputError("the image has NaN or infinite pixels; replace them with numbers.")
    return result


def check_sides(image: np.ndarray | Array, smallest: int) -> None:
    """Raises `InputError` unless the image has at least `smallest` rows and columns."""
    if min(image.shape[:2]) < smallest:
        size = f"{image.shape[1]}x{image.shape[0]}"
        raise InputError(f"the image is {size}, too small; give at least {smallest} pixels a side.")


def edge_distances(side: int) -> np.ndarray:
    """For each of `side` pixels in a line, the number of pixels between it and the nearer end."""
    return np.minimum(np.arange(side), np.arange(side)[::-1])


def central(shape: Sequence[int], side: int) -> tuple[slice, slice]:
    """The index of an image's middle: at most `side` rows and columns."""
    top, left = (max(0, length - side) // 2 for length in shape[:2])
    return slice(top, top + side), slice(left, left + side)


def as_shape(shape: Sequence[int]) -> tuple[int, int]:
    """Checks a requested `(height, width)`."""
    if np.ndim(shape) != 1 or len(shape) != 2:
        raise InputError(f"the size is {shape!r}; give it as (height, width).")
    check_integer("height", shape[0], 1)
    check_integer("width", shape[1], 1)
    height, width = int(shape[0]), int(shape[1])
    if height * width > LARGEST_SIDE**2:
        raise InputError(
            f"the size is {width}x{height}, over the limit of {LARGEST_SIDE}x{LARGEST_SIDE} "
            "pixels in all; make a smaller picture, and tile it."
        )
    return height, width


def oversize(height: int, width: int) -> str | None:
    """The cause and the fix, if a picture is too large to take in."""
    if height * width <= MOST_INPUT_PIXELS:
        return None
    limit = f"{MOST_INPUT_PIXELS // 10**6} megapixels"
    return f"it is too large, at {width}x{height}, over the limit of {limit}; crop or shrink it"


def _check_layout(array: np.ndarray | jax.Array) -> None:
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"the image has shape {array.shape}; give (height, width) or "
            "(height, width, channels), with no empty axis."
        )
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise InputError(f"the image holds {array.dtype} values; give real numbers.")
