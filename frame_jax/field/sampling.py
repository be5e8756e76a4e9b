"""New pictures from a field: noise, then Gibbs sweeps."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import spectra
from frame_jax.errors import InputError
from frame_jax.field import gibbs, learning
from frame_jax.field.features import Levels
from frame_jax.field.model import Model
from frame_jax.field.options import SampleOptions, Start
from frame_jax.images import Image, as_image, as_mask, as_shape

_FEWEST_STEERED_PIXELS = 1024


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
        gibbs.check(model, shape)
        noise = _noise(noise_key, model, shape, options.start)
        return _settle(chain_key, model, noise, options.settle, options.sweeps, options.temperature)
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
    noise = model.palette[_noise(noise_key, model, mask.shape, options.start)]
    image = jnp.where(mask[..., None], noise, image)
    return gibbs.run(
        chain_key,
        model,
        image,
        options.settle + options.sweeps,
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
def _noise(key: PRNGKeyArray, model: Model, shape: tuple[int, int], start: Start) -> Levels:
    correlation = model.correlation if start == "spectrum" else jnp.ones((1, 1), jnp.float32)
    return noise_levels(key, model.shares, correlation, shape)


@jax.jit
def _settle(
    key: PRNGKeyArray, model: Model, noise: Levels, settle: int, sweeps: int, temperature: float
) -> Image:
    """Steers a chain onto the observed histograms, then lets the model's own potentials run it."""
    model = jax.lax.stop_gradient(model)
    # On a few pixels, histograms are mostly chance.
    is_steered = noise.size >= _FEWEST_STEERED_PIXELS

    # One loop serves both parts, so that the sweep is compiled once.
    def one(count: Array, state: learning.State) -> learning.State:
        options = learning.Options(temperature=jnp.where(count < settle, 1.0, temperature))
        state, _ = learning.step(jax.random.fold_in(key, count), state, options=options)
        kept = jnp.where(
            is_steered & (count + 1 < settle), state.model.potentials, model.potentials
        )
        return dataclasses.replace(state, model=dataclasses.replace(model, potentials=kept))

    state = learning.start(model, noise[None], learning.Options())
    return model.palette[jax.lax.fori_loop(0, settle + sweeps, one, state).chains[0]]
