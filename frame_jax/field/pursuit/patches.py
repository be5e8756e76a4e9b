"""Exemplars cut into patches of one size, so that one compiled program measures any of them."""

import dataclasses
import itertools

import numpy as np

from frame_jax._signal.colour import nearest_level
from frame_jax._signal.exemplars import Exemplars
from frame_jax._signal.images import Boundary, Pixels, namespace
from frame_jax._signal.windows import all_windows, whole_windows

_SIDE = 128
# About half a million sites: more would not change a histogram visibly.
_MOST_PATCHES = 48


@dataclasses.dataclass(frozen=True)
class Patch:
    """A piece of an exemplar, with a margin for the filters.

    Attributes:
        levels: Level numbers.
        valid: Which of them are real pixels that may be learnt from.
        own: The sites that this patch counts, and no other does.
    """

    levels: np.ndarray
    valid: np.ndarray
    own: np.ndarray

    def sites(self, size: tuple[int, int]) -> np.ndarray:
        """Its own sites at which a kernel of `size` sees only valid pixels."""
        return self.own & valid_sites(self.valid, size, "valid")

    def windows(self, size: tuple[int, int], most: int | None = None) -> np.ndarray:
        """The flattened windows at its `sites` in random order: all, or at most that many."""
        corners = np.argwhere(self.sites(size)) - (np.array(size) - 1) // 2
        y, x = np.random.default_rng(0).permutation(corners)[:most].T
        return all_windows(self.levels, size)[y, x].reshape(len(y), size[0] * size[1])


def valid_sites(valid: Pixels, size: tuple[int, ...], boundary: Boundary) -> Pixels:
    """The sites at which a kernel of that size sees only valid pixels."""
    margins = [((length - 1) // 2, length // 2) for length in size]
    mode = "wrap" if boundary == "wrap" else "constant"
    return whole_windows(namespace(valid).pad(valid, margins, mode), size)


def cut(
    exemplars: Exemplars, palette: np.ndarray | None, canvas: tuple[int, int], boundary: Boundary
) -> list[Patch]:
    """At least two patches along each axis, for kernels no larger than `canvas`.

    Without a palette, the images are level numbers already.
    """
    largest = np.max([image.shape[:2] for image in exemplars.images], axis=0)
    shape = [max(_SIDE, 2 * size) for size in canvas]
    if largest[0] == 1:
        shape = [canvas[0], max(_SIDE**2 // 4, 2 * canvas[1])]
    places = []
    for image, valid in exemplars.masked:
        spans = map(even_spans, valid.shape, np.subtract(shape, canvas) + 1)
        places += [(image, valid, own) for own in itertools.product(*spans) if valid[own].any()]
    if len(places) > _MOST_PATCHES:
        chosen = np.random.default_rng(0).permutation(len(places))[:_MOST_PATCHES]
        places = [places[k] for k in chosen]

    patches = []
    for image, valid, own in places:
        y, x = (
            np.arange(side) + span.start - (size - 1) // 2
            for side, span, size in zip(shape, own, canvas, strict=True)
        )
        wrapped = np.ix_(y % valid.shape[0], x % valid.shape[1])
        real = np.outer((y >= 0) & (y < valid.shape[0]), (x >= 0) & (x < valid.shape[1]))
        counted = np.outer(
            (y >= own[0].start) & (y < own[0].stop), (x >= own[1].start) & (x < own[1].stop)
        )
        pixels = image[wrapped]
        levels = np.asarray(pixels if palette is None else nearest_level(pixels, palette))
        patches.append(Patch(levels, valid[wrapped] & (real | (boundary == "wrap")), counted))
    return patches


def even_spans(length: int, longest: int, fewest: int = 2) -> list[slice]:
    """An axis in nearly equal parts, none over `longest`, and at least `fewest` if it has room."""
    count = min(length, max(fewest, -(-length // longest)))
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]
