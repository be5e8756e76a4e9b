"""Oriented amplitudes of photographs. In NumPy, since each picture has a size of its own."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike

from frame_jax._base import InputError
from frame_jax._signal.images import as_host_image, check_sides

PERIODS, ORIENTATIONS = (2.8, 5.0, 9.0, 16.0), 6


def as_colours(image: ArrayLike, smallest: int) -> np.ndarray:
    """A checked picture without its alpha. What is fully transparent takes the mean colour."""
    pixels = as_host_image(image)
    check_sides(pixels, smallest)
    if pixels.shape[2] in (2, 4):
        pixels, is_hidden = pixels[..., :-1], pixels[..., -1] == 0
        pixels[is_hidden] = pixels[~is_hidden].mean(axis=0) if not is_hidden.all() else 0
    if not np.isfinite(pixels).all():
        raise InputError("the image has NaN or infinite pixels; replace them with numbers.")
    return pixels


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
