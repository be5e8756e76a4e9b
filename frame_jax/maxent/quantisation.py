"""The levels at which a picture is stored, and the interval of values that each stands for."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from frame_jax._base import InputError, check_integer, is_traced
from frame_jax._signal.images import Image, ImageLike
from frame_jax._signal.pictures import as_picture

# The values that each channel can have, in increasing order.
Levels = Float[Array, " levels"]

_STORED_LEVELS = {"bool": 2, "uint8": 2**8, "uint16": 2**16}


def as_levels(levels: int | ArrayLike) -> Levels:
    """Checks a number of levels over [0, 1], or their values."""
    if np.ndim(levels) == 0:
        check_integer("levels", levels, 2, 2**16)
        return jnp.asarray(np.linspace(0, 1, int(levels)), jnp.float32)  # type: ignore[arg-type]
    values = jnp.asarray(levels, jnp.float32)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    is_valid = values.ndim == 1 and len(values) > 1
    if is_valid and not is_traced(values):
        is_valid = bool(np.isfinite(values).all() and (np.diff(values) > 0).all())
    if not is_valid:
        raise InputError("levels is malformed; give a number, or 2 or more increasing values.")
    return values


def stored_levels(image: ImageLike) -> Levels | None:
    """The levels of a picture's type, or None if it is neither boolean, 8-bit nor 16-bit.

    Floats are judged by their values, so that a picture from `read_image` has its file's levels.
    Other floats that span a fair part of [0, 1] count as 8-bit, and so do all that are traced.
    """
    pixels = _pixels(image)
    if count := _STORED_LEVELS.get(pixels.dtype.name):
        return as_levels(count)
    if not jnp.issubdtype(pixels.dtype, jnp.floating):
        return None
    if is_traced(pixels):
        return as_levels(2**8)
    values = np.asarray(pixels, float)
    for top in (2**8 - 1, 2**16 - 1):
        if np.abs(values - np.rint(values.clip(0, 1) * top) / top).max() < 2e-7:
            return as_levels(top + 1)
    low, high = np.quantile(values, [0.01, 0.99])
    return as_levels(2**8) if low > -0.5 and high < 1.5 and high - low > 8 / 255 else None


def is_typed(image: ImageLike) -> bool:
    """Whether the picture's type gives its levels."""
    return _pixels(image).dtype.name in _STORED_LEVELS


def _pixels(image: ImageLike) -> Array | np.ndarray:
    return image if isinstance(image, jax.Array) else as_picture(image).pixels


def check_covers(levels: Levels, image: Image) -> None:
    """Raises `InputError` if most values lie far beyond the levels, and so cost nothing."""
    if not is_traced(levels, image):
        low, high = np.asarray(levels)[[0, -1]]
        if np.mean(np.abs(np.asarray(image) - (low + high) / 2) > high - low) > 0.5:
            raise InputError(
                f"most of the image lies far beyond the levels, which run from {low:g} to "
                f"{high:g}; give their values, as in levels=np.linspace(lowest, highest, 256)."
            )


def require(levels: Levels | None) -> Levels:
    """Raises `InputError` if `stored_levels` found none."""
    if levels is None:
        raise InputError(
            "the image is not of 8 or 16 bits, so its levels are unknown; "
            "give their values, as in levels=np.linspace(lowest, highest, 256)."
        )
    return levels


def level_numbers(image: Image, levels: Levels) -> Int[Array, "height width channels"]:
    """The number of the level that is nearest to each value."""
    return jnp.searchsorted((levels[1:] + levels[:-1]) / 2, image)


def cells(image: Image, levels: Levels) -> tuple[Image, Image]:
    """The ends of the interval that is rounded to each value's level. The outermost are endless."""
    edges = jnp.pad((levels[1:] + levels[:-1]) / 2, 1, constant_values=(-np.inf, np.inf))
    numbers = level_numbers(image, levels)
    return edges[numbers], edges[numbers + 1]
