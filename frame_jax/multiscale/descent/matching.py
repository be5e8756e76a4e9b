"""One step's correction of an image toward one octave's statistics.

A first pass over the windows measures the image. A second gives each window a correction and
averages the corrections where windows overlap. Three statistics contribute:

- Textons. Each window is labelled by its nearest texton plus a multiplier, and the multipliers
  move until the labels have the model's histogram. The windows of a label then move together,
  until their mean is the texton. They keep their differences, and so the image keeps its grain.
- Filters. Each response moves to the model's quantile of the same rank.
- The covariance of the windows, which holds the spectrum and the correlations of the colours.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax._base import add_at, dot, fixed_point, look_up, parallel
from frame_jax._signal.clustering import UNUSED, chunk_size, nearest
from frame_jax.multiscale.descent import transport, windows
from frame_jax.multiscale.features import label_basis, whitened_variances, whitening_scales
from frame_jax.multiscale.model import WINDOW, Octave

# Residuals are summed in fixed point, up to this many times their texton's root spread.
_RESIDUAL_LIMIT = 4.0


class Gains(NamedTuple):
    """The weights of the parts of a correction.

    Attributes:
        textons: Of moving the windows of a label together.
        own: Of each window's own distance to its texton, where 1 replaces it by the texton.
        bias: How much of a window's own part in its label's mean is taken out again. If that part
            stays, it smooths the grain.
        filters: Of the filter histograms. At 0, they and the covariance are not measured.
        covariance: Of the covariance.
        multipliers: The rate at which the multipliers move, in units of the textons' spreads.
    """

    textons: Array | float = 0.0
    own: Array | float = 0.0
    bias: Array | float = 0.0
    filters: Array | float = 0.0
    covariance: Array | float = 0.0
    multipliers: Array | float = 0.0


class Target(NamedTuple):
    """An octave, with the matrices that every step needs of it."""

    octave: Octave
    centres: Float[Array, "directions textons"]
    offsets: Float[Array, " textons"]
    whitening: Float[Array, "size size"]
    colouring: Float[Array, "size size"]
    dual: Float[Array, "filters size"]


class _Statistics(NamedTuple):
    labels: Int[Array, " windows"]
    sizes: Int[Array, " textons"]
    residuals: Int[Array, "textons size"]
    counts: Int[Array, "filters bins"]
    moments: Float[Array, "size size"]


def texton_centres(octave: Octave) -> tuple[Array, Array]:
    """The textons as `clustering.nearest` takes them."""
    centres = dot(octave.textons, label_basis(octave.basis))
    offsets = jnp.where(octave.shares > 0, 0.5 * jnp.square(centres).sum(axis=1), UNUSED)
    return centres.T, offsets


def as_target(octave: Octave) -> Target:
    """Derives the matrices. `dual` turns changes of the responses into a change of the window."""
    scales = whitening_scales(octave.variances)[None]
    colouring = (octave.basis * scales).T
    atoms = dot(octave.filters, colouring.T)
    count, size = atoms.shape
    gram = dot(atoms, atoms.T) + 0.05 * max(count / size, 1) * jnp.eye(count, dtype=atoms.dtype)
    dual = dot(jnp.linalg.solve(gram, atoms), colouring)
    return Target(octave, *texton_centres(octave), octave.basis / scales, colouring, dual)


def correction(
    jitter: windows.Jitter,
    canvas: Float[Array, "rows columns components"],
    size: Int[Array, "2"],
    target: Target,
    multipliers: Float[Array, " textons"],
    gains: Gains,
    free: Float[Array, "rows columns 1"] | None,
    strips: parallel.Strips | None,
) -> tuple[Array, Array]:
    """The change to make to the image, and the next multipliers.

    A window `x`, less the mean window, gets the label and the change

        k = argmin_k |x - t_k|^2 / 2 + multiplier_k,
        change = a (t_k - mean of the windows with label k) + b (t_k - x)
                 + c dual (T(F x) - F x) + d (C_model - C_image) x.

    Here `t` are the textons, `F` the filters, and `T` takes each response to the model's quantile
    of the same rank. `C` is the covariance of the whitened windows, and that term is computed in
    whitened coordinates. The weights `a` to `d` come from the `gains`, and the two texton terms are
    tapered toward the edge of the window. The multipliers follow the histogram of the labels:

        multiplier_k += rate_k log((count_k + 1) / (wanted count_k + 1)).

    Args:
        jitter: Places this step's windows.
        canvas: Holds the image in its top left.
        size: The height and width of the image.
        target: The statistics to approach.
        multipliers: The penalty on each texton.
        gains: The weights of the statistics.
        free: If given, only windows that touch a pixel where this is positive are measured.
        strips: If given, the canvas is one of these, and the statistics are of them all.
    """
    chex.assert_equal_shape([multipliers, target.offsets])
    octave, chunk = target.octave, _chunk(canvas.shape)
    total, cells = windows.count(size), windows.cells_of(jitter, size, strips)
    chunks = -(-cells.length // chunk)
    units = jnp.sqrt(octave.spreads)[:, None]
    scale = 2.0**30 / _RESIDUAL_LIMIT / total
    offsets = target.offsets + multipliers
    directions, filters = label_basis(octave.basis), octave.filters.T
    is_full = gains.filters > 0

    def read(number: Array) -> tuple[Array, Array, Array, Array]:
        numbers = number * chunk + jnp.arange(chunk, dtype=jnp.int32)
        index = windows.locate(jitter, numbers, size, canvas.shape, cells)
        live = numbers < cells.length
        if free is not None:
            live &= windows.cut(free, index).max(axis=1) > 0.1
        own = live if cells.own is None else (cells.own[0] <= numbers) & (numbers < cells.own[1])
        # Spare windows keep their pixels. Blank ones would all wait for the same bin on a GPU.
        return index, live, own, windows.cut(canvas, index) - octave.mean[None]

    def measure(number: Array, found: _Statistics) -> _Statistics:
        _, _, live, rows = read(number)
        labels = nearest(dot(rows, directions), target.centres, offsets)
        residuals = (look_up(octave.textons, labels) - rows) / look_up(units, labels)
        residuals *= live[:, None]

        def add_windows(counts: Array, moments: Array) -> tuple[Array, Array]:
            counts = transport.add_counts(counts, dot(rows, filters), live)
            return counts, moments + dot((rows * live[:, None]).T, rows)

        counts, moments = lax.cond(is_full, add_windows, lambda *x: x, found.counts, found.moments)
        return _Statistics(
            lax.dynamic_update_slice_in_dim(found.labels, labels, number * chunk, 0),
            add_at(found.sizes, labels, live.astype(jnp.int32)),
            add_at(found.residuals, labels, fixed_point(residuals, scale, _RESIDUAL_LIMIT)),
            counts,
            moments,
        )

    found = lax.fori_loop(0, chunks, measure, _zero_statistics(canvas.shape, octave))
    if strips is not None:
        found = _Statistics(found.labels, *parallel.total(found[1:]))
    measured = jnp.maximum(found.sizes.sum(), 1).astype(jnp.float32)
    sizes = jnp.maximum(found.sizes, 1).astype(jnp.float32)[:, None]
    together = gains.textons * found.residuals * units / (scale * sizes)
    alone = gains.own - gains.textons * gains.bias / sizes
    shifts = gains.filters * transport.plan(found.counts, octave.quantiles)
    linear = lax.cond(is_full, _covariance_step, lambda _, x: x, target, found.moments / measured)
    linear *= gains.covariance
    taper, always = windows.taper(canvas.shape[2])[None], total > 0

    def correct(number: Array, totals: Array) -> Array:
        index, live, _, rows = read(number)
        labels = lax.dynamic_slice_in_dim(found.labels, number * chunk, chunk)

        def filters_and_covariance() -> Array:
            moves = transport.displacement(shifts, dot(rows, filters), always)
            return dot(moves, target.dual) + dot(rows, linear)

        change = lax.cond(is_full, filters_and_covariance, lambda: jnp.zeros_like(rows))
        shared, own, texton = (look_up(x, labels) for x in (together, alone, octave.textons))
        change += taper * (shared + own * (texton - rows))
        return windows.paste(totals, index, change * live[:, None])

    empty = jnp.zeros((canvas.shape[0] * canvas.shape[1], canvas.shape[2]), jnp.int32)
    change = windows.average(lax.fori_loop(0, chunks, correct, empty), size)
    excess = jnp.log((found.sizes + 1) / (octave.shares * measured + 1))
    # A blank texton has no spread, and its multiplier must move too.
    rates = gains.multipliers * (0.6 * octave.spreads + 0.4 * dot(octave.shares, octave.spreads))
    return change.reshape(canvas.shape), multipliers + rates * excess


def _chunk(canvas: tuple[int, ...]) -> int:
    """Long chunks keep several cores busy, but would be mostly padding on a small canvas."""
    return max(chunk_size(), min(canvas[0] * canvas[1] // 64, 1024))


def _zero_statistics(canvas: tuple[int, ...], octave: Octave) -> _Statistics:
    most = canvas[0] * canvas[1] // windows.STRIDE**2 + _chunk(canvas)
    return _Statistics(
        jnp.zeros(most, jnp.int32),
        jnp.zeros(len(octave.textons), jnp.int32),
        jnp.zeros(octave.textons.shape, jnp.int32),
        jnp.zeros((len(octave.filters), transport.BINS), jnp.int32),
        jnp.zeros((WINDOW**2 * canvas[2],) * 2, jnp.float32),
    )


def covariance_gap(octave: Octave, moments: Array) -> Array:
    """The model's covariance of whitened windows, less the given one."""
    return jnp.diag(whitened_variances(octave)) - moments


def _covariance_step(target: Target, moments: Array) -> Array:
    gap = covariance_gap(target.octave, dot(target.whitening.T, dot(moments, target.whitening)))
    # The largest row sum bounds the eigenvalues, and so the step, however far off the image is.
    gap /= jnp.maximum(1, jnp.abs(gap).sum(axis=1).max() / 4)
    return dot(target.whitening, dot(gap, target.colouring))
