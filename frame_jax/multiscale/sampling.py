"""New pictures from a model, coarse to fine."""

import math
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import pyramids
from frame_jax._base import as_seed, compiled, on_cpu, parallel
from frame_jax._signal.images import Image, Shape
from frame_jax.multiscale import tone
from frame_jax.multiscale.descent import windows
from frame_jax.multiscale.descent.phases import HALO, Phase, descend, octave_sizes, plan
from frame_jax.multiscale.model import Model, Tone
from frame_jax.multiscale.options import SampleOptions

# Past this many pixels, a further program for the coarse octaves saves a CPU more than it costs.
_LARGE = 512 * 512

_Group = tuple[parallel.DeviceTuple, list[Phase]]


def sample(
    key: PRNGKeyArray, model: Model, shape: Shape, init: Any, options: SampleOptions, devices: tuple
) -> Image:
    """Makes a picture that has the model's statistics and tiles seamlessly.

    With `init`, the sample starts from that image's coarse layout, in place of noise. The `devices`
    divide the rows at the octaves where each gets 64 or more.
    """
    octaves = usable_octaves(model, options)
    if init is not None and options.octaves is None:
        # The coarsest textons are too few to hold a given layout.
        octaves = max(1, len(octave_sizes(shape, octaves)) - 1)
    sizes = octave_sizes(shape, octaves)
    phases = plan(sizes, options.effort, from_noise=init is None)
    size = sizes[-1]
    if init is None:
        canvas = jnp.broadcast_to(jnp.float32(0), (1, 1, model.tone.analysis.shape[1]))
    else:
        canvas = _reduce(model.tone, init, tuple(sizes))
    seed = as_seed(key)
    for group_devices, group in _groups(phases, devices, on_cpu(key, model)):
        canvas = on_canvas(canvas, windows.capacity(group[-1].size))
        canvas = descend(seed, model.octaves, canvas, size, group, devices=group_devices)
        size = group[-1].size
    return tone.finish(model.tone, canvas[: shape[0], : shape[1]])


def _groups(phases: list[Phase], devices: parallel.DeviceTuple, is_cpu: bool) -> list[_Group]:
    """Runs of phases that use one canvas and one program, each with the devices that it uses."""
    groups: list[_Group] = []
    for phase in reversed(phases):
        own = devices if phase.size[0] >= 2 * HALO * len(devices) else ()
        if groups and groups[-1][0] == own:
            finest = groups[-1][1][-1]
            is_cheap = not is_cpu or math.prod(finest.size) <= _LARGE
            if is_cheap or phase.octave < finest.octave + 2:
                groups[-1][1].insert(0, phase)
                continue
        groups.append((own, [phase]))
    return groups[::-1]


def usable_octaves(model: Model, options: SampleOptions) -> int:
    """The most octaves that both the model and the options allow."""
    return min(len(model.octaves), options.octaves or len(model.octaves))


def on_canvas(image: ArrayLike, capacity: tuple[int, int]) -> Array:
    """An image in the top left of a canvas."""
    rows, columns, _ = jnp.shape(image)
    return jnp.pad(image, ((0, capacity[0] - rows), (0, capacity[1] - columns), (0, 0)))


@compiled("sizes")
def _reduce(colours: Tone, image: Image, sizes: tuple[tuple[int, int], ...]) -> Array:
    image = tone.encode(colours, image)
    for size in sizes[1:]:
        image = pyramids.resample(image, image.shape[:2], size, size, blur=2)
    return image
