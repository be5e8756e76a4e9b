"""The order in which an octave's blocks are drawn, and the pixels that each holds. All in NumPy.

The plane is cut into cells. In each, a front moves down from the top left corner, so a pattern
grows from one seed, as a crystal does. All cells grow at once, which bounds both the number of
phases and the distance over which a block depends on others.
"""

import functools
from collections.abc import Sequence

import numpy as np

from frame_jax._signal.images import Shape

# The side of a cell, in blocks.
CELL = 32
# A cell's borders are bent by these harmonics and angles, since straight ones would show as a grid.
_BENDS = (1, 4.5), (2, 1.9), (3, 0.3), (5, 0.1)


def lag_of(octave: int, octaves: int) -> int:
    """The phases by which a row follows the one above it.

    At the coarsest octave, which lays out the pattern, a block sees all of that row. The others do
    with less, and their blocks then depend on far fewer.
    """
    return 4 if octave == octaves - 1 else 2


def one_front(shape: Shape, lag: int) -> np.ndarray:
    """The phase of each block of a photograph, which is a single cell."""
    return np.add.outer(lag * np.arange(shape[0]), np.arange(shape[1]))


def on_torus(shape: Shape, lag: int) -> np.ndarray:
    """The phase of each block of a torus, whose cells are stretched to fit."""
    counts = [max(1, round(side / CELL)) for side in shape]
    places = np.indices(shape, sparse=True)
    phases = np.zeros(shape, np.int32)
    for axis, pace in enumerate((lag, 1)):
        side, count, other = shape[axis], counts[axis], 1 - axis
        turns = places[other] * counts[other] % shape[other] / shape[other]
        wave = sum(np.sin(2 * np.pi * n * turns + angle) / n**0.7 for n, angle in _BENDS)
        numbers = (places[axis] + np.rint(wave * side / count / CELL).astype(int)) * count // side
        phases += pace * (places[axis] - numbers * side // count)
    return phases


def schedule(phases: np.ndarray, places: np.ndarray, chunk: int) -> np.ndarray:
    """Those flat `places` in rows of one phase each, in order. A short row repeats its places."""
    rows = [np.resize(x, (-(-len(x) // chunk), chunk)) for x in by_phase(phases, places)]
    return np.concatenate(rows).astype(np.int32)


def by_phase(phases: np.ndarray, places: np.ndarray) -> list[np.ndarray]:
    """Those flat `places`, in groups of one phase each, from the first phase."""
    places = places[np.argsort(np.int16(phases.ravel()[places]), kind="stable")]
    return np.split(places, np.flatnonzero(np.diff(phases.ravel()[places])) + 1)


@functools.cache
def halves(side: int, octaves: int) -> list[np.ndarray]:
    """For each octave, the pixels along one axis in each half of each block, as `(blocks, 2)`.

    An odd number of children leaves one half empty. That is at each end in turn, so that no block
    gets much thinner than the others.
    """
    found, lengths = [], np.ones(side, np.float32)
    for octave in range(octaves):
        is_odd = len(lengths) % 2
        found.append(np.pad(lengths, (is_odd, 0) if octave % 2 else (0, is_odd)).reshape(-1, 2))
        lengths = found[-1].sum(axis=1)
    return found


def is_odd(shape: Sequence[int], octave: int) -> bool:
    """Whether some block of the octave has children of unequal sizes."""
    return any(side % (2 << octave) for side in shape)


def margins(lengths: list[np.ndarray]) -> list[tuple[int, int]]:
    """For both axes' `halves`, the number of empty ones at each end."""
    return [(int(each[0, 0] == 0), int(each[-1, 1] == 0)) for each in lengths]
