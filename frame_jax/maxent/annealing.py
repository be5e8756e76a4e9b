"""Bounds on a normalising constant, by annealing in both directions.

Let `q` be a base that can be drawn from, and `V = energy + log q`. A chain moves through the
distributions `q exp(-beta V)`, and its work is `W = sum of V(x) * (the change of beta)`.

    From `q`, as `beta` rises to 1:             the mean of exp(-W) is Z        (Neal, 2001)
    From the model, as `beta` falls to 0:       the mean of exp(-W) is 1 / Z

By Markov's inequality, the first gives a lower bound on `log Z` and the second an upper one,
however slowly the chain mixes. This is bidirectional Monte Carlo (Grosse, Ghahramani and Adams,
2015). The second needs a sample of the model, and a chain gives a sample of only one of its phases.
So chains start from several images, each phase that they find is bounded from a base that resembles
it, and the upper bounds are added.
"""

import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import compiled, tree_where
from frame_jax.histograms import distance

# The probability that the lower bound is too high, and likewise that the upper one is too low.
_RISK = 0.005
# The default effort, which `effort` divides among steps and chains.
_FEWEST_STEPS, _MOST_STEPS, _MOST_CHAINS = 64, 2048, 32
# A start is tried with 1/64 of the steps, and then with 4 times as many while it may matter.
_TRIALS = 4
# The nats for each value that a phase may gain after one step of settling.
_GROWTH = 0.04
# The histograms of one phase differ by less than this, beyond chance.
_ALIKE = 0.25


class Estimate(NamedTuple):
    """An interval for `log Z`, the logarithm of a model's normalising constant.

    Attributes:
        log_z: The middle of the interval.
        error: Half of its width, which is 0 where `log Z` is exact.
        effective: The effective number of chains behind `low`, `(sum of w)^2 / sum of w^2` for
            their weights `w`. It is 1 where `log Z` is exact. The interval holds whatever it is.
    """

    log_z: Array
    error: Array
    effective: Array

    @property
    def low(self) -> Array:
        """The lower end of the interval."""
        return self.log_z - self.error

    @property
    def high(self) -> Array:
        """The upper end of the interval."""
        return self.log_z + self.error


class Move(NamedTuple):
    """A chain after a step.

    Attributes:
        chain: Its state.
        energy: The energy of its signal.
        log_base: `log q` of its signal.
        work: That of the step itself, which is 0 if it leaves the distribution invariant.
    """

    chain: Any
    energy: Array
    log_base: Array
    work: Array


class Path(Protocol):
    """The distributions `q exp(-beta V)` and their sampler, as a pytree.

    `shares` is a histogram of a phase's values, from which the path may choose its base `q`.
    """

    @property
    def size(self) -> Any:
        """The number of values that may change."""

    def start(self, key: PRNGKeyArray, signal: Array) -> Any:
        """A chain at the signal."""

    def redraw(self, key: PRNGKeyArray, chain: Any, shares: Array) -> Any:
        """The chain, moved to an exact draw from the base."""

    def move(self, key: PRNGKeyArray, chain: Any, shares: Array, beta: Array, tune: Array) -> Move:
        """A step at `beta`. The sampler may adapt to the chain only if `tune` is True."""

    def shares(self, chain: Any) -> Array:
        """The histogram of the chain's values."""


def exact(log_z: Array) -> Estimate:
    """The interval of a known value."""
    return Estimate(jnp.float32(log_z), jnp.float32(0), jnp.float32(1))


def code_length(given: Estimate, total: Estimate, pixels: int) -> tuple[Array, Array]:
    """The interval of `-log2(given / total) / pixels`, which is never negative."""
    ends = total.low - given.high, total.high - given.low
    low, high = (jnp.maximum(each, 0) / (pixels * math.log(2)) for each in ends)
    return low, high


