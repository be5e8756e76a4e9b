"""The default update of the potentials, which allows for a chain that lags behind them.

Plain gradient steps leave a wide filter's histogram swinging for hundreds of sweeps, and a Newton
step from the histograms' covariance swings more. What a controller needs is how far a histogram
moves in *one* step when its potential changes. By the fluctuation-dissipation theorem that is half
the covariance of its own random moves, which the chain shows for free. Each filter's step is scaled
by it, and a proportional term damps the swing. The fixed point is still maximum likelihood.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from frame_jax._base.arrays import dot
from frame_jax._base.pytrees import pytree
from frame_jax.field.model import Histograms

_INTEGRAL, _PROPORTIONAL = 0.25, 0.5
_BINWISE_GAIN = 2.0
# Added to every bin's share, so that empty bins take long steps but not endless ones.
_SHARE_FLOOR = 0.1
_MEMORY = 0.8
# A frozen chain shows no mobility at all.
_LEAST_MOBILITY = 0.5
_LONGEST_STEP = 2.0


@pytree
class Steering:
    """What the update remembers.

    Attributes:
        mobility: A running mean of how freely each histogram moves, in the two metrics of
            `_directions`.
        swing: Likewise of how far its drift turns back from one step to the next.
        weight: The total weight of those means.
        drift: The last step's change of the histograms.
        last: The last correction.
    """

    mobility: Float[Array, "2 filters 1"]
    swing: Float[Array, "2 filters 1"]
    weight: Float[Array, ""]
    drift: Histograms
    last: Histograms


def init(potentials: Histograms) -> Steering:
    """Before any step."""
    means = 2, len(potentials), 1
    shapes = means, means, (), potentials.shape, potentials.shape
    return Steering(*(jax.device_put(np.zeros(shape, np.float32)) for shape in shapes))


def update(
    state: Steering,
    gradient: Histograms,
    shares: Histograms,
    moves: Float[Array, "parts filters bins"],
    part_sites: Array,
    temperature: Array,
    has_fixed_mean: Array,
) -> tuple[Histograms, Steering]:
    """The change of the potentials.

    Args:
        state: From `init`, or the last update.
        gradient: Of the negative log-likelihood, for each site.
        shares: About the mass of each bin.
        moves: How this step's sweeps changed the histograms of each of several parts of the chains.
        part_sites: The number of sites in a part.
        temperature: Of those sweeps.
        has_fixed_mean: For each filter, whether its mean response on a torus is always 0.
    """
    shares = shares + _SHARE_FLOOR / shares.shape[1]
    # What the parts have in common is drift, not chance.
    drift = moves.mean(axis=0)
    chance = moves - drift[None]
    squared = (_directions(chance, shares[None]) * chance[None]).sum(axis=(1, 3))
    seen = squared[..., None] * part_sites / (2 * max(len(moves) - 1, 1))
    mobility = _MEMORY * state.mobility + seen
    # Steps that are too long, as when several filters see the same thing, overshoot to and fro.
    turn = (_directions(drift, shares) * state.drift[None]).sum(axis=2, keepdims=True)
    weight = _MEMORY * state.weight + 1
    # Only a lasting swing may slow the steps much: one large turn is usual at the start.
    most = 2 * (mobility + jnp.maximum(state.swing, 0)) / weight
    swing = _MEMORY * state.swing - jnp.clip(turn * part_sites * len(moves) / 2, -most, most)
    scale = (mobility + jnp.maximum(swing, 0)) / weight + _LEAST_MOBILITY

    centred = gradient - gradient.mean(axis=1, keepdims=True)
    smooth, binwise = _directions(centred, shares) / scale
    correction = -(smooth + _BINWISE_GAIN * binwise) * temperature
    correction -= jnp.where(has_fixed_mean[:, None], _tilt(correction, shares), 0)
    correction -= correction.mean(axis=1, keepdims=True)
    correction /= jnp.maximum(jnp.abs(correction).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    change = _INTEGRAL * correction + _PROPORTIONAL * (correction - state.last)
    return change, Steering(mobility, swing, weight, drift, correction)


def _directions(errors: Array, shares: Array) -> Array:
    """Changes of potential for histogram errors that sum to 0, in two metrics.

    Under a wide filter mass creeps from bin to bin, so the first sets the potential's *slope* by
    the mass that must cross it. Under a narrow one mass jumps, so the second treats each bin alone.
    """
    bins = errors.shape[-1]
    between = (shares[..., 1:] + shares[..., :-1]) / 2
    before = jnp.triu(jnp.ones((bins, bins - 1), errors.dtype))
    crossing = dot(errors, before)
    return jnp.stack([dot(crossing / between, before.T), errors / shares])


def _tilt(values: Histograms, shares: Histograms) -> Histograms:
    """The straight line in each potential. Where the mean is fixed, it could only drift."""
    place = jnp.arange(values.shape[1], dtype=values.dtype)[None]
    place = place - (shares * place).sum(axis=1, keepdims=True) / shares.sum(axis=1, keepdims=True)
    along, length = ((shares * place * x).sum(axis=1, keepdims=True) for x in (values, place))
    return place * along / length
