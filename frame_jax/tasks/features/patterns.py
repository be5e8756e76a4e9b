"""Local binary patterns (Ojala, Pietikainen and Maenpaa, 2002), on a square of eight neighbours."""

import functools
from typing import Any

import numpy as np

from frame_jax._signal.images import Pixels, namespace

UNIFORM, INVARIANT = 59, 10
_RING = (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1)


def ring(planes: Pixels, radius: int, margin: int) -> list[Pixels]:
    """The planes without a margin, and then each pixel's eight neighbours in the same shape."""
    rows, columns = np.subtract(planes.shape[-2:], 2 * margin)
    corners = margin + radius * np.array([(0, 0), *_RING])
    return [planes[..., y : y + rows, x : x + columns] for y, x in corners]


def code(bits: list[Any]) -> Any:
    """Eight planes of booleans as one of numbers from 0 to 255."""
    return sum(each.astype("int32") << place for place, each in enumerate(bits))


def invariant_label(codes: Pixels) -> Pixels:
    """The number of set bits, or 9 if the bits change more than twice round the ring."""
    xp = namespace(codes)
    changes = xp.bitwise_count(codes ^ (codes >> 1 | (codes & 1) << 7))
    return xp.where(changes <= 2, xp.bitwise_count(codes), 9).astype("int32")


@functools.cache
def labels(invariant: bool) -> np.ndarray:
    """The bin of each code: its `invariant_label`, or else one bin for each uniform code."""
    counts = invariant_label(np.arange(256))
    return counts if invariant else np.where(counts < 9, (counts < 9).cumsum() - 1, UNIFORM - 1)


def of_pixels(grey: Pixels, radius: int, invariant: bool) -> Pixels:
    """The bin of each pixel whose ring is whole, by which of its neighbours are brighter."""
    centre, *around = ring(grey, radius, radius)
    return namespace(grey).asarray(labels(invariant))[code([each > centre for each in around])]


def signs_and_sizes(grey: Pixels) -> Pixels:
    """The completed pattern of each pixel (Guo, Zhang and Zhang, 2010), in `INVARIANT ** 2` bins.

    One code says which neighbours are brighter, and the other which differ by more than is usual.
    """
    centre, *around = ring(grey, 1, 1)
    gaps = [abs(each - centre) for each in around]
    usual = sum(each.mean() for each in gaps) / len(gaps)
    sizes = namespace(grey).asarray(labels(True))[code([each > usual for each in gaps])]
    return of_pixels(grey, 1, invariant=True) * INVARIANT + sizes


def histogram(grey: Pixels, radius: int, invariant: bool) -> Pixels:
    """The fraction of the pixels in each bin."""
    xp, found = namespace(grey), of_pixels(grey, radius, invariant).ravel()
    bins = {"minlength" if xp is np else "length": INVARIANT if invariant else UNIFORM}
    return xp.bincount(found, **bins) / found.size
