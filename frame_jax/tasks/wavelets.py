"""Oriented amplitudes of photographs. In NumPy, since each picture has a size of its own."""

import functools
from collections.abc import Sequence

import numpy as np

from frame_jax._signal.exemplars import note_gaps
from frame_jax._signal.images import ImageLike, as_host_image, check_finite, check_sides
from frame_jax._signal.pictures import as_picture, is_grey

PERIODS, ORIENTATIONS = (2.8, 5.0, 9.0, 16.0), 6


def as_colours(image: ImageLike, smallest: int) -> np.ndarray:
    """A checked picture without its alpha. What cannot be seen takes the mean colour."""
    picture = as_picture(image)
    with np.errstate(over="ignore"):
        pixels, seen = as_host_image(picture)[..., : picture.colours.shape[2]], picture.visible
    check_sides(pixels, smallest)
    if not seen.all():
        note_gaps(picture, "the image")
        check_finite(pixels[seen])
        pixels[~seen] = pixels[seen].mean(axis=0) if seen.any() else 0
    check_finite(pixels)
    return pixels


def plain(pixels: np.ndarray) -> np.ndarray:
    """Grey that was saved as RGB, as one channel. Anything else stays as it is."""
    return pixels[..., :1] if pixels.shape[2] == 3 and is_grey(pixels) else pixels


def amplitudes(planes: np.ndarray, period: float) -> np.ndarray:
    """`(orientations, ..., height, width)`: the local amplitude of waves of about that period."""
    spectra = np.fft.fft2(planes.astype(np.float32))
    gains = _gains(planes.shape[-2:], period)
    return np.abs(np.fft.ifft2(spectra * np.expand_dims(gains, [*range(1, planes.ndim - 1)])))


def cell_amplitudes(grey: np.ndarray, cell: int) -> np.ndarray:
    """The mean `amplitudes` in square cells, as `(periods * orientations, rows, columns)`."""
    whole, own = mirrored(grey, 16)
    return np.concatenate([block_means(amplitudes(whole, period)[own], cell) for period in PERIODS])


def mirrored(plane: np.ndarray, margin: int) -> tuple[np.ndarray, tuple]:
    """A plane with mirrored edges, at a size that is quick to transform; and its place in that."""
    margins = [(margin, _quick(side + 2 * margin) - side - margin) for side in plane.shape]
    own = ..., *(slice(margin, margin + side) for side in plane.shape)
    return np.pad(plane, margins, "symmetric"), own


def block_means(planes: np.ndarray, side: int) -> np.ndarray:
    """The means of blocks of the last two axes. A part block at the end repeats its edge."""
    margins = [(0, 0)] * (planes.ndim - 2) + [(0, -n % side) for n in planes.shape[-2:]]
    whole = np.pad(planes, margins, "edge")
    rows = functools.reduce(np.add, (whole[..., k::side, :] for k in range(side)))
    return functools.reduce(np.add, (rows[..., k::side] for k in range(side))) / side**2


def smooth(planes: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur of the last two axes, which takes no values from beyond the edges."""
    down, across = (_bell(side, sigma) for side in planes.shape[-2:])
    return down @ planes.astype(np.float32) @ across.T


def stretch(planes: np.ndarray, side: int, shape: Sequence[int]) -> np.ndarray:
    """Interpolates `block_means` back to the pixels."""
    for axis, count in ((-2, shape[0]), (-1, shape[1])):
        places = np.clip((np.arange(count) + 0.5) / side - 0.5, 0, planes.shape[axis] - 1)
        first = places.astype(int)
        low, high = (planes.take(first + k, axis, mode="clip") for k in (0, 1))
        planes = low + (high - low) * (places - first).astype(np.float32).reshape(-1, *[1] * ~axis)
    return planes


@functools.lru_cache(maxsize=32)
def _gains(shape: tuple[int, ...], period: float) -> np.ndarray:
    """Log-Gabors on one side of the origin, about an octave wide."""
    waves = np.fft.fftfreq(shape[1])[None] + 1j * np.fft.fftfreq(shape[0])[:, None]
    radial = np.exp(-np.square(np.log(np.abs(waves) * period + 1e-12)) / (2 * 0.38**2))
    turns = np.exp(-1j * np.pi * np.arange(ORIENTATIONS) / ORIENTATIONS)[:, None, None]
    return (radial * np.exp(-np.square(np.angle(waves * turns)) / (2 * 0.35**2))).astype(np.float32)


@functools.lru_cache(maxsize=32)
def _bell(side: int, sigma: float) -> np.ndarray:
    gaps = np.subtract.outer(np.arange(side), np.arange(side)) / sigma
    weights = np.where(np.abs(gaps) < 4, np.exp(-0.5 * np.minimum(gaps**2, 16)), 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _quick(side: int) -> int:
    unit = 1 << max(side.bit_length() - 4, 0)
    return next(k * unit for k in (1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 14, 15, 16) if k * unit >= side)
