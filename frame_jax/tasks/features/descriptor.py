"""A picture of a texture as one vector: scattering coefficients and binary patterns, by scale."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from frame_jax import pyramids
from frame_jax._base import compiled
from frame_jax._signal.images import Pixels, namespace
from frame_jax.filters.smoothing import block_means
from frame_jax.tasks.features import patterns, tiles
from frame_jax.tasks.features.amplitudes import ORIENTATIONS, amplitudes

SCALES, FEATURES_A_SCALE = 6, 244
SIZE = SCALES * FEATURES_A_SCALE
# A scale has half the pixels of the one before, so its features are this much less precise.
DECAY = 2**-0.5
_TILE, _MARGIN = 64, 8
# Differences under this, in deviations of the picture, are rounding errors.
_TIE = 1e-3
# Brings the roots of the histograms to about the spread of the logarithms of the amplitudes.
_PATTERN_WEIGHT = 4.0
_OUTSIDE = 2


class _Sums(NamedTuple):
    """Sums over the pixels of a part of a plane, with `A` for the first layer's amplitudes."""

    pixels: Array
    first: Array
    squares: Array
    with_grey: Array
    """`A` times the plane."""
    second: Array
    """The amplitudes of `A` at two periods, and the products of `A` at two orientations."""
    signs: Array
    """The counts of the codes that say which neighbours are brighter."""
    joint: Array
    """The counts by the invariant labels of the signs and of the sizes, and by the pixel's sign."""


def standard_grey(pixels: Pixels) -> Pixels:
    """The mean of the colours, with a mean of 0 and a variance of 1 unless it is flat."""
    xp, grey = namespace(pixels), (pixels / pixels.shape[2]).sum(axis=2)
    grey = grey / 2 - grey[0, 0] / 2
    # With values of at most 1, their squares neither overflow nor vanish.
    peak = xp.abs(grey).max()
    grey = grey / xp.where(peak > 0, peak, 1)
    return ((grey - grey.mean()) / xp.sqrt(grey.var() + 1e-12)).astype("float32")


