"""The marginals of the paper's second experiment, on signals of 64 levels.

Its figure of them gives no numbers, so these are ours: a gradient of variance 12 with a peak at
each side, and a Laplacian with a tall peak at 0 and two short ones.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
import optax

import frame_jax as fj

from .algorithm import blank_field

LEVELS, VARIANCE, TURNS = 64, 12.0, 0.125
GRADIENT = fj.filters.Filter(np.array([-1, 1]), "gradient")
LAPLACIAN = fj.filters.Filter(np.array([0.5, -1, 0.5]), "Laplacian")
# There is a knot at each of these gradients, in levels, and at each Laplacian of half as much.
STEPS = np.arange(-32, 33)

_SIZES, _PROBABILITIES = np.array([2, 3, 4, 5]), np.array([0.15, 0.43, 0.33, 0.09])


def field(observed: np.ndarray, options: fj.frame.Options) -> fj.frame.Model:
    """The field that is to learn a gradient's histogram and, if there are two, a Laplacian's."""
    ends = STEPS[[0, -1]] / (LEVELS - 1)
    filters, ranges = [GRADIENT, LAPLACIAN][: len(observed)], [ends, ends / 2][: len(observed)]
    model = blank_field(filters, ranges, options, levels=LEVELS, bins=len(STEPS))
    return dataclasses.replace(model, observed=jnp.asarray(observed, jnp.float32))


def designed() -> np.ndarray:
    """Both histograms of a walk that turns back at each step with probability `TURNS`."""
    up = np.zeros(len(STEPS))
    up[np.searchsorted(STEPS, _SIZES)] = _PROBABILITIES
    down = up[::-1]
    onward = np.convolve(up, down, "same")
    turning = (np.convolve(up, up, "same") + np.convolve(down, down, "same")) / 2
    return np.stack([(up + down) / 2, (1 - TURNS) * onward + TURNS * turning])


def quadratic_update() -> optax.GradientTransformation:
    """Learns only a weight on the squared gradient, and so matches only the variance."""
    squares = jnp.asarray(STEPS[None] ** 2, jnp.float32)
    # The variance is about 1 / (2 weight), so this is a tenth of Newton's step.
    rate = 0.1 / (2 * VARIANCE**2)
    return optax.stateless(
        lambda error, _: -rate * jnp.clip((error * squares).sum(), -VARIANCE, VARIANCE) * squares
    )


def exact_variance(weight: float) -> float:
    """The gradient's variance in a long signal with that weight, by the transfer matrix."""
    squares = np.subtract.outer(np.arange(LEVELS), np.arange(LEVELS)) ** 2
    transfer = np.exp(-weight * squares)
    leading = np.linalg.eigh(transfer)[1][:, -1]
    pairs = transfer * np.outer(leading, leading)
    return float((pairs * squares).sum() / pairs.sum())


def exact_weight() -> float:
    """The weight whose `exact_variance` is 12."""
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if exact_variance(middle) > VARIANCE else (low, middle)
    return low
