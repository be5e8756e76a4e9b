"""The order of a sweep: batches of pixels that share no filter window.

The torus is cut into blocks at least as large as the largest filter. A batch has the pixel at the
same place in each block, so its pixels are a whole filter apart. Where the size does not divide,
blocks differ by one pixel, and the smaller ones are left out of the last batches.
"""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True)
class Batches:
    """The blocks of a torus.

    Batch `(i, j)` has the pixel `(top + i, left + j)` of each block that is so large.
    """

    top: np.ndarray
    left: np.ndarray
    height: np.ndarray
    width: np.ndarray

    @property
    def steps(self) -> tuple[int, int]:
        """The number of steps down, and across."""
        return int(self.height.max()), int(self.width.max())


def plan(shape: tuple[int, ...], window: tuple[int, ...], most: int | None = None) -> Batches:
    """Cuts a torus of `shape` into as many blocks as `window`, and `most`, allow."""
    down, across = (max(1, length // size) for length, size in zip(shape, window, strict=True))
    if most is not None:
        # Wide blocks first: a step across is cheaper than a step down.
        down = min(down, most)
        across = min(across, most // down)
    rows = np.arange(down + 1, dtype=np.int64) * shape[0] // down
    columns = np.arange(across + 1, dtype=np.int64) * shape[1] // across
    corners = np.meshgrid(rows[:-1], columns[:-1], indexing="ij")
    sides = np.meshgrid(np.diff(rows), np.diff(columns), indexing="ij")
    return Batches(*(each.ravel().astype(np.int32) for each in (*corners, *sides)))
