"""Draws a layout: one descent, in which each region moves toward its own texture's statistics.

The descent works on components that have a mean of 0 and a variance of 1 in every model, so a
feature can run on across a border. Each region then gets its own model's colours.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from frame_jax._base import Callback, InputError, as_seed, check_key, check_kind, compiled, on_cpu
from frame_jax._base.backend import is_traced
from frame_jax._signal.images import Image, as_shape
from frame_jax._signal.scales import check_scales, scale_of
from frame_jax.multiscale import sampling
from frame_jax.multiscale.geometry.program import descend
from frame_jax.multiscale.geometry.regions import Regions
from frame_jax.multiscale.geometry.torus import at_sizes
from frame_jax.multiscale.goals import goal_of, structures_of
from frame_jax.multiscale.model import Model
from frame_jax.multiscale.options import SampleOptions
from frame_jax.multiscale.schedule import Shape, octave_sizes, placed, plan
from frame_jax.multiscale.uses.layouts.borders import natural_borders
from frame_jax.multiscale.values import tone

Weights = Float[Array, "height width textures"]

# A blend of two textures is measured apart in this many bands, from one texture to the other.
# Measured as one, its middle loses a quarter of its contrast.
_BANDS = 5


def sample_layout(
    key: PRNGKeyArray,
    models: Sequence[Model],
    weights: ArrayLike,
    *,
    options: SampleOptions | None = None,
    callback: Callback | None = None,
) -> Image:
    """A picture that has each model's texture where its weight is. It tiles if the weights do.

    Where two textures share a place, each step takes the weighted mean of the moves toward both.
    For histograms, that leads to their Wasserstein barycentre (Rabin, Peyré, Delon and Bernot,
    2011), which keeps the contrast that a cross-fade loses. It works under `jit` and `vmap`.

    Args:
        key: Source of the noise.
        models: Two or more multiscale models with the same channels.
        weights: The weight of each model at each pixel, as `(height, width, models)`, such as from
            `layout_weights`. Weights are at least 0, and are divided by their sum at each pixel.
            For two models, a `(height, width)` array from 0 to 1 gives the weight of the second.
        options: The settings of the sample, without `fractions`. None stands for `SampleOptions()`.
        callback: A function that is called from time to time with a `Progress`. It cannot be used
            under `jit`.

    Raises:
        InputError: If the models do not suit each other, or the weights do not suit them.
    """
    check_key(key)
    check_kind("options", options := options or SampleOptions(), SampleOptions, "multiscale")
    _check_models(models)
    shares = _as_weights(weights, len(models))
    if options.fractions is not None:
        raise InputError("a layout has no phase fractions; drop them.")
    sampling.check(models[0], options, "a layout")
    if callback is not None and is_traced(key, models, shares):
        raise InputError("only a sample outside `jit` reports; drop the callback.")
    shape = as_shape(shares.shape[:2])
    sizes = octave_sizes(shape, max(sampling.usable_octaves(each, options) for each in models))
    stages = placed(plan(sizes, options.effort, from_noise=True), on_cpu(key, models))
    seed, regions = as_seed(key), _regions(shares, (*sizes,))
    goal = goal_of(models)._replace(structures=structures_of(models, seed, shape))
    canvas: Any = max((sampling.blank(each, 2) for each in models), key=np.size)
    canvas = descend(seed, goal, canvas, stages, regions=regions, callback=callback)
    return _coloured([each.tone for each in models], canvas[: shape[0], : shape[1]], shares)


def _check_models(models: Any) -> None:
    is_list = isinstance(models, Sequence) and len(models) > 1
    if not is_list or not all(isinstance(each, Model) for each in models):
        raise InputError("a layout takes a list of two or more multiscale models.")
    if len(channels := {each.channels for each in models}) > 1:
        raise InputError(f"the models have {sorted(channels)} channels; fit all in one mode.")
    if not is_traced(models):
        check_scales({f"model {k}": scale_of(each) for k, each in enumerate(models)})


def _as_weights(weights: ArrayLike, count: int) -> Weights:
    given: Any = weights if is_traced(weights) else np.asarray(weights)
    planes = [(count,), (), (1,)] if count == 2 else [(count,)]
    if given.dtype.kind not in "biuf" or given.ndim < 2 or given.shape[2:] not in planes:
        raise InputError(
            f"weights has shape {given.shape} for {count} models; give (height, width, {count}) "
            "numbers, as `layout_weights` does."
        )
    shares = jnp.asarray(given, jnp.float32).reshape(*given.shape[:2], -1)
    if shares.shape[2] == 1:
        shares = jnp.concatenate([1 - shares, shares], axis=2)
    total = shares.sum(axis=2, keepdims=True)
    if not is_traced(shares) and not (
        (shares >= 0).all() & (total > 0).all() & jnp.isfinite(total).all()
    ):
        raise InputError(
            "a weight is negative or not finite, or a pixel has none; give one plane from 0 to 1, "
            "or a plane for each model. `layout_weights` reads a painted map."
        )
    return shares / total


@compiled("sizes")
def _regions(weights: Weights, sizes: tuple[Shape, ...]) -> list[Regions]:
    """The regions at each octave."""
    count = weights.shape[2]
    parts = [(k, k, 1.0) for k in range(count)]
    if count == 2:
        mixes = np.linspace(0, 1, _BANDS, dtype=np.float32)
        gaps = jnp.abs(weights[..., 1:] - mixes[None, None]) * (_BANDS - 1)
        weights = jnp.clip(1.5 - 2 * gaps, 0, 1)
        parts = [
            (k, t, share)
            for k, x in enumerate(mixes)
            for t, share in enumerate((1 - x, x))
            if share
        ]
    places, textures, shares = zip(*parts, strict=True)
    columns = jnp.int32(places), jnp.int32(textures), jnp.float32(shares)
    return [Regions(planes, *columns) for planes in at_sizes(weights, sizes)]


@compiled(small_kernels=True)
def _coloured(tones: list, components: Image, weights: Weights) -> Image:
    """Each model's colours for the components, mixed by the weights."""
    contrasts = jnp.stack([jnp.square(each.synthesis).sum() for each in tones])
    mixes = natural_borders(weights, components[..., :1], contrasts)
    if all(each.discrete for each in tones):
        mixes = jnp.float32(mixes.argmax(axis=2)[..., None] == np.arange(len(tones))[None, None])
    total = jnp.zeros((*components.shape[:2], len(tones[0].mean)), jnp.float32)
    for k, each in enumerate(tones):
        own = components[..., : len(each.synthesis)]
        is_own = weights[..., k] >= 0.75 * weights[..., k].max()
        total += mixes[..., k, None] * tone.finish_part(each, own, is_own)
    return total
