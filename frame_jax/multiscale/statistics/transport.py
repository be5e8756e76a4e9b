"""Moves filter responses to the model's histograms, by counting and without sorting.

The optimal transport in one dimension is `r -> inverse(G)(F(r))`, where `F` is the cumulative
distribution of the responses and `G` is the model's. It is computed at the edges of the bins, and
is linear between them.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax._base import add_at, apart, dot, look_up
from frame_jax.multiscale.model import KNOTS, MOST_LOG_ODDS

BINS = 64
# Bins are even in r / (|r| + knee): fine where responses crowd near 0, and with no outer limit.
_KNEE = 2.0
_INNER = np.linspace(-1, 1, BINS + 1)[1:-1]
EDGES = (_KNEE * _INNER / (1 - np.abs(_INNER))).astype(np.float32)

Responses = Float[Array, "windows filters"]


def quantiles_of(responses: np.ndarray) -> np.ndarray:
    """The quantiles that a model keeps of each row of `(filters, windows)` responses."""
    levels = 1 / (1 + np.exp(np.linspace(MOST_LOG_ODDS, -MOST_LOG_ODDS, KNOTS)))
    return np.sort(responses, axis=1)[:, (levels * responses.shape[1]).astype(int)]


def counts_of(responses: Responses, counted: Array) -> Int[Array, "filters bins"]:
    """The histogram of each filter's responses, over the windows that are counted."""
    index, _ = _locate(responses)
    ones = jnp.broadcast_to(counted[:, None], index.shape).astype(jnp.int32)
    return add_at(jnp.zeros(responses.shape[1] * BINS, jnp.int32), index, ones).reshape(-1, BINS)


def as_counts(weights: Array) -> Array:
    """Weights that sum to 1 as whole numbers, whose sums are the same in any order."""
    return jnp.round(lax.stop_gradient(weights) * 2**30).astype(jnp.int32)


def cost(responses: Responses, quantiles: Array, weights: Array) -> Float[Array, ""]:
    """The weighted mean squared distance that the transport moves them. It is differentiable."""
    # The best transport may be held fixed: moving it changes the cost only to second order.
    fixed = lax.stop_gradient(responses)
    shifts = plan(counts_of(fixed, shares := as_counts(weights)), quantiles, shares.max())
    return dot(weights, jnp.square(responses - fixed - displacement(shifts, fixed)).mean(axis=1))


def plan(
    counts: Int[Array, "filters bins"], quantiles: Array, unit: Array | int = 1
) -> Float[Array, "filters edges"]:
    """How far a response at each bin edge lies from the quantile of the same rank.

    A whole window has the count `unit`.
    """
    below = jnp.cumsum(counts, axis=1).astype(jnp.float32) / unit
    below, total = below[:, :-1], below[:, -1:]
    log_odds = jnp.log((below + 0.5) / (total - below + 0.5))
    last = quantiles.shape[1] - 1
    place = jnp.clip(0.5 + log_odds / (2 * MOST_LOG_ODDS), 0, 1) * last
    knot = place.astype(jnp.int32)
    low = jnp.take_along_axis(quantiles, knot, 1, mode="clip")
    high = jnp.take_along_axis(quantiles, knot + 1, 1, mode="clip")
    shifts = low + (high - low) * (place - knot) - EDGES[None]
    return jnp.concatenate([shifts[:, :1], shifts, shifts[:, -1:]], axis=1)


def less_scaling(shifts: Float[Array, "filters edges"], counts: Array) -> Array:
    """A `plan` less its best fit by a multiple of the responses. It changes only their shape."""
    edges = np.pad(EDGES, 1, "edge")[None]
    weights = jnp.pad(counts[:, 1:] + counts[:, :-1], [(0, 0), (1, 1)]) * edges
    slopes = (weights * shifts).sum(axis=1) / ((weights * edges).sum(axis=1) + 1e-9)
    return shifts - slopes[:, None] * edges


def displacement(
    shifts: Float[Array, "filters edges"], responses: Responses, always: Array | bool = True
) -> Responses:
    """The change that a `plan` asks of each response. `always` is for `backend.apart`."""
    index, fraction = apart(always, lambda: _locate(responses))
    lines = jnp.stack([shifts[:, :-1], jnp.diff(shifts, axis=1)]).reshape(2, -1)
    return look_up(lines[0], index) + look_up(lines[1], index) * fraction


def _locate(responses: Responses) -> tuple[Array, Array]:
    place = (1 + responses / (jnp.abs(responses) + _KNEE)) * (BINS / 2)
    bins = jnp.clip(place.astype(jnp.int32), 0, BINS - 1)
    return bins + BINS * jnp.arange(responses.shape[1], dtype=jnp.int32)[None], place - bins
