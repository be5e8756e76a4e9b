"""The library's image convention: float32 `(height, width, channels)`, nominally in [0, 1]."""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from frame_jax._base import InputError, check_integer
from frame_jax._signal.encodings import full_scale
from frame_jax._signal.pictures import Picture, as_picture, check_layout

Image = Float[Array, "height width channels"]
ImageLike = ArrayLike | Picture
Mask = Bool[Array, "height width"]
Shape = tuple[int, int]
Boundary = Literal["wrap", "valid"]
BOUNDARIES = ("wrap", "valid")
# NumPy in gives NumPy out, so that nothing is compiled for the size of a photograph.
Pixels = TypeVar("Pixels", np.ndarray, Array)

MOST_INPUT_PIXELS, LARGEST_SIDE, LARGEST_VOLUME_SIDE = 200_000_000, 16384, 512


def namespace(array: Any) -> Any:
    """`numpy` for a NumPy array, and otherwise `jax.numpy`."""
    return np if isinstance(array, np.ndarray) else jnp


def as_host_image(image: ImageLike) -> np.ndarray:
    """`as_image` for data that stays in NumPy, with the values as stored, whatever they are."""
    pixels = (Picture(image) if type(image) is np.ndarray else as_picture(image)).pixels
    return pixels.astype(np.float32) / np.float32(full_scale(pixels.dtype))


def with_nan(image: ImageLike) -> np.ndarray:
    """`as_host_image`, with NaN where there is no data."""
    picture = as_picture(image)
    pixels = as_host_image(picture)
    if picture.missing is not None:
        pixels[picture.missing] = np.nan
    return pixels


def check_finite(pixels: ArrayLike, name: str = "the image") -> None:
    """Raises `InputError` unless every pixel has finite values."""
    if broken := np.count_nonzero(~np.isfinite(pixels).all(axis=-1)):
        cause = f"{name} has {broken} NaN or infinite pixel(s), or ones with no data"
        raise InputError(f"{cause}; fill or crop them.")


def as_image(image: ImageLike, channels: int | None = None, *, ignore: Mask | None = None) -> Image:
    """Brings an array to the convention. Works under `jit`, where values go unchecked.

    Args:
        image: `(height, width)` or `(height, width, channels)`, or what `as_picture` takes. uint8
            and uint16 are scaled to [0, 1]; other data keeps its range.
        channels: The number of channels that a model expects, if any.
        ignore: Pixels whose values do not matter, and may be NaN. They come back as 0.

    Raises:
        InputError: If the shape, the type or the channels are wrong, or a pixel is not finite.
    """
    if isinstance(image, jax.Array):
        check_layout(image)
        result = image.astype(jnp.float32).reshape(*image.shape[:2], -1) / full_scale(image.dtype)
    else:
        result = jnp.asarray(with_nan(image))
    if channels is not None and result.shape[2] != channels:
        raise InputError(
            f"the image has {result.shape[2]} channel(s) but the model has {channels}; "
            "convert the image to the exemplar's channels."
        )
    if ignore is not None:
        result = jnp.where(ignore[..., None], 0, result)
    if not isinstance(result, jax.core.Tracer):
        check_finite(with_nan(result) if isinstance(image, jax.Array) else result)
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


def as_shape(shape: Sequence[int], largest: int = LARGEST_SIDE) -> tuple[int, int]:
    """Checks a requested `(height, width)`, whose area is at most that of the `largest` square."""
    height, width = _as_sides(shape, "height", "width")
    if height * width > largest**2:
        raise InputError(
            f"the size is {width}x{height}, over the limit of {largest}x{largest} "
            "pixels in all; make a smaller picture, and tile it."
        )
    return height, width


def as_volume_shape(shape: Sequence[int]) -> tuple[int, int, int]:
    """Checks a requested `(depth, height, width)`."""
    depth, height, width = _as_sides(shape, "depth", "height", "width")
    # The work is that of whole blocks of 16 voxels a side.
    if math.prod(-(-side // 16) * 16 for side in (depth, height, width)) > LARGEST_VOLUME_SIDE**3:
        limit = "x".join([str(LARGEST_VOLUME_SIDE)] * 3)
        raise InputError(
            f"the size is {width}x{height}x{depth}, over the limit of {limit} voxels in all, "
            "with each side rounded up to a multiple of 16; make a smaller volume, and tile it."
        )
    return depth, height, width


def _as_sides(shape: Sequence[int], *names: str) -> list[int]:
    if np.shape(shape) != (len(names),):
        raise InputError(f"the size is {shape!r}; give it as ({', '.join(names)}).")
    for name, side in zip(names, shape, strict=True):
        check_integer(name, side, 1)
    return [int(side) for side in shape]


def check_volume_axes(volume: Any) -> None:
    """Raises `InputError` unless an array has the four axes of a volume."""
    if np.ndim(volume) != 4:
        raise InputError(
            f"the volume has shape {np.shape(volume)}; give it the four axes "
            "(depth, height, width, channels), as by volume[..., None]."
        )


def as_volume(volume: ArrayLike, channels: int | None = None) -> Array:
    """`as_image`, for `(depth, height, width, channels)`."""
    check_volume_axes(volume)
    array: Any = volume if isinstance(volume, jax.Array) else np.asarray(volume)
    return as_image(array.reshape(-1, *array.shape[2:]), channels).reshape(array.shape)


def margins_for(
    inner: Sequence[int], outer: Sequence[int], corner: Sequence[int] | None = None
) -> list[tuple[int, int]]:
    """The rows above and below, and the columns beside, a picture at a corner of a larger one."""
    spare = np.subtract(outer, inner).tolist()
    if min(spare) < 0:
        raise InputError(
            f"the size is {outer[1]}x{outer[0]} but the image is {inner[1]}x{inner[0]}; "
            "give a size that holds it."
        )
    corner = [each // 2 for each in spare] if corner is None else corner
    if np.shape(corner) != (2,):
        raise InputError(f"corner is {corner!r}; give it as (row, column).")
    for name, place, most in zip(("row", "column"), corner, spare, strict=True):
        check_integer(f"the corner's {name}", place, 0, most)
    return [(int(place), most - int(place)) for place, most in zip(corner, spare, strict=True)]


def oversize(height: int, width: int) -> str | None:
    """The cause and the fix, if a picture is too large to take in."""
    if height * width <= MOST_INPUT_PIXELS:
        return None
    limit = f"{MOST_INPUT_PIXELS // 10**6} megapixels"
    return f"it is too large, at {width}x{height}, over the limit of {limit}; crop or shrink it"
