"""Draws a new level for each pixel of a batch, given the energy of any change."""

import functools
import itertools
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from frame_jax._base import on_cpu

# Up to this many levels, a pixel is drawn from its whole conditional at once.
_MOST_AT_ONCE = 16
# With more, it is drawn among this many candidates in each of a few rounds.
_CANDIDATES = 8


def rounds(levels: int) -> list[int]:
    """The spacing of the candidate levels in each round, coarse to fine."""
    spacings = [1 if levels <= _MOST_AT_ONCE else -(-levels // _CANDIDATES)]
    while spacings[-1] > 1:
        spacings.append(-(-spacings[-1] // _CANDIDATES))
    return spacings


def draw_levels(
    bits: UInt32[Array, "rounds batch"],
    old: Int[Array, " batch"],
    energies: Callable[[Array], Array],
    levels: int,
    temperature: ArrayLike,
) -> Int[Array, " batch"]:
    """New levels that leave each pixel's conditional distribution invariant.

    Each round cuts the levels into parts, in a way that does not depend on the pixel, and draws
    from the conditional within the part that holds the pixel's level.

    Args:
        bits: Random bits. The low 3 place the parts, and the top 24 make the draw.
        old: The present levels.
        energies: From `(batch, candidates)` changes of level to their energies.
        levels: The number of levels.
        temperature: At least 0.
    """
    count = levels if levels <= _MOST_AT_ONCE else _CANDIDATES
    level = old
    for spacing, own in zip(rounds(levels), bits, strict=True):
        if spacing * count >= levels:
            first = level % spacing
        else:
            first = level - spacing * ((level // spacing + (own % count).astype(jnp.int32)) % count)
        offered = first[:, None] + spacing * jnp.arange(count, dtype=jnp.int32)[None]
        is_level = (offered >= 0) & (offered < levels)
        own_energies = jnp.where(is_level, energies(offered - old[:, None]), jnp.inf)
        level = first + spacing * _choose(own, own_energies, temperature)
    return level


def overrelax(
    bits: UInt32[Array, "2 batch"],
    old: Int[Array, " batch"],
    energies: Float[Array, "batch levels"],
    temperature: ArrayLike,
    outer: ArrayLike,
) -> Int[Array, " batch"]:
    """New levels on the far side of each pixel's conditional, which is as reversible as a draw.

    A point `u` is drawn within the present level's part of the cumulative distribution, and the new
    level is the one that holds `1 - u`. The steps are longer than a draw's, so coarse structure
    moves sooner. A second point `v` is drawn anywhere, and is taken instead if either lies within
    `outer` of an end. So an unlikely level is left at once, and an `outer` of 1/2 is a plain draw.
    """
    count, cold = energies.shape[1], jnp.clip(temperature, 1e-30, 1e30)
    within, fresh = ((bits >> 9) * 2 + 1).astype(jnp.float32)[..., None] / 2**24
    lowest = functools.reduce(jnp.minimum, jnp.split(energies, count, axis=1))
    columns = jnp.split(jnp.exp((lowest - energies) / cold), count, axis=1)

    def total(share: Callable[[int], Array]) -> Array:
        return functools.reduce(jnp.add, (share(k) * x for k, x in enumerate(columns)))

    own, whole = old[:, None], functools.reduce(jnp.add, columns)
    reflected = total(lambda k: jnp.where(own == k, within, own < k)) / whole
    is_outer = jnp.maximum(abs(reflected - 0.5), abs(fresh - 0.5)) > 0.5 - outer
    running = total(lambda k: jnp.arange(count - 1)[None] >= k)
    return (running < whole * jnp.where(is_outer, fresh, reflected)).sum(axis=1, dtype=jnp.int32)


def _choose(bits: Array, energies: Float[Array, "batch count"], temperature: ArrayLike) -> Array:
    """Inverts each pixel's cumulative distribution."""
    uniform = ((bits >> 8) + 1).astype(jnp.float32) / 2**24
    cold = jnp.clip(temperature, 1e-30, 1e30)
    if energies.shape[1] == 2:
        odds = jnp.exp((energies[:, 0] - energies[:, 1]) / cold)
        return (uniform * (1 + odds) > 1).astype(jnp.int32)
    # Column by column, so that the draw compiles to one or two kernels rather than five.
    count = energies.shape[1]
    if not on_cpu():
        least = functools.reduce(jnp.minimum, energies.T)
        sums = [*itertools.accumulate(jnp.exp((least - each) / cold) for each in energies.T)]
        return sum((each < uniform * sums[-1]).astype(jnp.int32) for each in sums[:-1])  # type: ignore[return-value]
    lowest = functools.reduce(jnp.minimum, jnp.split(energies, count, axis=1))
    weights = jnp.exp((lowest - energies) / cold)
    columns, place = jnp.split(weights, count, axis=1), jnp.arange(count)[None]
    terms = [jnp.where(k <= place, x, 0) for k, x in enumerate(columns)]
    running = functools.reduce(jnp.add, terms)
    goal = uniform[:, None] * functools.reduce(jnp.add, columns)
    return (running < goal).sum(axis=1, dtype=jnp.int32)
