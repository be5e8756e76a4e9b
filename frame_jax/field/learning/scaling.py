"""The default update of cliques' potentials: iterative scaling, kept from overshooting."""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from frame_jax._base import pytree
from frame_jax.field.features.clique_counts import CliqueCounts

_RATE, _DAMPING, _FLOOR, _MARGINAL = 0.5, 2.0, 0.02, 0.5
_ADAPTATION, _WANTED_AGREEMENT, _LEAST_GAIN = 0.5, 0.2, 0.03


@pytree
class Scaling:
    """Each clique's last correction, and the fraction of it that is taken."""

    last: Float[Array, "cliques bins"]
    gains: Float[Array, "cliques 1"]

    @classmethod
    def start(cls, potentials: Array) -> Self:
        """The memory before any step."""
        return cls(jnp.zeros_like(potentials), jnp.full_like(potentials[:, :1], 0.5))

    def update(
        self, feature: CliqueCounts, gradient: Array, observed: Array, synthesised: Array, _: Any
    ) -> tuple[Array, "Scaling"]:
        """Moves each code by about the logarithm of its probability's ratio to the observed one.

        For each of the `n` cliques that are being learnt, with the gradient `g`, and `p` the mean
        of the observed and the synthesised histogram:

            c[t] = -g / (p + 0.02 sum of p^2)
            lambda += gain (0.5 c[t] + 2 (c[t] - c[t - 1])) / sqrt(n)

        So rare codes are learnt as fast as common ones, and the second term damps the slow swing of
        a chain that lags. Each step multiplies the gain by `exp((cos(c[t], c[t - 1]) - 0.2) / 2)`,
        within 0.03 and 1. The part of a co-occurrence's `c` that is a sum of functions of one pixel
        is first multiplied by `0.5 / sqrt(n)`. That, the damping and the gains are our own.
        """
        mass = (observed + synthesised) / 2
        moving = jnp.maximum(gradient.any(axis=1).sum(dtype=jnp.float32), 1)
        floor = _FLOOR * jnp.square(mass).sum(axis=1, keepdims=True) + 1e-9
        correction = -gradient / (mass + floor)
        # Every co-occurrence sees an error of the grey levels, and together they would overshoot.
        for group in feature.groups:
            if group.kind == "levels" and (order := group.offsets.shape[1]) > 1:
                own = group.rows, slice(group.codes)
                tables = (x[own].reshape(-1, *[feature.levels] * order) for x in (correction, mass))
                part = _marginal_part(*tables).reshape(len(group.rows), -1)
                correction = correction.at[own].add(part * (_MARGINAL / jnp.sqrt(moving) - 1))

        def product(first: Array, second: Array) -> Array:
            return (mass * first * second).sum(axis=1, keepdims=True)

        # Corrections that turn back at each step are too long.
        lengths = jnp.sqrt(product(correction, correction) * product(self.last, self.last))
        agreement = product(correction, self.last) / (lengths + 1e-20) - _WANTED_AGREEMENT
        gains = self.gains * jnp.exp(jnp.where(lengths > 0, _ADAPTATION * agreement, 0))
        gains = jnp.clip(gains, _LEAST_GAIN, 1)
        change = _RATE * correction + _DAMPING * (correction - self.last)
        return gains * change / jnp.sqrt(moving), Scaling(correction, gains)


def _marginal_part(tables: Array, mass: Array) -> Array:
    """About the part of each table that is a sum of functions of one pixel."""
    axes, rest = [*range(1, tables.ndim)], tables
    for axis in axes + axes[-2::-1]:
        others = tuple(k for k in axes if k != axis)
        rest -= (rest * mass).sum(others, keepdims=True) / (mass.sum(others, keepdims=True) + 1e-9)
    return tables - rest
