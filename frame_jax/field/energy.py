"""A field's energy and histograms on a given image."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import check_choice, compiled
from frame_jax._signal.colour import level_position, nearest_level
from frame_jax._signal.images import BOUNDARIES, Boundary, Image, as_image
from frame_jax.field import regions
from frame_jax.field.conversion import to_maxent
from frame_jax.field.model import Histograms, Model, joined
from frame_jax.field.padding import unlabelled


def energy_map(model: Model, image: Image, boundary: Boundary) -> Float[Array, "height width"]:
    """The energy at each site `v`. Its sum `U` gives `p(image) = exp(-U) / Z`.

        U(v) = sum over filters k of lambda[k]((F[k] * I)(v))
             + sum over cliques c of lambda[c](code of c at v)

    `I` is the image as level numbers, which filters see scaled to [0, 1]. The first sum is equation
    17 of Zhu, Wu and Mumford (1998). `FilterHistograms` and `CliqueCounts` give the two terms.

    The image is projected onto the palette, which has no useful derivative. So the gradient in
    the image passes straight through: it is that of the interpolated potentials, at the projection.
    """
    return _energy_map(unlabelled(model), image, boundary)


@compiled("boundary")
def _energy_map(model: Model, image: Image, boundary: Boundary) -> Float[Array, "height width"]:
    palette, region = jax.lax.stop_gradient(model.palette), regions.bounded(image.shape, boundary)
    levels, field = nearest_level(jax.lax.stop_gradient(image), palette), to_maxent(model)
    terms = (
        feature.energy_map(potentials, levels, level_position(image, palette), region)  # type: ignore[attr-defined]
        for feature, potentials in zip(field.features, field.potentials, strict=True)
    )
    return sum(terms, jnp.zeros(levels.shape, jnp.float32))


def histograms(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> Histograms:
    """The image's histogram for each of a field's features, on the field's own bins.

    On a torus, `energy == sites * (model.potentials * histograms).sum()`.

    Args:
        model: A discrete field.
        image: An image with the model's number of channels. Each pixel is replaced by the nearest
            colour of the palette.
        boundary: `"wrap"` treats the image as a torus. `"valid"` counts only the features that lie
            wholly inside it, which suits a photograph.

    Returns:
        A row for each feature, which holds the fraction of the sites in each bin or code.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    return _histograms(unlabelled(model), as_image(image, model.channels), boundary)


@compiled("boundary")
def _histograms(model: Model, image: Image, boundary: Boundary) -> Histograms:
    levels, region = nearest_level(image, model.palette), regions.bounded(image.shape, boundary)
    found = [feature.statistics(levels, region) for feature in to_maxent(model).features]  # type: ignore[call-arg]
    return joined(found, model.potentials.shape[1]).astype(jnp.float32)
