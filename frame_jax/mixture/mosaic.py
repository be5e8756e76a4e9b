"""Statistically optimised sampling: each tile of a draft becomes a piece of the exemplar.

This is section 8 of Haindl, Havlicek and Grim (2011), with a small search added to align the
pieces.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from frame_jax._base import compiled, torus_window
from frame_jax._signal.images import Image, Mask, edge_distances

# Given pixels outweigh any piece, and so are what the pieces line up with.
_GIVEN = 1e3


class Cut(NamedTuple):
    """The geometry of a piece. Each attribute is a number of rows and of columns, in pixels.

    Attributes:
        size: The whole piece.
        border: Half of the band in which it is blended with a neighbour.
        leeway: How far its source may move in the atlas.
    """

    size: tuple[int, int]
    border: tuple[int, int]
    leeway: tuple[int, int]


@compiled("cut")
def align(
    atlas: Image,
    sources: Int[Array, "tiles 2"],
    places: Int[Array, "tiles 2"],
    image: Image,
    known: Mask,
    cut: Cut,
) -> Int[Array, "tiles 2"]:
    """Moves each source by up to the leeway, to where its piece agrees best with earlier pixels.

    The cost is the sum of squared differences from the known pixels and the earlier pieces. The
    search is needed because the components are too few to hold every phase of a pattern, and
    because a cell hides shifts that are smaller than itself.
    """
    leeway, channels = np.array(cut.leeway, np.int32), atlas.shape[2]
    around = (*(np.array(cut.size) + 2 * leeway).tolist(), channels)
    atlas, image = (each - atlas.mean(axis=(0, 1), keepdims=True) for each in (atlas, image))

    def correlate(planes: Array, kernels: Array) -> Array:
        first, second = (jnp.fft.rfft2(each, around[:2], (0, 1)) for each in (planes, kernels))
        found = jnp.fft.irfft2((first * second.conj()).sum(axis=2), around[:2])
        return found[: 2 * leeway[0] + 1, : 2 * leeway[1] + 1]

    def one(canvas: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        source, place = inputs
        under = canvas[torus_window(place, cut.size, canvas.shape)]
        weight = under[..., -1:]
        trust = jnp.minimum(weight, 1)
        candidates = jax.lax.dynamic_slice(atlas, (*(source - leeway), np.int32(0)), around)
        planes = jnp.dstack([candidates, jnp.square(candidates).sum(axis=2)])
        target = under[..., :-1] / jnp.maximum(weight, 1e-6)
        costs = correlate(planes, jnp.concatenate([-2 * target * trust, trust], axis=2))
        moved = source - leeway + jnp.stack(jnp.unravel_index(costs.argmin(), costs.shape))
        moved = jnp.where(weight.any(), moved, source).astype(jnp.int32)
        return _paste(canvas, atlas, moved, place, cut), moved

    # The canvas holds weighted sums of the channels, then the weight.
    given = _GIVEN * known[..., None].astype(jnp.float32)
    return jax.lax.scan(one, jnp.dstack([image * given, given]), (sources, places))[1]


@compiled("shape", "cut")
def render(atlas: Image, sources: Array, places: Array, shape: tuple[int, int], cut: Cut) -> Image:
    """Blends the pieces at `sources` onto a torus, at `places`."""

    def one(canvas: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        return _paste(canvas, atlas, *inputs, cut), None

    blank = jnp.zeros((*shape, atlas.shape[2] + 1), jnp.float32)
    canvas = jax.lax.scan(one, blank, (sources, places))[0]
    return canvas[..., :-1] / jnp.maximum(canvas[..., -1:], 1e-12)


def _paste(canvas: Array, atlas: Image, source: Array, place: Array, cut: Cut) -> Array:
    sides = zip(cut.size, cut.border, strict=True)
    ramps = (np.minimum((edge_distances(n) + 0.5) / max(2 * border, 0.5), 1) for n, border in sides)
    weight = np.outer(*ramps).astype(np.float32)[..., None]
    piece = jax.lax.dynamic_slice(atlas, (*source, np.int32(0)), (*cut.size, atlas.shape[2]))
    added = jnp.concatenate([piece * weight, weight], axis=2)
    return canvas.at[torus_window(place, cut.size, canvas.shape)].add(added)
