"""Besag's pseudo-likelihood: the product of each pixel's probability given all the others.

It needs no normalising constant, and so no chains. A pixel's conditional energies are linear in the
potentials, so their coefficients are counted once, and the fit is a convex logistic regression.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from frame_jax import histograms
from frame_jax._base import History, check_key, dot, host_generator, newton
from frame_jax._base.backend import compiled, refuse_tracing
from frame_jax._plain.errors import InputError, check_integer, check_kind
from frame_jax._signal.colour import nearest_level
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare
from frame_jax._signal.images import Boundary, Image, as_image
from frame_jax.field.features.responses import Levels
from frame_jax.field.gibbs import running
from frame_jax.field.gibbs.stencil import make_stencil
from frame_jax.field.model import Model, filter_feature
from frame_jax.field.pursuit.candidates import observe
from frame_jax.field.pursuit.options import Options
from frame_jax.field.pursuit.patches import cut

# A site's weights in two bins are counted in whole parts of this, whose sums have no order.
_WHOLE = 2**12
_BATCH_LOOKUPS = 2**18
_PIXELS_A_CALL = 512
_MOST_COEFFICIENTS = 2**26
_TOLERANCE = 1e-6


def log_pseudolikelihood(
    model: Model, image: ArrayLike, *, boundary: Boundary = "valid"
) -> Float[Array, ""]:
    """The sum over pixels of `log p(pixel | all the others)`; differentiable in the potentials.

    Args:
        model: A discrete field that has filters and no cliques.
        image: An image with the model's number of channels. Each pixel is replaced by the nearest
            colour of the palette.
        boundary: `"valid"` sums over only those pixels whose neighbours, under every filter, all
            lie inside the image. `"wrap"` takes it as a torus, which suits one that tiles.

    Raises:
        InputError: If the model is not such a field, or `"valid"` leaves no pixel.
    """
    running.check(model, np.shape(image), boundary)
    if model.cliques:
        raise InputError("the field has cliques; the pseudo-likelihood takes filters alone.")
    image = as_image(image, model.channels)
    if boundary == "valid" and np.less(image.shape[:2], _neighbourhood(model)).any():
        raise _too_small("image", model)
    return _log_pseudolikelihood(model, image, boundary)


def fit_pseudolikelihood(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    start: Model | None = None,
    pixels: int = 8192,
) -> tuple[Model, History]:
    """Fits the potentials of given filters without sampling, by Newton's method.

    If the exemplar was drawn from a field with these filters, this recovers that field. On a
    photograph it predicts each pixel well, but its samples need not have the observed histograms;
    `fit` with the result as `start` learns those.

    Args:
        key: Chooses the pixels.
        image: One exemplar, or a list of exemplars of one texture, with any number of channels.
        options: The same settings as for `fit`, but every filter of `bank` is fitted. The settings
            of pursuit and of the chains do not apply, and of `learning` only `ridge` does.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        start: An earlier field, whose palette, bins and filters are kept.
        pixels: The largest number of pixels whose conditional probabilities are used. Fewer are
            taken where they would need over 256 MiB.

    Returns:
        The model and a history. `"log_pseudolikelihood"` holds the mean over those pixels, first
        with potentials of 0 and then after each Newton step.

    Raises:
        InputError: If there are no filters, or an exemplar is malformed or too small for them.
    """
    refuse_tracing(key, image, valid, start)
    check_key(key)
    options, exemplars = options or Options(), prepare(image, valid)
    check_kind("options", options, Options, "frame")
    check_integer("pixels", pixels, 1)
    candidates = observe(exemplars, dataclasses.replace(options, pursue=False), start)
    model = candidates.select(range(len(candidates.bank)), np.asarray(candidates.model.potentials))
    count = min(pixels, max(1, _MOST_COEFFICIENTS // (model.levels * model.potentials.size)))
    design = _design(key, model, exemplars, options.boundary, count)
    potentials, curve = _maximise(design, float(np.asarray(options.learning.ridge)))
    fitted = jnp.asarray(potentials.reshape(model.potentials.shape), jnp.float32)
    return dataclasses.replace(model, potentials=fitted), {"log_pseudolikelihood": curve}


@compiled("boundary")
def _log_pseudolikelihood(model: Model, image: Image, boundary: Boundary) -> Array:
    levels = nearest_level(image, model.palette)
    top, left = np.array(_neighbourhood(model)) // 2 * (boundary == "valid")
    height, width = levels.shape
    places = jnp.arange(levels.size).reshape(levels.shape)[top : height - top, left : width - left]
    coefficients = _coefficients(jax.lax.stop_gradient(model), levels)

    # Counting again in the backward pass keeps a gradient's memory that of one batch.
    @jax.checkpoint
    def one(place: Array) -> Array:
        rises = dot(coefficients(place), model.potentials.ravel())
        return -jax.nn.logsumexp(-rises)

    return jax.lax.map(one, places.ravel(), batch_size=_batch(model, places.size)).sum()


def _coefficients(model: Model, levels: Levels) -> Callable[[Array], Array]:
    """For a pixel: the `(levels, potentials)` derivatives of the energy's rise at each level."""
    features, (height, width) = model.features, levels.shape
    count, bins = model.potentials.shape
    stencil, responses = make_stencil(features, levels.shape), features.respond(levels)
    positions = dot(filter_feature(model).cell_weights(), jnp.arange(bins, dtype=float))
    positions = jnp.rint(positions * _WHOLE).astype(jnp.int32)
    # Padding taps have a weight of 0, so whichever filter they count for, they cancel.
    which = jnp.minimum(stencil.filter, count - 1)
    candidates = jnp.arange(model.levels)[:, None]

    def at(place: Array) -> Array:
        y, x = place // width, place % width
        windows = responses[which, :, (y + stencil.dy) % height, (x + stencil.dx) % width].T
        cells = stencil.cells(windows[:, None], candidates.T - levels[y, x])[0]
        below, upper = jnp.divmod(positions[which[None], cells], _WHOLE)
        slots = ((candidates * count + which[None]) * (bins + 1) + below).ravel()
        totals = jnp.zeros(model.levels * count * (bins + 1), jnp.int32)
        totals = totals.at[slots].add(_WHOLE - upper.ravel()).at[slots + 1].add(upper.ravel())
        totals = totals.reshape(model.levels, count, bins + 1)[..., :bins]
        rises = (totals - totals[levels[y, x]][None]).astype(jnp.float32) / _WHOLE
        if model.smoothing is not None:
            rises = histograms.smooth(rises, model.smoothing)
        return rises.reshape(model.levels, -1)

    return at


