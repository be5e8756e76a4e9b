"""Local features of a picture, a tile at a time, and their distance from those of good pictures."""

from collections.abc import Iterator

import numpy as np

from frame_jax.tasks import wavelets

CELL, WINDOW = 4, 12
_TILE, _MARGIN = 768, 64
_SPOTS = 1.0, 2.0, 4.0, 8.0, 16.0
_POOLING, _FLOOR, _CHUNK = 1.2, 0.002, 512
GREY_FEATURES = 2 * len(wavelets.PERIODS) * wavelets.ORIENTATIONS + len(_SPOTS) - 1


def features(pixels: np.ndarray, dark: float, unit: float) -> Iterator[tuple[tuple, np.ndarray]]:
    """For each tile, the index of its cells in the picture, and their `(rows, columns, features)`.

    The features are pooled amplitudes, spots and hues, and then the pixels of a window.
    Brightness is taken as `log(dark + value / unit)`, so that exposure and shading add and cancel.
    """
    # A part cell at the edge would be unlike any whole one.
    pixels = pixels[: len(pixels) // CELL * CELL, : pixels.shape[1] // CELL * CELL]
    for top in range(0, pixels.shape[0], _TILE):
        for left in range(0, pixels.shape[1], _TILE):
            y, x = min(top, _MARGIN), min(left, _MARGIN)
            part = pixels[top - y : top + _TILE + _MARGIN, left - x : left + _TILE + _MARGIN]
            found = _of_tile(np.log(np.maximum(dark + part / np.float32(unit), 0.01)))
            own = found[:, y // CELL : (y + _TILE) // CELL, x // CELL : (x + _TILE) // CELL]
            place = tuple(slice(first // CELL, (first + _TILE) // CELL) for first in (top, left))
            yield place, np.moveaxis(own, 0, 2)


def _raw_windows(grey: np.ndarray) -> np.ndarray:
    """`(WINDOW ** 2, rows, columns)`: the pixels around each cell, less their mean."""
    wide = np.pad(grey, (WINDOW - CELL) // 2, "reflect")
    views = np.lib.stride_tricks.sliding_window_view(wide, (WINDOW, WINDOW))[::CELL, ::CELL]
    found = views.transpose(2, 3, 0, 1).reshape(WINDOW**2, *views.shape[:2])
    return found - found.mean(axis=0)


def _of_tile(logs: np.ndarray) -> np.ndarray:
    grey = logs.mean(axis=2)
    levels = np.log(wavelets.smooth(wavelets.cell_amplitudes(grey, CELL), _POOLING) + _FLOOR)
    blurs = np.stack([wavelets.smooth(grey, sigma) for sigma in _SPOTS])
    spots = wavelets.block_means(blurs[:-1] - blurs[1:], CELL)
    hues = wavelets.block_means(np.moveaxis(logs - grey[..., None], 2, 0)[1:], CELL)
    parts = levels, wavelets.smooth(levels, 2.0), 10 * spots, 10 * hues, _raw_windows(grey)
    return np.concatenate(parts).astype(np.float32)


def distances(
    rows: np.ndarray, bank: np.ndarray, groups: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """From each row to its nearest of the bank; with both's `groups`, to that of another group."""
    lengths, found = np.square(bank).sum(axis=1), []
    for first in range(0, len(rows), _CHUNK):
        own = rows[first : first + _CHUNK]
        costs = own @ (-2 * bank.T)
        costs += lengths
        if groups is not None:
            costs[groups[0][first : first + _CHUNK, None] == groups[1]] = np.inf
        found.append(costs.min(axis=1) + np.square(own).sum(axis=1))
    return np.sqrt(np.maximum(np.concatenate(found), 0))
