"""The order of a sweep: batches of pixels that share no filter window.

The torus is cut into blocks at least as large as the largest filter. Each block has one lane, and
all lanes walk their blocks in step, so they stay a whole filter apart. Where the size does not
divide, blocks differ by one pixel, and the lanes of the smaller ones rest on the last step.
"""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True)
class Batches:
    """The blocks of a torus, one entry for each lane.

    At step `(i, j)` a lane is at `(top + i, left + j)`, and rests unless that is in its block.
    """

    top: np.ndarray
    left: np.ndarray
    height: np.ndarray
    width: np.ndarray

    @property
    def steps(self) -> tuple[int, int]:
        """The number of steps down, and across."""
        return int(self.height.max()), int(self.width.max())


def plan(shape: tuple[int, ...], window: tuple[int, ...], most_lanes: int | None = None) -> Batches:
    """Cuts a torus of `shape` into as many blocks as `window`, and `most_lanes`, allow."""
    down, across = (max(1, length // size) for length, size in zip(shape, window, strict=True))
    if most_lanes is not None:
        # Wide blocks first: a step across is cheaper than a step down.
        down = min(down, most_lanes)
        across = min(across, most_lanes // down)
    rows = np.arange(down + 1, dtype=np.int64) * shape[0] // down
    columns = np.arange(across + 1, dtype=np.int64) * shape[1] // across
    fields = (
        np.repeat(rows[:-1], across),
        np.tile(columns[:-1], down),
        np.repeat(np.diff(rows), across),
        np.tile(np.diff(columns), down),
    )
    return Batches(*(each.astype(np.int32) for each in fields))
