"""Merges a grid of blocks into regions, while their borders move."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from frame_jax.tasks.features.amplitudes import ORIENTATIONS, PERIODS
from frame_jax.tasks.segmentation import regions
from frame_jax.tasks.segmentation.regions import Cells, Gaussians

# A logistic regression on the `cues`, with the constant last. `segment_tuning`, among the
# benchmarks, fits it to mosaics of half of Brodatz's textures.
WEIGHTS = np.array([1.76, 0.68, 1.06, 1.12, -1.54, -1.23, 1.62, -6.8])
_BLOCKS, _LEAST_CORE = 36, 0.35
# Some of a merge's loss is chance. This fraction of the picture is added to a pair's size for that.
_CHANCE = 0.2
# The two halves of an even gradient of light are 3.5 of their deviations apart.
_USUAL_GAPS, _COLOUR_WEIGHT = np.array([[5.0], [1.5]]), 12.0


class Pairs(NamedTuple):
    """Every pair of regions.

    Attributes:
        labels: Those of the cells.
        names: Each pair's two labels.
        cues: See `_pairs`.
        colour_gaps: `(2, pairs)`: how far apart the mean colours are, and the mean hues.
    """

    labels: np.ndarray
    names: np.ndarray
    cues: np.ndarray
    colour_gaps: np.ndarray


def log_odds(pairs: Pairs) -> np.ndarray:
    """For each pair, the log odds that it shows two textures and not one.

    The weights were fitted to grey textures that differ in pattern. A gap in colour or in hue that
    no gradient of light explains adds to the odds.
    """
    excess = np.log(np.maximum(pairs.colour_gaps / _USUAL_GAPS, 1)).max(axis=0)
    return pairs.cues @ WEIGHTS[:-1] + WEIGHTS[-1] + _COLOUR_WEIGHT * excess


def merge(
    cells: Cells,
    count: int | None,
    coupling: float,
    judge: Callable[[Pairs], np.ndarray] = log_odds,
) -> np.ndarray:
    """Each cell's cost under each region that is left, as `(regions, rows, columns)`.

    The pairs with the lowest odds are merged first, until `count` regions are left or, without a
    count, until every pair is more likely two textures than one.
    """
    seen, fewest = cells.seen, count or 1
    labels = _blocks(seen.shape, max(min(_BLOCKS, seen.size // 64), 4, 3 * (count or 0)))
    while True:
        for _ in range(2):
            cores, _ = _cores(labels, seen, fewest)
            beliefs = regions.beliefs(cells, [cells.rows[each] for each in cores], coupling)
            labels = beliefs.argmin(axis=0)
            if len(np.unique(labels[seen])) < fewest:
                labels = regions.covering(beliefs, seen)
        names = np.unique(labels[seen])
        if len(names) <= fewest:
            return beliefs[names]
        pairs = _pairs(cells, labels, names)
        odds = judge(pairs)
        if count is None and odds.min() > 0:
            return beliefs[names]
        # Many merges at once while the regions are many, but none of them twice.
        taken: set[int] = set()
        for place in np.argsort(odds)[: max(1, (len(names) - (count or 4)) // 3)]:
            kept, lost = pairs.names[place]
            if taken.isdisjoint((kept, lost)) and (odds[place] <= 0 or count or not taken):
                taken |= {kept, lost}
                labels[labels == lost] = kept


def _pairs(cells: Cells, labels: np.ndarray, names: np.ndarray) -> Pairs:
    """The cues are the logarithms of these.

    1. The rise in description length for each cell, when one Gaussian describes both regions.
    2. The squared distance between their spectra over the periods, whatever the orientation.
    3. The squared Hellinger distance between their histograms of uniform binary patterns.
    4. That of completed binary patterns.
    5. The length of their border, over the side of the smaller. Parts of one pattern interleave.
    6. The excess of that over a disc's.
    7. The harmonic mean of their pixels. Small regions differ by chance.

    The first alone splits a regular texture that drifts, whose variance is small, and joins two
    random ones, whose variances are large.
    """
    (cores, sizes), (a, b) = _cores(labels, cells.seen, len(names)), np.triu_indices(len(names), 1)
    parts = Gaussians.of([cells.rows[each] for each in cores])
    prior = parts.pooled()
    lengths, harmonic = parts.lengths(prior), 2 / (1 / sizes[a] + 1 / sizes[b])
    losses = parts.joined(a, b).lengths(prior) - lengths[a] - lengths[b]
    gaps, count = parts.means[a] - parts.means[b], len(PERIODS) * ORIENTATIONS
    spectra = gaps[:, :count].reshape(-1, len(PERIODS), ORIENTATIONS).mean(axis=2)
    roots = [np.sqrt(np.float32(cores) @ each / parts.counts[:, None]) for each in cells.patterns]
    borders = _borders(labels, cells.seen)[names[a], names[b]]
    borders = borders / np.minimum(sizes[a], sizes[b]) ** 0.5
    found = [
        losses.clip(0) / (harmonic + _CHANCE * sizes.sum()) + 0.01,
        np.square(spectra - spectra.mean(axis=1, keepdims=True)).sum(axis=1) + 0.004,
        *(np.square(each[a] - each[b]).sum(axis=1) + 0.0005 for each in roots),
        borders + 0.5,
        (borders - 3.5).clip(0) + 0.5,
        harmonic * cells.side**2,
    ]
    colours = cells.rows[:, count:]
    hues = colours - colours.mean(axis=1, keepdims=True)
    colour_gaps = np.stack([_gaps(each, cores)[a, b] for each in (colours, hues)])
    return Pairs(labels, np.stack([names[a], names[b]], axis=1), np.log(found).T, colour_gaps)


def _gaps(values: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """For each two regions, the largest gap of a mean value, in deviations within them."""
    means, variances = np.stack([(values[x].mean(0), values[x].var(0)) for x in cores], axis=1)
    deviations = np.sqrt((variances + variances[:, None]) / 2 + 0.004)
    return (np.abs(means - means[:, None]) / deviations).max(axis=2)


def _blocks(grid: tuple[int, ...], count: int) -> np.ndarray:
    """The labels of about `count` blocks that are nearly square."""
    down = int(np.clip(round((count * grid[0] / grid[1]) ** 0.5), 1, grid[0]))
    across, (y, x) = min(-(-count // down), grid[1]), np.indices(grid)
    return y * down // grid[0] * across + x * across // grid[1]


def _borders(labels: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """For each two labels, the number of edges between a cell of one and a cell of the other."""
    count = labels.max() + 2
    own = np.where(seen, labels, count - 1)
    edges = np.append(own[1:] * count + own[:-1], own[:, 1:] * count + own[:, :-1])
    found = np.bincount(edges, minlength=count**2).reshape(count, count)
    return found + found.T


def _cores(labels: np.ndarray, seen: np.ndarray, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Each region without its rim, as `(regions, cells)` booleans; and its size with the rim.

    Cells on a border see two textures, and would otherwise make a region of their own. So regions
    that are nearly all rim are dropped, down to `fewest`.
    """
    wide, (rows, columns) = np.pad(labels, 1, "edge"), labels.shape
    around = [wide[y : y + rows, x : x + columns] == labels for y, x in np.ndindex(3, 3)]
    members = (seen & (labels == np.unique(labels[seen])[:, None, None])).reshape(-1, seen.size)
    cores = members & np.all(around, axis=0).ravel()
    sizes, core_sizes = members.sum(axis=1), cores.sum(axis=1)
    fractions = core_sizes / sizes
    is_kept = fractions >= min(_LEAST_CORE, np.sort(fractions)[-min(fewest, len(fractions))])
    return np.where(core_sizes[:, None] > 8, cores, members)[is_kept], sizes[is_kept]
