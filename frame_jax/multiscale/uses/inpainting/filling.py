"""Fills part of a photograph: the sampler, with the known pixels held at every octave."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, as_seed, on_cpu
from frame_jax._base.backend import is_traced
from frame_jax._signal.images import Image, Mask
from frame_jax.multiscale import sampling, tone
from frame_jax.multiscale.geometry import torus
from frame_jax.multiscale.geometry.program import descend
from frame_jax.multiscale.geometry.regions import Regions
from frame_jax.multiscale.goals import Goal, goal_of
from frame_jax.multiscale.labels import thresholding, tilting
from frame_jax.multiscale.model import WINDOW, Model
from frame_jax.multiscale.options import SampleOptions
from frame_jax.multiscale.schedule import Shape, Stage, octave_sizes, plan
from frame_jax.multiscale.statistics.covariance import Covariance
from frame_jax.multiscale.statistics.filters import Filters
from frame_jax.multiscale.statistics.textons import Textons
from frame_jax.multiscale.uses.inpainting import known, light, surroundings

# A fill uses at least this many octaves, so that it sees a few periods of a weave.
_FEWEST_OCTAVES = 4
# A hole needs all the filters at once. With chaining too, the gains would be nearly unstable.
_KINDS = Textons.unchained, Filters.all_at_once, Covariance.of


def inpaint(
    key: PRNGKeyArray, model: Model, image: Image, mask: Mask, options: SampleOptions
) -> Image:
    """Fills an image or a volume with the model's texture where `mask` is True.

    Unless a picture's mask is traced, only the surroundings of its holes are worked on, and only
    at the octaves that their width calls for.
    """
    thresholding.check_fractions(model, options.fractions)
    sizes = octave_sizes(mask.shape, sampling.usable_octaves(model, options))
    if not is_traced(mask) and not np.any(np.asarray(mask)):
        return image
    if mask.ndim > 2:
        return _fill_volume(key, model, image, mask, sizes, options)
    if options.fractions is not None:
        raise InputError("the fill of a picture follows its surroundings; drop the fractions.")
    if is_traced(mask):
        return _fill(key, model, image, mask, len(sizes), options.effort)
    hole = np.asarray(mask)
    needed = max(_FEWEST_OCTAVES, surroundings.hole_width(hole).bit_length() - 1)
    octaves = min(len(sizes), needed)
    for place, box in enumerate(surroundings.boxes(hole, WINDOW << (octaves - 1))):
        own = jax.random.fold_in(key, place) if place else key
        image = image.at[box].set(_fill(own, model, image[box], mask[box], octaves, options.effort))
    return image


def _fill(
    key: PRNGKeyArray, model: Model, image: Image, hole: Mask, octaves: int, effort: float
) -> Image:
    # The sampler works on a torus. A free strip, a window wide at the coarsest octave, takes up
    # the mismatch between opposite edges; whole coarse pixels keep the octaves in register.
    unit = 1 << (octaves - 1)
    height, width = ((-(-side // unit) + WINDOW) * unit for side in hole.shape)
    sizes: list[Shape] = [(height >> octave, width >> octave) for octave in range(octaves)]
    stages, model = (
        plan(sizes, effort, from_noise=True),
        dataclasses.replace(model, long_range=None),
    )
    own = tuple(map(slice, hole.shape))
    if not model.tone.discrete:
        model = dataclasses.replace(model, octaves=light.unlit(model.octaves[:octaves]))
        even, lighting = light.taken_out(model, image, hole, unit)
        canvas = _descend(key, model, goal_of([model], 2, _KINDS), even, hole, stages)
        return light.put_back(model, tone.project(model.tone, canvas[own]), lighting)
    canvas = _descend(key, model, goal_of([model], 2, _KINDS), image, hole, stages)
    if model.phases is None:
        return tone.project(model.tone, canvas[own])
    given = thresholding.given_phases(model.tone, image, hole)
    given = jnp.pad(given, [(0, 1), (0, 1)], constant_values=-1)
    return thresholding.project(model.tone, canvas[: len(given), : given.shape[1]], given)[own]


def _fill_volume(
    key: PRNGKeyArray,
    model: Model,
    image: Array,
    hole: Array,
    sizes: list[Shape],
    options: SampleOptions,
) -> Array:
    goal = tilting.goal_at(model, 3, options.fractions)
    canvas = _descend(key, model, goal, image, hole, plan(sizes, options.effort, from_noise=True))
    canvas = canvas[tuple(map(slice, hole.shape))]
    if model.phases is None:
        return tone.project(model.tone, canvas)
    given = thresholding.given_phases(model.tone, image, hole)
    return thresholding.finish(key, model.tone, canvas, options.fractions, given)


def _descend(
    key: PRNGKeyArray, model: Model, goal: Goal, image: Array, hole: Array, stages: list[Stage]
) -> Array:
    """The components of the finest stage's torus, which has the known pixels in its top left."""
    seed, size, regions = as_seed(key), stages[0].size, None
    canvas: Any = sampling.blank(model, hole.ndim)
    knowns = known.pyramid(model, image, hole, tuple(each.size for each in stages[::-1]))
    for room, stage in sampling.by_octave(stages, on_cpu(key, model)):
        held = jax.tree.map(functools.partial(torus.on_canvas, room=room), knowns[stage.octave])
        if hole.ndim == 2:
            canvas = torus.on_canvas(canvas, room)
            canvas = known.guided(canvas, np.array(size), np.array(size := stage.size), held)
            # Any window that touches the hole is corrected in full.
            first, share = jnp.zeros(1, jnp.int32), jnp.full(1, WINDOW**2, jnp.float32)
            regions = Regions(jnp.float32(held.free[None, ..., 0] > 0), first, first, share)
        planes = jax.tree.map(lambda array: array.reshape(*array.shape[:-2], -1), held)
        canvas, _ = descend(seed, goal, canvas, room, size, [stage], known=planes, regions=regions)
        size = stage.size
    return canvas
