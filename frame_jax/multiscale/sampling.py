"""New pictures from a model, coarse to fine."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import Callback, InputError, as_seed, compiled, on_cpu
from frame_jax._signal.images import Image
from frame_jax.multiscale import goals
from frame_jax.multiscale.data import misfits
from frame_jax.multiscale.data.misfits import Misfit
from frame_jax.multiscale.data.protocol import Data, Layout
from frame_jax.multiscale.geometry.program import descend
from frame_jax.multiscale.geometry.torus import at_sizes
from frame_jax.multiscale.labels import crossings, thresholding, tilting
from frame_jax.multiscale.model import Model, Tone
from frame_jax.multiscale.options import SampleOptions
from frame_jax.multiscale.schedule import Shape, octave_sizes, placed, plan
from frame_jax.multiscale.statistics import covariance
from frame_jax.multiscale.values import ensembles, increments, tone

# A start's layout may take this share of the variance, or as much as the texture's own layout does.
_LAYOUT_SHARE = 0.5


def sample(
    key: PRNGKeyArray,
    model: Model,
    shape: Shape,
    init: Any,
    options: SampleOptions,
    devices: tuple,
    callback: Callback | None = None,
) -> Image:
    """Makes a picture or a volume that has the model's statistics and tiles seamlessly.

    With `init`, the sample starts from that image, in place of noise and of the exemplar's lattice.
    It keeps that image's layout, unless there is a data term. The `devices` divide a picture's rows
    at the octaves where each gets enough.
    """
    check(model, options)
    if devices and (len(shape) > 2 or options.data):
        cause = f"a {'volume' if len(shape) > 2 else 'sample with a data term'} cannot be split"
        raise InputError(f"{cause} among devices; share whole ones with `spread`.")
    if (function := options.data) is not None:
        misfit = Misfit.of(lambda image, _: function(image), model, shape)
        canvas = components(key, model, shape, init, options, misfit, callback=callback)
        # The data decide the histogram, and the fractions of phases unless those are asked for.
        if model.phases is None:
            return misfits.finish(misfit, without_ripples(model, canvas))
        if options.fractions is None:
            return thresholding.project(model.tone, canvas, np.full(shape, -1))
    else:
        layout = None if init is None else Layout()
        canvas = components(key, model, shape, init, options, layout, devices, callback)
    if model.phases is not None:
        return thresholding.finish(key, model.tone, canvas, options.fractions)
    # A field's spectrum is that of a picture, with a layout of its own.
    if init is None and len(shape) == 2:
        image = tone.finish(model.tone, canvas, model.increments)
    else:
        image = tone.finish(model.tone, without_ripples(model, canvas))
    return image if options.histogram == "exact" else ensembles.varied(key, model, image)


def without_ripples(model: Model, canvas: Array) -> Array:
    """The components of a torus, smoothed if they are those of a field."""
    if model.increments is None:
        return canvas
    return increments.smoothed(model.increments, model.tone.analysis, canvas, not model.planes)


def check(model: Model, options: SampleOptions, use: str | None = None) -> None:
    """Raises `InputError` unless the options suit the model, and any other `use` than a sample."""
    fractions, count = options.fractions, len(model.tone.shares)
    if fractions is not None and model.phases is None:
        raise InputError("the model has no phases; drop the fractions, or fit it to a label image.")
    if isinstance(fractions, tuple) and len(fractions) != count:
        cause = f"{len(fractions)} fractions were given for {count} phases"
        raise InputError(f"{cause}; give one each.")
    if use and (options.data or options.histogram != "exact"):
        raise InputError(f"{use} takes neither `data` nor `histogram`; drop it, or use `sample`.")
    if options.histogram == "vary" and (model.tone.discrete or "category" in model.kinds):
        fix = 'use fractions="vary"' if model.phases else "drop it"
        raise InputError(f"the histograms of categories or of a palette cannot vary; {fix}.")


def components(
    key: PRNGKeyArray,
    model: Model,
    shape: Shape,
    init: Any,
    options: SampleOptions,
    data: Data | None,
    devices: tuple = (),
    callback: Callback | None = None,
) -> Array:
    """The result of the descent, before a sample's last step gives it the exemplar's values."""
    octaves = usable_octaves(model, options)
    if init is not None and options.octaves is None:
        # The coarsest textons are too few to hold a given layout.
        octaves = max(1, len(octave_sizes(shape, octaves)) - 1)
    sizes, seed = octave_sizes(shape, octaves), as_seed(key)
    # A lattice or a channel would be laid without regard to a start or to data.
    if init is None and data is None and len(shape) == 2:
        bridges = crossings.Bridges.of(model.phases)
        structures = goals.structures_of([model], seed, shape) + bridges
    else:
        model, bridges, structures = dataclasses.replace(model, long_range=None), (), ()
    stages = plan(sizes, options.effort, from_noise=init is None, has_channels=bool(bridges))
    ends = model.octaves[0], model.octaves[len(sizes) - 1]
    canvas: Any = blank(model, len(shape))
    canvas = canvas if init is None else _reduce(model.tone, ends, init, (*sizes,))
    goal = tilting.goal_at(model, len(shape), options.fractions)._replace(structures=structures)
    # A way across the picture is found on one device.
    is_plain = data is None and not bridges
    stages = placed(stages, on_cpu(key, model), () if bridges else devices, is_plain)
    return _cropped(descend(seed, goal, canvas, stages, data=data, callback=callback), shape)


@compiled("shape")
def _cropped(canvas: Array, shape: Shape) -> Array:
    return canvas[tuple(map(slice, shape))]


def blank(model: Model, axes: int) -> np.ndarray:
    """The canvas from which a sample begins."""
    return np.zeros((*[1] * axes, model.tone.analysis.shape[1]), np.float32)


def usable_octaves(model: Model, options: SampleOptions) -> int:
    """The most octaves that both the model and the options allow."""
    return min(len(model.octaves), options.octaves or len(model.octaves))


@compiled("sizes")
def _reduce(colours: Tone, ends: tuple, image: Image, sizes: tuple[Shape, ...]) -> Array:
    """A starting image at the coarsest size, with the texture's mean, and room for its detail.

    `ends` are the finest octave and the coarsest.
    """
    image, axes = at_sizes(tone.encode(colours, image), sizes)[-1], range(image.ndim - 1)
    whole, coarse = (covariance.of_components(each)[0] for each in ends)
    most = jnp.expand_dims(jnp.maximum(_LAYOUT_SHARE * whole, coarse), axes)
    image -= image.mean(axis=axes, keepdims=True)
    own = jnp.square(image).mean(axis=axes, keepdims=True)
    return image * jnp.sqrt(jnp.minimum(most / (own + 1e-30), 1))
