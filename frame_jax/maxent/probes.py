"""Probes: chains that keep starting far from the data, so that learning sees other phases."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax._base import apart, on_cpu, pytree, static
from frame_jax._base.parallel import Devices
from frame_jax.maxent.learner import Info, State, sample
from frame_jax.maxent.model import Statistics, position

# A phase that the probes remember has been raised enough at this much more energy a site.
_ENOUGH = 0.25
# Every probe is far from the data at first, so this part of its life does not count.
_UNCOUNTED = 0.15


@pytree
class Probes:
    """A second set of chains, whose statistics have a small share in the gradient.

    Persistent chains stay in the data's phase, so their gradient says nothing of any other. A blank
    or a crystalline phase can then come to hold most of the probability. The probes start afresh
    every `life` steps, at the next of `K` starts. `P[k]` is a running mean over the lives from
    start `k`: of the probes' statistics while they have less energy than the chains, and else of
    the chains' own, `H`. The expectation in the gradient becomes

        H + weight / K * sum over k of (P[k] - H),

    without any `k` for which `P[k]` now has 0.25 more energy a site than `H`. So probes that fall
    into the data's phase change nothing, and one that stays in a phase of less energy raises it.
    Probes of more energy are mostly only young, and raising them would push the chains to order.
    The method is our own. Du and Mordatch (2019) restart some chains from noise for a like reason.

    Attributes:
        chains: A sampler's state for each of the learner's chains.
        found: `P`, with the starts on the first axis of each array.
        starts: Sampler's states, stacked on a first axis.
        coldness: For each start, a factor on the potentials that its probes sample.
        weight: The share of all the starts in the gradient.
        life: The number of steps from one start to the next.
    """

    chains: Any
    found: Statistics
    starts: Any
    coldness: Array
    weight: float = static()
    life: int = static()

    def sample(
        self,
        key: PRNGKeyArray,
        state: State,
        count: Array,
        is_on: ArrayLike,
        devices: Devices | None,
    ) -> tuple["Probes", Any, Info]:
        """The probes after the step `count`, and then what `learner.sample` gives.

        Unless `is_on`, the probes are of no use, and a CPU spares their work.
        """
        kinds, (turn, age) = len(position(self.starts)), jnp.divmod(count, self.life)

        def paired(own: Array, probe: Array, starts: Array) -> Array:
            return jnp.stack([own, jnp.where(age == 0, starts[turn % kinds][None], probe)])

        def advance(inputs: tuple) -> tuple[Any, Info]:
            own, factor, chains, is_due = inputs
            potentials = tuple(factor * each for each in state.model.potentials)
            model = dataclasses.replace(state.model, potentials=potentials)
            work = functools.partial(sample, own, model, chains, devices)
            return work() if devices else apart(is_due, work)

        factors = jnp.stack([jnp.float32(1), self.coldness[turn % kinds]])
        pairs = jax.tree.map(paired, state.chains, self.chains, self.starts)
        # As one map, the sampler is compiled once, and an accelerator runs both at a time.
        inputs = jax.random.split(key), factors, pairs, jnp.stack([True, is_on])
        both = jax.lax.map(advance, inputs, batch_size=None if on_cpu() else 2)
        (chains, info), (probes, seen) = (jax.tree.map(lambda x, k=k: x[k], both) for k in (0, 1))
        rise = _rise(state.model.potentials, seen.synthesised, info.synthesised)
        counts, found = (age >= _UNCOUNTED * self.life) & (rise < 0), []
        for old, new, own in zip(self.found, seen.synthesised, info.synthesised, strict=True):
            change = jnp.where(counts, new, own) - old[turn % kinds]
            found.append(old.at[turn % kinds].add(change / self.life))
        return dataclasses.replace(self, chains=probes, found=tuple(found)), chains, info

    def expected(self, potentials: Statistics, synthesised: Statistics) -> Statistics:
        """The expectation in the gradient, given the statistics of the learner's own chains."""

        def pull(found: Statistics) -> Statistics:
            is_due = _rise(potentials, found, synthesised) < _ENOUGH
            return jax.tree.map(lambda x, own: is_due * (x - own), found, synthesised)

        pulls = jax.vmap(pull)(self.found)
        return jax.tree.map(lambda x, own: x + self.weight * own.mean(0), synthesised, pulls)


def _rise(potentials: Statistics, first: Statistics, second: Statistics) -> Array:
    """How much more energy a site has with the first statistics than with the second."""
    terms = zip(potentials, first, second, strict=True)
    return jnp.asarray(sum((weights * (a - b)).sum() for weights, a, b in terms))
