"""Statistically optimised sampling: each tile of a draft becomes a piece of the exemplar."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from frame_jax._base.backend import compiled
from frame_jax._signal.images import Image, Mask

# Given pixels outweigh any piece, and so are what the pieces line up with.
_GIVEN = 1e3


class Cut(NamedTuple):
    """The rows and the columns, in pixels, of a piece, of its blended border, and of its play."""

    size: tuple[int, int]
    border: tuple[int, int]
    play: tuple[int, int]


@compiled("cut")
def align(
    atlas: Image,
    sources: Int[Array, "tiles 2"],
    places: Int[Array, "tiles 2"],
    image: Image,
    known: Mask,
    cut: Cut,
) -> Int[Array, "tiles 2"]:
    """Moves each source by up to the play, to where its piece agrees best with those before it.

    There are too few components to have every phase of a pattern, and a cell hides finer ones.
    """
    play, channels = np.array(cut.play, np.int32), atlas.shape[2]
    around = (*(np.array(cut.size) + 2 * play).tolist(), channels)
    atlas, image = (each - atlas.mean(axis=(0, 1), keepdims=True) for each in (atlas, image))

    def correlate(planes: Array, kernels: Array) -> Array:
        spectra = (jnp.fft.rfft2(each, around[:2], (0, 1)) for each in (planes, kernels))
        found = jnp.fft.irfft2((next(spectra) * next(spectra).conj()).sum(axis=2), around[:2])
        return found[: 2 * play[0] + 1, : 2 * play[1] + 1]

    def one(canvas: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        source, place = inputs
        under = canvas[_window(place, canvas, cut)]
        weight = under[..., -1:]
        trust = jnp.minimum(weight, 1)
        options = jax.lax.dynamic_slice(atlas, (*(source - play), np.int32(0)), around)
        planes = jnp.concatenate([options, jnp.square(options).sum(axis=2, keepdims=True)], axis=2)
        target = under[..., :-1] / jnp.maximum(weight, 1e-6)
        costs = correlate(planes, jnp.concatenate([-2 * target * trust, trust], axis=2))
        moved = source - play + jnp.stack(jnp.unravel_index(costs.argmin(), costs.shape))
        moved = jnp.where(weight.any(), moved, source).astype(jnp.int32)
        return _paste(canvas, atlas, moved, place, cut), moved

    return jax.lax.scan(one, _canvas(image, known), (sources, places))[1]


@compiled("shape", "cut")
def render(atlas: Image, sources: Array, places: Array, shape: tuple[int, int], cut: Cut) -> Image:
    """Blends the pieces at `sources` onto a torus, at `places`."""

    def one(canvas: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        return _paste(canvas, atlas, *inputs, cut), None

    blank = jnp.zeros((*shape, atlas.shape[2] + 1), jnp.float32)
    canvas = jax.lax.scan(one, blank, (sources, places))[0]
    return canvas[..., :-1] / jnp.maximum(canvas[..., -1:], 1e-12)


def _canvas(image: Image, known: Mask) -> Array:
    """Weighted sums of the channels, then the weight."""
    weight = _GIVEN * known[..., None].astype(jnp.float32)
    return jnp.concatenate([image * weight, weight], axis=2)


def _window(place: Array, canvas: Array, cut: Cut) -> tuple[Array, ...]:
    return jnp.ix_(*((place[k] + jnp.arange(cut.size[k])) % canvas.shape[k] for k in (0, 1)))


def _paste(canvas: Array, atlas: Image, source: Array, place: Array, cut: Cut) -> Array:
    ramps = (
        np.minimum(
            (np.minimum(np.arange(side), np.arange(side)[::-1]) + 0.5) / max(2 * border, 0.5), 1
        )
        for side, border in zip(cut.size, cut.border, strict=True)
    )
    weight = np.outer(*ramps).astype(np.float32)[..., None]
    piece = jax.lax.dynamic_slice(atlas, (*source, np.int32(0)), (*cut.size, atlas.shape[2]))
    added = jnp.concatenate([piece * weight, weight], axis=2)
    return canvas.at[_window(place, canvas, cut)].add(added)