def effort(moves: float, size: int, chains: int | None, steps: int | None) -> tuple[int, int]:
    """The chains and the steps: those given, or those whose product is about `moves`.

    Each bound is off by about `2 * size / steps + 8 / chains`, which the default makes least.
    """
    chains = chains or int(np.clip(math.sqrt(4 * moves / size), 1, _MOST_CHAINS))
    return chains, steps or int(np.clip(moves / chains, _FEWEST_STEPS, _MOST_STEPS))


class _Phase(NamedTuple):
    """What the chains from one start have found. Only a whole trial gives an energy."""

    shares: Array
    energy: Array
    low: Array
    high: Array
    effective: Array


@compiled("chains", small_kernels=True)
def bracket(key: PRNGKeyArray, path: Path, starts: Array, chains: int, steps: int) -> Estimate:
    """Bounds `log Z` at the end of a path.

    The first start gets all the steps. Each of the others gets short trials, and longer ones until
    its upper bound falls below the greatest so far, or its chains fall into a known phase. Once
    chains have left a regular start, the middle of their interval stands in for that bound.

    Args:
        key: Source of the chains' draws.
        path: The distributions and their sampler.
        starts: Signals from which to look for phases: the likeliest, noise, and regular ones.
        chains: The number of chains from each start.
        steps: The number of values of `beta` in each direction.
    """

    def explore(place: Array, phases: _Phase) -> _Phase:
        start_key, trial_key = jax.random.split(jax.random.fold_in(key, place))

        def goes_on(carry: tuple[Array, Any, _Phase]) -> Array:
            number, _, found = carry
            # Chains that have had few steps to settle may still gain some probability.
            growth = _GROWTH * path.size / _rest(length(number - 1))
            return (number < _TRIALS) & (found.high + growth > phases.high.max())

        def one(carry: tuple[Array, Any, _Phase]) -> tuple[Array, Any, _Phase]:
            number, state, _ = carry
            own, is_whole = jax.random.fold_in(trial_key, number), number == _TRIALS - 1
            state, found = _trial(own, path, state, phases, length(number), is_whole)
            # Chains that leave their start mostly melt into a known phase, but so slowly that it
            # would take most of the time to wait for their loose upper bound to fall.
            has_left = ~is_whole & (place > 1) & (distance(found.shares, origin).min() > _ALIKE)
            high = jnp.where(has_left, (found.low + found.high) / 2, found.high)
            return number + 1, state, found._replace(high=high)

        state = jax.vmap(path.start, (0, None))(jax.random.split(start_key, chains), starts[place])
        origin = path.shares(jax.tree.map(lambda x: x[0], state))[None]
        first = jnp.where(place == 0, _TRIALS - 1, 0), state, unknown
        found = jax.lax.while_loop(goes_on, one, first)[2]
        return jax.tree.map(lambda known, new: known.at[place].set(new), phases, found)

    def length(number: Array) -> Array:
        return jnp.maximum(steps >> 2 * (_TRIALS - 1 - number), 1)

    bins = jax.eval_shape(lambda: path.shares(path.start(key, starts[0]))).shape
    blank = jnp.ones((chains, *bins), jnp.float32)
    unknown = _Phase(blank, *jnp.float32([np.inf, -np.inf, np.inf, 1]))
    none = jax.tree.map(lambda x: jnp.stack([x] * len(starts)), unknown._replace(high=unknown.low))
    phases = jax.lax.fori_loop(0, len(starts), explore, none)
    low, high = phases.low.max(), jax.nn.logsumexp(phases.high)
    # If the bounds cross, it is the upper one that has failed, since the lower assumes nothing.
    error = abs(high - low) / 2
    return Estimate(low + error, error, phases.effective[phases.low.argmax()])


