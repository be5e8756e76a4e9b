"""Pooled metamers: pictures that have a photograph's statistics in each of many small regions."""

import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from frame_jax import pyramids
from frame_jax._base import (
    InputError,
    check_key,
    check_kind,
    check_positive,
    compiled,
    dot,
    refuse_tracing,
)
from frame_jax._plain.errors import brief
from frame_jax._signal.images import Image, as_image, as_shape, check_sides
from frame_jax.filters.smoothing import block_means
from frame_jax.multiscale import sampling
from frame_jax.multiscale.data import misfits
from frame_jax.multiscale.fitting import fit
from frame_jax.multiscale.model import Tone
from frame_jax.multiscale.options import Options, SampleOptions
from frame_jax.multiscale.values import tone

Regions = Float[np.ndarray, "height width regions"]

# Regions are pooled on blocks of this side, and none is narrower than two of them.
_BLOCK = 4
_MOST_WEIGHTS = 2**29
_OCTAVES = 4
# The free strip that takes up the mismatch between the photograph's opposite edges.
_MARGIN = 32
# A band's error is relative to its local magnitude plus this part of its mean one.
_FLOOR = 0.3
# The weight of the errors of mean colours and of kept pixels, beside those of an octave's bands.
_MEANS = 8.0


def pooling_regions(
    shape: Sequence[int],
    *,
    size: float | None = None,
    fixation: Sequence[float] | None = None,
    scaling: float | None = None,
) -> Regions:
    """Smooth, overlapping regions for `metamer` and `loss`, as `(height, width, regions)` weights.

    Without a fixation they lie on a square grid, and sum to 1. With one, they are the log-polar
    regions of Freeman and Simoncelli (2011), twice as long as they are wide, which grow with the
    distance from it. They then sum to 1 except in the fovea, where they would be under 8 pixels.

    Args:
        shape: The `(height, width)` of the picture.
        size: Without a fixation, the distance in pixels between the regions. By default it is 32.
        fixation: The `(row, column)` at which the eye looks.
        scaling: With a fixation, a region's length over its distance from it; by default 0.5.

    Raises:
        InputError: If the settings do not go together, or the weights would fill over 2 GiB.
    """
    places = np.indices(shape := as_shape(shape), np.float32) + np.float32(0.5)
    if (size if fixation is not None else scaling) is not None:
        raise InputError("`size` is for a grid, and `scaling` needs a `fixation`; drop one.")
    if fixation is None:
        check_positive("size", size := 32 if size is None else size)
        counts = [max(1, round(side / size)) for side in shape]
        axes = zip(places, counts, shape, strict=True)
        steps = [(x * n / side - 0.5).clip(0, n - 1) for x, n, side in axes]
    else:
        if np.shape(fixation) != (2,) or not all(
            isinstance(x, numbers.Real) and math.isfinite(x) for x in np.asarray(fixation).tolist()
        ):
            raise InputError(f"fixation is {brief(fixation)}; give it as (row, column).")
        check_positive("scaling", scaling := 0.5 if scaling is None else scaling)
        down, across = places - np.float32(fixation)[:, None, None] - 0.5  # type: ignore[arg-type, index]
        rings = np.log(np.hypot(down, across).clip(1e-3) * scaling / (2 * _BLOCK)) / scaling
        counts = [max(1, int(rings.max()) + 2), max(2, round(4 * np.pi / scaling))]
        steps = [rings, np.arctan2(down, across) / (2 * np.pi) % 1 * counts[1]]
    if math.prod(counts) * math.prod(shape) > _MOST_WEIGHTS:
        cause = f"{math.prod(counts)} regions of {shape[1]}x{shape[0]} pixels would fill over 2 GiB"
        raise InputError(f"{cause}; use larger regions, or a smaller picture.")
    gaps = [np.abs(steps[k][..., None] - np.arange(counts[k], dtype="f")) for k in (0, 1)]
    gaps[1] = gaps[1] if fixation is None else np.minimum(gaps[1], counts[1] - gaps[1])
    first, second = (np.where(x < 1, np.cos(np.pi / 2 * x) ** 2, 0).astype("f") for x in gaps)
    pairs = np.argwhere(first.reshape(-1, counts[0]).T @ second.reshape(-1, counts[1]) > 0)
    if not len(pairs):
        raise InputError("the whole picture lies in the fovea; use a larger `scaling`.")
    regions = first[..., pairs[:, 0]]
    regions *= second[..., pairs[:, 1]]
    return regions


