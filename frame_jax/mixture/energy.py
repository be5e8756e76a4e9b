"""The exact likelihood of the window at each pixel."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from frame_jax._base import compiled
from frame_jax._signal.images import Boundary, Image
from frame_jax.mixture import em, forms
from frame_jax.mixture.model import Model, grid_corners, on_grids


@compiled("boundary")
def energy_map(model: Model, image: Image, boundary: Boundary) -> Float[Array, "height width"]:
    """`-log p` of the window that is centred on each pixel, summed over the factors.

    For a Gaussian mixture, `p` is the density of the cells' bands in the picture's own units, and
    is differentiable. Otherwise it is the probability of their levels, which has no derivative.
    With `"valid"`, the map is 0 where a window would cross an edge.
    """
    scale, reach = model.scale, np.multiply(model.window, model.scale)
    margins = [(side // 2, (side - 1) // 2) for side in reach.tolist()]
    if boundary == "wrap":
        image = jnp.pad(image, [*margins, (0, 0)], "wrap")
    elif (image.shape[:2] < reach).any():
        return jnp.zeros(image.shape[:2], jnp.float32)
    height, width = (image.shape[:2] - reach + 1).tolist()
    canvas = on_grids(model.bands, model.form, model.is_joint, image, scale)
    corners = grid_corners(np.arange(height * width), width, canvas, scale)
    chunks = jnp.asarray(em.in_chunks(corners, model.tables[0, 0].size))
    parameters = model.tables.shape[-1]

    def factor(inputs: tuple[Array, Array, Array]) -> Array:
        plane, weights, tables = inputs
        windows = em.Windows(plane, chunks, model.window)
        scores = em.scorer(weights, tables, model.form)

        # Cutting a chunk again in the backward pass keeps a gradient's memory near the image's.
        @jax.checkpoint
        def one(corners: Array) -> Array:
            rows = forms.features(model.form, windows.cut(corners), parameters, axis=1)
            return jax.nn.logsumexp(scores(rows), axis=1)

        return jax.lax.map(one, chunks).ravel()[: height * width]

    found = -jax.lax.map(factor, (canvas, model.weights, model.tables)).sum(axis=0)
    if model.form == "gaussian":
        found += model.tables[:, 0, ..., 0].size * jnp.log(model.bands.deviation)
    found = found.reshape(height, width)
    return found if boundary == "wrap" else jnp.pad(found, margins)
