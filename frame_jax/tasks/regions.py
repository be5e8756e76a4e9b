"""A model for each region of a picture, and the labels that they and a Potts prior give.

Each has two parts. A Gaussian over coarse cells' log amplitudes says which region a place belongs
to. A potential on the response of the region's own whitening filter says just where it ends: the
FRAME paper's equation 22, with one filter a region.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from frame_jax.tasks import wavelets

_SHRINKAGE = 0.03
_REACH, _MOST_WINDOWS = 3, 8000


def cell_features(pixels: np.ndarray, cell: int, floor: float) -> np.ndarray:
    """`(features, rows, columns)`: each cell's log amplitudes, over a floor, and mean colours."""
    amplitudes = wavelets.cell_amplitudes(pixels.mean(axis=2), cell)
    colours = wavelets.block_means(np.moveaxis(pixels, 2, 0), cell)
    return np.concatenate([np.log(amplitudes + floor), colours * (0.02 / floor)])


@dataclasses.dataclass(frozen=True)
class Gaussian:
    """The sufficient statistics of the features of some cells: their count, mean and scatter."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "Gaussian":
        """The statistics of `(cells, features)` rows."""
        centred = rows - rows.mean(axis=0, dtype=float)
        return cls(len(rows), rows.mean(axis=0, dtype=float), centred.T @ centred)

    def __add__(self, other: "Gaussian") -> "Gaussian":
        count, gap = self.count + other.count, other.mean - self.mean
        between = np.outer(gap, gap) * self.count * other.count / count
        mean = self.mean + gap * other.count / count
        return Gaussian(count, mean, self.scatter + other.scatter + between)

    def covariance(self, prior: np.ndarray) -> np.ndarray:
        """The covariance, shrunk toward the prior. With fewer cells it is shrunk more."""
        weight = 2 * len(prior) + _SHRINKAGE * self.count
        return (self.scatter + weight * prior) / (self.count + weight)

    def length(self, prior: np.ndarray) -> float:
        """The description length of the cells in nats: `count * log det(covariance) / 2`."""
        weight = _SHRINKAGE * self.count
        blend = (self.scatter + weight * prior) / (self.count + weight) + 0.1 * prior
        return self.count * np.linalg.slogdet(blend)[1] / 2

    def costs(self, rows: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Each row's negative log-density under a Student's t with 10 degrees of freedom."""
        root = np.linalg.cholesky(self.covariance(prior))
        white = (rows - self.mean.astype(np.float32)) @ np.linalg.inv(root).T.astype(np.float32)
        squares = np.einsum("ij,ij->i", white, white)
        return np.log(np.diag(root)).sum() + (10 + len(root)) / 2 * np.log1p(squares / 10)


def pooled(parts: Sequence[Gaussian]) -> np.ndarray:
    """The covariance within the regions."""
    total = np.sum([each.scatter for each in parts], axis=0) / sum(each.count for each in parts)
    return total + 1e-3 * np.eye(len(total))


def pixel_costs(
    grey: np.ndarray, source: np.ndarray, inside: np.ndarray, floor: float
) -> np.ndarray:
    """The potential at each pixel of `grey`, for the region that is `inside` the `source`.

    Ridge regression on the region predicts a pixel from the 24 before it in a 7x7 window. The error
    `e` of that prediction is the response of a whitening filter. With its mean size `s` in the
    region, the potential is that of a Student's t distribution:

        log(s) + 3.5 log(1 + (e / s)^2 / 7).
    """
    # The pixels that come before the middle of a window, in raster order.
    offsets = [*np.ndindex(2 * _REACH + 1, 2 * _REACH + 1)][: 2 * _REACH * (_REACH + 1)]
    places = np.flatnonzero(inside)
    y, x = np.divmod(places[:: len(places) // _MOST_WINDOWS + 1], inside.shape[1])
    mean = source[y, x].mean()
    wide = np.pad(source - mean, _REACH, "reflect")
    before = np.stack([wide[y + i, x + j] for i, j in offsets], axis=1, dtype=float)
    products = before.T @ before + len(y) * floor**2 * np.eye(len(offsets))
    taps = np.linalg.solve(products, before.T @ (source[y, x] - mean))
    spread = np.abs(source[y, x] - mean - before @ taps).mean() + floor
    errors, wide, (height, width) = grey - mean, np.pad(grey - mean, _REACH, "reflect"), grey.shape
    for tap, (i, j) in zip(taps.astype(np.float32), offsets, strict=True):
        errors -= tap * wide[i : i + height, j : j + width]
    return np.log(spread) + 3.5 * np.log1p(np.square(errors / spread) / 7)


def potts(costs: np.ndarray, strength: float, reach: float, steps: int = 8) -> np.ndarray:
    """The costs of the labels after mean-field updates under a Potts prior.

    The prior rewards equal labels at nearby places, with couplings that are a Gaussian `G` of
    deviation `reach`. Each step updates every place at once:

        q = softmax(-beliefs) over the labels,  beliefs <- costs - strength * (G * q).

    The strength rises to its full value over the first three steps.
    """
    beliefs = costs
    for step in range(steps):
        marginals = np.exp(beliefs.min(axis=0) - beliefs)
        marginals /= marginals.sum(axis=0)
        beliefs = costs - strength * min(1, (step + 1) / 3) * wavelets.smooth(marginals, reach)
    return beliefs
