"""A linear classifier by ridge regression, whose held-out scores come in closed form."""

import numpy as np

_RIDGE = 0.03


def fit(views: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Fits `(images, views, features)`. A feature that is NaN for any image is left out.

    With the standardised features as the rows of `X`, and centred one-hot labels as those of `Y`,
    ridge regression in its dual form is

        A = inverse(X X' + 1 + ridge I),  weights = X' A Y,  offsets = 1' A Y.

    If the rows `i` of one image are left out, their scores are `Y_i - inverse(A_ii) (A Y)_i`, so
    the leave-one-out scores need no second fit.

    Returns:
        The mean feature, the weights and the offsets: scores are `(x - mean) @ weights + offsets`,
        averaged over the views. Then each image's scores, had it been left out.
    """
    count, each, size = views.shape
    rows = views.reshape(-1, size).astype(float)
    is_whole = np.isfinite(rows).all(axis=0)
    rows = np.where(is_whole, rows, 0)
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    scales = is_whole / (spread + 0.5 * spread.mean() + 1e-9)
    scales /= np.sqrt(np.square(spread * scales).sum()) + 1e-9
    rows = (rows - mean) * scales
    targets = np.eye(labels.max() + 1)[labels.repeat(each)] - 1 / (labels.max() + 1)
    # The constant 1 in the kernel is the offset.
    inverse = np.linalg.inv(rows @ rows.T + 1 + _RIDGE * np.eye(len(rows)))
    duals = inverse @ targets
    blocks = inverse.reshape(count, each, count, each)[np.arange(count), :, np.arange(count)]
    residuals = np.linalg.solve(blocks, duals.reshape(count, each, -1))
    held_out = targets.reshape(count, each, -1) - residuals
    return mean, scales[:, None] * (rows.T @ duals), duals.sum(axis=0), held_out.mean(axis=1)


def sharpness(scores: np.ndarray, labels: np.ndarray) -> float:
    """The factor on held-out scores whose softmax has the least cross-entropy with the labels.

    This is temperature scaling. The targets are smoothed as if one more picture had a random label.
    Otherwise the factor would be infinite whenever every label is right.
    """
    count, classes = scores.shape
    targets = (np.eye(classes)[labels] * count + 1 / classes) / (count + 1)
    factors = np.geomspace(0.01, 1000, 120) / (scores.std(axis=1).mean() + 1e-12)
    losses = [-(targets * log_softmax(each * scores)).sum() for each in factors]
    return float(factors[np.argmin(losses)])


def log_softmax(scores: np.ndarray) -> np.ndarray:
    """The logarithm of the softmax along the last axis."""
    return scores - np.logaddexp.reduce(scores, axis=-1, keepdims=True)
