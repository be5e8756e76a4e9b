"""The distance from an image's statistics to a model's, for gradient descent."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from frame_jax import pyramids
from frame_jax._base import InputError, compiled, dot, is_traced
from frame_jax._signal.images import Boundary, Image, as_image
from frame_jax.multiscale import features, goals
from frame_jax.multiscale.model import Model
from frame_jax.multiscale.values import kinds, tone


def loss(
    model: Model, image: ArrayLike, *, boundary: Boundary = "wrap", weights: ArrayLike | None = None
) -> Float[Array, ""]:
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
        weights: How far each pixel counts, as `(height, width)` numbers of at least 0, such as a
            mask or one of the `pooling_regions`. A window counts by the mean of its pixels'
            weights. A lattice and lines belong to a whole picture, and are then left out.

    Raises:
        InputError: If the weights have another shape, one is negative, or all are 0.
    """
    pixels = as_image(image, model.channels)
    if weights is not None:
        return _loss(model, (), pixels, _as_weights(weights, pixels.shape[:2]), boundary)
    structures = goals.structures_of([model], np.zeros(2, np.uint32), pixels.shape[:2])
    return _loss(model, structures, pixels, None, boundary)


def _as_weights(weights: ArrayLike, shape: tuple[int, ...]) -> Image:
    if np.shape(weights) not in (shape, (*shape, 1)):
        raise InputError(f"weights has shape {np.shape(weights)}; give the image's, {shape}.")
    plane = jnp.asarray(weights, jnp.float32).reshape(*shape, 1)
    if not is_traced(plane) and not (plane.min() >= 0 and 0 < plane.max() < np.inf):
        raise InputError("a weight is negative or not finite, or all are 0; give some above 0.")
    return plane / plane.max()


@compiled("boundary")
def _loss(
    model: Model, structures: tuple, image: Image, plane: Image | None, boundary: Boundary
) -> Array:
    pixels = kinds.coordinates(model.tone.kinds, image)
    pixels = pixels.reshape(-1, pixels.shape[2])
    weights = _shares(None if plane is None else plane.ravel(), len(pixels))
    matched = tone.match_histograms(*lax.stop_gradient((pixels, weights)), model.tone.quantiles)
    total = dot(weights, jnp.square(dot(pixels - matched, model.tone.analysis)).mean(axis=1))
    for number, level in enumerate(features.levels(model, image, boundary)):
        windows, means = features.windows_of(level, boundary), None
        if plane is not None:
            plane = jax.nn.relu(pyramids.halve(plane, boundary=boundary)) if number else plane
            means = features.windows_of(plane, boundary).mean(axis=(1, 2, 3))
        statistics = goals.statistics_of(model.octaves[number], number)
        total += sum(each.loss(windows, _shares(means, len(windows))) for each in statistics)
        total += sum(each.loss(level, number, boundary) for each in structures)
    return total


def _shares(weights: Array | None, count: int) -> Array:
    return jnp.full(count, 1 / count, jnp.float32) if weights is None else weights / weights.sum()
