"""Colours a torus so that no two pixels of one colour interact.

The pixels are numbered `y * pitch + x`, and a pixel's colour is its number modulo `count`. The
colours are then fewer than the offsets, however long those are. Stored colour by colour, the
pixels at any one offset from a batch lie side by side.
"""

import itertools
from collections.abc import Collection

import numpy as np

from frame_jax.field.features.cliques import Offset

# The pitch may exceed the width by this fraction. Each column beyond the width is wasted work.
_SLACK = 0.08


def colour(shape: tuple[int, int], offsets: Collection[Offset]) -> tuple[int, int]:
    """The least `count`, and its `pitch`, at which pixels an offset apart differ in colour."""
    down, across = _in_the_plane(shape, offsets)
    pitches = shape[1] + np.arange(2 + min(int(_SLACK * shape[1]), 16))
    gaps = np.abs(across[None] + pitches[:, None] * down[None])
    taken = np.zeros((len(pitches), gaps.max(initial=0) + 1), bool)
    np.put_along_axis(taken, gaps, True, axis=1)
    for count in itertools.count(1):
        fails = taken[:, ::count].any(axis=1)
        if not fails.all():
            break
    return count, int(pitches[fails.argmin()])


def _in_the_plane(shape: tuple[int, int], offsets: Collection[Offset]) -> np.ndarray:
    """The differences of coordinates that the offsets can make, across the edges too."""
    wrapped = np.array([*offsets], int).reshape(-1, 1, 2) % shape
    pairs = (wrapped - np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * shape).reshape(-1, 2)
    return pairs[pairs.any(axis=1) & (np.abs(pairs) < shape).all(axis=1)].T
