"""The distance from an image's statistics to a model's, for gradient descent."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import compiled, dot
from frame_jax._signal.images import Boundary, Image, as_image
from frame_jax.multiscale import features, goals, tone
from frame_jax.multiscale.model import Model


def loss(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> Float[Array, ""]:
    """How far an image's statistics are from the model's: near 0 for the exemplar.

        loss = W(pixels) + sum over the octaves and the statistics of their losses

    `W` is the squared Wasserstein distance from the exemplar's histogram. The statistics are those
    that a sample matches: the textons, the filters, the covariance, any lattice and lines, and any
    that were given to `fit`. docs/theory.md has the loss of each. `fj.energy` judges each place
    alone. This judges the whole image, so its minimum has the texture's variety.

    Args:
        model: A multiscale model.
        image: An image with the model's channels. The loss is differentiable in it.
        boundary: `"wrap"` for an image that should tile, `"valid"` for a photograph.
    """
    pixels = as_image(image, model.channels)
    structures = goals.structures_of([model], np.zeros(2, np.uint32), pixels.shape[:2])
    return _loss(model, structures, pixels, boundary)


@compiled("boundary")
def _loss(model: Model, structures: tuple, image: Image, boundary: Boundary) -> Array:
    pixels = image.reshape(-1, image.shape[2])
    matched = tone.match_histograms(lax.stop_gradient(pixels), model.tone.quantiles)
    total = jnp.square(dot(pixels - matched, model.tone.analysis)).mean()
    for number, level in enumerate(features.levels(model, image, boundary)):
        windows = features.windows_of(level, boundary)
        statistics = goals.statistics_of(model.octaves[number], number)
        total += sum(each.loss(windows) for each in statistics)
        total += sum(each.loss(level, number, boundary) for each in structures)
    return total
