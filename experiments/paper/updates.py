"""Updates of the potentials for histograms whose rare bins matter, as optax optimisers.

Each texton is one site in 500, and its bin needs a potential some hundreds below the common bins'.
The paper's update moves a bin by its error, so that would take about 100,000 steps. A rate that is
larger for all bins freezes the chain. These two give the rare bins longer steps.
"""

from collections.abc import Callable

import jax.numpy as jnp
import optax
from jaxtyping import Array

Target = Callable[[Array], Array]

_PROBABILITY_FLOOR = 1e-4


def by_bins(target: Target) -> optax.GradientTransformation:
    """The paper's update with a rate for each bin, by its probability in that step's `target`.

    As in the paper, a bin that is empty in both histograms never moves.
    """

    def change(error: Array, probabilities: Array) -> Array:
        return -jnp.clip(0.008 * error / probabilities**1.5, -0.5, 0.5)

    return _scaled(target, change)


def by_slopes(target: Target) -> optax.GradientTransformation:
    """Tilts the potential between two bins by the mass that has yet to cross there.

    Mass that is missing from a far peak thus builds a ramp across the empty bins before it.
    """

    def change(error: Array, probabilities: Array) -> Array:
        crossing = jnp.cumsum(error, axis=1)[:, :-1]
        slopes = 0.005 * crossing / jnp.minimum(probabilities[:, 1:], probabilities[:, :-1])
        return jnp.pad(jnp.cumsum(jnp.clip(slopes, -0.1, 0.1), axis=1), [(0, 0), (1, 0)])

    return _scaled(target, change)


def _scaled(
    target: Target, change: Callable[[Array, Array], Array]
) -> optax.GradientTransformation:
    def update(error: Array, count: Array, params: object = None) -> tuple[Array, Array]:
        return change(error, target(count) + _PROBABILITY_FLOOR), count + 1

    return optax.GradientTransformation(lambda _: jnp.zeros((), jnp.int32), update)  # type: ignore[arg-type]
