"""Fills part of a photograph: the sampler, with the known pixels held at every octave."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, as_seed, compiled, is_traced, on_cpu, warn
from frame_jax._signal.images import Image, Mask
from frame_jax._signal.windows import whole_windows
from frame_jax.multiscale import sampling
from frame_jax.multiscale.data import known
from frame_jax.multiscale.data.protocol import Prior
from frame_jax.multiscale.geometry import torus
from frame_jax.multiscale.geometry.program import descend
from frame_jax.multiscale.geometry.regions import Regions
from frame_jax.multiscale.goals import goal_of
from frame_jax.multiscale.labels import thresholding, tilting
from frame_jax.multiscale.model import WINDOW, Model
from frame_jax.multiscale.options import SampleOptions
from frame_jax.multiscale.schedule import Shape, Stage, octave_sizes, placed, plan
from frame_jax.multiscale.statistics.covariance import Covariance
from frame_jax.multiscale.statistics.filters import Filters
from frame_jax.multiscale.statistics.textons import Textons
from frame_jax.multiscale.uses.inpainting import light, surroundings
from frame_jax.multiscale.values import kinds, tone

# A fill uses at least this many octaves, so that it sees a few periods of a weave.
_FEWEST_OCTAVES = 4
_MOSTLY = 0.9
# A value this many times the span of the phases beyond them is on another scale.
_FAR = 4
_released = compiled("snap")(tone.released)
# A hole needs all the filters at once. With chaining too, the gains would be nearly unstable.
_STATISTICS = Textons.unchained, Filters.all_at_once, Covariance.of


def inpaint(
    key: PRNGKeyArray, model: Model, image: Image, mask: Mask, options: SampleOptions
) -> Image:
    """Fills an image or a volume with the model's texture where `mask` is True.

    Unless a picture's mask is traced, only the surroundings of its holes are worked on, and only
    at the octaves that their width calls for.
    """
    sampling.check(model, options, "a fill")
    sizes = octave_sizes(mask.shape, sampling.usable_octaves(model, options))
    if not is_traced(mask) and not np.any(np.asarray(mask)):
        return image
    if model.phases is not None and not is_traced(model, image, mask):
        _check_labels(model, np.asarray(image)[~np.asarray(mask)])
    if mask.ndim > 2:
        stages = plan(sizes, options.effort, from_noise=True)
        return _filled(key, model, image, mask, stages, options.fractions)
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


def _check_labels(model: Model, values: np.ndarray) -> None:
    """Refuses labels as their numbers, where the model has those of 8 bits divided by 255."""
    low, high = model.value_range
    if (found := values.max(initial=low)) > high + _FAR * (high - low):
        cause = f"a known value is {found:.3g}, but the phases run from {low:.3g} to {high:.3g}"
        raise InputError(f"{cause}; give labels in the exemplar's type, such as uint8.")
    phases: Any = model.phases
    if not np.isin(values, phases.values).all():
        warn("some known values are no phase of the model, and count as the nearest one.")


def _fill(
    key: PRNGKeyArray, model: Model, image: Image, hole: Mask, octaves: int, effort: float
) -> Image:
    # The sampler works on a torus. A free strip, a window wide at the coarsest octave, takes up
    # the mismatch between opposite edges; whole coarse pixels keep the octaves in register.
    unit = 1 << (octaves - 1)
    height, width = ((-(-side // unit) + WINDOW) * unit for side in hole.shape)
    sizes: list[Shape] = [(height >> octave, width >> octave) for octave in range(octaves)]
    is_picture = _is_picture(hole)
    has_channels = not is_picture and bool(model.phases and model.phases.crossing)
    stages = plan(sizes, effort, from_noise=True, has_channels=has_channels)
    model = dataclasses.replace(model, long_range=None)
    if model.tone.discrete or not is_picture:
        return _filled(key, model, image, hole, stages, fractions=None)
    # A picture is filled in its channels' coordinates, under the model's even light.
    channels, is_light = model.tone.kinds, light.lit_coordinates(model)
    plain = dataclasses.replace(model.tone, kinds=None)
    model = dataclasses.replace(model, octaves=light.unlit(model.octaves[:octaves]), tone=plain)
    even, lighting = light.taken_out(model, tone.tamed(channels, image, hole), hole, unit, is_light)
    new = _filled(key, model, even, hole, stages, fractions=None)
    return kinds.nearest(channels, light.put_back(model, new, lighting))


def _is_picture(hole: Mask) -> bool:
    """Whether the known pixels are parts of a picture, rather than wells or a survey's lines."""
    if is_traced(hole) or np.mean(np.asarray(hole)) < _MOSTLY:
        return True
    return bool(whole_windows(~np.asarray(hole), np.minimum(hole.shape, 3).tolist()).any())


def _filled(
    key: PRNGKeyArray, model: Model, image: Array, hole: Array, stages: list[Stage], fractions: Any
) -> Array:
    """A picture or a volume of the texture, which agrees with the known pixels as far as it can."""
    canvas = _descend(key, model, image, hole, stages, fractions)
    own = tuple(map(slice, hole.shape))
    if model.increments is not None:
        # A field may leave its range to meet known values.
        return _released(model.tone, canvas[own], snap=True)
    if model.phases is None:
        return tone.project(model.tone, canvas[own])
    given = thresholding.given_phases(model.tone, image, hole)
    if hole.ndim > 2:
        return thresholding.finish(key, model.tone, canvas, fractions, given)
    given = jnp.pad(given, [(0, 1), (0, 1)], constant_values=-1)
    return thresholding.project(model.tone, canvas[: len(given), : given.shape[1]], given)[own]


def _descend(
    key: PRNGKeyArray, model: Model, image: Array, hole: Array, stages: list[Stage], fractions: Any
) -> Array:
    """The components of the finest stage's torus, which has the known pixels in its top left."""
    if hole.ndim == 2:
        goal = goal_of([model], 2, _STATISTICS)
    else:
        goal = tilting.goal_at(model, 3, fractions)
    canvas: Any = sampling.blank(model, hole.ndim)
    seed, sizes = as_seed(key), tuple(each.size for each in stages[::-1])
    knowns = known.pyramid(model.tone, Prior.of(model, hole.ndim), image, hole, sizes)
    # Any window that touches a picture's hole is corrected in full.
    first, share = jnp.zeros(1, jnp.int32), jnp.full(1, WINDOW**2, jnp.float32)
    regions = [Regions(each.free, first, first, share) for each in knowns if hole.ndim == 2]
    for stage in placed(stages, on_cpu(key, model)):
        held = knowns[stage.octave].on(stage.room)
        if hole.ndim == 2:
            canvas = torus.on_canvas(canvas, stage.room)
            canvas = known.guided(canvas, np.array(stage.before), np.array(stage.size), held)
            stage = stage._replace(before=stage.size)
        canvas = descend(seed, goal, canvas, [stage], data=held, regions=regions)
    canvas = canvas[tuple(map(slice, sizes[0]))]
    if model.increments is None:
        return canvas
    # A field is smooth enough to show what the exemplar's range and the ripples leave at a well.
    smooth = tone.project(model.tone, sampling.without_ripples(model, canvas))
    return known.restored(knowns[0], tone.encode(model.tone, smooth))
