"""A model for each region of a picture, and the labels that they and a Potts prior give.

Each has two parts. A Gaussian over coarse cells' log amplitudes says which region a place belongs
to. A potential on the response of the region's own whitening filter says just where it ends: the
FRAME paper's equation 22, with one filter a region.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frame_jax._signal.windows import all_windows
from frame_jax.filters.smoothing import block_means, blur
from frame_jax.tasks.features import patterns
from frame_jax.tasks.features.amplitudes import cell_amplitudes

# Amplitudes and errors under this fraction of the picture's deviation are taken for noise.
_FLOOR = 0.01
_SHRINKAGE, _COLOUR_WEIGHT, _HUE_WEIGHT = 0.03, 2.0, 0.5
_COST_REACH, _COUPLING_REACH = 1.2, 3.0
_REACH, _MOST_WINDOWS = 3, 8000


class Cells(NamedTuple):
    """A picture's square cells.

    Attributes:
        rows: `(cells, features)`: the log amplitudes, and then the mean colours.
        patterns: Each `(cells, bins)`: the histograms of uniform and of completed binary patterns.
        seen: `(rows, columns)`: those that have a say.
        side: In pixels.
    """

    rows: np.ndarray
    patterns: list[np.ndarray]
    seen: np.ndarray
    side: int

    @classmethod
    def of(cls, pixels: np.ndarray, seen: np.ndarray, side: int) -> "Cells":
        """From colours with a variance of about 1."""
        grey, colours = pixels.mean(axis=2), block_means(np.moveaxis(pixels, 2, 0), side)
        planes = np.vstack([np.log(cell_amplitudes(grey, side) + _FLOOR), _COLOUR_WEIGHT * colours])
        rows = np.ascontiguousarray(planes.reshape(len(planes), -1).T)
        down, across = (np.arange(length) // side for length in grey.shape)
        numbers, wide = np.add.outer(down * seen.shape[1], across), np.pad(grey, 1, "reflect")

        def histograms(bins: np.ndarray, count: int) -> np.ndarray:
            found = np.bincount((numbers * count + bins).ravel(), minlength=seen.size * count)
            found = found.reshape(seen.size, count).astype(np.float32)
            return found / found.sum(axis=1, keepdims=True)

        uniform = histograms(patterns.of_pixels(wide, 1, invariant=False), patterns.UNIFORM)
        completed = histograms(patterns.signs_and_sizes(wide), patterns.INVARIANT**2)
        return cls(rows, [uniform, completed], seen, side)


class Gaussians(NamedTuple):
    """The sufficient statistics of the features of each of several regions."""

    counts: np.ndarray
    means: np.ndarray
    scatters: np.ndarray

    @classmethod
    def of(cls, groups: Sequence[np.ndarray]) -> "Gaussians":
        """From each region's `(cells, features)`."""
        means = np.array([each.mean(axis=0, dtype=float) for each in groups])
        centred = (each - mean for each, mean in zip(groups, means, strict=True))
        return cls(np.array([*map(len, groups)]), means, np.array([x.T @ x for x in centred]))

    def joined(self, a: np.ndarray, b: np.ndarray) -> "Gaussians":
        """Those of the unions of the regions `a` with the regions `b`."""
        counts, gaps = self.counts[a] + self.counts[b], self.means[b] - self.means[a]
        moves = gaps * (self.counts[b] / counts)[:, None]
        between = (self.counts[a, None] * moves)[:, :, None] * gaps[:, None]
        scatters = self.scatters[a] + self.scatters[b] + between
        return Gaussians(counts, self.means[a] + moves, scatters)

    def pooled(self) -> np.ndarray:
        """The covariance within the regions."""
        return self.scatters.sum(axis=0) / self.counts.sum() + 1e-3 * np.eye(self.means.shape[1])

    def lengths(self, prior: np.ndarray) -> np.ndarray:
        """The description length of each region in nats: `count * log det(covariance) / 2`."""
        own = self.scatters / self.counts[:, None, None]
        roots = np.linalg.cholesky((own + _SHRINKAGE * prior) / (1 + _SHRINKAGE) + 0.1 * prior)
        return self.counts * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def costs(self, rows: np.ndarray) -> np.ndarray:
        """Each row's negative log-density under each Student's t, with 10 degrees of freedom.

        The covariances are shrunk toward the pooled one, and more so with fewer cells.
        """
        size, counts = rows.shape[1], self.counts[:, None, None]
        weights = 2 * size + _SHRINKAGE * counts
        roots = np.linalg.cholesky((self.scatters + weights * self.pooled()) / (counts + weights))
        whitenings, squares = np.linalg.inv(roots).astype(np.float32), []
        columns = np.ascontiguousarray(rows.T)
        for whitening, mean in zip(whitenings, self.means.astype(np.float32), strict=True):
            white = whitening @ (columns - mean[:, None])
            squares.append(np.einsum("ij,ij->j", white, white))
        volumes = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1, dtype=np.float32)
        return volumes[:, None] + (10 + size) / 2 * np.log1p(np.array(squares) / 10)