def metamer(
    key: PRNGKeyArray, image: ArrayLike, regions: ArrayLike, *, options: SampleOptions | None = None
) -> Image:
    """A new picture whose statistics follow a photograph's, region by region.

    It is a sample of the whole photograph's multiscale model, under a data term. In each region,
    that term holds the mean colour and, at four octaves, the mean magnitudes of oriented edge and
    bar filters and the mean products of each with its parent. Where the regions' weights sum to
    less than 1, as in the fovea, it holds the pixels themselves.

    Args:
        key: Source of the fit's and the sample's randomness.
        image: The photograph, of at least 32 pixels a side.
        regions: Weights of at least 0, as `(height, width, regions)`. `pooling_regions` makes them.
        options: The settings of the sample, without `data`. None stands for `SampleOptions()`.

    Raises:
        InputError: If the regions do not suit the image.
    """
    refuse_tracing(key, image, regions)
    check_key(key)
    check_kind("options", options := options or SampleOptions(), SampleOptions, "multiscale")
    check_sides(photograph := as_image(image), _MARGIN)
    weights, (height, width) = np.asarray(regions, np.float32), photograph.shape[:2]
    are_weights = 0 <= weights.min(initial=0) <= weights.sum() < np.inf
    if weights.shape[:-1] != (height, width) or not are_weights:
        fix = f"give ({height}, {width}, regions) finite weights of at least 0"
        raise InputError(f"regions is {brief(weights)}; {fix}, as `pooling_regions` does.")
    fit_key, sample_key = jax.random.split(key)
    model, _ = fit(fit_key, photograph, options=Options(phases=0))
    sampling.check(model, options, "a metamer")
    kept = (1 - weights.sum(axis=2, keepdims=True)).clip(0, 1)
    pools = block_means(weights.transpose(2, 0, 1), _BLOCK)
    pools = pools.reshape(len(pools), math.prod(pools.shape[1:]))
    pools = pools / (pools.sum(axis=1, keepdims=True) + 1e-9)
    components, targets = _targets(model.tone, photograph, pools)
    pooled = functools.partial(_misfit, components, targets, model.tone, pools, kept)
    misfit = misfits.Misfit.of(pooled, model, (height + _MARGIN, width + _MARGIN))
    canvas = sampling.components(sample_key, model, misfit.shape, None, options, misfit)
    new = misfits.finish(misfit, sampling.without_ripples(model, canvas))[:height, :width]
    ends = photograph.min(axis=(0, 1), keepdims=True), photograph.max(axis=(0, 1), keepdims=True)
    return jnp.where(kept == 1, photograph, new.clip(*ends))


@compiled()
def _targets(colours: Tone, photograph: Image, pools: Array) -> tuple[Array, list[Array]]:
    components = tone.encode(colours, photograph)
    levels = pyramids.low_pass(components, _OCTAVES + 1, boundary="valid")
    return components, [_pooled(levels, k, pools) for k in range(_OCTAVES)]


def _misfit(
    old: Image, targets: list, colours: Tone, pools: Array, kept: Array, image: Image, octave: Array
) -> Array:
    """The mean squared error of the pooled statistics that this octave has, and of kept pixels."""
    new = tone.encode(colours, image[: len(old), : old.shape[1]])
    levels = pyramids.low_pass(new, _OCTAVES + 1, boundary="valid")
    total = _MEANS * jnp.square(dot(pools, _in_blocks(new - old, 0))).sum() / max(len(pools), 1)
    total += _MEANS * (kept * jnp.square(new - old)).sum() / (kept.sum() + 1)
    for k, target in enumerate(targets if len(pools) else ()):

        def error(k: int = k, target: Array = target) -> Array:
            sizes = target + _FLOOR * target.mean() + 1e-6
            return jnp.square((_pooled(levels, k, pools) - target) / sizes).mean()

        total += lax.cond(octave <= k, error, lambda: jnp.float32(0))
    return total


def _pooled(levels: list, octave: int, pools: Array) -> Float[Array, "regions statistics"]:
    """In each region, the mean magnitude of each band, and its geometric mean with its parent's."""
    own, parent = (_magnitudes(levels[k]) for k in (octave, octave + 1))
    parent = parent.repeat(2, 0).repeat(2, 1)[: len(own), : own.shape[1]]
    rows = _in_blocks(jnp.dstack([own, jnp.sqrt(own * parent)]), octave, levels[0].shape)
    return dot(pools, rows)


def _magnitudes(level: Image) -> Image:
    """Of the first component's first and second differences at four angles, and others' slopes."""
    wide = jnp.pad(level, [(1, 1), (1, 1), (0, 0)], "edge")
    height, width = level.shape[:2]
    bands, slopes = [], []
    for y, x in (0, 1), (1, 0), (0, 0), (0, 2):
        ahead, behind = (wide[a : a + height, b : b + width] for a, b in ((y, x), (2 - y, 2 - x)))
        bands += [(ahead - behind)[..., :1], (ahead + behind - 2 * level)[..., :1]]
        slopes.append(jnp.square(ahead - behind)[..., 1:])
    return jnp.sqrt(jnp.dstack([*map(jnp.square, bands), sum(slopes) / 4]) + 1e-4)


def _in_blocks(planes: Image, octave: int, shape: Any = None) -> Float[Array, "blocks planes"]:
    """An octave's planes on the blocks of the finest, whose sides are `shape`."""
    rows, columns = (-(-side // _BLOCK) for side in (shape or planes.shape)[:2])
    blocks = block_means(planes.transpose(2, 0, 1), max(_BLOCK >> octave, 1))
    copies = max(1, 2**octave // _BLOCK)
    blocks = blocks.repeat(copies, 1).repeat(copies, 2)[:, :rows, :columns]
    return blocks.reshape(len(blocks), -1).T
