"""Probes: chains that start again and again far from the data, so that learning sees other phases."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import on_cpu, pytree, static
from frame_jax._base.parallel import Devices
from frame_jax.maxent.learner import Info, State, sample
from frame_jax.maxent.model import Statistics, position

# The share of all the starts in the gradient, and the part of a life that a probe's mean recalls.
_WEIGHT, _MEMORY = 0.2, 0.5
# Every probe is far from the data at first, so this part of its life does not count.
_UNCOUNTED = 0.15


@pytree
class Probes:
    """A second set of chains, whose statistics have a small share in the gradient.

    Persistent chains stay in the data's phase, so their gradient says nothing of any other. A blank
    or a crystalline phase can then come to hold most of the probability. The probes start afresh
    after `life` steps, at the next of `K` starts, and `P[k]` is the running mean of their statistics
    from start `k`. With the chains' statistics `H`, the expectation in the gradient becomes

        H + 0.2 / K * sum over k of (P[k] - H), of those k with <potentials, P[k] - H> < 0.

    Probes that fall into the data's phase change nothing. One that stays in a phase of less energy
    raises that phase, until it melts or has as much energy as the data's. Probes of more energy
    are left out: they are mostly only young, and raising them would push the chains to order. The
    method is our own. Du and Mordatch (2019) restart some chains from noise for a like reason.

    Attributes:
        chains: A sampler's state for each of the learner's chains.
        found: `P`, with the starts on the first axis of each array.
        starts: Sampler's states, stacked on a first axis.
        life: The number of steps from one start to the next.
    """

    chains: Any
    found: Statistics
    starts: Any
    life: int = static()

    def sample(
        self, key: PRNGKeyArray, state: State, count: Array, devices: Devices | None
    ) -> tuple["Probes", Any, Info]:
        """The probes after the step `count`, and then what `learner.sample` gives."""
        kinds, (turn, age) = len(position(self.starts)), jnp.divmod(count, self.life)

        def paired(own: Array, probe: Array, starts: Array) -> Array:
            return jnp.stack([own, jnp.where(age == 0, starts[turn % kinds][None], probe)])

        # As one map, the sampler is compiled once, and an accelerator runs both at a time.
        both = jax.lax.map(
            lambda x: sample(x[0], state.model, x[1], devices),
            (jax.random.split(key), jax.tree.map(paired, state.chains, self.chains, self.starts)),
            batch_size=None if on_cpu() else 2,
        )
        (chains, info), (probes, seen) = (jax.tree.map(lambda x, k=k: x[k], both) for k in (0, 1))
        rate = (age >= _UNCOUNTED * self.life) / jnp.float32(_MEMORY * self.life)
        found = tuple(
            old.at[turn % kinds].add(rate * (new - old[turn % kinds]))
            for old, new in zip(self.found, seen.synthesised, strict=True)
        )
        return dataclasses.replace(self, chains=probes, found=found), chains, info

    def expected(self, potentials: Statistics, synthesised: Statistics) -> Statistics:
        """The expectation in the gradient, given the statistics of the learner's own chains."""

        def pull(found: Statistics) -> Statistics:
            gaps = tuple(map(jnp.subtract, found, synthesised))
            rise = sum((x * gap).sum() for x, gap in zip(potentials, gaps, strict=True))
            return tuple(jnp.where(rise < 0, gap, 0) for gap in gaps)

        pulls = jax.vmap(pull)(self.found)
        return tuple(x + _WEIGHT * own.mean(0) for x, own in zip(synthesised, pulls, strict=True))
