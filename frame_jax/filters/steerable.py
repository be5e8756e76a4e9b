"""The steerable pyramid (Simoncelli and Freeman, 1995), built in the frequency domain."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import check_integer, compiled, pytree
from frame_jax._signal.images import Image, as_image

_SMALLEST_SIDE = 4


@pytree
class SteerablePyramid:
    """An image as oriented bands, on a torus.

    Each level has half the sides of the one before, rounded up. As in pyrtools, its values are
    scaled by the number of the image's pixels over its own.

    Attributes:
        high: The high-pass residual, which holds what is finer than every band.
        bands: The oriented bands of each level, finest first. Orientation `k` of `n` responds most
            to a wave that travels at `180 k / n` degrees, from along a row towards down a column.
        low: The low-pass residual, which holds what is coarser than every band.
    """

    high: Image
    bands: tuple[Float[Array, "orientations rows columns channels"], ...]
    low: Image


def steerable(
    image: ArrayLike, octaves: int | None = None, *, orientations: int = 4
) -> SteerablePyramid:
    """The steerable pyramid of an image of any size. It is linear, and so differentiable.

    Args:
        image: An array of shape `(height, width)` or `(height, width, channels)`.
        octaves: The number of levels of oriented bands. By default there are as many as leave a
            side of at least 4 pixels.
        orientations: The number of bands at each level, from 1 to 32.
    """
    pixels = as_image(image)
    if octaves is None:
        octaves = max(1, (min(pixels.shape[:2]) // _SMALLEST_SIDE).bit_length() - 1)
    check_integer("octaves", octaves, 1, 32)
    check_integer("orientations", orientations, 1, 32)
    return _build(pixels, octaves, orientations)


@compiled("octaves", "orientations")
def _build(image: Image, octaves: int, orientations: int) -> SteerablePyramid:
    shape, bands = image.shape[:2], []
    spectrum, size = jnp.fft.rfft2(jnp.moveaxis(image, 2, 0)), shape
    high, low = _split(shape, size, 0)
    residual, spectrum = _pixels(spectrum * high, size), spectrum * low
    for level in range(1, octaves + 1):
        high, low = _split(shape, size, level)
        bands.append(_pixels((spectrum * high)[None] * _fan(shape, size, orientations), size))
        size = tuple((side + 1) // 2 for side in size)
        spectrum = (spectrum * low)[:, _rows(size[0], spectrum.shape[1]), : size[1] // 2 + 1]
    return SteerablePyramid(residual, tuple(bands), _pixels(spectrum, size))


@compiled()
def from_bands(pyramid: SteerablePyramid) -> Image:
    """The inverse of `steerable`."""
    shape, spectrum = pyramid.high.shape[:2], _spectrum(pyramid.low)
    for level, bands in reversed(list(enumerate(pyramid.bands, 1))):
        size = bands.shape[1:3]
        high, low = _split(shape, size, level)
        found = (_spectrum(bands) * _fan(shape, size, len(bands)).conj()).sum(axis=0)
        inner = np.s_[:, _rows(spectrum.shape[1], size[0]), : spectrum.shape[2]]
        spectrum = found * high + jnp.zeros_like(found).at[inner].set(spectrum) * low
    high, low = _split(shape, shape, 0)
    return _pixels(spectrum * low + _spectrum(pyramid.high) * high, shape)


def _pixels(spectrum: Array, size: tuple[int, ...]) -> Array:
    return jnp.moveaxis(jnp.fft.irfft2(spectrum, size), -3, -1)


def _spectrum(pixels: Array) -> Array:
    return jnp.fft.rfft2(jnp.moveaxis(pixels, -1, -3))


def _rows(count: int, among: int) -> np.ndarray:
    """The places of the lowest `count` frequencies."""
    return np.rint(np.fft.fftfreq(count) * count).astype(int) % among


def _waves(shape: tuple[int, ...], size: tuple[int, ...]) -> np.ndarray:
    """The frequencies of a level, as `x + iy`, in units of the image's highest."""
    down, across = np.fft.fftfreq(size[0]) * size[0], np.arange(size[1] // 2 + 1)
    return 2 * (across[None] / shape[1] + 1j * down[:, None] / shape[0])


def _split(shape: tuple[int, ...], size: tuple[int, ...], level: int) -> np.ndarray:
    """A high-pass and a low-pass gain, whose squares sum to 1."""
    turn = np.pi / 2 * np.log2(np.clip(np.abs(_waves(shape, size)) * 2**level, 0.5, 1))
    return np.stack([np.cos(turn), -np.sin(turn)]).astype(np.float32)[:, None]


def _fan(shape: tuple[int, ...], size: tuple[int, ...], count: int) -> np.ndarray:
    """The gain of each orientation. Their squares sum to 1."""
    order, angles = count - 1, np.pi * np.arange(count)[:, None, None, None] / count
    gain = (-1j) ** order * math.sqrt(4**order / (count * math.comb(2 * order, order)))
    return (gain * np.cos(np.angle(_waves(shape, size)) - angles) ** order).astype(np.complex64)
