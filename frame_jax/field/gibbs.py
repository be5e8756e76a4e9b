"""The Gibbs sampler of a discrete field."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from frame_jax.colour import nearest_level
from frame_jax.errors import InputError, check_choice, check_integer, check_positive
from frame_jax.field import coloured_sweep, regions
from frame_jax.field.features import Levels, Responses, respond
from frame_jax.field.layout import Layout, lay_out
from frame_jax.field.model import Model, cell_potentials
from frame_jax.field.stencil import flat_table, make_stencil
from frame_jax.field.sweep import sweep
from frame_jax.images import BOUNDARIES, Boundary, Image, Mask, as_image, as_mask
from frame_jax.pytrees import pytree

# A response this far beyond every range has a constant potential, so its site does not count.
_OUT_OF_REACH = 2**29


@pytree
class State:
    """A chain. `model.palette[state.levels]` is its image.

    Attributes:
        levels: The level number of each pixel.
        responses: The running integer responses to them. They do not depend on the potentials.
        region: The rectangle in which features count, or None for the whole torus.
    """

    levels: Levels
    responses: Responses
    region: regions.Region | None = None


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
    """
    check(model, np.shape(image), boundary)
    if not isinstance(sweeps, jax.core.Tracer):
        check_integer("sweeps", np.asarray(sweeps).tolist(), 0, 2**31 - 1)
    image = as_image(image, model.channels)
    mask = None if mask is None else as_mask(mask, image.shape)
    layout = lay_out(model, image.shape)
    return _run(key, model, layout, image, sweeps, _as_temperature(temperature), mask, boundary)


@jax.jit
def advance(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    state: State,
    sweeps: ArrayLike,
    temperature: ArrayLike,
    mask: Mask | None,
) -> State:
    """Several sweeps, on arguments that have been checked."""
    model, temperature = jax.lax.stop_gradient((model, temperature))
    features, filters = model.features, None
    if len(features.taps):
        table = flat_table(cell_potentials(model.without_cliques()))
        filters = make_stencil(features, state.levels.shape), table
    chain = state.levels, state.responses
    if layout is not None:
        chain = coloured_sweep.sweeps(
            key, model, layout, filters, *chain, sweeps, temperature, mask, state.region
        )
        return State(*chain, state.region)

    def one(count: ArrayLike, chain: tuple[Levels, Responses]) -> tuple[Levels, Responses]:
        assert filters is not None
        return sweep(jax.random.fold_in(key, count), features, *filters, *chain, temperature, mask)

    levels, responses = jax.lax.fori_loop(0, sweeps, one, chain)
    return State(levels, responses, state.region)


def start(model: Model, levels: Levels, region: regions.Region | None) -> State:
    """`init` from level numbers."""
    responses = respond(model.features, levels)
    sites = regions.filter_sites(model.features, region, levels.shape)
    if sites is not None:
        responses = jnp.where(sites[:, None], responses, responses + _OUT_OF_REACH)
    return State(levels, responses, region)


@functools.partial(jax.jit, static_argnames="boundary")
def _init(model: Model, image: Image, boundary: Boundary) -> State:
    return start(model, nearest_level(image, model.palette), regions.bounded(image.shape, boundary))


@functools.partial(jax.jit, static_argnames="boundary")
def _run(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    image: Image,
    sweeps: ArrayLike,
    temperature: ArrayLike,
    mask: Mask | None,
    boundary: Boundary,
) -> Image:
    state = advance(key, model, layout, _init(model, image, boundary), sweeps, temperature, mask)
    result = model.palette[state.levels]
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
