"""The colours of a picture: their axes, their gamut, and the palette of a discrete field."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from frame_jax._base import compiled, dot
from frame_jax._signal.clustering import k_means, label_all, offsets_of
from frame_jax._signal.images import Image

Palette = Float[Array, "levels channels"]
GAMUT_PIXELS, _BALLS = 32768, 256


def principal_axes(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Karhunen-Loeve factorisation of `(count, channels)` pixels.

    Returns:
        Their mean, the variance along each axis from the greatest down, and the axes as columns.
    """
    mean = pixels.mean(axis=0, dtype=np.float64)
    centred = pixels - mean
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    signs = np.where(axes.sum(axis=0) < 0, -1, 1)
    return mean, np.maximum(variances[::-1], 0), (axes * signs)[:, ::-1]


def to_planes(image: Array, matrix: Array) -> Array:
    """Each pixel times a matrix, with the components first."""
    if matrix.shape == (1, 1):
        return image[None, ..., 0] * matrix[0, 0]
    return jnp.einsum("yxc,ck->kyx", image, matrix, precision="highest")


def from_planes(planes: Array, matrix: Array) -> Array:
    """Each pixel of some planes times a matrix, with the channels last."""
    if matrix.shape == (1, 1):
        return planes[0, ..., None] * matrix[0, 0]
    return dot(jnp.moveaxis(planes, 0, -1), matrix)


def gamut(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Balls that cover up to 32,768 pixels in random order: their centres, counts and radii."""
    if rows.shape[1] == 1:
        # Along one axis the range says everything.
        return np.zeros((1, 1)), np.ones(1), np.abs(rows).max(axis=0)
    centres, labels, _ = k_means(rows, _BALLS, used=_BALLS)
    radii = np.zeros(_BALLS)
    np.maximum.at(radii, labels, np.linalg.norm(rows - centres[labels], axis=1))
    return centres, np.bincount(labels, minlength=_BALLS), radii


def into_gamut(rows: Array, centres: Array, radii: Array, is_used: Array | bool = True) -> Array:
    """The move that takes each stray pixel to the edge of the ball whose centre is nearest."""
    labels = label_all(rows, centres.T, offsets_of(centres, is_used))
    gaps = centres[labels] - rows
    lengths = jnp.linalg.norm(gaps, axis=1) + 1e-9
    return gaps * jnp.maximum(0, 1 - radii[labels] / lengths)[:, None]


def fit_palette(pixels: np.ndarray, levels: int) -> np.ndarray:
    """A `(levels, channels)` palette for `(count, channels)` pixels.

    Pixels with no more colours than `levels` keep exactly their own, so the palette may be
    shorter; it has at least two entries. Otherwise the entries are evenly spaced along the main
    colour axis, at the spacing with the least squared error, and across the axis each takes the
    mean of its own pixels, so that no hue is invented.
    """
    pixels = pixels.astype(np.float64)
    mean, _, axes = principal_axes(pixels)
    centred, axis = pixels - mean, axes[:, 0]
    if few := few_colours(pixels, levels):
        ordered = few[0][np.argsort(few[0] @ axis, kind="stable")]
        return np.resize(ordered, (max(2, len(ordered)), len(mean))).astype(np.float32)
    along = centred @ axis
    centres, level = even_steps(along, levels)
    counts = np.bincount(level, minlength=levels)
    used = counts > 0
    palette = mean + np.outer(centres, axis)
    for channel, across in enumerate((centred - np.outer(along, axis)).T):
        means = np.bincount(level, across, levels)[used] / counts[used]
        palette[:, channel] += np.interp(centres, centres[used], means)
    return np.clip(palette, pixels.min(axis=0), pixels.max(axis=0)).astype(np.float32)


@compiled()
def nearest_level(image: Image, palette: Palette) -> Int[Array, "height width"]:
    """The number of the palette entry nearest to each pixel."""
    # In units of the palette's span, the squares neither overflow nor vanish.
    span = jnp.ptp(palette, axis=0).max()
    gaps = (image[:, :, None] - palette[None, None]) / jnp.where(span > 0, span, 1)
    squared = sum(jnp.square(gaps[..., channel]) for channel in range(palette.shape[1]))
    return jnp.argmin(jnp.asarray(squared), axis=2).astype(jnp.int32)


def level_position(image: Image, palette: Palette) -> Float[Array, "height width"]:
    """The level number as a linear function of the pixel, for gradients."""
    axis = palette[-1] - palette[0]
    length = jnp.square(axis).sum()
    along = ((image - palette[0][None, None]) * axis[None, None]).sum(axis=2)
    return along * (len(palette) - 1) / jnp.where(length > 0, length, 1)


def few_colours(pixels: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The distinct colours of some pixels and their counts, or None if there are over `most`."""
    # Sorting whole rows is slow, and a few of them usually settle the matter.
    if len(np.unique(pixels[:: len(pixels) // (16 * most + 1) + 1], axis=0)) > most:
        return None
    colours, counts = np.unique(pixels, axis=0, return_counts=True)
    return (colours, counts) if len(colours) <= most else None


def even_steps(values: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Lloyd's iteration with the centres held evenly spaced. Gives them and each value's."""
    # A hot pixel must not stretch the palette until the texture is one level.
    low, high = np.quantile(values, [0.001, 0.999])
    if low == high:
        low, high = values.min(), values.max()
    values = np.clip(values, low, high)
    first, step = low, (high - low) / (levels - 1)
    for _ in range(30):
        level = np.clip(np.rint((values - first) / step), 0, levels - 1)
        step = np.mean((level - level.mean()) * values) / level.var()
        first = values.mean() - step * level.mean()
    return first + step * np.arange(levels), level.astype(int)
