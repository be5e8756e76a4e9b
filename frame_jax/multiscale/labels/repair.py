"""Changes the fewest labels that it can, until every contact is allowed and fractions are exact.

Each round changes only sites of one colour of a chessboard, so no two of them are neighbours.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from frame_jax.multiscale.model import Phases

Labels = Int[Array, "*sites"]

# A search also ends after this many rounds that change nothing.
_MOST_ROUNDS, _QUIET = 200, 8


def census(labels: Labels, count: int) -> Int[Array, " phases"]:
    """The number of sites of each phase."""
    return jnp.stack([(labels == phase).sum(dtype=jnp.int32) for phase in range(count)])


def repaired(
    phases: Phases,
    scores: Float[Array, "phases *sites"],
    labels: Labels,
    is_free: Bool[Array, "*sites"],
    fractions: Array | None,
    is_held: Array | bool = False,
) -> tuple[Labels, Array]:
    """Labels in which only phases that touch in the exemplar do so, as far as known sites allow.

    Args:
        phases: The model's phases.
        scores: How well each phase suits each site.
        labels: The labels to start from.
        is_free: The sites that may change.
        fractions: If given, the free sites get these, rounded to whole sites.
        is_held: Free sites that count in the fractions, and yet must not change.

    Returns:
        The labels, and whether they have those fractions.
    """
    distances = _distances(phases)
    # Two phases that are `n` contacts apart need `n - 1` others between them.
    faults = jnp.maximum(distances - 1, 0)
    may_change = is_free & ~jnp.asarray(is_held)
    if len(scores) > 2:
        labels = _separated(scores, labels, may_change, faults)
    if fractions is None:
        return labels, jnp.asarray(True)
    sites = is_free.sum(dtype=jnp.int32)
    sizes = jnp.round(fractions * sites).astype(jnp.int32)
    sizes = sizes.at[sizes.argmax()].add(sites - sizes.sum(dtype=jnp.int32))
    sizes -= census(jnp.where(is_free & is_held, labels, -1), len(scores))
    return _balanced(scores, labels, may_change, faults, sizes)


def _distances(phases: Phases) -> Int[Array, "phases phases"]:
    """The fewest contacts that lead from each phase to each other."""
    count = len(phases.values)
    do_touch = phases.contacts.sum(axis=(0, 1)) > 0
    found = jnp.where(do_touch, 1, count) * (1 - np.eye(count, dtype="i"))
    for middle in range(count):
        found = jnp.minimum(found, found[:, middle, None] + found[None, middle])
    return found.astype(jnp.int32)


def around(values: Array) -> Array:
    """The sum over the neighbours of each site."""
    axes = [axis for axis, side in enumerate(values.shape) if side > 1]
    return sum((jnp.roll(values, k, axis) for axis in axes for k in (-1, 1)), 0 * values)


def _chessboard(sides: tuple[int, ...], turn: Array) -> Array:
    """One colour, moved along with the turn. An odd side has a seam, which is left out."""
    total, is_inside = turn, jnp.asarray(True)
    for places, side in zip(jnp.indices(sides, sparse=True), sides, strict=True):
        moved = (places + turn // 2) % side
        total, is_inside = total + moved, is_inside & ((moved < side // 2 * 2) | (side == 1))
    return (total % 2 == 0) & is_inside


def _separated(scores: Array, labels: Labels, is_free: Array, faults: Array) -> Labels:
    """Gives each site with a forbidden contact the best of the phases that have the fewest."""

    def mend(state: tuple[Array, Array, Labels]) -> tuple[Array, Array, Labels]:
        turn, quiet, labels = state
        # Squares make a long fault dearer than two short ones, so a step toward the middle pays.
        costs = jnp.stack([around(jnp.square(row)[labels]) for row in faults])
        own = jnp.take_along_axis(costs, labels[None].astype(jnp.int32), 0)[0]
        best = jnp.argmin(costs - 0.4 * jnp.tanh(scores), axis=0).astype(labels.dtype)
        is_faulty = is_free & (own > 0)
        new = jnp.where(is_faulty & _chessboard(labels.shape, turn), best, labels)
        quiet = jnp.where(is_faulty.any(), (new == labels).all() * (quiet + 1), _MOST_ROUNDS)
        return turn + 1, quiet, new

    start = jnp.int32(0), jnp.int32(0), labels
    return lax.while_loop(lambda x: (x[0] < _MOST_ROUNDS) & (x[1] < _QUIET), mend, start)[2]


def _balanced(
    scores: Array, labels: Labels, is_free: Array, faults: Array, sizes: Array
) -> tuple[Labels, Array]:
    """Moves the cheapest sites from a phase that has too many toward one that has too few."""
    count = len(scores)

    def excess_of(labels: Labels) -> Array:
        return census(jnp.where(is_free, labels, -1), count) - sizes

    def move(state: tuple[Array, ...]) -> tuple[Array, ...]:
        turn, quiet, excess, labels = state
        last = excess.argmin()
        # The nearest phase that has too many gives to the next one on the way.
        way = faults[last] + (np.arange(count) != last)
        source = jnp.where(excess > 0, way * 2**20 - excess.clip(max=2**19), 2**30).argmin()
        goal = jnp.where(faults[source] == 0, way, count).argmin()
        goal = jnp.where(goal == source, last, goal)
        is_open = is_free & (labels == source) & _chessboard(labels.shape, turn)
        is_open &= around(faults[goal][labels]) == 0
        costs = scores[source] - scores[goal]
        chosen = _least(costs, is_open, jnp.minimum(excess[source], -excess[last]))
        labels = jnp.where(chosen, goal.astype(labels.dtype), labels)
        return turn + 1, (quiet + 1) * ~chosen.any(), excess_of(labels), labels

    def is_moving(state: tuple[Array, ...]) -> Array:
        return (state[0] < _MOST_ROUNDS) & (state[1] < _QUIET) & state[2].any()

    start: tuple[Array, ...] = jnp.int32(0), jnp.int32(0), excess_of(labels), labels
    *_, excess, labels = lax.while_loop(is_moving, move, start)
    return labels, ~excess.any()


def _least(costs: Array, is_open: Array, wanted: Array) -> Array:
    """That many of the open sites with the least costs, by bisection, which beats sorting."""
    ranks = jnp.where(is_open, (costs.clip(-7, 7) + 8) * 2**18, 2**23).astype(jnp.int32)

    def narrow(bit: Array, limit: Array) -> Array:
        higher = limit + (1 << (21 - bit)).astype(jnp.int32)
        return jnp.where((ranks < higher).sum() <= wanted, higher, limit)

    limit = lax.fori_loop(0, 22, narrow, jnp.int32(0))
    is_below, is_tied = ranks < limit, ranks == limit
    places = is_tied.ravel().cumsum(dtype=jnp.int32).reshape(ranks.shape)
    return is_below | (is_tied & (places <= wanted - is_below.sum()))