def _trial(
    key: PRNGKeyArray, path: Path, state: Any, known: _Phase, steps: Array, is_whole: Array
) -> tuple[Any, _Phase]:
    """Settles the chains, anneals fresh ones forwards, settles again and anneals backwards.

    It goes on from whichever chains have the less energy, since their reverse work gives the
    greater bound. Only a whole trial settles twice. The four legs share one loop, so that the
    sampler is compiled once.
    """
    chains = len(jax.tree.leaves(state)[0])
    lengths = jnp.stack([_rest(steps), steps, _rest(steps) * is_whole, steps])

    def leg(carry: tuple, place: Array) -> tuple[tuple, Array]:
        settled, shares, energy, is_new = carry
        is_forward, is_rest, length = place == 1, place % 2 == 0, lengths[place] * is_new
        keys = jax.random.split(jax.random.fold_in(key, place), (2, chains))
        base = shares.mean(axis=0)
        fresh = jax.vmap(path.redraw, (0, 0, None))(keys[0], settled, base)

        def beta(count: Array) -> Array:
            part = jnp.float32(jnp.where(is_forward, count, steps - count) / steps)
            return jnp.where(is_rest, 1, part)

        def step(count: Array, carry: tuple) -> tuple:
            state, energies, jumps, first, work = carry
            own = jax.vmap(jax.random.fold_in, (0, None))(keys[1], count)
            move = jax.vmap(path.move, (0, 0, None, None, None))
            found = move(own, state, base, beta(count), is_rest)
            excess = found.energy + found.log_base
            first = jnp.where(count == 0, excess, first)
            # Less its first term, the sum stays small enough for float32.
            work += found.work + (excess - first) * (beta(count + 1) - beta(count))
            jumps += jnp.where(count == 0, 0, jnp.square(found.energy - energies))
            return found.chain, found.energy, jumps, first, work

        start = tree_where(is_forward, fresh, settled), *jnp.zeros((4, chains), jnp.float32)
        state, energies, jumps, first, work = jax.lax.fori_loop(0, length, step, start)
        is_kept = (length > 0) & (is_rest | is_forward & (energies.mean() < energy))
        now = state, jax.vmap(path.shares)(state), energies.mean()
        settled, shares, energy = tree_where(is_kept, now, (settled, shares, energy))
        # The energy of a chain that is still settling jumps by more than chance.
        chance = jnp.sqrt(jnp.minimum(jumps.mean() / length, path.size) / chains)
        is_new &= (place > 0) | ~_is_known(shares, energy + 4 * chance, known, path.size)
        return (settled, shares, energy, is_new), work + jnp.where(is_forward, first, -first)

    start = state, jnp.ones_like(known.shares[0]), jnp.float32(0), jnp.bool_(True)
    (settled, shares, energy, is_new), works = jax.lax.scan(leg, start, jnp.arange(4))
    return settled, _Phase(
        shares,
        jnp.where(is_whole & is_new, energy, np.inf),
        jnp.where(is_new, _lower_bound(-works[1], _TRIALS * len(known.low)), -np.inf),
        jnp.where(is_new, -_lower_bound(-works[3], _TRIALS), -np.inf),
        1 / jnp.square(jax.nn.softmax(-works[1])).sum(),
    )


def _rest(steps: Array) -> Array:
    """The steps in which the chains of a trial settle."""
    return steps // 8 + 2


def _is_known(shares: Array, energy: Array, known: _Phase, size: Array) -> Array:
    """Whether all chains of a known phase have about this histogram, and less energy than this.

    Along one path, the chains of less energy give the greater bound, so these would add nothing.
    """
    distances = distance(known.shares, shares.mean(axis=0)[None, None]).max(axis=1)
    is_alike = distances < _ALIKE + jnp.sqrt(shares.shape[1] / size) / 2
    return (is_alike & (known.energy < energy)).any()


def _lower_bound(log_weights: Float[Array, " chains"], tries: int) -> Array:
    """A bound on `log m`, from independent weights whose mean is `m`. It is one of `tries` bounds.

    The weights' product has the mean `m ** chains`. By Markov's inequality, it exceeds that by the
    factor `1 / risk` with a probability of at most `risk`.
    """
    return (log_weights.sum() - math.log(tries / _RISK)) / len(log_weights)
