"""The default update of cliques' potentials: iterative scaling, kept from overshooting.

Each code moves by about the logarithm of its share's ratio to the observed one, so rare codes are
learnt as fast as common ones.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from frame_jax._base.pytrees import pytree
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.model import Histograms

_RATE, _DAMPING, _SHARE_FLOOR, _MARGINAL = 0.5, 2.0, 0.02, 0.5
_ADAPTATION, _WANTED_AGREEMENT, _LEAST_GAIN = 0.5, 0.2, 0.03


@pytree
class Scaling:
    """Each feature's last correction, and the share of it that is taken."""

    last: Histograms
    gains: Float[Array, "features 1"]


def init(potentials: Histograms) -> Scaling:
    """Before any step."""
    return Scaling(jnp.zeros_like(potentials), jnp.full_like(potentials[:, :1], 0.5))


def update(
    state: Scaling, gradient: Histograms, shares: Histograms, layout: Layout, levels: int
) -> tuple[Histograms, Scaling]:
    """The change of the potentials, from their gradient and about the mass of each code."""
    moving = jnp.maximum(gradient.any(axis=1).sum(dtype=jnp.float32), 1)
    floor = _SHARE_FLOOR * jnp.square(shares).sum(axis=1, keepdims=True) + 1e-9
    correction = -gradient / (shares + floor)
    # Every co-occurrence sees an error of the grey levels, and together they would overshoot it.
    for group in layout.groups:
        order = group.offsets.shape[1]
        if group.kind == "levels" and order > 1:
            own = group.rows, slice(levels**order)
            tables = (x[own].reshape(-1, *[levels] * order) for x in (correction, shares))
            part = _marginal_part(*tables).reshape(len(group.rows), -1)
            correction = correction.at[own].add(part * (_MARGINAL / jnp.sqrt(moving) - 1))

    def product(first: Array, second: Array) -> Array:
        return (shares * first * second).sum(axis=1, keepdims=True)

    # Corrections that turn back at each step are too long.
    lengths = jnp.sqrt(product(correction, correction) * product(state.last, state.last))
    agreement = product(correction, state.last) / (lengths + 1e-20) - _WANTED_AGREEMENT
    gains = state.gains * jnp.exp(jnp.where(lengths > 0, _ADAPTATION * agreement, 0))
    gains = jnp.clip(gains, _LEAST_GAIN, 1)
    # The second term damps the slow swing of a chain that lags.
    change = _RATE * correction + _DAMPING * (correction - state.last)
    return gains * change / jnp.sqrt(moving), Scaling(correction, gains)


def _marginal_part(tables: Array, shares: Array) -> Array:
    """About the part of each table that is a sum of functions of one pixel."""
    axes, rest = [*range(1, tables.ndim)], tables
    for axis in axes + axes[-2::-1]:
        others = tuple(k for k in axes if k != axis)
        mass = shares.sum(others, keepdims=True)
        rest -= (rest * shares).sum(others, keepdims=True) / (mass + 1e-9)
    return tables - rest
