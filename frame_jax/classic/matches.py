"""What the methods that copy share: the exemplar, and a random one of the best matches."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, UInt32

from frame_jax._signal.exemplars import prepare, require_pixels
from frame_jax._signal.images import Image, as_image, central
from frame_jax._signal.pictures import as_picture


def as_exemplar(image: ArrayLike, largest: int) -> Image:
    """A checked exemplar; of one with more than `largest` squared pixels, the middle.

    Of one with transparent or missing pixels, it is the largest square that has none.
    """
    is_whole = isinstance(image, jax.Array) or as_picture(image).visible.all()
    pixels = as_image(image if is_whole else prepare(image).solid())
    height, width = pixels.shape[:2]
    require_pixels(height * width)
    return pixels[central(pixels.shape, largest**2 // min(height, width, largest))]


def standardised(image: Image, like: Image) -> Image:
    """The image less the mean of `like`, over its mean deviation. This keeps distances precise."""
    mean = like.mean(axis=(0, 1), keepdims=True)
    return (image - mean) / jnp.maximum(jnp.abs(like - mean).mean(), 1e-30)


def clipped(image: Image, like: Image) -> Image:
    """The image, with each channel clipped to the range that it has in `like`."""
    return jnp.clip(image, like.min((0, 1), keepdims=True), like.max((0, 1), keepdims=True))


def choose(bits: UInt32[Array, " rows"], costs: Array, bounds: Array) -> Int[Array, " rows"]:
    """For each row, a random one of the options that cost no more than its bound."""
    chex.assert_shape([bits[:, None], bounds], (len(costs), 1))
    count = costs.shape[1]
    low_bits, numbers = (1 << (count - 1).bit_length()) - 1, jnp.arange(count, dtype=jnp.uint32)
    offsets = np.random.default_rng(0).integers(2**32, size=(1, count), dtype=np.uint32)
    priorities = (offsets ^ bits[:, None]) * np.uint32(0x9E3779B1) >> 1
    # The option's number is kept in the low bits, since a maximum is far faster than `argmax`.
    tagged = (priorities & np.uint32(2**31 - 1 - low_bits) | numbers[None]).astype(jnp.int32)
    return jnp.where(costs <= bounds, tagged, 0).max(axis=1) & low_bits
