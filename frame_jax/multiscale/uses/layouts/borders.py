"""Makes the borders of a layout follow the textures' features, where a straight cut would show."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from frame_jax._signal.images import Image
from frame_jax.filters.smoothing import blur

# A border may move about this many pixels, or this fraction of the picture's side if that is less.
_BORDER, _OF_SIDE = 10.0, 0.018
# A map tiles if its opposite edges differ by less than this.
_TILES = 0.05
# A texture that has less of the neighbourhood than this does not reach in.
_ABSENT = 0.02
# Weights that differ from their blur by under the first are a blend, and over the second a border.
_SMOOTH, _SHARP = 0.03, 0.07


def natural_borders(weights: Array, brightness: Image, contrasts: Array) -> Array:
    """The weights, with each sharp border moved to the edges of the features beside it.

    The bright features of the texture with more contrast reach into the other one, and that fills
    its dark gaps, as if brightness were height. Smooth changes of the weights stay as they are,
    and no weight leaves the range that it has nearby, so a border of a blend shows only that blend.
    """
    width = max(1.0, min(_BORDER, _OF_SIDE * np.sqrt(np.prod(weights.shape[:2]))))
    tiles = [jnp.abs(weights.take(0, k) - weights.take(-1, k)).mean() < _TILES for k in (0, 1)]
    near = _blur(weights, width, tiles)
    steepness = _blur(jnp.abs(weights - near).max(axis=2, keepdims=True), width, tiles)
    fine, coarse = (blur(brightness, sigma, axes=(0, 1)) for sigma in (width / 4, width))
    heights = jnp.tanh(fine - coarse / 2)
    ranks = jnp.argsort(jnp.argsort(contrasts)).astype(jnp.float32) / (len(contrasts) - 1)
    low, high = -_greatest(-weights, width, tiles), _greatest(weights, width, tiles)
    sides = (near.clip(low, high) - low) / (high - low + 1e-4)
    scores = jnp.where(sides > _ABSENT, sides + heights * ranks[None, None], -1e3)
    sharp = low + (high - low) * jax.nn.softmax(3 * width * scores, axis=2)
    sharp /= sharp.sum(axis=2, keepdims=True)
    return weights + ((steepness - _SMOOTH) / (_SHARP - _SMOOTH)).clip(0, 1) * (sharp - weights)


def _blur(image: Array, sigma: float, wraps: Sequence[Any]) -> Array:
    """A blur that wraps along the axes that do, which may be traced."""
    for axis in (0, 1):
        wrapped, bounded = blur(image, sigma, "wrap", [axis]), blur(image, sigma, "repeat", [axis])
        image = jnp.where(wraps[axis], wrapped, bounded)
    return image


def _greatest(image: Array, sigma: float, wraps: Sequence[Any]) -> Array:
    """The greatest of the values that count in `_blur`."""
    reach = int(2.5 * sigma) + 1
    for axis, side in enumerate(image.shape[:2]):
        places = np.arange(-reach, side + reach)
        wide = image.take(jnp.where(wraps[axis], places % side, places.clip(0, side - 1)), axis)
        window = [2 * reach + 1 if k == axis else 1 for k in range(image.ndim)]
        image = lax.reduce_window(wide, -np.inf, lax.max, window, [1] * image.ndim, "VALID")
    return image
