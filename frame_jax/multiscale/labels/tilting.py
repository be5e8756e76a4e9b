"""The statistics of a label image's texture at other phase fractions."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from frame_jax._base import compiled, dot
from frame_jax.multiscale.goals import Goal, goal_of
from frame_jax.multiscale.labels.patterns import with_means
from frame_jax.multiscale.model import WINDOW, Model, Octave, Phases
from frame_jax.multiscale.statistics.textons import Textons

# Holds the tilt back where few textons would remain.
_RIDGE = 0.01


def in_own_order(phases: Phases, fractions: tuple[float, ...]) -> Array:
    """Fractions that are given in rising order of the values, in the model's order."""
    return jnp.asarray(fractions, jnp.float32)[jnp.argsort(jnp.lexsort(phases.values.T[::-1]))]


def goal_at(model: Model, axes: int, fractions: object) -> Goal:
    """A model's goal, at the option `fractions` if that gives numbers.

    All statistics but the textons are known only at the exemplar's fractions, and are left out.
    """
    if model.phases is None or not isinstance(fractions, tuple):
        return goal_of([model], axes)
    mean = dot(in_own_order(model.phases, fractions), model.phases.codes)
    octaves, planes = _tilted((model.octaves, model.planes), mean)
    # Chaining would round a rare phase away, and its patterns could not then be matched.
    has_patterns = len(fractions) == 2 and model.phases.crossing is None
    tilted = dataclasses.replace(model, octaves=octaves, planes=planes)
    return goal_of([tilted], axes, (Textons.unchained if has_patterns else Textons.of,))


@compiled()
def _tilted(octaves: tuple, mean: Array) -> tuple:
    """The histograms of textons nearest to the exemplar's whose windows have that mean pixel.

    What the shares of the textons cannot reach is added to every window.
    """

    def tilt(octave: Octave) -> Octave:
        means = (octave.textons + octave.mean[None]).reshape(-1, WINDOW**2, len(mean)).mean(axis=1)
        shares = with_means(jnp.log(octave.shares), means, mean, ridge=_RIDGE, penalty=_RIDGE)
        rest = jnp.tile(mean - dot(shares, means), WINDOW**2)
        return dataclasses.replace(octave, shares=shares, mean=octave.mean + rest, statistics=None)

    return jax.tree.map(tilt, octaves, is_leaf=lambda x: isinstance(x, Octave))