def half_octaves(grey: Pixels) -> list[Pixels]:
    """The plane at `SCALES` sizes, each with half the pixels of the one before."""
    scales = [grey[..., None]]
    while len(scales) < SCALES:
        if len(scales) == 1:
            source, blur, size = scales[0], 1, [max(1, round(n / 2**0.5)) for n in grey.shape]
        else:
            source, blur, size = scales[-2], 2, [(n + 1) // 2 for n in scales[-2].shape[:2]]
        sides = source.shape[:2]
        scales.append(pyramids.resample(source, sides, size, size, blur=blur, boundary="valid"))
    return [each[..., 0] for each in scales]


def of_parts(pixels: Pixels) -> Pixels:
    """`(5, SCALES, FEATURES_A_SCALE)`: the features of a picture, and of each of its quarters."""
    xp, cut, rows, columns, gaps, scales = namespace(pixels), [], [], [], [], []
    for scale, plane in enumerate(half_octaves(standard_grey(pixels))):
        down, across = map(_halves, plane.shape)
        count = len(down) * len(across)
        cut.append(tiles.cut(plane, _TILE, _MARGIN))
        rows.append(down.repeat(len(across), axis=0))
        columns.append(np.tile(across, (len(down), 1)))
        # This is about the mean difference from the eight neighbours.
        gap = 0.6 * sum(xp.abs(xp.diff(plane, axis=axis)).mean() for axis in (0, 1))
        gaps.append(xp.full(count, gap, "float32"))
        scales += [scale] * count
    inputs = map(xp.concatenate, (cut, rows, columns, gaps))
    found = tiles.for_each(_sums, *inputs, cpu_batch=SCALES)
    ends = np.searchsorted(scales, np.arange(1, SCALES))

    def by_scale(each: Pixels) -> Pixels:
        quarters = xp.stack([own.sum(axis=0) for own in xp.split(each, ends)], axis=1)
        return xp.concatenate([quarters.sum(axis=0, keepdims=True), quarters])

    return _features(jax.tree.map(by_scale, found))


def weighted(features: Pixels) -> Pixels:
    """`(SCALES, FEATURES_A_SCALE)` as a vector, in which Euclidean distance is a fair measure."""
    weights = DECAY ** np.arange(SCALES, dtype=np.float32)[:, None]
    return (features * (weights / np.linalg.norm(weights) / FEATURES_A_SCALE**0.5)).ravel()


def _halves(length: int) -> np.ndarray:
    """For each tile along an axis, the half of the plane in which each of its pixels lies."""
    places = np.arange(length + -length % _TILE).reshape(-1, _TILE)
    return np.where(places < length, 2 * places >= length, _OUTSIDE).astype(np.int32)


@compiled(small_kernels=True)
def _sums(
    planes: Float[Array, "tiles side side"],
    rows: Int[Array, "tiles _TILE"],
    columns: Int[Array, "tiles _TILE"],
    gaps: Float[Array, " tiles"],
) -> _Sums:
    """For each tile, the sums over its share of each quarter of its plane."""
    count = len(planes)
    sides = [jnp.stack([each == 0, each == 1], axis=1) for each in (rows, columns)]

    def pooled(maps: Array) -> Array:
        stride = planes.shape[-1] // maps.shape[-1]
        own, side = slice(_MARGIN // stride, -_MARGIN // stride), _TILE // stride
        down, across = (x.reshape(count, 2, side, stride).sum(3, jnp.float32) for x in sides)
        maps = maps[..., own, own].reshape(count, -1, side, side)
        sums = jnp.einsum("nay,nfyx,nbx->nabf", down, maps, across, precision="highest")
        return sums.reshape(count, 4, -1)

    def counted(labels: Array, bins: int) -> Array:
        tile = jnp.arange(count, dtype=jnp.int32)[:, None, None]
        index = ((tile * 3 + rows[:, :, None]) * 3 + columns[:, None]) * bins + labels
        counts = jnp.zeros(count * 9 * bins, jnp.int32).at[index].add(1, mode="promise_in_bounds")
        counts = counts.reshape(count, 3, 3, bins)[:, :_OUTSIDE, :_OUTSIDE]
        return counts.reshape(count, 4, bins).astype(jnp.float32)

    first = amplitudes(jnp.fft.fft2(planes), 3.5)
    half = block_means(first, 2)
    quarter = block_means(half, 2)
    second = [amplitudes(jnp.fft.fft2(half), 4.0, 2), amplitudes(jnp.fft.fft2(quarter), 4.0)]
    centre, *around = patterns.ring(planes, 1, _MARGIN)
    signs = patterns.code([each - centre > _TIE for each in around])
    sizes = patterns.code([abs(each - centre) > gaps[:, None, None] + _TIE for each in around])
    both = patterns.invariant_label(signs) * patterns.INVARIANT + patterns.invariant_label(sizes)
    return _Sums(
        pixels=pooled(jnp.ones_like(quarter[:, 0])),
        first=pooled(half),
        squares=pooled(jnp.square(first)),
        with_grey=pooled(half * block_means(planes, 2)[:, None]),
        second=jnp.stack([*map(pooled, second), pooled(half[:, :, None] * half[:, None])], axis=2),
        signs=counted(signs, 256),
        joint=counted(2 * both + (centre > _TIE), 2 * patterns.INVARIANT**2),
    )


def _features(sums: _Sums) -> Any:
    """The features from the sums, each of which has the axes `(parts, scales, ...)`."""
    xp, lead, count = namespace(sums.pixels), sums.pixels.shape[:2], ORIENTATIONS
    mean = sums.first / sums.pixels + 1e-4
    deviation = xp.sqrt(xp.maximum(sums.squares / sums.pixels - mean**2, 1e-12))
    brightness = sums.with_grey / sums.pixels / mean
    first = xp.stack([xp.log(mean), xp.log(deviation / mean + 1e-2), brightness], axis=2)

    # The second layer is over the first, and by the angle between their two orientations.
    second = (sums.second / sums.pixels[..., None]).reshape(*lead, 3, count, count)
    own, turns = np.arange(count), np.arange(count)[:, None]
    second = second[..., own, (own + turns) % count] / mean[:, :, None, None]
    products = second[:, :, 2, 1:4] / mean[..., (own + turns[1:4]) % count]
    second = xp.log(xp.concatenate([second[:, :, 0], second[:, :, 1], products], axis=2) + 1e-3)

    # The sizes of the harmonics over the orientations do not change when the picture turns.
    harmonics = xp.fft.rfft(first)[..., 1:] / count
    wavelets = [
        xp.concatenate([first, second], axis=2).mean(axis=3),
        first - first.mean(axis=3, keepdims=True),
        xp.sqrt(harmonics.real**2 + harmonics.imag**2 + 1e-12),
    ]
    joint = sums.joint.reshape(*lead, patterns.INVARIANT, patterns.INVARIANT, 2)
    uniform = sums.signs[..., np.flatnonzero(patterns.labels(False) < patterns.UNIFORM - 1)]
    pixels = sums.signs.sum(axis=2, keepdims=True)
    others = pixels - uniform.sum(axis=2, keepdims=True)
    counts = [uniform, others, *(joint.sum(axis) for axis in (4, 3, 2))]
    roots = [_PATTERN_WEIGHT * xp.sqrt(each.reshape(*lead, -1) / pixels) for each in counts]
    found = [each.reshape(*lead, -1) for each in (*wavelets, *roots)]
    return xp.concatenate(found, axis=2).astype("float32")
