"""Parts a photograph's light from its texture, so that a fill can follow the light round it."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax._base import compiled, dot
from frame_jax._signal.images import Image, Mask
from frame_jax.filters.smoothing import blur
from frame_jax.multiscale.model import WINDOW, Model, Octave
from frame_jax.multiscale.values import kinds, tone

# The light is as smooth as a Gaussian of this many pixels of the coarsest octave.
_SIGMA = 4.0
# Known pixels may be this much busier than the model before they are subdued.
_TOLERATED = 1.3


class Lighting(NamedTuple):
    """A lit pixel is `level + gain * (even pixel - the model's mean)`, from `low` to `high`."""

    level: Image
    gain: Image
    low: Array
    high: Array


def lit_coordinates(model: Model) -> tuple[bool, ...]:
    """Whether light falls on each coordinate, as it does not on alpha or on a map of categories."""
    has_alpha = model.channels > 1 and bool(model.metadata and model.metadata.has_alpha)
    is_category = kinds.are(kinds.Category, model.tone.kinds or [None] * model.channels)
    colours = len(is_category) - has_alpha
    return tuple(k < colours and not is_category[:colours].any() for k in range(len(is_category)))


@compiled("unit", "is_light")
def taken_out(
    model: Model, image: Image, hole: Mask, unit: int, is_light: tuple[bool, ...]
) -> tuple[Image, Lighting]:
    """The image under the model's even light, and its own light. Alpha is not light.

    Args:
        model: The model of the fill, with `unlit` octaves.
        image: The picture, with any finite values in the hole.
        hole: Where it is not known.
        unit: The side of a pixel of the coarsest octave.
        is_light: The `lit_coordinates`.
    """
    has_alpha = model.channels > 1 and bool(model.metadata and model.metadata.has_alpha)
    unseen = hole | (image[..., -1] == 0) if has_alpha else hole
    is_lit = np.array(is_light)[None, None] & ~unseen.all()
    mean, seen = model.tone.mean[None, None], ~unseen[..., None]
    level = jnp.where(is_lit, _smoothed(image, unseen, unit), mean)
    squares = (jnp.square(image - level) * is_lit * seen).sum(axis=2, keepdims=True)
    ratios = _smoothed(squares, unseen, unit) * seen.sum() / (squares.sum() + 1e-30)
    gain = jnp.where(is_lit & squares.any(), jnp.sqrt(ratios.clip(0.01, 2)), 1)
    even = mean + (image - level) / gain
    even = mean + jnp.where(is_lit, _subduing(model, even, unseen), 1) * (even - mean)

    # The light may go on a little past the known values, but not past black or white.
    ends = model.tone.quantiles[None, None, :, 0], model.tone.quantiles[None, None, :, -1]
    low = jnp.where(seen, image, ends[0]).min(axis=(0, 1), keepdims=True).clip(max=ends[0])
    high = jnp.where(seen, image, ends[1]).max(axis=(0, 1), keepdims=True).clip(min=ends[1])
    more = is_lit * (high - low) / 2
    low = jnp.where(low >= 0, jnp.maximum(low - more, 0), low - more)
    high = jnp.where(high <= 1, jnp.minimum(high + more, 1), high + more)
    return jnp.where(seen, even, image), Lighting(level, gain, low, high)


@compiled()
def put_back(model: Model, image: Image, lighting: Lighting) -> Image:
    """An evenly lit image under that light."""
    level, gain, low, high = lighting
    mean = model.tone.mean[None, None]
    is_even = (level == mean) & (gain == 1)
    return jnp.where(is_even, image, level + gain * (image - mean)).clip(low, high)


def _smoothed(image: Image, hole: Mask, unit: int) -> Image:
    """A smooth picture through the known pixels: a plane, plus the local mean of what it leaves.

    The local mean is a normalised convolution (Knutsson and Westin, 1993), which falls to 0 far
    from any known pixel. The plane may leave the range of the known light by half of that range.
    """
    cells = [-(-side // unit) for side in hole.shape]
    kept = jnp.float32(~hole[..., None])
    sums, cover = (
        jax.image.resize(x, (*cells, x.shape[2]), "linear") for x in (image * kept, kept)
    )
    places = np.indices(cells, np.float32).reshape(2, -1).T / _SIGMA
    weights, rows = cover.reshape(-1, 1), sums.reshape(len(places), -1)
    total = weights.sum() + 1e-6
    mean, places = rows.sum(axis=0, keepdims=True) / total, places - dot(weights.T, places) / total
    spread = dot(places.T, weights * places) + 0.01 * total * np.eye(2, dtype=np.float32)
    plane = mean + dot(places, jnp.linalg.solve(spread, dot(places.T, rows - weights * mean)))
    seen = jnp.where(weights > 0, plane, mean)
    low, high = seen.min(axis=0, keepdims=True), seen.max(axis=0, keepdims=True)
    plane = plane.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low).reshape(sums.shape)
    rest, weight = (blur(x, _SIGMA, "inside", (0, 1)) for x in (sums - cover * plane, cover))
    light = plane + rest / (weight + 0.05)
    return jax.image.resize(light, image.shape, "linear")


@compiled()
def unlit(octaves: tuple[Octave, ...]) -> tuple[Octave, ...]:
    """The octaves, without the variance at scales beyond the coarsest one's windows.

    That variance is the light's, in a model of a shaded photograph. Left in, it would make even a
    small fill span every brightness. In an evenly lit texture it is small, and little changes.

    A window is a quarter of one at the next octave. The variance that its mean keeps is therefore
    the sum, over the coarser octaves, of that of a quarter's mean about its window's.
    """
    components = len(octaves[0].mean) // WINDOW**2
    flats = np.tile(np.eye(components, dtype=np.float32), WINDOW**2) / WINDOW
    quarter = np.kron([[3, -1], [-1, -1]], np.ones((WINDOW // 2,) * 2)).ravel()
    quarters = flats * quarter.repeat(components).astype(np.float32)

    def along_flats(octave: Octave) -> Array:
        return jnp.square(dot(flats, octave.basis))

    bands, found = [dot(jnp.square(dot(quarters, x.basis)), x.variances) for x in octaves], []
    for number, octave in enumerate(octaves):
        whole = dot(along_flats(octave), octave.variances) + 1e-12
        kept = jnp.clip(sum(bands[number + 1 :], bands[-1] / 2) / whole, 1e-4, 1)
        variances = octave.variances * (1 - dot(1 - kept, along_flats(octave)))
        before, after = (
            dot(jnp.square(dot(octave.filters, octave.basis)), x) + 1e-12
            for x in (octave.variances, variances)
        )
        means = dot(octave.textons, flats.T) * (1 - jnp.sqrt(kept))[None]
        own = dataclasses.replace(
            octave,
            mean=jnp.zeros_like(octave.mean),
            variances=variances,
            textons=octave.textons - dot(means, flats),
            filters=octave.filters * jnp.sqrt(before / after)[:, None],
        )
        found.append(own)
    return tuple(found)


def _subduing(model: Model, image: Image, hole: Mask) -> Array:
    """The gain that leaves an image no more than about the model's contrast and fine detail.

    Windows at the edge of a hole see known pixels. Beside ones that are far busier than the model,
    the statistics would be met by leaving the hole blank.
    """
    octave, first = model.octaves[0], tone.encode(model.tone, image)[..., 0]
    windows = octave.basis.reshape(WINDOW, WINDOW, -1, len(octave.basis))[:, :, 0]
    pairs = [(windows, first, ~hole)]
    for axis in (0, 1):
        steps = jnp.diff(windows, axis=axis), jnp.diff(first, axis=axis)
        pairs.append((*steps, ~jnp.delete(hole, 0, axis) & ~jnp.delete(hole, -1, axis)))
    ratios = [
        dot(jnp.square(own).mean(axis=(0, 1)), octave.variances)
        * (kept.sum() + 1)
        / ((jnp.square(seen) * kept).sum() + 1e-12)
        for own, seen, kept in pairs
    ]
    return jnp.minimum(_TOLERATED * jnp.sqrt(jnp.stack(ratios).min()), 1)
