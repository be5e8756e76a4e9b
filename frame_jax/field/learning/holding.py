"""The probes of a field's fit, which make the model keep its texture."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from frame_jax.maxent import loop
from frame_jax.maxent.probes import Probes

import os; E = lambda k, v: type(v)(os.environ.get(k, v))  # TUNE


def with_probes(key: PRNGKeyArray, run: loop.Run, life: int) -> loop.Run:
    """The loop with probes that start in turn at the darkest level, the lightest, and noise."""
    model, chains = run.state.model, run.state.chains
    levels, shape = model.features[0].levels, chains.shape[1:]  # type: ignore[attr-defined]
    noise = jax.random.randint(key, shape, 0, levels, chains.dtype)
    starts = jnp.stack([jnp.zeros_like(noise), jnp.full_like(noise, levels - 1), noise])
    probes = Probes(chains, model.observed, starts, E("W", 0.1), E("LIFE", life))
    return loop.begin(run.state, run.notes, probes)
