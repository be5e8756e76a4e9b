"""New pictures from a field: noise, then Gibbs sweeps."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import spectra
from frame_jax.errors import InputError
from frame_jax.field import gibbs, learning, regions
from frame_jax.field.features import Levels
from frame_jax.field.layout import Layout, lay_out
from frame_jax.field.model import Model
from frame_jax.field.options import SampleOptions, Start
from frame_jax.images import Boundary, Image, as_image, as_mask, as_shape

_FEWEST_STEERED_PIXELS = 1024
# The default `settle`, `sweeps` and `seed_size`, without cliques and with them.
_DEFAULTS = (40, 10, 0), (120, 0, 60)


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
    settle, sweeps, seed_size = _schedule(model, options)
    if init is not None:
        image = as_image(init, model.channels)
        if image.shape[:2] != shape:
            raise InputError(f"init is {image.shape[:2]} but the size is {shape}; make them agree.")
        sweeps = _DEFAULTS[0][1] if options.sweeps is None else sweeps
        return gibbs.run(chain_key, model, image, sweeps, temperature=options.temperature)
    top, left = margins(model) if options.trim else (0, 0)
    whole = shape[0] + 2 * top, shape[1] + 2 * left
    gibbs.check(model, whole)
    noise = _noise(noise_key, model, whole, options.start)
    way = options.optimiser, seed_size, "valid" if options.trim else "wrap"
    steps = settle, sweeps, options.temperature
    image = _settle(chain_key, model, lay_out(model, whole), noise, *steps, *way)
    return image[top : top + shape[0], left : left + shape[1]] if options.trim else image


def margins(model: Model) -> tuple[int, int]:
    """The rows and the columns that its largest feature spans: how far free edges reach."""
    sizes: list = [
        np.subtract(model.features.taps.shape[-2:], 1),
        *(x.extent for x in model.cliques),
    ]
    top, left = np.max(sizes, axis=0).tolist()
    return top, left


def _schedule(model: Model, options: SampleOptions) -> list[int]:
    given = options.settle, options.sweeps, options.seed_size
    usual = _DEFAULTS[bool(model.cliques)]
    return [other if own is None else own for own, other in zip(given, usual, strict=True)]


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
        sum(_schedule(model, options)[:2]),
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


@functools.partial(jax.jit, static_argnames=("optimiser", "seed_size", "boundary"))
def _settle(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    noise: Levels,
    settle: int,
    sweeps: int,
    temperature: float,
    optimiser: optax.GradientTransformation | None,
    seed_size: int,
    boundary: Boundary,
) -> Image:
    """Steers a chain onto the observed histograms, then lets the model's own potentials run it."""
    model = jax.lax.stop_gradient(model)
    growth = regions.growth_steps(noise.shape, seed_size)
    # On a few pixels, histograms are mostly chance.
    is_steered = (noise.size >= _FEWEST_STEERED_PIXELS) & (settle > 0)
    settled = growth + settle

    # One loop serves all parts, so that the sweep is compiled once.
    def one(count: Array, state: learning.State) -> learning.State:
        heat = jnp.where(count < settled, 1.0, temperature)
        options = learning.Options(optimiser=optimiser, temperature=heat)
        region = regions.bounded(noise.shape, boundary)
        if growth:
            region = regions.grown(count, noise.shape, seed_size, boundary)
        own = jax.random.fold_in(key, count)
        state, _ = learning.step(own, state, options=options, region=region)
        kept = jnp.where(
            is_steered & (count + 1 < settled), state.model.potentials, model.potentials
        )
        return dataclasses.replace(state, model=dataclasses.replace(model, potentials=kept))

    state = learning.start(model, noise[None], learning.Options(optimiser=optimiser), layout)
    return model.palette[jax.lax.fori_loop(0, settled + sweeps, one, state).chains[0]]
