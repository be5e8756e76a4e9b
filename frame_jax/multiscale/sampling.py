"""New pictures from a model, coarse to fine."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax import pyramids
from frame_jax._base import Callback, InputError, Progress, as_seed, compiled, on_cpu, parallel
from frame_jax._signal.images import Image
from frame_jax.multiscale import goals, tone
from frame_jax.multiscale.geometry.program import descend
from frame_jax.multiscale.geometry.torus import HALO, capacity
from frame_jax.multiscale.labels import thresholding, tilting
from frame_jax.multiscale.model import Model, Tone
from frame_jax.multiscale.options import SampleOptions
from frame_jax.multiscale.schedule import Shape, Stage, octave_sizes, plan

# Past this many pixels, a further program for the coarse octaves saves a CPU more than it costs.
_LARGE = 512 * 512

_Group = tuple[parallel.DeviceTuple, list[Stage]]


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

    With `init`, the sample starts from that image's coarse layout, in place of noise and of the
    exemplar's lattice. The `devices` divide a picture's rows at the octaves where each gets enough.
    """
    thresholding.check_fractions(model, options.fractions)
    if devices and len(shape) > 2:
        raise InputError("a volume cannot be split among devices; share whole ones with `spread`.")
    octaves = usable_octaves(model, options)
    if init is not None and options.octaves is None:
        # The coarsest textons are too few to hold a given layout.
        octaves = max(1, len(octave_sizes(shape, octaves)) - 1)
    sizes = octave_sizes(shape, octaves)
    stages = plan(sizes, options.effort, from_noise=init is None)
    size: Any = sizes[-1]
    canvas: Any = blank(model, len(shape)) if init is None else _reduce(model.tone, init, (*sizes,))
    seed, report = as_seed(key), callback and reporter(callback, stages)
    if init is None and len(shape) == 2:
        structures = goals.structures_of([model], seed, shape)
    else:
        model, structures = dataclasses.replace(model, long_range=None), ()
    goal = tilting.goal_at(model, len(shape), options.fractions)._replace(structures=structures)
    for used, group in _groups(stages, devices, on_cpu(key, model)):
        room = capacity(group[-1].size)
        canvas, size = descend(seed, goal, canvas, room, size, group, devices=used, report=report)
    canvas = canvas[tuple(map(slice, shape))]
    if model.phases is None:
        return tone.finish(model.tone, canvas)
    return thresholding.finish(key, model.tone, canvas, options.fractions)


def blank(model: Model, axes: int) -> np.ndarray:
    """The canvas from which a sample begins."""
    return np.zeros((*[1] * axes, model.tone.analysis.shape[1]), np.float32)


def by_octave(stages: list[Stage], is_cpu: bool) -> Iterator[tuple[Shape, Stage]]:
    """Each stage in turn with its canvas, on one device."""
    for _, group in _groups(stages, (), is_cpu):
        yield from ((capacity(group[-1].size), stage) for stage in group)


def reporter(callback: Callback, stages: list[Stage]) -> Callable[[Stage, int], None]:
    """Counts the work in thousands of windows."""
    done, total = 0, sum(stage.steps * stage.windows for stage in stages)

    def report(stage: Stage, windows: int) -> None:
        nonlocal done
        done += windows
        callback(Progress(-(-done // 1000), -(-total // 1000), f"octave {stage.octave + 1}"))

    return report


def _groups(stages: list[Stage], devices: parallel.DeviceTuple, is_cpu: bool) -> list[_Group]:
    """Runs of stages that use one canvas and one program, each with the devices that it uses."""
    groups: list[_Group] = []
    for stage in reversed(stages):
        used = devices if stage.size[0] >= 2 * HALO * len(devices) else ()
        if groups and groups[-1][0] == used:
            finest = groups[-1][1][-1]
            is_cheap = not is_cpu or math.prod(finest.size) <= _LARGE
            # Two octaves of a picture share a canvas. An octave of a volume is only an eighth.
            if is_cheap or stage.octave < finest.octave + 4 - len(stage.size):
                groups[-1][1].insert(0, stage)
                continue
        groups.append((used, [stage]))
    return groups[::-1]


def usable_octaves(model: Model, options: SampleOptions) -> int:
    """The most octaves that both the model and the options allow."""
    return min(len(model.octaves), options.octaves or len(model.octaves))


@compiled("sizes")
def _reduce(colours: Tone, image: Image, sizes: tuple[Shape, ...]) -> Array:
    image = tone.encode(colours, image)
    for size in sizes[1:]:
        image = pyramids.resample(image, image.shape[:-1], size, size, blur=2)
    return image
