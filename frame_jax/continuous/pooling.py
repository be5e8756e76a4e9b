"""A feature's statistics in small cells of the image, and in the neighbourhood of each cell."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from frame_jax._signal.images import Image
from frame_jax.continuous.features import Filters, Smooth, Splines

# The side of a cell, in sites and at least in pixels.
_SITES, CELL_SIDE = 8, 16
_FRAME = 64


def known_sites(feature: Smooth, image: Image) -> Bool[Array, "rows columns"]:
    """The sites that read no edge and no NaN of a photograph."""
    rows, columns, _ = jax.eval_shape(feature.responses, image).shape
    found = feature.responses(with_edges(feature, jax.lax.stop_gradient(image)))
    return ~jnp.isnan(found[:rows, :columns]).any(axis=2)


def with_edges(feature: Smooth, image: Image) -> Image:
    """A photograph with NaN wherever the feature would wrap round it."""
    if not isinstance(feature, Splines):
        return cut(image)
    # A user's function may skip pixels, and so step over a thin cut.
    margins = [(0, _FRAME * (side > 1)) for side in image.shape[:2]]
    return jnp.pad(image, [*margins, (0, 0)], constant_values=jnp.nan)


def cut(image: Image) -> Image:
    """NaN in the first row and column, which every window that wraps round the torus reads."""
    rows, columns = (np.arange(side) == 0 if side > 1 else [False] for side in image.shape[:2])
    return jnp.where(np.logical_or.outer(rows, columns)[..., None], jnp.nan, image)


def cell_sums(
    feature: Any, image: Image, known: Array | None = None
) -> tuple[Float[Array, "rows columns statistics"], Float[Array, "rows columns"]]:
    """The sum of the flattened statistics over each cell's sites, and the number of those sites.

    Only the `known` sites count. A feature that shows no sites has one cell, with one site.
    """
    if not isinstance(feature, Smooth):
        return feature.statistics(image).reshape(1, 1, -1), jnp.ones((1, 1), jnp.float32)
    responses = feature.responses(image)
    sites = responses.shape[:2]
    down, across = (min(_cell_side(feature, n / image.shape[k]), n) for k, n in enumerate(sites))
    margins = [(0, -sites[0] % down), (0, -sites[1] % across)]
    is_whole = known is None and not np.any(margins)
    weights = jnp.pad(jnp.ones(sites, bool) if known is None else known, margins)[..., None]

    def total(values: Array) -> Array:
        cells = values.reshape(len(weights) // down, down, -1, across, values.shape[2])
        return cells.sum(axis=(1, 3))

    terms = feature.terms(jnp.pad(responses, [*margins, (0, 0)]))
    sums = jnp.stack([total(x if is_whole else jnp.where(weights, x, 0)) for x in terms], axis=2)
    return sums.reshape(*sums.shape[:2], -1), total(weights.astype(jnp.float32))[..., 0]


def pooled(values: Array) -> Array:
    """A blur over a torus of cells, by a Gaussian whose deviation is one cell."""
    gaps = ((np.arange(n)[:, None] - np.arange(n) + n // 2) % n - n // 2 for n in values.shape[:2])
    down, across = (np.exp(-0.5 * np.square(x)).astype(np.float32) for x in gaps)
    return jnp.einsum("ya,xb,ab...->yx...", down, across, values, precision="highest")


def _cell_side(feature: Smooth, sites_a_pixel: float) -> int:
    if isinstance(feature, Filters):
        return max(_SITES, CELL_SIDE // (feature.stride << feature.octave))
    return max(_SITES, round(CELL_SIDE * sites_a_pixel))
