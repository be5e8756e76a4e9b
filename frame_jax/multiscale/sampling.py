"""New pictures from a model, coarse to fine."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax import pyramids
from frame_jax._base import Callback, InputError, Progress, as_seed, compiled, on_cpu, parallel
from frame_jax._signal.images import Image
from frame_jax.multiscale import goals
from frame_jax.multiscale.data import misfits
from frame_jax.multiscale.data.misfits import Misfit
from frame_jax.multiscale.data.protocol import Data, Layout
from frame_jax.multiscale.geometry.program import descend
from frame_jax.multiscale.geometry.torus import HALO, capacity
from frame_jax.multiscale.labels import crossings, thresholding, tilting
from frame_jax.multiscale.model import Model, Tone
from frame_jax.multiscale.options import SampleOptions
from frame_jax.multiscale.schedule import Shape, Stage, octave_sizes, plan
from frame_jax.multiscale.statistics import covariance
from frame_jax.multiscale.values import ensembles, increments, tone

# Past this many pixels, a further program for the coarse octaves saves more than it costs: on a
# CPU, and on an accelerator.
_LARGE = 512**2, 2048**2
# On a CPU, pictures whose longer side is in this range share a program. Smaller ones keep small
# canvases, since they may come in large batches.
_OWN_SIDE, _SHARED_SIDE = 128, 1024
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
        return fitted_sample(key, model, misfit, init, options, callback)
    layout = None if init is None else Layout()
    canvas = _components(key, model, shape, init, options, layout, devices, callback)
    if model.phases is not None:
        return thresholding.finish(key, model.tone, canvas, options.fractions)
    # A field's spectrum is that of a picture, with a layout of its own.
    if init is None and len(shape) == 2:
        image = tone.finish(model.tone, canvas, model.increments)
    else:
        image = tone.finish(model.tone, without_ripples(model, canvas))
    return image if options.histogram == "exact" else ensembles.varied(key, model, image)


def fitted_sample(
    key: PRNGKeyArray,
    model: Model,
    misfit: Misfit,
    init: Any,
    options: SampleOptions,
    callback: Callback | None = None,
) -> Image:
    """`sample`, under a misfit."""
    canvas = _components(key, model, misfit.shape, init, options, misfit, (), callback)
    if model.phases is None:
        return misfits.finish(misfit, without_ripples(model, canvas))
    if options.fractions is None:
        return thresholding.project(model.tone, canvas, np.full(misfit.shape, -1))
    return thresholding.finish(key, model.tone, canvas, options.fractions)


def without_ripples(model: Model, components: Array) -> Array:
    """The components of a torus, smoothed if they are those of a field."""
    if model.increments is None:
        return components
    return increments.smoothed(model.increments, model.tone.analysis, components, not model.planes)


def check(model: Model, options: SampleOptions, use: str | None = None) -> None:
    """Raises `InputError` unless the options suit the model, and any other `use` than a sample."""
    thresholding.check_fractions(model, options.fractions)
    if use and (options.data or options.histogram != "exact"):
        raise InputError(f"{use} takes neither `data` nor `histogram`; drop it, or use `sample`.")
    if options.histogram == "vary" and (model.tone.discrete or "category" in model.kinds):
        fix = 'use fractions="vary"' if model.phases else "drop it"
        raise InputError(f"the histograms of categories or of a palette cannot vary; {fix}.")


def _components(
    key: PRNGKeyArray,
    model: Model,
    shape: Shape,
    init: Any,
    options: SampleOptions,
    data: Data | None,
    devices: tuple,
    callback: Callback | None,
) -> Array:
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
    size: Any = sizes[-1]
    ends = model.octaves[0], model.octaves[len(sizes) - 1]
    canvas: Any = blank(model, len(shape))
    canvas = canvas if init is None else _reduce(model.tone, ends, init, (*sizes,))
    report = None if callback is None else reporter(callback, stages)
    goal = tilting.goal_at(model, len(shape), options.fractions)._replace(structures=structures)
    # A way across the picture is found on one device.
    is_plain = data is None and not bridges
    groups = _groups(stages, () if bridges else devices, on_cpu(key, model), is_plain)
    for used, room, group in groups:
        canvas = descend(
            seed, goal, canvas, room, size, group, data=data, devices=used, report=report
        )
        size = group[-1].size
    return _cropped(canvas, shape)


@compiled("shape")
def _cropped(canvas: Array, shape: Shape) -> Array:
    return canvas[tuple(map(slice, shape))]


def blank(model: Model, axes: int) -> np.ndarray:
    """The canvas from which a sample begins."""
    return np.zeros((*[1] * axes, model.tone.analysis.shape[1]), np.float32)


def by_octave(stages: list[Stage], is_cpu: bool) -> Iterator[tuple[Shape, Stage]]:
    """Each stage in turn with its canvas, on one device."""
    for _, room, group in _groups(stages, (), is_cpu, False):
        yield from ((room, stage) for stage in group)


def reporter(callback: Callback, stages: list[Stage]) -> Callable[[Stage, int], None]:
    """Counts the work in thousands of windows."""
    done, total = 0, sum(stage.steps * stage.windows for stage in stages)

    def report(stage: Stage, windows: int) -> None:
        nonlocal done
        done += windows
        callback(Progress(-(-done // 1000), -(-total // 1000), f"octave {stage.octave + 1}"))

    return report


def _groups(
    stages: list[Stage], devices: parallel.DeviceTuple, is_cpu: bool, is_plain: bool
) -> list[tuple[parallel.DeviceTuple, Shape, list[Stage]]]:
    """Runs of stages that use one program, each after the devices and the canvas that it uses.

    Work that `is_plain` never covers a whole canvas. On a CPU, spare room then costs only memory.
    """
    is_free, groups = is_plain and is_cpu, list[tuple[parallel.DeviceTuple, Shape, list[Stage]]]()
    for stage in reversed(stages):
        used = devices if stage.size[0] >= 2 * HALO * len(devices) else ()
        if groups and groups[-1][0] == used:
            finest = groups[-1][2][-1]
            is_cheap = is_free or math.prod(finest.size) <= _LARGE[not is_cpu]
            # Two octaves of a picture share a canvas. An octave of a volume is only an eighth.
            if is_cheap or stage.octave < finest.octave + 4 - len(stage.size):
                groups[-1][2].insert(0, stage)
                continue
        room = capacity(stage.size)
        is_whole_picture = not (groups or used) and len(room) == 2
        if is_free and is_whole_picture and _OWN_SIDE < max(room) <= _SHARED_SIDE:
            room = _SHARED_SIDE, _SHARED_SIDE
        groups.append((used, room, [stage]))
    return groups[::-1]


def usable_octaves(model: Model, options: SampleOptions) -> int:
    """The most octaves that both the model and the options allow."""
    return min(len(model.octaves), options.octaves or len(model.octaves))


@compiled("sizes")
def _reduce(colours: Tone, ends: tuple, image: Image, sizes: tuple[Shape, ...]) -> Array:
    """A starting image at the coarsest size, with the texture's mean, and room for its detail.

    `ends` are the finest octave and the coarsest.
    """
    image, axes = tone.encode(colours, image), range(image.ndim - 1)
    for size in sizes[1:]:
        image = pyramids.resample(image, image.shape[:-1], size, size, blur=2)
    whole, coarse = (covariance.of_components(each)[0] for each in ends)
    most = jnp.expand_dims(jnp.maximum(_LAYOUT_SHARE * whole, coarse), axes)
    image -= image.mean(axis=axes, keepdims=True)
    own = jnp.square(image).mean(axis=axes, keepdims=True)
    return image * jnp.sqrt(jnp.minimum(most / (own + 1e-30), 1))
