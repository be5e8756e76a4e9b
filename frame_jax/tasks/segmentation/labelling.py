"""`segment`: from a picture to the labels of its cells, and then to those of its pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frame_jax import pyramids
from frame_jax._base import InputError, check_integer, check_positive
from frame_jax._signal.exemplars import is_openwork, numbered, several
from frame_jax._signal.images import ImageLike, check_sides
from frame_jax._signal.pictures import Picture, as_picture
from frame_jax._signal.scales import Scale, check_scales
from frame_jax.filters.smoothing import block_means, blur, stretch
from frame_jax.tasks.pictures import SMALLEST_SIDE, as_colours, plain
from frame_jax.tasks.segmentation.merging import merge
from frame_jax.tasks.segmentation.regions import Cells, beliefs, covering, pixel_costs, potts

MOST_REGIONS, COUPLING = 64, 4.0
_MOST_PIXELS, _CELLS = 1024**2, 64**2
_COARSE_WEIGHT, _FINE_WEIGHT = 0.3, 12.0


def segment(
    image: ImageLike,
    *,
    regions: int | None = None,
    examples: Sequence[ImageLike] | None = None,
    smoothness: float = 1.0,
) -> np.ndarray:
    """Divides a picture into regions of one texture each. It uses no randomness.

    Without examples, a grid of blocks is merged, the most alike first, while their borders move.
    Labels are then numbered from the largest region. One label may have separate parts. A
    surround that is transparent, or has no data, is no region: it takes the nearest label.

    Args:
        image: A picture with at least 16 pixels a side. One of over a megapixel is segmented at a
            smaller size.
        regions: The number of labels. By default there are as many as are clearly different.
        examples: A patch of each texture, at the image's scale. Label `k` is the `k`-th.
        smoothness: A factor on the Potts prior, which penalises borders. A larger one gives shorter
            borders.

    Returns:
        A label for each pixel, counted from 0, as a `(height, width)` array of uint8.
    """
    given = () if examples is None else several("examples", examples)
    pictures = [as_picture(each) for each in (image, *given)]
    whole, *parts = map(_visible_part, pictures)
    check_positive("smoothness", smoothness, or_zero=True)
    if examples is not None and (not parts or regions not in (None, len(parts))):
        raise InputError("give one example for each region, and leave out their number.")
    check_integer("regions", len(parts) or (1 if regions is None else regions), 1, MOST_REGIONS)
    names = "the image", *numbered("example", len(parts))
    check_scales(dict(zip(names, map(Scale.of, pictures), strict=True)))
    labels = np.zeros(pictures[0].pixels.shape[:2], np.uint8)
    labels[whole.box] = _label(whole, parts, regions and int(regions), smoothness)
    if not parts:
        sizes = np.bincount(labels[whole.box][whole.seen], minlength=labels.max() + 1)
        labels = np.argsort(np.argsort(-sizes, kind="stable")).astype(np.uint8)[labels]
    return labels[whole.nearest]


class _Part(NamedTuple):
    """The colours in the `box` round a picture's `seen` pixels; and each pixel's `nearest` one."""

    pixels: np.ndarray
    seen: np.ndarray
    box: tuple[slice, ...]
    nearest: tuple


def _visible_part(picture: Picture) -> _Part:
    """A surround is filled with the mirror image of its edge, which keeps the texture there."""
    pixels, seen = as_colours(picture, SMALLEST_SIDE), picture.visible
    if seen.all() or not seen.any() or is_openwork(seen):
        return _Part(pixels, np.ones_like(seen), np.s_[:, :], np.s_[:, :])
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(~seen, return_distances=False, return_indices=True)
    mirrored = (2 * nearest - np.indices(seen.shape)).clip(0, np.reshape(seen.shape, (2, 1, 1)) - 1)
    pixels = pixels[*np.where(seen[*mirrored], mirrored, nearest)]
    box = ndimage.find_objects(seen.view(np.uint8))[0]
    check_sides(pixels[box], SMALLEST_SIDE)
    return _Part(pixels[box], seen[box], box, tuple(nearest))


def _label(
    whole: _Part, examples: list[_Part], regions: int | None, smoothness: float
) -> np.ndarray:
    """Labels coarse cells, and then the pixels. Only what is `seen` has a say."""
    pixels, patches = plain(whole.pixels), [each.pixels for each in examples]
    if any(each.shape[2] != pixels.shape[2] for each in patches):
        pixels, *patches = (each.mean(axis=2, keepdims=True) for each in (pixels, *patches))
    seen, zoom = whole.seen, 1
    while pixels[..., 0].size > _MOST_PIXELS:
        pixels, *patches = (pyramids.halve(x, boundary="valid") for x in (pixels, *patches))
        zoom *= 2
    mean, deviation = pixels.mean(dtype=float), pixels.std(dtype=float) or 1
    pixels, *patches = (((x - mean) / deviation).astype(np.float32) for x in (pixels, *patches))
    side, grey = cell_side(pixels.shape), pixels.mean(axis=2)
    cells, halves = Cells.of(pixels, _blocks(seen, zoom * side), side), _blocks(seen, zoom * 2)
    sources, groups = [], []
    for patch, example in zip(patches, examples, strict=True):
        own = Cells.of(patch, _blocks(example.seen, zoom * side), side)
        groups.append(own.rows[own.seen.ravel()])
        sources.append((patch, _blocks(example.seen, zoom)))
    if patches:
        coarse = beliefs(cells, groups, COUPLING * smoothness)
    else:
        coarse = merge(cells, regions, COUPLING * smoothness)
    found = coarse = stretch(coarse - coarse.min(axis=0), side // 2, halves.shape)
    for _ in range(1 if patches else 2):
        labels = np.where(halves, covering(found, halves), -1)
        labels = labels.repeat(2, 0).repeat(2, 1)[: len(grey), : grey.shape[1]]
        insides = sources or [(pixels, labels == k) for k in range(len(coarse))]
        fine = np.stack([block_means(pixel_costs(pixels, *each), 2) for each in insides])
        costs = _FINE_WEIGHT * blur(fine, 1.5, "inside") + _COARSE_WEIGHT * coarse
        found = potts(costs, strength=6 * smoothness, reach=4.0)
    found = stretch(found, 2, grey.shape)
    labels = found.argmin(axis=0) if patches else covering(found, _blocks(seen, zoom))
    return labels.astype(np.uint8).repeat(zoom, 0).repeat(zoom, 1)[: len(seen), : seen.shape[1]]


def cell_side(shape: tuple[int, ...]) -> int:
    """An even side that gives about 4096 cells, but at least 6 unless the picture is tiny."""
    wanted = round((shape[0] * shape[1] / _CELLS) ** 0.5 / 2)
    return 2 * max(1, min(3, min(shape[:2]) // 24), wanted)


def _blocks(seen: np.ndarray, side: int) -> np.ndarray:
    """The blocks that are mostly seen."""
    fractions = block_means(seen.astype(np.float32), side)
    return fractions >= fractions.max() / 2
