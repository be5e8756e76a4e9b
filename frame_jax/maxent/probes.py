"""Probes: chains that start again and again far from the data, so that learning sees other phases."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import on_cpu, pytree, static
from frame_jax._base.parallel import Devices
from frame_jax.maxent.learner import Info, State, sample
from frame_jax.maxent.model import Statistics, position

# Every probe is far from the data at first, so this part of its life does not count.
_UNCOUNTED = 0.15
# Nor does a probe whose energy at each site is this far above the chains'. Its phase is improbable,
# and raising it for ever would only make the potentials large.
import os
_HARMLESS = float(os.environ.get("HARM", 1.0))


@pytree
class Probes:
    """A second set of chains, whose statistics have a small share in the gradient.

    Persistent chains stay in the data's phase, so their gradient says nothing of any other. A blank
    or a crystalline phase can then come to hold most of the probability. Each probe starts afresh
    after `life` steps, at the next of the `starts`, and the expectation in the gradient becomes

        E[H] = (1 - weight) H_chains + weight * running mean of H_probes.

    Probes that fall into the data's phase change nothing. One that stays in another phase raises
    that phase's energy until it no longer can. The running mean remembers a whole round of the
    starts, so that the averaged potentials repel all of them at once. The method is our own. Du and
    Mordatch (2019) restart a part of their chains from noise for a like reason.

    Attributes:
        chains: A sampler's state for each of the learner's chains.
        found: The running mean of their statistics.
        starts: Sampler's states, stacked on a first axis.
        weight: Their share of the gradient.
        life: The number of steps from one start to the next.
    """

    chains: Any
    found: Statistics
    starts: Any
    weight: float = static()
    life: int = static()

    def sample(
        self, key: PRNGKeyArray, state: State, count: Array, devices: Devices | None
    ) -> tuple["Probes", Any, Info]:
        """The probes after the step `count`, and then what `learner.sample` gives."""
        kinds, (turn, age) = len(position(self.starts)), jnp.divmod(count, self.life)
        which = (turn + jnp.arange(len(position(self.chains)))) % kinds

        def paired(own: Array, probe: Array, starts: Array) -> Array:
            return jnp.stack([own, jnp.where(age == 0, starts[which], probe)])

        # As one map, the sampler is compiled once, and an accelerator runs both at a time.
        both = jax.lax.map(
            lambda x: sample(x[0], state.model, x[1], devices),
            (jax.random.split(key), jax.tree.map(paired, state.chains, self.chains, self.starts)),
            batch_size=None if on_cpu() else 2,
        )
        (chains, info), (probes, seen) = (jax.tree.map(lambda x, k=k: x[k], both) for k in (0, 1))
        rise = sum(
            (potentials * (own - other)).sum()
            for potentials, own, other in zip(
                state.model.potentials, seen.synthesised, info.synthesised, strict=True
            )
        )
        counts = (age >= _UNCOUNTED * self.life) & (rise < _HARMLESS)
        news = jax.tree.map(lambda *x: jnp.where(counts, *x), seen.synthesised, info.synthesised)
        found = optax.incremental_update(news, self.found, 1 / (kinds * self.life))
        return dataclasses.replace(self, chains=probes, found=found), chains, info

    def expected(self, synthesised: Statistics) -> Statistics:
        """The expectation in the gradient, given the statistics of the learner's own chains."""
        return optax.incremental_update(self.found, synthesised, self.weight)  # type: ignore[return-value]
