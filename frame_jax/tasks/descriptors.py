"""A picture of a texture as a vector, for classifying and searching."""

import functools

import numpy as np

from frame_jax import pyramids
from frame_jax._signal.images import ImageLike, central
from frame_jax.field.features.cliques import encode
from frame_jax.tasks import wavelets

SMALLEST_SIDE, _LARGEST_SIDE = 16, 320
# Scales are half an octave apart. A view is a run of them, so views differ as zooms would.
_SCALES, _SCALES_A_VIEW = 6, 4
_RING = (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1)


def middle(image: ImageLike) -> np.ndarray:
    """The middle 320x320 of a picture, once that is halved until a side is under 768."""
    pixels = wavelets.as_colours(image, SMALLEST_SIDE)
    while min(pixels.shape[:2]) >= 2 * _LARGEST_SIDE + 128:
        pixels = pyramids.halve(pixels, boundary="valid")
    return pixels[central(pixels.shape, _LARGEST_SIDE)]


def standard_grey(pixels: np.ndarray) -> np.ndarray:
    """The mean of the colours, with a mean of 0 and a variance of 1 unless it is flat."""
    grey = pixels.mean(axis=2, dtype=float)
    grey -= grey[0, 0]
    return ((grey - grey.mean()) / (grey.std() or 1)).astype(np.float32)


def binary_patterns(image: ImageLike, *, radius: int = 1, invariant: bool = False) -> np.ndarray:
    """The histogram of local binary patterns, on the corners and sides of a square.

    Patterns that change more than twice round the square share the last bin. That leaves 59 bins,
    or 10 if they are `invariant` to rotation and count only the brighter neighbours.
    """
    return patterns(wavelets.as_colours(image, 2 * radius + 1), radius, invariant)


def patterns(pixels: np.ndarray, radius: int, invariant: bool) -> np.ndarray:
    """`binary_patterns` of checked colours."""
    grey = wavelets.plain(pixels).mean(axis=2)
    labels = _labels(invariant)[encode("binary", _ring(grey, radius), 2).astype(int)]
    return np.bincount(labels.ravel(), minlength=10 if invariant else 59) / labels.size


def views(pixels: np.ndarray) -> np.ndarray:
    """`(3, features)`: log scattering coefficients and pattern histograms, at three zooms."""
    grey = standard_grey(pixels)[..., None]
    smaller = [max(1, round(side / 2**0.5)) for side in grey.shape[:2]]
    reduced = pyramids.resample(grey, grey.shape[:2], smaller, smaller, blur=1, boundary="valid")
    scales = [grey, reduced]
    while len(scales) < _SCALES:
        scales.append(pyramids.halve(scales[-2], boundary="valid"))
    found = [_one_scale(each[..., 0]) for each in scales]
    firsts = range(_SCALES - _SCALES_A_VIEW + 1)
    return np.array([np.hstack(found[first : first + _SCALES_A_VIEW]) for first in firsts])


def tones(pixels: np.ndarray) -> np.ndarray:
    """The mean and the deviation of the brightness and of two hues. Those of grey are NaN."""
    grey = pixels.mean(axis=2)
    hues = [pixels[..., k] - grey if pixels.shape[2] >= 3 else np.full(1, np.nan) for k in (0, 2)]
    return np.array([(each.mean(), each.std()) for each in (grey, *hues)]).ravel()


def _one_scale(grey: np.ndarray) -> np.ndarray:
    whole, own = wavelets.mirrored(grey, 4)
    first = wavelets.amplitudes(whole, 3.5)
    means, halves = first[own].mean(axis=(1, 2)) + 1e-4, wavelets.block_means(first, 2)
    parts = [np.log(means), np.log(first[own].std(axis=(1, 2)) / means + 1e-2)]
    for planes in (halves, wavelets.block_means(halves, 2)):
        second = wavelets.amplitudes(planes, 4.0).mean(axis=(2, 3))
        parts.append(np.log(second / means + 1e-3).ravel())
    wide = np.pad(grey, [(0, max(0, 3 - side)) for side in grey.shape], "edge")
    centre, *ring = _ring(wide, 1)
    gaps = [np.abs(each - centre) for each in ring]
    signs = encode("binary", [centre, *ring], 2).astype(int)
    sizes = encode("binary", [np.full_like(centre, np.mean(gaps)), *gaps], 2).astype(int)
    joint = (_labels(True)[signs] * 10 + _labels(True)[sizes]) * 2 + (centre > centre.mean())
    for labels, count in ((joint, 200), (_labels(False)[signs], 59)):
        parts.append(6 * np.sqrt(np.bincount(labels.ravel(), minlength=count) / labels.size))
    return np.hstack(parts).astype(np.float32)


def _ring(grey: np.ndarray, radius: int) -> list[np.ndarray]:
    rows, columns = np.subtract(grey.shape, 2 * radius)
    corners = radius * (1 + np.array([(0, 0), *_RING]))
    return [grey[y : y + rows, x : x + columns] for y, x in corners]


@functools.cache
def _labels(invariant: bool) -> np.ndarray:
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    is_uniform = (bits != np.roll(bits, 1, axis=1)).sum(axis=1) <= 2
    if invariant:
        return np.where(is_uniform, bits.sum(axis=1), 9)
    return np.where(is_uniform, is_uniform.cumsum() - 1, 58)
