"""Gaussian, Laplacian and steerable pyramids, and the cubic resampling that the first two use.

Pixels are areas: an image and its resampled copy cover the same rectangle, so any size works and
a torus stays a torus.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from frame_jax._base import InputError, apart, check_choice, check_integer
from frame_jax._signal import images
from frame_jax._signal.images import BOUNDARIES, Boundary, Pixels, as_shape, namespace
from frame_jax._signal.pictures import Annotated
from frame_jax.filters.steerable import SteerablePyramid, from_bands, steerable

__all__ = [
    "SteerablePyramid",
    "collapse",
    "enlarge",
    "gaussian",
    "halve",
    "laplacian",
    "low_pass",
    "steerable",
]

Size = Sequence[Any] | Array


def halve(image: Pixels, *, boundary: Boundary = "wrap") -> Pixels:
    """An image blurred and reduced to half its height and width, rounded up.

    Args:
        image: An array of shape `(height, width)` or `(height, width, channels)`.
        boundary: `"wrap"` treats the image as a torus. `"valid"` repeats its edge pixels.
    """
    image = _as_pixels(image)
    half = [(side + 1) // 2 for side in image.shape[:2]]
    return resample(image, image.shape[:2], half, half, blur=2, boundary=boundary)


def halve_valid(
    image: Pixels, valid: Pixels, boundary: Boundary = "valid"
) -> tuple[Pixels, Pixels]:
    """Halves a photograph from its valid pixels alone, and halves its mask. A thin gap closes."""
    xp = namespace(image)
    if xp is np and valid.all():
        half = halve(image, boundary=boundary)
        return half, xp.ones(half.shape[:2], bool)
    weights = valid[..., None].astype(np.float32)
    cover = halve(weights, boundary=boundary)
    half = halve(image * weights, boundary=boundary) / xp.maximum(cover, 0.25)
    return half, cover[..., 0] > 0.6


def enlarge(image: Pixels, shape: Sequence[int], *, boundary: Boundary = "wrap") -> Pixels:
    """Enlarges an image by cubic (Catmull-Rom) interpolation.

    Args:
        image: An array of shape `(height, width)` or `(height, width, channels)`.
        shape: The `(height, width)` of the result, which is at least that of the image.
        boundary: `"wrap"` treats the image as a torus. `"valid"` repeats its edge pixels.
    """
    image, shape = _as_pixels(image), as_shape(shape)
    if shape[0] < image.shape[0] or shape[1] < image.shape[1]:
        raise InputError(f"{shape} is smaller than the image; reduce it with `halve`.")
    return resample(image, image.shape[:2], shape, shape, blur=1, boundary=boundary)


def low_pass(image: Pixels, octaves: int, *, boundary: Boundary = "wrap") -> list[Pixels]:
    """The image and its repeated halvings, finest first.

    Args:
        image: An array of shape `(height, width)` or `(height, width, channels)`.
        octaves: The number of levels, counting the image itself.
        boundary: `"wrap"` treats the image as a torus. `"valid"` repeats its edge pixels.
    """
    check_integer("octaves", octaves, 1)
    pyramid = [_as_pixels(image)]
    while len(pyramid) < octaves:
        pyramid.append(halve(pyramid[-1], boundary=boundary))
    return pyramid


def gaussian(image: Pixels, octaves: int, *, boundary: Boundary = "wrap") -> list[Pixels]:
    """Like `low_pass`, but each level is first blurred by `[1, 2, 1] / 4` along both axes.

    Args:
        image: An array of shape `(height, width)` or `(height, width, channels)`.
        octaves: The number of levels, counting the image itself.
        boundary: `"wrap"` treats the image as a torus. `"valid"` repeats its edge pixels.

    Returns:
        The Gaussian pyramid, finest level first.
    """
    check_integer("octaves", octaves, 1)
    check_choice("boundary", boundary, BOUNDARIES)
    pyramid = [_as_pixels(image)]
    mode = "wrap" if boundary == "wrap" else "edge"
    while len(pyramid) < octaves:
        wide = namespace(pyramid[0]).pad(pyramid[-1], [(1, 1), (1, 1), (0, 0)], mode)
        wide = (wide[:-2] + 2 * wide[1:-1] + wide[2:]) / 4
        blurred = (wide[:, :-2] + 2 * wide[:, 1:-1] + wide[:, 2:]) / 4
        pyramid.append(halve(blurred, boundary=boundary))
    return pyramid


def laplacian(image: Pixels, octaves: int, *, boundary: Boundary = "wrap") -> list[Pixels]:
    """The Laplacian pyramid, which `collapse` inverts.

    Args:
        image: An array of shape `(height, width)` or `(height, width, channels)`.
        octaves: The number of levels, counting the low-pass residual.
        boundary: `"wrap"` treats the image as a torus. `"valid"` repeats its edge pixels.

    Returns:
        The levels, finest first. Each is a level of the `gaussian` pyramid minus the enlarged next
        one. The last is the coarsest Gaussian level itself.
    """
    levels: list[Any] = gaussian(image, octaves, boundary=boundary)
    for k, coarse in enumerate(levels[1:]):
        levels[k] = levels[k] - enlarge(coarse, levels[k].shape[:2], boundary=boundary)
    return levels


def collapse(pyramid: Sequence[Any] | SteerablePyramid, *, boundary: Boundary = "wrap") -> Any:
    """Reconstructs an image from its pyramid.

    Args:
        pyramid: The result of `steerable` or of `laplacian`.
        boundary: The boundary with which a Laplacian pyramid was built. A steerable one ignores it.

    Returns:
        The image, of shape `(height, width, channels)`.
    """
    if isinstance(pyramid, SteerablePyramid):
        return from_bands(pyramid)
    image = pyramid[-1]
    for detail in pyramid[-2::-1]:
        image = detail + enlarge(image, detail.shape[:2], boundary=boundary)
    return image


def resample(
    canvas: Pixels,
    source: Size,
    target: Size,
    capacity: Sequence[int],
    *,
    blur: int,
    boundary: Boundary = "wrap",
) -> Pixels:
    """Resamples the top left of a canvas, so that one compiled program serves many sizes.

    Args:
        canvas: `(rows, columns, channels)`, or with a depth before those.
        source: The sides of the part of it in use. May be traced.
        target: The sides that this part gets. May be traced.
        capacity: The sides of the result. It continues periodically past `target`.
        blur: The kernel's scale in source pixels: 1 to interpolate, 2 to halve.
        boundary: What lies beyond `source`.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    xp = namespace(canvas)
    channels, last = canvas.shape[-1], canvas.ndim - 2
    # Channels are folded into the columns, which keeps the innermost loop long.
    plane = canvas.reshape(*canvas.shape[:last], -1)
    # Columns cost more than rows, so they are done while the rows are fewest.
    for axis in range(last, -1, -1) if len(canvas) < capacity[0] else range(last + 1):
        length = source[axis]
        fixed = isinstance(length, int) and isinstance(target[axis], int)
        places = (np if fixed else xp).arange(capacity[axis]) % target[axis]
        index, weights = _taps(np if fixed else xp, length, target[axis], places, blur)
        index = index % length if boundary == "wrap" else index.clip(0, length - 1)
        if axis == last:
            index = index[..., None] * channels + np.arange(channels, dtype=np.int32)[None, None]
            index, weights = index.reshape(len(index), -1), weights.repeat(channels, axis=1)
        others = [1 + other for other in range(last + 1) if other != axis]
        weights = xp.expand_dims(weights.astype(canvas.dtype), others)
        interpolate = functools.partial(_weighted_sum, xp, plane, index, weights, axis)
        plane = interpolate() if fixed or xp is np else apart(length > 0, interpolate)
    return plane.reshape(*capacity, channels)


