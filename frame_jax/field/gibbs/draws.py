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
    within, fresh = ((bits >> 9) * 2 + 1).astype(jnp.float32)[..., None] / 2**24
    columns = _weights(energies, temperature)

    def total(share: Callable[[int], Array]) -> Array:
        return functools.reduce(jnp.add, (share(k) * x for k, x in enumerate(columns)))

    own, whole = old[:, None], functools.reduce(jnp.add, columns)
    reflected = total(lambda k: jnp.where(own == k, within, own < k)) / whole
    is_outer = jnp.maximum(abs(reflected - 0.5), abs(fresh - 0.5)) > 0.5 - outer
    return _level_at(columns, whole * jnp.where(is_outer, fresh, reflected))


def _choose(bits: Array, energies: Float[Array, "batch count"], temperature: ArrayLike) -> Array:
    """Inverts each pixel's cumulative distribution."""
    uniform = ((bits >> 8) + 1).astype(jnp.float32) / 2**24
    if energies.shape[1] == 2:
        odds = jnp.exp((energies[:, 0] - energies[:, 1]) / jnp.clip(temperature, 1e-30, 1e30))
        return (uniform * (1 + odds) > 1).astype(jnp.int32)
    columns = _weights(energies, temperature)
    return _level_at(columns, uniform[:, None] * functools.reduce(jnp.add, columns))


def _weights(energies: Float[Array, "batch count"], temperature: ArrayLike) -> list[Array]:
    """Each level's weight, as a column. A draw then compiles to one or two kernels, not five."""
    columns, cold = jnp.split(energies, energies.shape[1], 1), jnp.clip(temperature, 1e-30, 1e30)
    lowest = functools.reduce(jnp.minimum, columns)
    if on_cpu():
        return jnp.split(jnp.exp((lowest - energies) / cold), len(columns), axis=1)
    return [jnp.exp((lowest - each) / cold) for each in columns]


def _level_at(weights: list[Array], goal: Float[Array, "batch 1"]) -> Int[Array, " batch"]:
    """The level at which the running sum of the weights reaches the goal."""
    if not on_cpu():
        return sum(jnp.int32(each < goal) for each in itertools.accumulate(weights[:-1]))[:, 0]  # type: ignore[index]
    place = jnp.arange(len(weights) - 1)[None]
    terms = (jnp.where(k <= place, x, 0) for k, x in enumerate(weights[:-1]))
    running = functools.reduce(jnp.add, terms)
    return (running < goal).sum(axis=1, dtype=jnp.int32)
