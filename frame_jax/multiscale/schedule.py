"""The sampler's plan of work: a stage of steps at each octave, coarsest first."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from frame_jax._base.parallel import DeviceTuple
from frame_jax.multiscale.geometry.torus import HALO, capacity
from frame_jax.multiscale.model import MOST_MEASURED, MOST_OCTAVES

Shape = tuple[int, ...]

# The gains of the statistics sum to just under the limit at which this makes the steps unstable.
MOMENTUM = 0.8
# A torus narrower than this cannot hold the variety of an octave.
_SMALLEST_SIDE = 12
# For each octave, finest first: the steps, and the noise of the second step. The last serves every
# coarser octave. The layout is decided there, under strong noise. Many more steps would find the
# best match of all, which is the exemplar's layout.
_STEPS, _NOISE = (16, 26, 28, 40), (0.06, 0.12, 0.22, 0.3)
# The noise falls by this factor through a stage. Its first step adds this much, since an enlarged
# image has no grain; from a blank image, it adds the octave's whole deviation.
_COOLING, _GRAIN = 0.05, 0.2
# The weight of the next coarser octave, which is matched at the same time.
_PARENT = 0.3
# A picture of up to this many pixels costs less to draw than to compile, so it gets closer windows,
# and this many times the steps.
_SMALL, _EXTRA = 384 * 384, 1.25
# Momentum needs some steps to settle, so those of a draft fall only as this power of its effort.
_DRAFT_POWER = 0.6
# The loose ends of channels need this many times the steps, at coarse octaves, to meet.
_FOR_CHANNELS = 3
_PADDED = 1024
# Past this many pixels, a further program for the coarse octaves saves more than it costs: on a
# CPU, and on an accelerator.
_LARGE = 512**2, 2048**2
# On a CPU, pictures whose longer side is in this range share a program. Smaller ones keep small
# canvases, since they may come in large batches.
_OWN_SIDE, _SHARED_SIDE = 128, 1024


class Stage(NamedTuple):
    """The steps at one octave.

    Attributes:
        octave: Which octave, where 0 is the finest.
        before: The image's sides when the stage begins.
        size: The image's sides at this octave.
        strides: The distance between windows, at this octave and at its parent.
        steps: How many steps there are.
        noise: What the first, the second and the last step add, relative to the octave's deviation.
        parent: The weight of the parent's correction.
        room: The sides of the canvas on which to work. `placed` sets this and the next.
        devices: They divide the rows. Each must get at least `2 * HALO`.
    """

    octave: int
    before: Shape
    size: Shape
    strides: tuple[int, ...]
    steps: int
    noise: tuple[float, float, float]
    parent: float
    room: Shape = ()
    devices: DeviceTuple = ()

    @property
    def windows(self) -> int:
        """About how many windows one step corrects."""
        own, parent = (math.prod(self.size) / stride**2 for stride in self.strides)
        axes = len(self.size)
        return math.ceil(math.comb(axes, 2) * (own + (self.parent > 0) * parent / 2**axes))


class Step(NamedTuple):
    """One step of a `Stage`, or arrays of all the steps of some stages.

    Attributes:
        number: It decides the step's randomness.
        is_first: Whether the stage begins with it.
        before: The image's sides before it.
        noise: What it adds, relative to the octave's deviation.
    """

    number: Any
    is_first: Any
    before: Any
    noise: Any
    octave: Any
    size: Any
    strides: Any
    parent: Any


def steps_of(stages: Sequence[Stage]) -> Step:
    """The steps of some stages. After a stage's first, noise falls geometrically."""
    steps = []
    for stage in stages:
        noises = [stage.noise[0], *np.geomspace(*stage.noise[1:], stage.steps - 1)]
        shared = stage.octave, stage.size, stage.strides, stage.parent
        for count, noise in enumerate(noises):
            before = stage.size if count else stage.before
            steps.append(
                Step(count * MOST_OCTAVES + stage.octave, not count, before, noise, *shared)
            )
    # Padding lets every usual schedule share the program.
    columns = map(np.array, zip(*steps, *steps[-1:] * (-len(steps) % _PADDED), strict=True))
    return Step(*(x if x.dtype == bool else x.astype(f"{x.dtype.kind}4") for x in columns))


def octave_sizes(shape: Shape, most: int) -> list[Shape]:
    """The size of a torus at each octave that it has room for, finest first."""
    sizes = [shape]
    while len(sizes) < most and max(sizes[-1]) >= 2 * _SMALLEST_SIDE:
        sizes.append(tuple(max(1, int(side / 2 ** len(sizes) + 0.5)) for side in shape))
    return sizes


def plan(
    sizes: Sequence[Shape], effort: float, *, from_noise: bool, has_channels: bool = False
) -> list[Stage]:
    """The stages of a synthesis, for an image with those sizes."""
    is_small, axes, stages = math.prod(sizes[0]) <= _SMALL, len(sizes[0]), []
    # Windows lie 2 apart in an image of up to this many pixels, and 4 apart in a larger one.
    close = (_SMALL if is_small else 3 * MOST_MEASURED) * float(effort) ** 2
    # Those of three planes cover each voxel, so they lie 3 apart sooner.
    limits = [close, close] if axes == 2 else [close / 8, 8 * close]
    for octave, size in reversed([*enumerate(sizes)]):
        is_top, row = octave == len(sizes) - 1, min(octave, len(_STEPS) - 1)
        # A small exemplar has few octaves, yet its coarsest still has a layout to find.
        # A given start is treated gently instead, so that its layout survives.
        work = (-1 if from_noise else 0) if is_top else row
        counts = math.prod(size), math.prod(size) / 2**axes
        strides = tuple(2 + sum(count > limit for limit in limits) for count in counts)
        scale = max(effort, effort**_DRAFT_POWER)
        steps = math.ceil(scale * _STEPS[work] * (_EXTRA if is_small else 1))
        steps *= _FOR_CHANNELS if has_channels and work not in (0, 1) else 1
        noise = 1.0 if is_top and from_noise else _GRAIN, _NOISE[work], _COOLING * _NOISE[row]
        before, parent = (size, 0.0) if is_top else (sizes[octave + 1], _PARENT)
        stages.append(Stage(octave, before, size, strides, steps, noise, parent))
    return stages


def placed(
    stages: Sequence[Stage], is_cpu: bool, devices: DeviceTuple = (), is_plain: bool = False
) -> list[Stage]:
    """The stages, each with its canvas and its devices. Those that share both share a program.

    Work that `is_plain` never covers a whole canvas. On a CPU, spare room then costs only memory.
    """
    is_free, found = is_plain and is_cpu, list[Stage]()

    def can_share(stage: Stage, finest: Stage) -> bool:
        is_cheap = is_free or math.prod(finest.size) <= _LARGE[not is_cpu]
        # Two octaves of a picture share a canvas. An octave of a volume is only an eighth.
        is_near = stage.octave < finest.octave + 4 - len(stage.size)
        return stage.devices == finest.devices and (is_cheap or is_near)

    finest = None
    for stage in reversed(stages):
        used = devices if stage.size[0] >= 2 * HALO * len(devices) else ()
        stage = stage._replace(room=capacity(stage.size), devices=used)
        is_whole_picture = not (found or used) and len(stage.size) == 2
        if is_free and is_whole_picture and _OWN_SIDE < max(stage.room) <= _SHARED_SIDE:
            stage = stage._replace(room=(_SHARED_SIDE, _SHARED_SIDE))
        if finest is None or not can_share(stage, finest):
            finest = stage
        found.append(stage._replace(room=finest.room))
    return found[::-1]
