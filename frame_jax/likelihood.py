"""The probability that a model gives to an image. All of it works under `jit` and `vmap`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from frame_jax._base import InputError, check_integer, check_key, is_traced, warn
from frame_jax._plain.registry import Family, family_of, name_of, takes
from frame_jax._signal.images import Boundary, Image, as_image, as_shape
from frame_jax.api import Model, energy
from frame_jax.maxent import quantisation
from frame_jax.maxent.annealing import Estimate


class Bits(NamedTuple):
    """An interval that holds a picture's code length, in bits for each pixel.

    Attributes:
        low: Its lower end.
        high: Its upper end, which equals `low` where the length is exact.
    """

    low: Array
    high: Array


def bits_per_pixel(
    key: PRNGKeyArray,
    model: Model,
    image: ArrayLike,
    *,
    levels: int | ArrayLike | None = None,
    chains: int | None = None,
    steps: int | None = None,
) -> Bits:
    """The code length of a photograph: `-log2` of its probability, divided by its pixels.

    The probability is that of the picture as it is stored, among all pictures of its size and
    levels, so models of any kind can be compared. The picture is taken as a window on a larger
    texture, and its opposite edges are not joined. docs/likelihood.md gives each model's
    distribution.

    Args:
        key: Source of the chains' draws.
        model: A discrete, Gaussian or continuous field, or a conditional pyramid.
        image: A picture of any size, with the model's number of channels.
        levels: The levels to which each channel is first rounded: their number, if they are evenly
            spaced over [0, 1], or their values, such as a grey field's `palette`. By default they
            are those of an 8-bit or a 16-bit picture, whichever the image is. Traced floats
            count as 8-bit. Floats that have only the colours of a discrete field's palette are
            taken to be stored as that field's levels.
        chains: The number of chains, as for `log_partition`.
        steps: The number of temperatures, as for `log_partition`. More give a narrower interval.

    Returns:
        The ends `low` and `high` of an interval that holds the code length, on the assumption that
        `log_partition` states. They are equal where the length is exact.

    Raises:
        InputError: If the model has no density, or the levels of the image are unknown.
    """
    score = _function(key, model, "bits_per_pixel", chains, steps)
    picture, settings = as_image(image, model.channels), {"chains": chains, "steps": steps}
    values = quantisation.stored_levels(image) if levels is None else quantisation.as_levels(levels)
    if values is not None and levels is not None:
        quantisation.check_covers(values, picture)
    if takes(score, "is_given"):
        settings["is_given"] = levels is not None or quantisation.is_typed(image)
    else:
        quantisation.require(values)
    return Bits(*score(key, model, picture, levels=values, **settings))


def log_partition(
    key: PRNGKeyArray,
    model: Model,
    shape: tuple[int, int],
    *,
    chains: int | None = None,
    steps: int | None = None,
) -> Estimate:
    """Bounds `log Z`, where `Z` is the sum or the integral of `exp(-energy)` on a torus.

    It is exact for a Gaussian field, for independent pixels, and for a discrete field with at most
    65,536 images. Otherwise annealed importance sampling (Neal, 2001) gives a lower bound, and the
    same in reverse gives an upper one (Grosse, Ghahramani and Adams, 2015). Each is wrong with a
    probability of at most 0.5 %. The upper one assumes that chains have settled in the phase that
    holds most of the probability. They start from noise, from constant images, and from others that
    docs/likelihood.md lists.

    Args:
        key: Source of the chains' draws.
        model: A discrete, Gaussian or continuous field, or a conditional pyramid, which has 0.
        shape: The `(height, width)` of the torus.
        chains: The number of independent chains from each start. By default there are 1 to 32, and
            the more, the smaller the torus and the model are.
        steps: The number of temperatures through which a chain passes, by default 64 to 2048. The
            interval's width is about in inverse proportion to it.

    Returns:
        The interval, with its ends `low` and `high`. Its middle `log_z` is what `log_prob` takes.

    Raises:
        InputError: If the model has no density.
    """
    bound = _function(key, model, "log_partition", chains, steps)
    return bound(key, model, as_shape(shape), chains=chains, steps=steps)


def log_prob(
    model: Model,
    image: ArrayLike,
    *,
    log_z: ArrayLike | None = None,
    boundary: Boundary | None = None,
) -> Float[Array, ""]:
    """The log-probability of an image, `-energy - log_z`, which is differentiable.

    Without `log_z` it is right up to a constant, which is enough to compare images of one size. To
    compare models on a photograph, use `bits_per_pixel`. A conditional pyramid's is normalised
    as it is.

    Args:
        model: A model that has a density: a discrete, Gaussian or continuous field, a
            conditional pyramid, or a `maxent.Model`.
        image: An image with the model's number of channels.
        log_z: The logarithm of the normalising constant on a torus of the image's size, from
            `log_partition`.
        boundary: `"valid"` counts only the features that lie wholly inside the image, so that a
            photograph has no false seam. `"wrap"` treats it as a torus. The default is `"valid"`,
            except with `log_z` and for a `maxent.Model`, which take only `"wrap"`.

    Raises:
        InputError: If the model has no density, as a multiscale model and a mixture do not.
    """
    _family(model)
    is_picture, fix = hasattr(model, "channels"), "score a photograph with `bits_per_pixel`"
    if log_z is None:
        return -energy(model, image, boundary=boundary or ("valid" if is_picture else "wrap"))
    if boundary == "valid":
        raise InputError(f'log_z is that of a torus, so the boundary cannot be "valid"; {fix}.')
    if boundary is None and is_picture and _has_seam(as_image(image, model.channels)):
        message = f"log_z is that of a torus, but the image's opposite edges do not match; {fix}."
        warn(message)
    return -energy(model, image, boundary=boundary or "wrap") - jnp.asarray(log_z)


def _has_seam(image: Image) -> bool:
    """Whether pixels differ far more across the edges than across any line within the image."""
    if is_traced(image) or min(image.shape[:2]) < 16:
        return False
    for rows in (np.asarray(image), np.asarray(image).swapaxes(0, 1)):
        seam, *others = np.square(rows - np.roll(rows, 1, axis=0)).mean(axis=(1, 2))
        if seam > 1.5 * max(others):
            return True
    return False


def _family(model: Model) -> Family:
    if not (family := family_of(model)).has_density:
        name = name_of(family.model)
        raise InputError(f"a {name} model has no density; score images with `energy`.")
    return family


def _function(key: PRNGKeyArray, model: Model, name: str, chains: Any, steps: Any) -> Any:
    """The function of the model's family, once the arguments have been checked."""
    check_key(key)
    _family(model)
    for label, count in (("chains", chains), ("steps", steps)):
        if count is not None:
            check_integer(label, count, 1, 2**24)
    return getattr(family_of(model, name), name)