def _weighted_sum(xp: Any, plane: Any, index: Any, weights: Any, axis: int) -> Any:
    total = xp.take(plane, index[0], axis, mode="clip") * weights[0]
    for tap in range(1, len(index)):
        total += xp.take(plane, index[tap], axis, mode="clip") * weights[tap]
    return total


def _as_pixels(image: Any) -> Any:
    is_on_host = type(image) in (np.ndarray, Annotated)
    return (images.as_host_image if is_on_host else images.as_image)(image)


def _taps(xp: Any, source: Any, target: Any, places: Any, blur: int) -> tuple[Any, Any]:
    """The source pixels and the Catmull-Rom weights of each result, as `(taps, places)`."""
    centre = (places[None] + 0.5) * (source / target) - 0.5
    index = xp.floor(centre).astype("int32") + xp.arange(1 - 2 * blur, 1 + 2 * blur)[:, None]
    return index, cubic(index - centre, blur)


def cubic(offsets: Pixels, blur: int) -> Pixels:
    """The kernel of Catmull and Rom, `blur` times as wide."""
    xp, gap = namespace(offsets), abs(offsets) / blur
    near = (1.5 * gap - 2.5) * gap * gap + 1
    far = ((2.5 - 0.5 * gap) * gap - 4) * gap + 2
    return xp.where(gap < 1, near, xp.where(gap < 2, far, 0)) / blur