def beliefs(cells: Cells, groups: Sequence[np.ndarray], coupling: float) -> np.ndarray:
    """Each cell's cost under each region's Gaussian, smoothed, and then under the Potts prior.

    The Gaussians are fitted to the `groups`, which are each region's `(cells, features)`.
    """
    costs = Gaussians.of(groups).costs(cells.rows).reshape(-1, *cells.seen.shape)
    costs = blur((costs - costs.min(axis=0)) * cells.seen, _COST_REACH, "inside")
    return potts(costs, strength=coupling, reach=_COUPLING_REACH, steps=4)


def covering(beliefs: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The best labels, except that each keeps at least one place that is seen."""
    labels = beliefs.argmin(axis=0)
    for missing in np.flatnonzero(np.bincount(labels[seen], minlength=len(beliefs)) == 0):
        is_spare = seen & (np.bincount(labels[seen], minlength=len(beliefs))[labels] > 1)
        regret = beliefs[missing] - beliefs.min(axis=0)
        labels.flat[np.where(is_spare, regret, np.inf).argmin()] = missing
    return labels


def pixel_costs(pixels: np.ndarray, source: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The potential at each pixel, for the region that is `inside` the `source`."""
    if pixels.shape[2] == 1:
        return _pattern_costs(pixels[..., 0], source[..., 0], inside)
    by_pattern = _pattern_costs(pixels.mean(axis=2), source.mean(axis=2), inside)
    return by_pattern + _HUE_WEIGHT * _hue_costs(pixels, source, inside)


def _pattern_costs(grey: np.ndarray, source: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The potential of the brightness.

    Ridge regression on the region predicts a pixel from the 24 before it in a 7x7 window. The error
    `e` of that prediction is the response of a whitening filter. With its mean size `s` in the
    region, the potential is that of a Student's t distribution:

        log(s) + 3.5 log(1 + (e / s)^2 / 7).
    """
    size = 2 * _REACH + 1, 2 * _REACH + 1
    # The pixels that come before the middle of a window, in raster order.
    offsets = [*np.ndindex(size)][: 2 * _REACH * (_REACH + 1)]
    places = np.flatnonzero(inside)
    y, x = np.divmod(places[:: len(places) // _MOST_WINDOWS + 1], inside.shape[1])
    mean = source[y, x].mean()
    windows = all_windows(np.pad(source - mean, _REACH, "reflect"), size)[y, x]
    before = windows.reshape(len(y), -1)[:, : len(offsets)].astype(float)
    products = before.T @ before + len(y) * _FLOOR**2 * np.eye(len(offsets))
    taps = np.linalg.solve(products, before.T @ (source[y, x] - mean))
    spread = np.abs(source[y, x] - mean - before @ taps).mean() + _FLOOR
    errors, wide, (height, width) = grey - mean, np.pad(grey - mean, _REACH, "reflect"), grey.shape
    for tap, (i, j) in zip(taps.astype(np.float32), offsets, strict=True):
        errors -= tap * wide[i : i + height, j : j + width]
    return np.log(spread) + 3.5 * np.log1p(np.square(errors / spread) / 7)


def _hue_costs(pixels: np.ndarray, source: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """As `_pattern_costs`, for each pixel's colour less its brightness, with no prediction."""
    own = source[inside]
    own, hues = (x - x.mean(axis=-1, keepdims=True) for x in (own, pixels))
    middle = np.median(own, axis=0)
    spread = np.median(np.abs(own - middle), axis=0) + 5 * _FLOOR
    return (np.log(spread) + 3.5 * np.log1p(np.square((hues - middle) / spread) / 7)).mean(axis=2)


def potts(costs: np.ndarray, strength: float, reach: float, steps: int = 8) -> np.ndarray:
    """The costs of the labels after mean-field updates under a Potts prior.

    The prior rewards equal labels at nearby places, with couplings that are a Gaussian `G` of
    deviation `reach`. Each step updates every place at once:

        q = softmax(-beliefs) over the labels,  beliefs <- costs - strength * (G * q).

    The strength rises to its full value over the first three steps.
    """
    beliefs = costs
    for step in range(steps):
        # Smaller marginals than this would be subnormal numbers, which are slow.
        marginals = np.exp(np.maximum(beliefs.min(axis=0) - beliefs, -30))
        marginals /= marginals.sum(axis=0)
        beliefs = costs - strength * min(1, (step + 1) / 3) * blur(marginals, reach, "inside")
    return beliefs
