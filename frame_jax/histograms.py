"""Histograms on evenly spaced bins, and the piecewise functions that are dual to them.

There are two bases. `"hard"` cuts the range into equal bins. `"linear"` puts a knot at each end of
the range and evenly between, and divides a value between its two nearest knots. Either way values
outside the range count at its ends, and

    lookup(values, table, limits).mean() == table @ histogram(values, limits, len(table))
"""

from collections.abc import Sequence
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from frame_jax._base import InputError, check_choice, check_integer, check_key, dot

__all__ = ["diffuse", "distance", "histogram", "lookup", "match", "smooth"]

Basis = Literal["linear", "hard"]
BASES = ("linear", "hard")


def histogram(
    values: ArrayLike,
    limits: ArrayLike | tuple[float, float],
    bins: int,
    *,
    basis: Basis = "linear",
    smoothing: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Float[Array, " bins"]:
    """The fraction of the values at each bin.

    Args:
        values: The values to count, in an array of any shape.
        limits: The low and the high end of the range.
        bins: The number of bins or knots.
        basis: `"linear"` interpolates between evenly spaced knots. `"hard"` uses equal bins. Only
            the first is differentiable in the values.
        smoothing: If given, the standard deviation in bin widths of a Gaussian with which `smooth`
            is applied to the result.
        weights: A weight for each value, such as a mask. If all are 0, so is the histogram.
    """
    flat = jnp.asarray(values, jnp.float32).ravel()
    mass = jnp.ones_like(flat) if weights is None else jnp.asarray(weights, jnp.float32).ravel()
    # A dense sum, since a float scatter-add has no fixed order on a GPU.
    totals = (bin_weights(flat, limits, bins, basis) * mass[:, None]).sum(axis=0)
    result = totals / jnp.where(mass.sum() > 0, mass.sum(), 1)
    return result if smoothing is None else smooth(result, smoothing)


def lookup(
    values: ArrayLike,
    table: Float[ArrayLike, " bins"],
    limits: ArrayLike | tuple[float, float],
    *,
    basis: Basis = "linear",
    smoothing: ArrayLike | None = None,
) -> Array:
    """A potential at each of the values: `table` interpolated, and constant outside `limits`.

    Args:
        values: The responses at which to evaluate the potential, in an array of any shape.
        table: The potential's value at each knot or in each bin.
        limits: The low and the high end of the range.
        basis: `"linear"` interpolates between evenly spaced knots. `"hard"` uses equal bins.
        smoothing: If given, the standard deviation in bin widths of a Gaussian that smooths the
            table first.

    Returns:
        An array with the shape of `values`.
    """
    table = jnp.asarray(table, jnp.float32)
    if smoothing is not None:
        table = dot(table, _gaussian(len(table), smoothing))
    index, fraction = _locate(jnp.asarray(values, jnp.float32), limits, len(table), basis)
    if basis == "hard":
        return table[index]
    return table[index] * (1 - fraction) + table[index + 1] * fraction


def smooth(histograms: Float[ArrayLike, "*count bins"], sigma: ArrayLike) -> Array:
    """Spreads each bin's mass by a Gaussian of `sigma` bin widths, reflected at the ends.

    Args:
        histograms: One or more histograms, with the bins along the last axis.
        sigma: The standard deviation of the Gaussian, in bin widths.

    Returns:
        Histograms of the same shape and the same total mass.
    """
    histograms = jnp.asarray(histograms, jnp.float32)
    return dot(histograms, _gaussian(histograms.shape[-1], sigma).T)


def diffuse(histograms: Float[ArrayLike, "*count bins"], time: ArrayLike) -> Array:
    """Runs the heat equation `dH/dt = H[i-1] - 2 H[i] + H[i+1]`, with reflecting ends.

    Args:
        histograms: One or more histograms, with the bins along the last axis.
        time: How long the equation runs. Away from the ends, a bin's mass spreads with a variance
            of `2 * time` squared bin widths.

    Returns:
        Histograms of the same shape and the same total mass.
    """
    histograms = jnp.asarray(histograms, jnp.float32)
    bins = histograms.shape[-1]
    frequencies = np.pi * np.arange(bins) / bins
    modes = np.cos(np.outer(frequencies, np.arange(bins) + 0.5))
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    decay = jnp.exp(-jnp.asarray(time) * (2 - 2 * np.cos(frequencies)))
    kernel = dot(modes.T, decay[:, None] * modes)
    return dot(histograms, kernel.astype(jnp.float32))


def distance(first: ArrayLike, second: ArrayLike) -> Array:
    """Half the L1 distance along the last axis: 0 for equal histograms, 1 for disjoint ones.

    Args:
        first: Histograms that each sum to 1, with the bins along the last axis.
        second: Histograms on the same bins. They are broadcast against `first`.
    """
    gaps = jnp.asarray(first, jnp.float32) - jnp.asarray(second, jnp.float32)
    return jnp.abs(gaps).sum(axis=-1) / 2


def match(key: PRNGKeyArray, values: ArrayLike, reference: ArrayLike) -> Array:
    """Histogram matching: replaces each value by the reference's value of the same rank.

    Args:
        key: A JAX random key, which puts equal values in a random order.
        values: The values to replace, in an array of any shape.
        reference: The values whose distribution is wanted, in an array of any shape and size.

    Returns:
        An array with the shape of `values`. Each element is one of the reference's own values.
    """
    check_key(key)
    own, goals = jnp.asarray(values), jnp.sort(jnp.ravel(reference))
    if not goals.size:
        raise InputError("the reference is empty; give some values to match.")
    ties = jax.random.bits(key, (own.size,), jnp.uint32)
    return by_rank(own.ravel(), goals, ties).reshape(own.shape)


def by_rank(values: Float[Array, " count"], goals: Array, ties: Array | None = None) -> Array:
    """Replaces each value by the one of the sorted `goals` that has the same relative rank.

    The value of rank `r` among `n` becomes `goals[floor((r + 1/2) len(goals) / n)]`. In one
    dimension this is the optimal transport to the goals. Equal values are ordered by `ties` or,
    without those, by their positions.
    """
    count = len(values)
    if len(goals) != count:
        goals = goals[(2 * np.arange(count, dtype=np.int64) + 1) * len(goals) // (2 * count or 1)]
    order = jnp.argsort(values) if ties is None else jnp.lexsort((ties, values))
    return jnp.zeros_like(goals).at[order].set(goals, unique_indices=True)


def as_ranges(ranges: ArrayLike | Sequence, *shapes: tuple[int, ...]) -> np.ndarray:
    """Checks one `(low, high)` or a list of them. If there are `shapes`, it must have one."""
    try:
        array = np.array(ranges, float)
    except jax.errors.TracerArrayConversionError:
        raise InputError("the ranges are traced; give concrete numbers.") from None
    except (TypeError, ValueError):
        raise InputError("the ranges are malformed; give a (low, high) for each filter.") from None
    if array.shape not in (shapes or [(2,), (*array.shape[:1], 2)]):
        wanted = " or ".join(map(str, shapes)) or "(2,) or (filters, 2)"
        raise InputError(f"the ranges have shape {array.shape}; give low and high, as {wanted}.")
    if not (np.isfinite(array).all() and (np.diff(array.astype(np.float32)) > 0).all()):
        raise InputError(f"the ranges are {array.tolist()}; give finite ends with low < high.")
    return array


def bin_weights(
    values: Float[Array, " count"], limits: ArrayLike | tuple[float, float], bins: int, basis: Basis
) -> Float[Array, "count bins"]:
    """The fraction of each value that each bin takes."""
    index, fraction = (x[:, None] for x in _locate(values, limits, bins, basis))
    offsets = jnp.arange(bins)[None] - index
    return jnp.where(offsets == 0, 1 - fraction, jnp.where(offsets == 1, fraction, 0))


def _locate(
    values: Array, limits: ArrayLike | tuple[float, float], bins: int, basis: Basis
) -> tuple[Array, Array]:
    """Each value's bin, and the fraction of it that goes to the next one."""
    check_choice("basis", basis, BASES)
    check_integer("bins", bins, 2)
    low, high = jnp.asarray(limits, jnp.float32)
    position = jnp.clip((values - low) / jnp.where(high > low, high - low, 1), 0, 1)
    if basis == "hard":
        return jnp.minimum((position * bins).astype(jnp.int32), bins - 1), jnp.zeros_like(position)
    position *= bins - 1
    index = jnp.minimum(position.astype(jnp.int32), bins - 2)
    return index, position - index


def _gaussian(bins: int, sigma: ArrayLike) -> Float[Array, "bins bins"]:
    """Column j is where the mass of bin j goes."""
    target, source = np.ogrid[:bins, :bins]
    gaps = np.array([target - source, target + source + 1, 2 * bins - 1 - target - source])
    width = jnp.maximum(jnp.asarray(sigma, jnp.float32), 1e-3)
    weights = jnp.exp(-0.5 * jnp.square(gaps.astype(np.float32) / width)).sum(axis=0)
    return weights / weights.sum(axis=0, keepdims=True)
