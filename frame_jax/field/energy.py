"""A field's energy and histograms on a given image."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base.backend import compiled
from frame_jax._base.errors import check_choice
from frame_jax._signal.colour import level_position, nearest_level
from frame_jax._signal.images import BOUNDARIES, Boundary, Image, as_image
from frame_jax.field import regions
from frame_jax.field.features import clique_counts as patterns
from frame_jax.field.features.responses import Features, count_cells, respond, site_cells
from frame_jax.field.gibbs.layout import lay_out
from frame_jax.field.model import Histograms, Model, cell_histograms, cell_potentials, joined
from frame_jax.filters.convolution import convolve, modulus


def energy_map(
    model: Model, image: ArrayLike, *, boundary: Boundary = "wrap"
) -> Float[Array, "height width"]:
    """The sum over features of the potential at each site.

    The image is projected onto the palette, which has no useful derivative. So the gradient in
    the image passes straight through: it is that of the interpolated potentials, at the projection.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    return _energy_map(model, as_image(image, model.channels), boundary)


def histograms(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> Histograms:
    """The image's histogram for each of a field's features, on the field's own bins.

    On a torus, `energy == sites * (model.potentials * histograms).sum()`.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    return _histograms(model, as_image(image, model.channels), boundary)


@compiled("boundary")
def _histograms(model: Model, image: Image, boundary: Boundary) -> Histograms:
    levels, features = nearest_level(image, model.palette), model.features
    region, count = regions.bounded(image.shape, boundary), len(features.taps)
    of_filters = of_cliques = jnp.zeros((0, 0))
    if count:
        cells = site_cells(features, respond(features, levels)).reshape(count, -1)
        sites = regions.filter_sites(features, region, image.shape)
        left_out = jnp.zeros((1, 1), bool) if sites is None else ~sites.reshape(count, -1)
        of_filters = cell_histograms(model.without_cliques(), count_cells(cells, left_out, 1)[0])
    if layout := lay_out(model, image.shape):
        counts = patterns.count_codes(layout, levels, model.levels, model.potentials.shape, region)
        of_cliques = (counts / jnp.maximum(counts.sum(axis=1, keepdims=True), 1))[count:]
    return joined(of_filters, of_cliques, model.potentials.shape[1]).astype(jnp.float32)


@compiled("boundary")
def _energy_map(model: Model, image: Image, boundary: Boundary) -> Array:
    region, total = regions.bounded(image.shape, boundary), jnp.zeros(image.shape[:2], jnp.float32)
    if len(model.features.taps):
        total += _of_filters(model.without_cliques(), image, region)
    if layout := lay_out(model, image.shape):
        palette = jax.lax.stop_gradient(model.palette)
        seen = nearest_level(jax.lax.stop_gradient(image), palette), level_position(image, palette)
        total += patterns.energy_map(layout, model.potentials, *seen, model.levels, region)
    return total


def _of_filters(model: Model, image: Image, region: regions.Region | None) -> Array:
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
    sites = regions.filter_sites(features, region, image.shape)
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
