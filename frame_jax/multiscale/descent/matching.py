"""One step's correction of an image toward one octave's statistics.

A first pass over the windows measures the image. A second gives each window a correction and
averages the corrections where windows overlap. Three statistics contribute:

- Textons. Each window is labelled by its nearest texton plus a multiplier, and the multipliers
  move until the labels have the model's histogram. The windows of a label then move together,
  until their mean is the texton. They keep their differences, and so the image keeps its grain.
- Filters. Each response moves to the model's quantile of the same rank.
- The covariance of the windows, which holds the spectrum and the correlations of the colours.

A window that a texton describes well is also drawn to it, which chains textons into lines and
objects. That smooths the grain, so the filters and the covariance have multipliers too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax._base import add_at, dot, fixed_point, look_up
from frame_jax._signal.clustering import chunk_size, nearest, offsets_of
from frame_jax.multiscale.descent import transport
from frame_jax.multiscale.descent.schedule import MEASURED, Gains
from frame_jax.multiscale.descent.torus import Plane
from frame_jax.multiscale.descent.windows import LEAST_STRIDE, Windows, taper
from frame_jax.multiscale.features import (
    SEARCH_DIRECTIONS,
    covariance_gap,
    label_basis,
    whitening_scales,
)
from frame_jax.multiscale.model import WINDOW, Octave

# Residuals are summed in fixed point, up to this many times their texton's root spread.
_RESIDUAL_LIMIT = 4.0
# Where the textons leave this much of the variance unexplained, windows are not drawn to them.
_NOISY = 0.5
# Sums fade by this factor at each step, or they would grow where no image has the statistics.
_MEMORY = 0.9
# A label's mean is taken as if this many more of its measured windows lay on the texton.
_DOUBT = 3.0


class Target(NamedTuple):
    """An octave, with what every step needs of it.

    Attributes:
        octave: The statistics.
        centres: The textons, along the directions in which they are searched.
        whitening: Takes a window to one whose covariance is about the identity.
        colouring: Takes it back.
        filters: In groups.
        quantiles: Those of each group.
        duals: For each group, turns changes of its responses into a change of the window.
        fidelity: From 0 to 1, how well the textons describe the windows.
    """

    octave: Octave
    centres: Float[Array, "directions textons"]
    whitening: Float[Array, "size size"]
    colouring: Float[Array, "size size"]
    filters: Float[Array, "groups filters size"]
    quantiles: Float[Array, "groups filters knots"]
    duals: Float[Array, "groups filters size"]
    fidelity: Float[Array, ""]


class Multipliers(NamedTuple):
    """For each of the three statistics, the sum of its errors over the steps so far."""

    textons: Float[Array, " textons"]
    filters: Float[Array, "groups filters edges"]
    covariance: Float[Array, "size size"]


class _Statistics(NamedTuple):
    sizes: Int[Array, " textons"]
    residuals: Int[Array, "textons size"]
    counts: Int[Array, "filters bins"]
    moments: Float[Array, "size size"]


def as_target(octave: Octave, group: int) -> Target:
    """Derives what every step needs, for groups of at most that many filters."""
    scales, groups = whitening_scales(octave.variances)[None], _groups(octave, group)
    colouring = (octave.basis * scales).T

    def dual(filters: Array) -> Array:
        atoms = dot(filters, colouring.T)
        gram = dot(atoms, atoms.T)
        gram += jnp.diag(0.1 * jnp.diag(gram) + 1e-12)
        return dot(jax.scipy.linalg.solve(gram, atoms, assume_a="pos"), colouring)

    # The first direction is about the window's mean, which says little of its shape.
    shapes = octave.variances[1 : label_basis(octave.basis).shape[1]].sum()
    unexplained = dot(octave.shares, octave.spreads) / (shapes + 1e-12)
    return Target(
        octave=octave,
        centres=dot(octave.textons, octave.basis[:, :SEARCH_DIRECTIONS]).T,
        whitening=octave.basis / scales,
        colouring=colouring,
        filters=octave.filters[groups],
        quantiles=octave.quantiles[groups],
        duals=lax.map(dual, octave.filters[groups]),
        fidelity=jax.nn.relu(1 - unexplained / _NOISY),
    )


def no_multipliers(octave: Octave, group: int) -> Multipliers:
    """Those with which a phase begins."""
    filters = jnp.zeros((*_groups(octave, group).shape, transport.BINS + 1), jnp.float32)
    return Multipliers(jnp.zeros_like(octave.shares), filters, jnp.zeros_like(octave.basis))


def correction(
    windows: Windows,
    image: Plane,
    free: Float[Array, "rows columns"] | None,
    target: Target,
    multipliers: Multipliers,
    gains: Gains,
    step: Array,
) -> tuple[Plane, Multipliers]:
    """The change to make to the image, and the next multipliers.

    A window `x`, less the mean window, gets the label and the change

        k = argmin_k |x - t_k|^2 / 2 + multiplier_k,
        change = a (t_k - mean of the windows with label k) + b (t_k - x)
                 + dual (c T + sum of c' T) (F x) + (d G + sum of d' G) x.

    Here `t` are the textons, and `F` is this step's group of filters. `T` moves each response to
    the model's quantile of the same rank. `G` is the model's covariance less the image's, in
    whitened coordinates. The sums are over the steps so far. The weights `a` to `d'` come from the
    `gains`, and the two texton terms are tapered toward the edge of the window. The textons'
    multipliers follow the histogram of the labels:

        multiplier_k += rate_k log((count_k + 1) / (wanted count_k + 1)).

    Args:
        windows: Those of this step. Of many, only some are measured, but all are corrected.
        image: On their torus.
        free: If given, only the windows that touch a pixel where this is positive count.
        target: The statistics to approach.
        multipliers: Those so far.
        gains: The weights of the statistics.
        step: Its number, which chooses the group of filters.
    """
    octave, group, chunk = target.octave, step % len(target.filters), chunk_size()
    filters, is_full = target.filters[group].T, gains.filters > 0
    is_searched = jnp.arange(SEARCH_DIRECTIONS) < gains.directions
    centres, directions = target.centres * is_searched[:, None], octave.basis[:, :SEARCH_DIRECTIONS]
    offsets = offsets_of(centres.T, octave.shares > 0) + multipliers.textons
    is_few = (windows.count <= MEASURED) | (free is not None)
    spacing = jnp.where(is_few, 1, 2 * windows.count // MEASURED)
    measured = windows.count // spacing
    units, scale = jnp.sqrt(octave.spreads)[:, None], 2.0**30 / _RESIDUAL_LIMIT / measured

    image, free = jax.tree.map(windows.extended, (image, free))

    def read(numbers: Array, live: Array) -> tuple[Array, Array, Array]:
        corners = windows.locate(numbers)
        if free is not None:
            live &= windows.cut(free, corners).max(axis=1) > 0.1
        # Spare windows keep their pixels. Blank ones would all wait for the same bin on a GPU.
        return corners, live[:, None], windows.cut(image, corners) - octave.mean[None]

    def label(rows: Array) -> Array:
        return nearest(dot(rows, directions), centres, offsets)

    def measure(number: Array, before: tuple[_Statistics, Array]) -> tuple[_Statistics, Array]:
        (found, kept), places = before, number * chunk + jnp.arange(chunk, dtype=jnp.int32)
        # An uneven spacing cannot fall in step with the rows.
        numbers = places * spacing + (places * 2027 >> 5) % spacing
        _, live, rows = read(numbers, (places < measured) & windows.is_own(numbers))
        labels = label(rows)
        residuals = (look_up(octave.textons, labels) - rows) / look_up(units, labels) * live

        def add_windows(counts: Array, moments: Array) -> tuple[Array, Array]:
            counts = transport.add_counts(counts, dot(rows, filters), live[:, 0])
            return counts, moments + dot((rows * live).T, rows)

        found = _Statistics(
            add_at(found.sizes, labels, live[:, 0].astype(jnp.int32)),
            add_at(found.residuals, labels, fixed_point(residuals, scale, _RESIDUAL_LIMIT)),
            *lax.cond(is_full, add_windows, lambda *same: same, found.counts, found.moments),
        )
        return found, lax.dynamic_update_slice_in_dim(kept, labels, number * chunk, 0)

    room = np.prod(windows.torus.canvas[:2]) // LEAST_STRIDE**2
    kept = jnp.zeros(chunk + (min(room, MEASURED) if free is None else room), jnp.int32)
    start = _no_statistics(octave, filters.shape[1]), kept
    found, kept = lax.fori_loop(0, -(-measured // chunk), measure, start)
    found = windows.torus.total(found)

    total = jnp.maximum(found.sizes.sum(), 1).astype(jnp.float32)
    sizes = jnp.maximum(found.sizes, 1).astype(jnp.float32)[:, None]
    # The mean of a few measured windows says little about the others with their label.
    sizes += jnp.where(is_few, 0, _DOUBT)
    together = gains.textons * found.residuals * units / (scale * sizes)
    alone = gains.own + gains.chaining * target.fidelity
    alone -= gains.textons * gains.bias / (sizes * spacing)
    together += alone * octave.textons
    moves = transport.plan(found.counts, target.quantiles[group])
    gap = lax.cond(is_full, _covariance_step, lambda _, x: x, target, found.moments / total)
    # A blank texton has no spread, and its multiplier must move too.
    rates = gains.multipliers * (0.6 * octave.spreads + 0.4 * dot(octave.shares, octave.spreads))
    multipliers = Multipliers(
        multipliers.textons + rates * jnp.log((found.sizes + 1) / (octave.shares * total + 1)),
        (_MEMORY * multipliers.filters).at[group].add(gains.filter_sum * moves),
        _MEMORY * multipliers.covariance + gains.covariance_sum * gap,
    )
    shifts = gains.filters * moves + multipliers.filters[group]
    linear = gains.covariance * gap + multipliers.covariance
    (first, count), dual = windows.to_correct(), target.duals[group]
    means = np.tile(np.eye(windows.torus.canvas[2], dtype=np.float32), (WINDOW**2, 1)) / WINDOW
    are_kept = is_few & (windows.torus.strips is None)

    def correct(number: Array, totals: Array) -> Array:
        places = number * chunk + jnp.arange(chunk, dtype=jnp.int32)
        corners, live, rows = read(first + places, places < count)
        own = lax.dynamic_slice_in_dim(kept, number * chunk, chunk)
        labels = lax.cond(are_kept, lambda: own, lambda: label(rows))

        def filters_and_covariance() -> Array:
            changes = transport.displacement(shifts, dot(rows, filters), count > 0)
            return dot(changes, dual) + dot(rows, linear)

        change = lax.cond(is_full, filters_and_covariance, lambda: jnp.zeros_like(rows))
        shared, weight = (look_up(x, labels) for x in (together, alone))
        change += taper(windows.torus.canvas[2])[None] * (shared - weight * rows)
        if gains.anchor is not None:
            change -= gains.anchor * dot(dot(change, means), means.T)
        return windows.paste(totals, corners, change * live)

    totals = lax.fori_loop(0, -(-count // chunk), correct, jnp.zeros(image.shape, jnp.int32))
    return windows.average(totals), multipliers


def _groups(octave: Octave, most: int) -> np.ndarray:
    """The filters of each group. Every group begins with those that read one pixel."""
    count = len(octave.filters)
    pixels, groups = min(len(octave.mean) // WINDOW**2, count), -(-count // most)
    others = np.resize(np.arange(pixels, count), (groups, -(-(count - pixels) // groups)))
    return np.hstack([np.tile(np.arange(pixels), (groups, 1)), others])


def _no_statistics(octave: Octave, filters: int) -> _Statistics:
    return _Statistics(
        jnp.zeros(len(octave.textons), jnp.int32),
        jnp.zeros(octave.textons.shape, jnp.int32),
        jnp.zeros((filters, transport.BINS), jnp.int32),
        jnp.zeros_like(octave.basis),
    )


def _covariance_step(target: Target, moments: Array) -> Array:
    gap = covariance_gap(target.octave, dot(target.whitening.T, dot(moments, target.whitening)))
    # The largest row sum bounds the eigenvalues, and so the step, however far off the image is.
    gap /= jnp.maximum(1, jnp.abs(gap).sum(axis=1).max() / 4)
    return dot(target.whitening, dot(gap, target.colouring))
