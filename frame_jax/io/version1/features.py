"""The features of the classifiers and detectors of the first release, exactly as it had them.

They depend on how each picture is padded for its transform, so they stay in NumPy. Nothing new is
fitted to them, and they must not change.
"""

import functools

import numpy as np

from frame_jax.filters.smoothing import block_means
from frame_jax.tasks.features import amplitudes, descriptor, patterns

_SCALES_A_VIEW = 4
FEATURES = 343 * _SCALES_A_VIEW

_log_gabors = functools.lru_cache(maxsize=32)(amplitudes.log_gabors)


def scattering(pixels: np.ndarray) -> np.ndarray:
    """Log scattering coefficients and pattern histograms, as the mean of three runs of scales."""
    grey = pixels.mean(axis=2, dtype=float)
    grey -= grey[0, 0]
    grey = ((grey - grey.mean()) / (grey.std() or 1)).astype(np.float32)
    found = [*map(_one_scale, descriptor.half_octaves(grey))]
    firsts = range(len(found) - _SCALES_A_VIEW + 1)
    return np.mean([np.hstack(found[k : k + _SCALES_A_VIEW]) for k in firsts], axis=0)


def cell_amplitudes(grey: np.ndarray, cell: int) -> np.ndarray:
    """As `amplitudes.cell_amplitudes`."""
    whole, own = _mirrored(grey, 16)
    found = (_amplitudes(whole, period)[own] for period in amplitudes.PERIODS)
    return np.concatenate([block_means(each, cell) for each in found])


def _one_scale(grey: np.ndarray) -> np.ndarray:
    whole, own = _mirrored(grey, 4)
    first = _amplitudes(whole, 3.5)
    means, halves = first[own].mean(axis=(1, 2)) + 1e-4, block_means(first, 2)
    parts = [np.log(means), np.log(first[own].std(axis=(1, 2)) / means + 1e-2)]
    for planes in (halves, block_means(halves, 2)):
        parts.append(np.log(_amplitudes(planes, 4.0).mean(axis=(2, 3)) / means + 1e-3).ravel())
    wide = np.pad(grey, [(0, max(0, 3 - side)) for side in grey.shape], "edge")
    centre, *around = patterns.ring(wide, 1, 1)
    gaps = [np.abs(each - centre) for each in around]
    signs = patterns.code([each > centre for each in around])
    usual = np.mean(gaps)
    sizes = patterns.code([each > usual for each in gaps])
    invariant = patterns.labels(True)
    joint = (invariant[signs] * 10 + invariant[sizes]) * 2 + (centre > centre.mean())
    for labels, count in ((joint, 200), (patterns.labels(False)[signs], 59)):
        parts.append(6 * np.sqrt(np.bincount(labels.ravel(), minlength=count) / labels.size))
    return np.hstack(parts).astype(np.float32)


def _amplitudes(planes: np.ndarray, period: float) -> np.ndarray:
    spectra, gains = np.fft.fft2(planes.astype(np.float32)), _log_gabors(planes.shape[-2:], period)
    return np.abs(np.fft.ifft2(spectra * np.expand_dims(gains, [*range(1, planes.ndim - 1)])))


def _mirrored(plane: np.ndarray, margin: int) -> tuple[np.ndarray, tuple]:
    """A plane with mirrored edges, at a size that is quick to transform; and its place in that."""
    margins = [(margin, _quick(side + 2 * margin) - side - margin) for side in plane.shape]
    own = ..., *(slice(margin, margin + side) for side in plane.shape)
    return np.pad(plane, margins, "symmetric"), own


def _quick(side: int) -> int:
    unit = 1 << max(side.bit_length() - 4, 0)
    return next(k * unit for k in (1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 14, 15, 16) if k * unit >= side)
