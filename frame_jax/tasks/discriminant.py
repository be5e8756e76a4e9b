"""Regularised linear discriminant analysis, with its settings chosen by cross-validation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_RIDGES = 0.1, 0.5, 2.5
_FOLDS = 5
# A feature that hardly varies within the classes may do so by chance, so this many times the mean
# deviation is added to its own.
_FLOOR = 1.5
# More pictures than this add little to a covariance, or to a choice among a few settings.
_MOST_PICTURES = 1024


class Linear(NamedTuple):
    """A classifier whose scores are `(x - centres) @ weights + offsets`."""

    centres: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray

    def scores(self, features: np.ndarray) -> np.ndarray:
        """A feature that is NaN is taken to have its usual value."""
        return np.nan_to_num(features - self.centres) @ self.weights + self.offsets


def fit(
    rows: np.ndarray, labels: np.ndarray, emphases: Sequence[np.ndarray]
) -> tuple[Linear, float]:
    """Fits with the emphasis and the ridge that give held-out pictures the least cross-entropy.

    Args:
        rows: `(pictures, rows, features)`. A picture's first row is its features, and any others
            are samples of their noise. A feature that is NaN for any picture is left out.
        labels: The class of each picture, in order. Each class has at least two.
        emphases: The choices of a factor on each standardised feature.

    Returns:
        The classifier, and the `sharpness` of its held-out scores.
    """
    is_whole = np.isfinite(rows[:, 0]).all(axis=0)
    emphases = [each * is_whole for each in emphases]
    numbers, held_out, tried = np.arange(len(labels)), [], []
    for fold in range(min(_FOLDS, len(labels))):
        is_held = numbers % _FOLDS == fold
        own = _some(numbers[is_held])
        models = _candidates(rows, labels, numbers[~is_held], emphases, _RIDGES)
        held_out.append([each.scores(rows[own, 0]) for each in models])
        tried.append(labels[own])
    found = [calibrated(each, np.hstack(tried)) for each in np.concatenate(held_out, axis=1)]
    best = int(np.argmin([loss for _, loss in found]))
    emphasis, ridge = emphases[best // len(_RIDGES)], _RIDGES[best % len(_RIDGES)]
    return next(_candidates(rows, labels, numbers, [emphasis], [ridge])), found[best][0]


def _candidates(
    rows: np.ndarray,
    labels: np.ndarray,
    used: np.ndarray,
    emphases: Sequence[np.ndarray],
    ridges: Sequence[float],
) -> Iterator[Linear]:
    """Fisher's classifier of the `used` pictures, for each emphasis and each ridge in turn.

    With the class means `m_k`, and the covariance `S` within the classes scaled to a mean variance
    of 1, the score of a class is (Friedman, 1989)

        w_k = inverse(S + ridge I) m_k,  score_k = w_k' x - w_k' m_k / 2.
    """
    classes = np.split(used, np.flatnonzero(np.diff(labels[used])) + 1)
    means = np.nan_to_num([rows[each, 0].mean(axis=0) for each in classes])
    centres, some = means.mean(axis=0), _some(used)
    noise = np.nan_to_num(rows[some])
    noise[:, 0] -= means[labels[some]]
    noise, means = noise.reshape(-1, len(centres)), means - centres
    deviations = np.sqrt(np.square(noise).mean(axis=0))
    # Without any noise, the classes' own differences give the unit.
    floor = _FLOOR * deviations.mean() + 1e-3 * means.std() + 1e-12
    for emphasis in emphases:
        scales = (emphasis / (deviations + floor)).astype(np.float32)
        own, goals = noise * scales, (means * scales).T
        own /= np.linalg.norm(own) / len(scales) ** 0.5 + 1e-12
        # By Woodbury's identity, the system is no larger than the fewer of rows and features.
        is_wide = len(own) < len(scales)
        gram, right = (own @ own.T, own @ goals) if is_wide else (own.T @ own, goals)
        for ridge in ridges:
            solved = np.linalg.solve(gram + ridge * np.eye(len(gram), dtype=np.float32), right)
            weights = (goals - own.T @ solved) / ridge if is_wide else solved
            yield Linear(centres, scales[:, None] * weights, -(goals * weights).sum(axis=0) / 2)


def _some(pictures: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).permutation(pictures)[:_MOST_PICTURES]


def calibrated(scores: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """The factor on held-out scores whose softmax has the least cross-entropy, and that entropy.

    This is temperature scaling. The targets are smoothed as if one more picture belonged to its
    second best class. Otherwise the factor would be infinite whenever every label is right.
    """
    count, scores = len(scores), scores - scores.max(axis=1, keepdims=True)
    second = np.median(np.partition(scores, -2, axis=1)[:, -2])
    aimed = (scores[np.arange(count), labels].sum() + second) * count / (count + 1)
    unit = scores.std(axis=1).mean() + 1e-12

    def loss(factor: float) -> float:
        return float(np.log(np.exp(factor * scores).sum(axis=1)).sum() - factor * aimed)

    best = min(np.geomspace(0.01, 1000, 18) / unit, key=loss)
    best = min(best * np.geomspace(0.5, 2, 15), key=loss)
    return float(best), loss(best) / count
