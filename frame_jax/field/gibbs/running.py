"""`fj.gibbs`: runs a field's Gibbs sampler on pictures. `algorithm.GibbsSampler` has the method."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import maxent
from frame_jax._base import InputError, check_choice, check_key, compiled, parallel
from frame_jax._signal.colour import nearest_level
from frame_jax._signal.images import BOUNDARIES, Boundary, Image, as_image
from frame_jax._signal.masks import as_mask
from frame_jax.field import conversion, regions
from frame_jax.field.conversion import SamplerChoice, best_sampler, layout_of, to_maxent
from frame_jax.field.gibbs import algorithm, strips
from frame_jax.field.gibbs.algorithm import State
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.model import Model, margins
from frame_jax.field.padding import in_common_sizes, unlabelled
from frame_jax.field.surrogate.sampler import can_sweep

# On a larger image, room to spare costs more than compiling anew.
_MOST_SHARED_PIXELS = 512**2


def init(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> State:
    """Starts a chain at an image, for `step`.

    Args:
        model: A discrete field.
        image: An image with the model's number of channels. Each pixel is replaced by the nearest
            colour of the palette.
        boundary: `"wrap"` treats the image as a torus. `"valid"` counts only the features that lie
            wholly inside it, which suits a photograph.
    """
    check(model, np.shape(image), boundary)
    return _init(unlabelled(model), as_image(image, model.channels), boundary)


def step(
    key: PRNGKeyArray,
    model: Model,
    state: State,
    *,
    temperature: ArrayLike = 1.0,
    mask: ArrayLike | None = None,
) -> State:
    """Advances a chain by one sweep, which resamples each pixel once.

    Args:
        model: The discrete field. Its potentials may change between steps, but its features may
            not.
        state: The state from `init` or from the last step.
        temperature: The temperature `T` of the distribution `exp(-energy / T)`. It is at least 0.
        mask: A `(height, width)` array that is True where a pixel may change. By default all may.
    """
    check_key(key)
    check(model, state.levels.shape)
    mask = None if mask is None else as_mask(mask, state.levels.shape)
    algorithm.check_settings(1, temperature)
    layout = layout_of(model, state.levels.shape, state)
    field = to_maxent(model, layout, temperature=jnp.float32(temperature))
    return algorithm.run_sweeps(key, field, state, mask)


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
        image: The image at which the chain starts. Each pixel is replaced by the nearest colour of
            the palette.
        sweeps: The number of times that each pixel is resampled. It may be traced.
        temperature: The temperature, at least 0. At 0 the energy never rises. It may be traced.
        mask: True where a pixel may change. The others come back as they were given.
        boundary: `"wrap"` treats the image as a torus. `"valid"` counts only the features that lie
            wholly inside it, which suits a photograph.
        devices: The devices that share the rows, if each gets twice as many rows as a feature
            spans. The chain is as exact, but visits the pixels in another order.

    Returns:
        The chain's last image, in the colours of the palette.
    """
    check_key(key)
    return run_with(key, model, image, sweeps, temperature, "gibbs", boundary, mask, devices)


def run_with(
    key: PRNGKeyArray,
    model: Model,
    image: ArrayLike,
    sweeps: ArrayLike,
    temperature: ArrayLike,
    kind: SamplerChoice | None,
    boundary: Boundary,
    mask: ArrayLike | None = None,
    devices: parallel.Devices | None = None,
) -> Image:
    """`run`, with any sampler. None stands for the faster one."""
    check(model, np.shape(image), boundary)
    algorithm.check_settings(sweeps, temperature)
    image = as_image(image, model.channels)
    mask = None if mask is None else as_mask(mask, image.shape)
    kind = best_sampler(model, image.shape, temperature, kind)
    model, split, layout = plan(kind, model, image, boundary, devices or None)
    heat, region = jnp.float32(temperature), regions.bounded(image.shape, boundary)
    field = to_maxent(model, layout, kind, sweeps=sweeps, temperature=heat, region=region)
    return _run(key, field, model.palette, image, mask, split)


@compiled("boundary")
def _init(model: Model, image: Image, boundary: Boundary) -> State:
    levels, region = nearest_level(image, model.palette), regions.bounded(image.shape, boundary)
    return algorithm.start(to_maxent(model).features, levels, region)


@compiled("split", small_kernels=True)
def _run(
    key: PRNGKeyArray, field: Any, palette: Array, image: Image, mask: Any, split: Any
) -> Image:
    def in_strips(strip: tuple, key: PRNGKeyArray, field: maxent.Model) -> Array:
        return strips.StripSampler(field.sampler, split).run_sweeps(key, field, *strip)  # type: ignore[arg-type]

    levels = nearest_level(image, palette)
    if split is None:
        state = algorithm.start(field.features, levels, field.sampler.region)
        levels = algorithm.run_sweeps(key, field, state, mask).levels
    else:
        levels = split.on_each(in_strips, (levels, mask), key, field)
    result = palette[levels]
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
    algorithm.check_size(len(model.features.taps), (*shape, 1, 1))


def plan(
    kind: SamplerChoice,
    model: Model,
    image: Array,
    boundary: Boundary,
    devices: parallel.Devices | None,
) -> tuple[Model, strips.Split | None, Layout | None]:
    """The field, the split of a chain among the devices, if any, and the layout that each sweeps.

    The field is in the form that shares the sampler's program with similar ones.
    """
    split, layout = strips.split_rows(image.shape, margins(model)[0], devices), None
    shape = split.window if split else image.shape[:2]
    if model.cliques:
        # A shared layout blanks the cliques, which a caller's own sampler must read.
        is_ours = isinstance(kind, str | algorithm.GibbsSampler)
        if is_ours and shape[0] * shape[1] <= _MOST_SHARED_PIXELS:
            model, layout = conversion.with_shared_layout(model, shape, image)
        else:
            layout = layout_of(model, shape, image)
        layout = dataclasses.replace(layout, wraps=boundary == "wrap")  # type: ignore[type-var]
    elif conversion.is_surrogate(kind) and can_sweep(model.features, shape):
        model = in_common_sizes(model, shape)
    return unlabelled(model), split, layout
