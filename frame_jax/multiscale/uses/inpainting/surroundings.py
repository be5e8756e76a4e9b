"""Finds the parts of a picture that a fill has to look at, so that it costs what its holes cost."""

import math

import numpy as np
import scipy

Box = tuple[slice, slice]

# Boxes are made of blocks of this side, so that few sizes have to be compiled.
_BLOCK = 32


def hole_width(hole: np.ndarray) -> int:
    """The side of the largest block that fits in the hole, among blocks of 1, 2, 4 and so on."""
    side = 1
    while min(hole.shape) > 1:
        rows, columns = (n // 2 * 2 for n in hole.shape)
        hole = hole[0:rows:2, :columns] & hole[1:rows:2, :columns]
        if not (hole := hole[:, ::2] & hole[:, 1::2]).any():
            break
        side *= 2
    return side


def boxes(hole: np.ndarray, reach: int) -> list[Box]:
    """Boxes that hold every hole with `reach` pixels round it. They do not overlap."""
    starts = [np.arange(0, side, _BLOCK) for side in hole.shape]
    blocks = np.logical_or.reduceat(np.logical_or.reduceat(hole, starts[0], 0), starts[1], 1)
    covered = scipy.ndimage.maximum_filter(blocks, 2 * math.ceil(reach / _BLOCK) + 1)
    while True:
        found = scipy.ndimage.find_objects(scipy.ndimage.label(covered)[0])
        if all(covered[box].all() for box in found):
            return [(_in_pixels(down), _in_pixels(across)) for down, across in found]
        for box in found:
            covered[box] = True


def _in_pixels(blocks: slice) -> slice:
    return slice(blocks.start * _BLOCK, blocks.stop * _BLOCK)
