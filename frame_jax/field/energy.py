"""A field's energy and histograms on a given image."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from frame_jax.colour import level_position, nearest_level
from frame_jax.errors import check_choice
from frame_jax.field.features import Features, count_cells, respond, site_cells
from frame_jax.field.model import Histograms, Model, cell_histograms, cell_potentials
from frame_jax.filters.convolution import convolve, inside, modulus
from frame_jax.images import BOUNDARIES, Boundary, Image, as_image


def energy_map(
    model: Model, image: ArrayLike, *, boundary: Boundary = "wrap"
) -> Float[Array, "height width"]:
    """The sum over filters of the potential at each site.

    The image is projected onto the palette, which has no useful derivative. So the gradient in
    the image passes straight through: it is that of the interpolated potentials, at the projection.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    return _energy_map(model, as_image(image, model.channels), boundary)


def histograms(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> Histograms:
    """The image's histogram for each of a field's filters, on the field's own bins.

    On a torus, `energy == sites * (model.potentials * histograms).sum()`.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    return _histograms(model, as_image(image, model.channels), boundary)


def counted_sites(features: Features, shape: tuple[int, ...], boundary: Boundary) -> Array | None:
    """Where each filter's potential counts, or None for everywhere."""
    return None if boundary == "wrap" else inside(features.sizes.astype(jnp.int32), shape)


@functools.partial(jax.jit, static_argnames="boundary")
def _histograms(model: Model, image: Image, boundary: Boundary) -> Histograms:
    features = model.features
    cells = site_cells(features, respond(features, nearest_level(image, model.palette)))
    sites = counted_sites(features, image.shape, boundary)
    left_out = jnp.zeros((1, 1), bool) if sites is None else ~sites.reshape(len(cells), -1)
    return cell_histograms(model, count_cells(cells.reshape(len(cells), -1), left_out, 1)[0])


@functools.partial(jax.jit, static_argnames="boundary")
def _energy_map(model: Model, image: Image, boundary: Boundary) -> Array:
    features, palette = jax.lax.stop_gradient((model.features, model.palette))
    responses = respond(features, nearest_level(jax.lax.stop_gradient(image), palette))
    cells = site_cells(features, responses)
    read = jax.vmap(lambda table, places: table[places])
    # Per unit of integer response. Hard bins borrow the slopes of the line through their values.
    slopes = jnp.asarray(jnp.gradient(cell_potentials(model, "linear"), axis=1))
    slopes = slopes / (1 << features.shifts.astype(jnp.int32))[:, None]
    energies = read(cell_potentials(model), cells) + _straight_through(
        level_position(image, palette), features, responses.astype(jnp.float32), read(slopes, cells)
    )
    sites = counted_sites(features, image.shape, boundary)
    return (energies if sites is None else jnp.where(sites, energies, 0)).sum(axis=0)


@jax.custom_jvp
def _straight_through(
    position: Array, features: Features, responses: Array, slopes: Array
) -> Array:
    """Zero, with the derivative in `position` that the sites' potentials would have."""
    # `zeros_like` would not be batched as the derivative is, which breaks `grad` of a `vmap`.
    return 0 * slopes


@_straight_through.defjvp
def _straight_through_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, features, responses, slopes = primals
    moved = convolve(tangents[0], features.taps)
    change = moved[:, 0]
    if moved.shape[1] == 2:
        length = jnp.maximum(modulus(responses[:, 0], responses[:, 1]), 1)
        outward = (moved * responses).sum(axis=1) / length
        change = jnp.where(features.is_analyser[:, None, None], outward, change)
    return 0 * slopes, slopes * change
