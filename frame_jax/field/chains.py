"""A discrete field's chain, as `fj.diagnose` runs and measures it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax import histograms
from frame_jax._base import pytree
from frame_jax._signal.colour import nearest_level
from frame_jax.field.conversion import best_sampler, check_sampler, to_maxent
from frame_jax.field.gibbs import running
from frame_jax.field.model import Model
from frame_jax.field.padding import unlabelled
from frame_jax.maxent import diagnostics


@pytree
class Chain(diagnostics.Chain):
    """A chain of level numbers. Its `model` may be padded, so the `field` is what is measured."""

    field: Model

    def start(self, key: PRNGKeyArray, image: Array) -> Any:
        """The level numbers of the nearest colours of the palette."""
        return nearest_level(image, self.field.palette)

    def advance(self, key: PRNGKeyArray, state: Any, steps: Array) -> Any:
        """The state after that many steps. One long step computes the responses only once."""
        return self.model.sampler._scaled(steps).step(key, self.model, state)[0]  # type: ignore[attr-defined]

    def measure(self, state: Any) -> dict[str, Array]:
        """The energy, and each feature's distance from its observed histogram."""
        whole = to_maxent(self.field)
        energy, found = whole.energy_and_statistics(state)
        distances = jnp.concatenate(jax.tree.map(histograms.distance, found, whole.observed))
        is_observed = self.field.observed.any(axis=1)
        return {"energy": energy, "distance": jnp.where(is_observed, distances, jnp.nan)}

    def image(self, state: Any) -> Array:
        """The image of a state, in the colours of the palette."""
        return self.field.palette[state]


def chain_of(model: Model, shape: tuple[int, int], sampler: Any) -> Chain:
    """The field's chain with a sampler that is an object or a name, or else with the faster one."""
    running.check(model, shape)
    check_sampler(sampler)
    kind = best_sampler(model, shape, asked=sampler)
    blank = np.zeros(shape, np.int32)
    padded, _, layout = running.plan(kind, model, blank, "wrap", None)  # type: ignore[arg-type]
    return Chain(to_maxent(padded, layout, kind), unlabelled(model))
