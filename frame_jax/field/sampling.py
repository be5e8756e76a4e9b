"""New pictures from a field: noise, then Gibbs sweeps."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import spectra
from frame_jax.errors import InputError
from frame_jax.field import gibbs
from frame_jax.field.features import Levels
from frame_jax.field.model import Model
from frame_jax.field.options import SampleOptions, Start
from frame_jax.images import Image, as_image, as_mask, as_shape


def sample(
    key: PRNGKeyArray,
    model: Model,
    shape: tuple[int, int],
    *,
    init: ArrayLike | None = None,
    options: SampleOptions | None = None,
) -> Image:
    """A sample on a torus of `(height, width)`, from noise or from the image `init`."""
    shape, options = as_shape(shape), options or SampleOptions()
    noise_key, chain_key = jax.random.split(key)
    if init is None:
        image = _noise_image(noise_key, model, shape, options.start)
    else:
        image = as_image(init, model.channels)
        if image.shape[:2] != shape:
            raise InputError(f"init is {image.shape[:2]} but the size is {shape}; make them agree.")
    return gibbs.run(chain_key, model, image, options.sweeps, temperature=options.temperature)


def inpaint(
    key: PRNGKeyArray,
    model: Model,
    image: ArrayLike,
    mask: ArrayLike,
    *,
    options: SampleOptions | None = None,
) -> Image:
    """Draws the pixels of `mask` given the rest. What they held is ignored, NaN too."""
    options = options or SampleOptions()
    mask = as_mask(mask, np.shape(image))
    image = as_image(image, model.channels, ignore=mask)
    noise_key, chain_key = jax.random.split(key)
    noise = _noise_image(noise_key, model, mask.shape, options.start)
    image = jnp.where(mask[..., None], noise, image)
    return gibbs.run(
        chain_key,
        model,
        image,
        options.sweeps,
        temperature=options.temperature,
        mask=mask,
        boundary="valid",
    )


@functools.partial(jax.jit, static_argnames="shape")
def noise_levels(
    key: PRNGKeyArray, shares: Array, correlation: Array, shape: tuple[int, int]
) -> Levels:
    """Gaussian noise with an autocorrelation, cut into levels that have the given shares."""
    quantile = jax.lax.erf(spectra.correlated_noise(key, correlation, shape) / 2**0.5) / 2 + 0.5
    bounds = jnp.cumsum(shares)[:-1]
    return jnp.searchsorted(bounds, quantile, method="compare_all").astype(jnp.int32)


@functools.partial(jax.jit, static_argnames=("shape", "start"))
def _noise_image(key: PRNGKeyArray, model: Model, shape: tuple[int, int], start: Start) -> Image:
    correlation = model.correlation if start == "spectrum" else jnp.ones((1, 1))
    return model.palette[noise_levels(key, model.shares, correlation, shape)]