@compiled()
def _patch_design(model: Model, levels: Levels, places: Int[Array, " pixels"]) -> Array:
    return jax.lax.map(_coefficients(model, levels), places, batch_size=_batch(model, len(places)))


def _design(
    key: PRNGKeyArray, model: Model, exemplars: Exemplars, boundary: Boundary, most: int
) -> np.ndarray:
    """The coefficients of at most `most` pixels, drawn from those with whole neighbourhoods."""
    size = _neighbourhood(model)
    patches = cut(exemplars, np.asarray(model.palette), size, boundary)
    found = np.argwhere([patch.sites(size).ravel() for patch in patches])
    if not len(found):
        raise _too_small("exemplar", model)
    found = host_generator(key).permutation(found)[:most]
    parts = []
    for number, patch in enumerate(patches):
        places = np.sort(found[found[:, 0] == number, 1]).astype(np.int32)
        for first in range(0, len(places), _PIXELS_A_CALL):
            some = places[first : first + _PIXELS_A_CALL]
            rows = _patch_design(model, patch.levels, np.resize(some, _PIXELS_A_CALL))
            parts.append(np.asarray(rows)[: len(some)])
    return np.concatenate(parts)


def _maximise(design: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """The potentials with the highest pseudo-likelihood, and its mean logarithm at each step.

    `design[i, v]` holds the derivatives of the rise in energy when pixel `i` takes the level `v`.
    Newton's method minimises

        mean_i log sum_v exp(-design[i, v] . potentials) + ridge |potentials|^2 / 2.
    """
    count, _, size = design.shape
    rows = design.reshape(-1, size)

    def score(point: np.ndarray) -> tuple[float, np.ndarray]:
        logits = -(rows @ point.astype(np.float32)).reshape(count, -1).astype(float)
        totals = np.logaddexp.reduce(logits, axis=1, keepdims=True)
        return -totals.mean(), np.exp(logits - totals).astype(np.float32)

    def loss(point: np.ndarray) -> float:
        return ridge * (point @ point) / 2 - score(point)[0]

    def derivatives(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probabilities = score(point)[1]
        means = (probabilities[:, None] @ design)[:, 0]
        spread = design - means[:, None]
        spread *= np.sqrt(probabilities)[..., None]
        spread = spread.reshape(-1, size)
        hessian = (spread.T @ spread).astype(float) / count + ridge * np.eye(size)
        # A constant added to a potential changes nothing, and float32 blurs that flat direction.
        hessian += np.diag(1e-5 * np.diag(hessian) + 1e-9)
        return ridge * point - means.mean(axis=0, dtype=float), hessian

    path = newton.minimise(loss, derivatives, np.zeros(size), _TOLERANCE)
    return path[-1], np.array([score(point)[0] for point in path], np.float32)


def _neighbourhood(model: Model) -> tuple[int, int]:
    """The window around a pixel on which its conditional depends."""
    rows, columns = model.features.taps.shape[2:]
    return 2 * rows - 1, 2 * columns - 1


def _batch(model: Model, pixels: int) -> int:
    work = model.levels * (model.features.capacity[0] + model.potentials.size)
    return min(pixels, 1 << max(_BATCH_LOOKUPS // work, 1).bit_length() - 1)


def _too_small(name: str, model: Model) -> InputError:
    return InputError(
        f"the {name} has no pixel with a whole {_neighbourhood(model)} neighbourhood; "
        f"give a larger {name} or smaller filters."
    )
