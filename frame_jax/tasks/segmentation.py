"""Divides a picture into regions of one texture each."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frame_jax import pyramids
from frame_jax._base import InputError, check_integer, check_positive
from frame_jax._signal.exemplars import is_openwork, numbered, several
from frame_jax._signal.images import ImageLike, check_sides
from frame_jax._signal.pictures import Picture, as_picture
from frame_jax._signal.scales import Scale, check_scales
from frame_jax.tasks import wavelets
from frame_jax.tasks.regions import Gaussian, cell_features, pixel_costs, pooled, potts

MOST_REGIONS = 64
SMALLEST_SIDE, _MOST_PIXELS, _CELLS = 16, 1024**2, 64**2
_COST_REACH, _COUPLING, _COUPLING_REACH = 1.2, 4.0, 3.0
# Regions are different textures if describing them as one costs this many nats a cell.
_DISTINCT, _CHANCE = 0.8, 0.2
# With fewer cells than this, chance alone makes regions differ more.
_FEW_CELLS = 2500
_LEAST_CORE = 0.35
_COARSE_WEIGHT, _FINE_WEIGHT = 0.3, 12.0


def segment(
    image: ImageLike,
    *,
    regions: int | None = None,
    examples: Sequence[ImageLike] | None = None,
    smoothness: float = 1.0,
) -> np.ndarray:
    """A label for each pixel, from 0, as `(height, width)` uint8. It uses no randomness.

    Without examples, a grid of blocks is merged, the most alike first, while their borders move.
    Labels are then numbered from the largest region. One label may have separate parts. A
    surround that is transparent, or has no data, is no region: it takes the nearest label.

    Args:
        image: At least 16 pixels a side. One over a megapixel is worked on at a smaller size.
        regions: How many labels; by default as many as are clearly different.
        examples: A patch of each texture, at the image's scale. Label `k` is the `k`-th.
        smoothness: Scales the Potts prior. More gives shorter borders.
    """
    given = () if examples is None else several("examples", examples)
    pictures = [as_picture(each) for each in (image, *given)]
    (pixels, seen, box, nearest), *parts = map(_visible_part, pictures)
    check_positive("smoothness", smoothness, or_zero=True)
    if examples is not None and (not parts or regions not in (None, len(parts))):
        raise InputError("give one example for each region, and leave out their number.")
    check_integer("regions", len(parts) or (1 if regions is None else regions), 1, MOST_REGIONS)
    names = "the image", *numbered("example", len(parts))
    check_scales(dict(zip(names, map(Scale.of, pictures), strict=True)))
    pixels, patches = wavelets.plain(pixels), [each.pixels for each in parts]
    if any(each.shape[2] != pixels.shape[2] for each in patches):
        pixels, *patches = (each.mean(axis=2, keepdims=True) for each in (pixels, *patches))
    labels = np.zeros(pictures[0].pixels.shape[:2], np.uint8)
    own = [(x, each.seen) for x, each in zip(patches, parts, strict=True)]
    labels[box] = _label(pixels, seen, own, regions, smoothness)
    if not patches:
        sizes = np.bincount(labels[box][seen], minlength=labels.max() + 1)
        labels = np.argsort(np.argsort(-sizes, kind="stable")).astype(np.uint8)[labels]
    return labels[nearest]


class _Part(NamedTuple):
    """The colours in the `box` round a picture's `seen` pixels; and each pixel's `nearest` one."""

    pixels: np.ndarray
    seen: np.ndarray
    box: tuple[slice, ...]
    nearest: tuple


def _visible_part(picture: Picture) -> _Part:
    """A surround is filled with the mirror image of its edge, which keeps the texture there."""
    pixels, seen = wavelets.as_colours(picture, SMALLEST_SIDE), picture.visible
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
    pixels: np.ndarray,
    seen: np.ndarray,
    examples: list[tuple[np.ndarray, np.ndarray]],
    regions: int | None,
    smoothness: float,
) -> np.ndarray:
    """Labels coarse cells, and then the pixels. Only what is `seen` has a say."""
    shape, zoom, patches = pixels.shape[:2], 1, [each for each, _ in examples]
    while pixels[..., 0].size > _MOST_PIXELS:
        pixels, *patches = (pyramids.halve(x, boundary="valid") for x in (pixels, *patches))
        zoom *= 2
    mean, deviation = pixels.mean(dtype=float), pixels.std(dtype=float) or 1
    pixels, *patches = (((x - mean) / deviation).astype(np.float32) for x in (pixels, *patches))
    wanted = round((pixels[..., 0].size / _CELLS) ** 0.5 / 2)
    cell = 2 * max(1, min(3, min(pixels.shape[:2]) // 24), wanted)
    features, grey = cell_features(pixels, cell, 0.01), pixels.mean(axis=2)
    rows, coupling = features.reshape(len(features), -1).T, _COUPLING * smoothness
    cells, halves = _blocks(seen, zoom * cell), _blocks(seen, zoom * 2)
    sources = []
    if patches:
        parts = []
        for patch, (_, inside) in zip(patches, examples, strict=True):
            own = cell_features(patch, cell, 0.01).reshape(len(features), -1).T
            parts.append(Gaussian.of(own[_blocks(inside, zoom * cell).ravel()]))
            sources.append((patch.mean(axis=2), _blocks(inside, zoom)))
        coarse = _beliefs(rows, parts, cells, coupling)
    else:
        coarse = _merge(rows, cells, regions, coupling)
    coarse = wavelets.stretch(coarse - coarse.min(axis=0), cell // 2, halves.shape)
    beliefs = coarse
    for _ in range(1 if patches else 2):
        labels = np.where(halves, _covering(beliefs, halves), -1)
        labels = labels.repeat(2, 0).repeat(2, 1)[: len(grey), : grey.shape[1]]
        insides = sources or [(grey, labels == k) for k in range(len(coarse))]
        fine = np.stack([wavelets.block_means(pixel_costs(grey, *x, 0.01), 2) for x in insides])
        costs = _FINE_WEIGHT * wavelets.smooth(fine, 1.5) + _COARSE_WEIGHT * coarse
        beliefs = potts(costs, strength=6 * smoothness, reach=4.0)
    beliefs = wavelets.stretch(beliefs, 2, grey.shape)
    labels = beliefs.argmin(axis=0) if patches else _covering(beliefs, _blocks(seen, zoom))
    return labels.astype(np.uint8).repeat(zoom, 0).repeat(zoom, 1)[: shape[0], : shape[1]]


def _blocks(seen: np.ndarray, side: int) -> np.ndarray:
    """The blocks that are mostly seen."""
    fractions = wavelets.block_means(seen.astype(np.float32), side)
    return fractions >= fractions.max() / 2


def _merge(rows: np.ndarray, seen: np.ndarray, regions: int | None, coupling: float) -> np.ndarray:
    """Merges a grid of blocks into regions, and returns each cell's cost under each region.

    The pair of regions that is merged first is the one whose description length, for its size,
    rises least when one Gaussian describes both.
    """
    grid, count = seen.shape, np.count_nonzero(seen)
    blocks = max(min(36, len(rows) // 64), 4, 3 * (regions or 0))
    down = int(np.clip(round((blocks * grid[0] / grid[1]) ** 0.5), 1, grid[0]))
    across = min(-(-blocks // down), grid[1])
    y, x = np.indices(grid)
    labels = y * down // grid[0] * across + x * across // grid[1]
    while True:
        for _ in range(2):
            parts = _cores(rows, labels, seen, regions or 1)
            beliefs = _beliefs(rows, parts, seen, coupling)
            labels = beliefs.argmin(axis=0)
            if len(np.unique(labels[seen])) < (regions or 1):
                labels = _covering(beliefs, seen)
        names = np.unique(labels[seen])
        if len(names) <= (regions or 1):
            return beliefs[names]
        parts = _cores(rows, labels, seen, len(names))
        prior, pairs = pooled(parts), [*itertools.combinations(range(len(parts)), 2)]
        lengths = [each.length(prior) for each in parts]
        losses = [(parts[a] + parts[b]).length(prior) - lengths[a] - lengths[b] for a, b in pairs]
        sizes = np.array([2 / (1 / parts[a].count + 1 / parts[b].count) for a, b in pairs])
        # Some of the loss is chance, and more so for a small region.
        gaps = np.array(losses) / (sizes + _CHANCE * count)
        if regions is None and gaps.min() > _DISTINCT * max(1, _FEW_CELLS / count) ** 0.5:
            return beliefs[names]
        # Many merges at once while the regions are many, but none of them twice.
        taken: set[int] = set()
        for place in np.argsort(gaps)[: max(1, (len(names) - (regions or 4)) // 4)]:
            if taken.isdisjoint(pairs[place]):
                taken.update(pairs[place])
                labels[labels == names[pairs[place][1]]] = names[pairs[place][0]]


def _cores(rows: np.ndarray, labels: np.ndarray, seen: np.ndarray, fewest: int) -> list[Gaussian]:
    """Each region without its rim. Those that are nearly all rim are dropped, down to `fewest`.

    Cells on a border see two textures, and would otherwise make a region of their own.
    """
    around = np.lib.stride_tricks.sliding_window_view(np.pad(labels, 1, "edge"), (3, 3))
    is_core = (around == labels[..., None, None]).all(axis=(2, 3)).ravel()
    members = [(seen & (labels == k)).ravel() for k in np.unique(labels[seen])]
    fractions = np.array([is_core[each].mean() for each in members])
    least = min(_LEAST_CORE, np.sort(fractions)[-min(fewest, len(fractions))])
    kept = [each for each, fraction in zip(members, fractions, strict=True) if fraction >= least]
    return [Gaussian.of(rows[x & is_core if (x & is_core).sum() > 8 else x]) for x in kept]


def _beliefs(
    rows: np.ndarray, parts: list[Gaussian], seen: np.ndarray, coupling: float
) -> np.ndarray:
    """Each cell's cost under each region's Gaussian, smoothed, and then under the Potts prior."""
    prior = pooled(parts)
    costs = np.stack([each.costs(rows, prior) for each in parts]).reshape(-1, *seen.shape)
    costs = wavelets.smooth((costs - costs.min(axis=0)) * seen, _COST_REACH)
    return potts(costs, strength=coupling, reach=_COUPLING_REACH, steps=4)


def _covering(beliefs: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The best labels, except that each keeps at least one place that is seen."""
    labels = beliefs.argmin(axis=0)
    for missing in np.setdiff1d(np.arange(len(beliefs)), labels[seen]):
        is_spare = seen & (np.bincount(labels[seen], minlength=len(beliefs))[labels] > 1)
        regret = beliefs[missing] - beliefs.min(axis=0)
        labels.flat[np.where(is_spare, regret, np.inf).argmin()] = missing
    return labels
