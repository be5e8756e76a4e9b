"""The Gibbs sampler of a discrete field."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax._base import parallel
from frame_jax._base.backend import compiled
from frame_jax._base.errors import InputError, check_choice, check_integer, check_positive
from frame_jax._signal.colour import nearest_level
from frame_jax._signal.images import BOUNDARIES, Boundary, Image, Mask, as_image, as_mask
from frame_jax.field import regions
from frame_jax.field.gibbs import samplers as chains
from frame_jax.field.gibbs.layout import Layout, lay_out
from frame_jax.field.gibbs.samplers import State, advance, start
from frame_jax.field.model import Model


def init(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> State:
    """Starts a chain at an image, projected onto the palette."""
    check(model, np.shape(image), boundary)
    return _init(model, as_image(image, model.channels), boundary)


def step(
    key: PRNGKeyArray,
    model: Model,
    state: State,
    *,
    temperature: ArrayLike = 1.0,
    mask: ArrayLike | None = None,
) -> State:
    """One sweep. The model's potentials may change between steps; its features may not."""
    check(model, state.levels.shape)
    mask = None if mask is None else as_mask(mask, state.levels.shape)
    layout = lay_out(model, state.levels.shape)
    return advance(key, model, layout, state, 1, _as_temperature(temperature), mask)


def run(
    key: PRNGKeyArray,
    model: Model,
    image: ArrayLike,
    sweeps: ArrayLike,
    *,
    temperature: ArrayLike = 1.0,
    mask: ArrayLike | None = None,
    boundary: Boundary = "wrap",
    devices: parallel.Devices | None = None,
) -> Image:
    """Runs a chain whose stationary distribution is exactly `exp(-energy / temperature)`.

    Up to 16 levels, each pixel is drawn from its full conditional once a sweep. With more, it is
    drawn from the conditional among 8 levels at a time, coarse to fine, which is as exact.

    Args:
        key: Source of the draws.
        model: A discrete field. Its potentials stay fixed.
        image: Where the chain starts. It is projected onto the palette.
        sweeps: How often each pixel is resampled. May be traced.
        temperature: At least 0; at 0 the energy only falls. May be traced.
        mask: True where a pixel may change. The others come back as they were given.
        boundary: Which sites the energy counts.
        devices: Share the rows among these, if each gets twice as many as a feature spans. The
            chain is as exact, but visits the pixels in another order.
    """
    check(model, np.shape(image), boundary)
    if not isinstance(sweeps, jax.core.Tracer):
        check_integer("sweeps", np.asarray(sweeps).tolist(), 0, 2**31 - 1)
    image = as_image(image, model.channels)
    mask = None if mask is None else as_mask(mask, image.shape)
    split, layout = chains.plan(model, image.shape, devices)
    temperature = _as_temperature(temperature)
    return _run(key, model, layout, image, sweeps, temperature, mask, boundary, split)


@compiled("boundary")
def _init(model: Model, image: Image, boundary: Boundary) -> State:
    return start(model, nearest_level(image, model.palette), regions.bounded(image.shape, boundary))


@compiled("boundary", "split")
def _run(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    image: Image,
    sweeps: ArrayLike,
    temperature: ArrayLike,
    mask: Mask | None,
    boundary: Boundary,
    split: chains.Split | None,
) -> Image:
    def in_strips(key: PRNGKeyArray, model: Model, layout: Layout | None, chain: tuple) -> Array:
        assert split is not None
        levels, sweeps, temperature, mask, region = chain
        strip, mask = jax.tree.map(split.cut, (levels, mask))
        return split.join(
            split.advance(key, model, layout, strip, sweeps, temperature, mask, region)
        )

    levels, region = nearest_level(image, model.palette), regions.bounded(image.shape, boundary)
    if split is None:
        state = start(model, levels, region)
        levels = advance(key, model, layout, state, sweeps, temperature, mask).levels
    else:
        chain = levels, sweeps, temperature, mask, region
        levels = parallel.on_each(in_strips, split.team)(key, model, layout, chain)
    result = model.palette[levels]
    return result if mask is None else jnp.where(mask[..., None], result, image)


def check(model: Model, shape: tuple[int, ...], boundary: Boundary = "wrap") -> None:
    """Raises `InputError` unless the model can be sampled at that size."""
    check_choice("boundary", boundary, BOUNDARIES)
    if not isinstance(model, Model):
        raise InputError(
            f"the Gibbs sampler needs a discrete field, not a {type(model).__module__} model; "
            "use `sample` for other models."
        )
    if model.potentials.ndim != 2:
        raise InputError("the model is a stack of fields; map over it with `jax.vmap`.")
    # Responses are indexed in 32 bits, and the padding needs a plane or two more.
    if (len(model.features.taps) + 2) * math.prod(shape[:2]) >= 2**31:
        raise InputError(f"{shape[:2]} is too large for this field; sample a smaller tile.")


def _as_temperature(temperature: ArrayLike) -> ArrayLike:
    if isinstance(temperature, jax.core.Tracer):
        return jnp.asarray(temperature, jnp.float32)
    check_positive("temperature", np.asarray(temperature).tolist(), or_zero=True)
    return np.float32(temperature)  # type: ignore[arg-type]
