"""New pictures from a field: noise, then Gibbs sweeps."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax._base import parallel
from frame_jax._base.backend import compiled
from frame_jax._signal import spectra
from frame_jax._signal.images import Boundary, Image, as_image, as_mask, as_shape, as_start
from frame_jax.field import regions
from frame_jax.field.features.responses import Levels
from frame_jax.field.gibbs import running as gibbs
from frame_jax.field.gibbs import samplers as chains
from frame_jax.field.gibbs import tallies
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.learning import stepping as learning
from frame_jax.field.model import Model, margins
from frame_jax.field.pursuit.options import Noise, SampleOptions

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
    devices: parallel.Devices | None = None,
) -> Image:
    """A sample on a torus of `(height, width)`, from noise or from the image `init`."""
    shape, options = as_shape(shape), options or SampleOptions()
    noise_key, chain_key = jax.random.split(key)
    settle, sweeps, seed_size = _schedule(model, options)
    if init is not None:
        image = as_start(init, model.channels, shape)
        sweeps = _DEFAULTS[0][1] if options.sweeps is None else sweeps
        heat = options.temperature
        return gibbs.run(chain_key, model, image, sweeps, temperature=heat, devices=devices)
    top, left = (0, 0) if options.tile else margins(model)
    whole = shape[0] + 2 * top, shape[1] + 2 * left
    gibbs.check(model, whole)
    noise = _noise(noise_key, model, whole, options.noise)
    split, layout = chains.plan(model, whole, devices)
    way = options.optimiser, seed_size, "wrap" if options.tile else "valid", split
    image = _settle(chain_key, model, layout, noise, settle, sweeps, options.temperature, *way)
    return image if options.tile else image[top : top + shape[0], left : left + shape[1]]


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
    noise = model.palette[_noise(noise_key, model, mask.shape, options.noise)]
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


@compiled("shape")
def noise_levels(
    key: PRNGKeyArray, shares: Array, correlation: Array, shape: tuple[int, int]
) -> Levels:
    """Gaussian noise with an autocorrelation, cut into levels that have the given shares."""
    quantile = jax.lax.erf(spectra.correlated_noise(key, correlation, shape) / 2**0.5) / 2 + 0.5
    bounds = jnp.cumsum(shares)[:-1]
    return jnp.searchsorted(bounds, quantile, method="compare_all").astype(jnp.int32)


@compiled("shape", "kind")
def _noise(key: PRNGKeyArray, model: Model, shape: tuple[int, int], kind: Noise) -> Levels:
    correlation = model.correlation if kind == "spectrum" else jnp.ones((1, 1), jnp.float32)
    return noise_levels(key, model.shares, correlation, shape)


@compiled("optimiser", "seed_size", "boundary", "split")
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
    split: chains.Split | None,
) -> Image:
    """Steers a chain onto the observed histograms, then lets the model's own potentials run it."""
    shape = noise.shape
    growth = regions.growth_steps(shape, seed_size)

    def run(key: PRNGKeyArray, model: Model, layout: Layout | None, chain: tuple) -> Levels:
        noise, settle, sweeps, temperature = chain
        # On a few pixels, histograms are mostly chance.
        is_steered = (noise.size >= _FEWEST_STEERED_PIXELS) & (settle > 0)
        settled = growth + settle

        # One loop serves all parts, so that the sweep is compiled once.
        def one(count: Array, state: learning.State) -> learning.State:
            heat = jnp.where(count < settled, 1.0, temperature).astype(jnp.float32)
            options = learning.Options(optimiser=optimiser, temperature=heat)
            region = regions.bounded(shape, boundary)
            if growth:
                region = regions.grown(count, shape, seed_size, boundary)
            own = jax.random.fold_in(key, count)
            if split is None:
                state, _ = learning.step(own, state, options=options, region=region)
            else:
                way = state.chains[0], heat, region, split
                strip, tally = tallies.sweep_split(own, state.model, layout, *way)
                state, _ = learning.update(state, strip[None], tally, options)
            kept = jnp.where(
                is_steered & (count + 1 < settled), state.model.potentials, model.potentials
            )
            return dataclasses.replace(state, model=dataclasses.replace(model, potentials=kept))

        first = noise if split is None else split.cut(noise)
        state = learning.start(model, first[None], learning.Options(optimiser=optimiser), layout)
        last = jax.lax.fori_loop(0, settled + sweeps, one, state).chains[0]
        return last if split is None else split.join(last)

    model = jax.lax.stop_gradient(model)
    whole = run if split is None else parallel.on_each(run, split.team)
    return model.palette[whole(key, model, layout, (noise, settle, sweeps, temperature))]
