"""Local features of a picture, a tile at a time, and their distance from those of good pictures."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from frame_jax._base import compiled
from frame_jax._signal.clustering import chunk_size, whitening
from frame_jax._signal.windows import all_windows
from frame_jax.filters.smoothing import block_means, blur
from frame_jax.tasks.features.amplitudes import ORIENTATIONS, PERIODS, cell_amplitudes

CELL, WINDOW = 4, 12
RAW = WINDOW**2
_TILE, _MARGIN = 768, 64
_SPOTS = 1.0, 2.0, 4.0, 8.0, 16.0
_POOLING, _DISTANCE_POOLING, _FLOOR = 1.2, 1.0, 0.002
_BANK = 4096
GREY_FEATURES = 2 * len(PERIODS) * ORIENTATIONS + len(_SPOTS) - 1

Amplitudes = Callable[[np.ndarray, int], np.ndarray]
_blur = functools.partial(blur, edges="inside")


class Tile(NamedTuple):
    """Part of a picture.

    Attributes:
        place: The index of its cells in the picture.
        cells: `(rows, columns, features)`: pooled amplitudes, spots and hues, and then the pixels
            of a window.
        darkness: `(1, rows, columns)`: how far each cell is darker than what surrounds it. The
            features hardly tell a dark crack from a bright glint, which good surfaces often have.
    """

    place: tuple[slice, ...]
    cells: np.ndarray
    darkness: np.ndarray


class Normal(NamedTuple):
    """What good cells are like. These are the `Detector`'s fields of the same names."""

    mean: np.ndarray
    whitenings: tuple[np.ndarray, np.ndarray]
    bank: np.ndarray

    @classmethod
    def of(cls, rng: np.random.Generator, rows: np.ndarray) -> "Normal":
        """From the features of good cells."""
        mean = rows.mean(axis=0, dtype=float).astype(np.float32)
        pooled, raw = np.hsplit(rows - mean, [-RAW])
        whitenings = whitening(pooled, 0.02), whitening(raw, 0.002)
        return cls(mean, whitenings, pooled[rng.permutation(len(rows))[:_BANK]] @ whitenings[0])

    def distances(self, rows: np.ndarray) -> np.ndarray:
        """For each row, the distance from the nearest of the bank, and its window's length."""
        # A grey picture is taken to have the usual hues.
        hues = self.mean[rows.shape[1] - RAW : -RAW]
        if len(hues):
            rows = np.insert(rows, [-RAW] * len(hues), hues, axis=1)
        pooled, raw = map(np.matmul, np.hsplit(rows - self.mean, [-RAW]), self.whitenings)
        return np.stack([_nearest(pooled, self.bank), np.sqrt(np.einsum("ij,ij->i", raw, raw))])


def distances(tiles: Iterable[Tile], normals: Sequence[Normal], which: np.ndarray) -> np.ndarray:
    """`(3, rows, columns)`: the logs of the distances under `normals[which]`, and of darkness."""
    found = np.zeros((3, *which.shape), np.float32)
    for place, cells, darkness in tiles:
        own = np.zeros((2, *cells.shape[:2]), np.float32)
        for number in np.unique(which[place]):
            members = which[place] == number
            own[:, members] = normals[number].distances(cells[members])
        found[:, *place] = np.log(np.vstack([_blur(own, _DISTANCE_POOLING), darkness]) + 0.1)
    return found


def features(
    pixels: np.ndarray, dark: float, unit: float, amplitudes: Amplitudes = cell_amplitudes
) -> Iterator[Tile]:
    """The tiles of a picture, one at a time.

    Brightness is taken as `log(dark + value / unit)`, so that exposure and shading add and cancel.
    """
    # A part cell at the edge would be unlike any whole one.
    pixels = pixels[: len(pixels) // CELL * CELL, : pixels.shape[1] // CELL * CELL]
    for top in range(0, pixels.shape[0], _TILE):
        for left in range(0, pixels.shape[1], _TILE):
            y, x = min(top, _MARGIN), min(left, _MARGIN)
            part = pixels[top - y : top + _TILE + _MARGIN, left - x : left + _TILE + _MARGIN]
            logs = np.log(np.maximum(np.float32(dark) + part / np.float32(unit), 0.01))
            own = np.s_[:, y // CELL : (y + _TILE) // CELL, x // CELL : (x + _TILE) // CELL]
            place = tuple(slice(first // CELL, (first + _TILE) // CELL) for first in (top, left))
            cells = np.ascontiguousarray(np.moveaxis(_of_tile(logs, amplitudes)[own], 0, 2))
            yield Tile(place, cells, _darkness(logs.mean(axis=2))[own])


def _darkness(grey: np.ndarray) -> np.ndarray:
    halves = block_means(grey, 2)
    gaps = _blur(halves, 6.0) - halves
    quarters = [gaps[y::2, x::2] for y, x in np.ndindex(2, 2)]
    return _blur(np.max(quarters, axis=0, keepdims=True).clip(0), 0.7)


def _raw_windows(grey: np.ndarray) -> np.ndarray:
    """`(WINDOW ** 2, rows, columns)`: the pixels around each cell, less their mean."""
    wide = np.pad(grey, (WINDOW - CELL) // 2, "reflect")
    views = all_windows(wide, (WINDOW, WINDOW), CELL)
    found = views.transpose(2, 3, 0, 1).reshape(WINDOW**2, *views.shape[:2])
    return found - found.mean(axis=0)


def _of_tile(logs: np.ndarray, amplitudes: Amplitudes) -> np.ndarray:
    grey = logs.mean(axis=2)
    levels = np.log(_blur(amplitudes(grey, CELL), _POOLING) + _FLOOR)
    blurs = np.stack([_blur(grey, sigma) for sigma in _SPOTS])
    spots = block_means(blurs[:-1] - blurs[1:], CELL)
    hues = block_means(np.moveaxis(logs - grey[..., None], 2, 0)[1:], CELL)
    parts = levels, _blur(levels, 2.0), 10 * spots, 10 * hues, _raw_windows(grey)
    return np.concatenate(parts).astype(np.float32)


def _nearest(rows: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """The distance from each row to the nearest of the bank. One program serves all counts."""
    chunk = chunk_size()
    wide = np.pad(np.float32(rows), [(0, -len(rows) % chunk), (0, 0)])
    whole = jnp.asarray(np.resize(np.float32(bank), (max(_BANK, len(bank)), bank.shape[1])))
    found = [_least_squares(each, whole) for each in np.split(wide, len(wide) // chunk)]
    return np.sqrt(np.concatenate(found)[: len(rows)].clip(0))


@compiled()
def _least_squares(rows: Array, bank: Array) -> Array:
    products = lax.dot_general(bank, rows, (((1,), (1,)), ((), ())), precision="highest")
    costs = jnp.square(bank).sum(axis=1, keepdims=True) - 2 * products
    return costs.min(axis=0) + jnp.square(rows).sum(axis=1)
