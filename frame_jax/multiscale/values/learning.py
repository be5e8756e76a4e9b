"""Learns what an exemplar's values are: phases, a palette, or channels of several kinds."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np

from frame_jax._base import InputError, warn
from frame_jax._signal.exemplars import Exemplars
from frame_jax.multiscale.labels import statistics as labels
from frame_jax.multiscale.model import Tone
from frame_jax.multiscale.options import Options
from frame_jax.multiscale.values import increments, kinds, tone

# A field's increments are measured on at most the area of a square of this side.
_LARGEST_FIELD, _JUDGED_SIDE = 2048, 512
# A smooth picture's steps have less than this part of its variance, and less than this kurtosis.
_SMOOTH, _EDGELESS = 0.08, 5


def phase_values(exemplars: Exemplars, options: Options) -> np.ndarray | None:
    """The `(phases, channels)` values of a label image, or None if it is not learnt as one."""
    asked = set(_asked_kinds(exemplars, options))
    if not asked <= {"auto", "category"}:
        return None
    most = kinds.MOST_CATEGORIES if asked == {"category"} else options.phases
    return labels.find_values(exemplars, most)


def has_categories(exemplars: Exemplars, options: Options) -> bool:
    """Whether some channel but alpha is a category."""
    pixels, asked = exemplars.pixels(tone.MOST_PIXELS), _asked_kinds(exemplars, options)
    found = kinds.find(pixels, asked, options.phases) or ()
    has_alpha = bool(exemplars.metadata and exemplars.metadata.has_alpha)
    return any(isinstance(x, kinds.Category) for x in found[: len(found) - has_alpha])


def learn(
    rng: np.random.Generator, exemplars: Exemplars, planes: Sequence[Exemplars], options: Options
) -> tuple[Tone, increments.Increments | None, Callable[[np.ndarray], np.ndarray]]:
    """The statistics of single pixels, those of a field's increments, and the `encoded` to use."""
    if (values := phase_values(exemplars, options)) is not None:
        colours = tone.of_phases(*labels.learn(planes, values, options.boundary))
        return colours, None, functools.partial(encoded, colours)
    asked, pixels = _asked_kinds(exemplars, options), exemplars.pixels(tone.MOST_PIXELS)
    is_automatic = set(asked) == {"auto"}
    # Flat 8-bit pictures are mostly drawings, whose greys are meant as greys.
    is_judged = is_automatic and exemplars.dtype != "uint8"
    if is_judged and (cause := labels.mistaken_for_greys(exemplars, options.phases)):
        warn(f"the exemplar is no grey picture: {cause}.")
    has_palette = is_automatic and tone.own_colours(pixels) is not None
    own = None if has_palette else kinds.find(pixels, asked, options.phases)
    pixels = kinds.coordinates(own, pixels)
    # The descent amplifies rounding, so grey that was saved as RGB gives the sample of the grey
    # picture only if its octaves are learnt from the very same numbers.
    kept, sources = tone.distinct_channels(pixels)
    distinct = tone.learn(rng, pixels[:, kept], is_mixed=own is not None)
    colours = dataclasses.replace(tone.repeated(distinct, sources), kinds=own)
    is_fine = all(map(kinds.is_fine, pixels.T)) or (not distinct.discrete and _is_smooth(exemplars))
    is_field = is_fine and all(map(kinds.is_field, pixels.T))
    field = _increments(colours, planes[0], options) if is_field else None
    return colours, field, lambda x: encoded(distinct, kinds.coordinates(own, x)[..., kept])


def encoded(colours: Tone, image: np.ndarray) -> np.ndarray:
    """`tone.encode` on the host, with wild values cut off."""
    own = jax.device_get(colours)
    if own.phases is not None:
        return own.phases.codes[labels.label(image, own.phases.values)]
    return (_tame(own, image) - own.mean) @ own.analysis


def _tame(colours: Tone, image: np.ndarray) -> np.ndarray:
    return kinds.coordinates(colours.kinds, image).clip(*tone.limits(colours.quantiles))


def _is_smooth(exemplars: Exemplars) -> bool:
    """Whether a grey picture has no edges and no grain, as a height map of 8 bits may."""
    image, valid = exemplars.cropped(_JUDGED_SIDE).masked[0]
    steps = np.diff(image[..., 0])[valid[:, 1:] & valid[:, :-1]].astype(float)
    if image.shape[2] > 1 or not steps.any():
        return False
    power = np.mean(steps**2)
    return bool(power < _SMOOTH * image[valid].var() and np.mean(steps**4) < _EDGELESS * power**2)


def _increments(colours: Tone, exemplars: Exemplars, options: Options) -> increments.Increments:
    side = max(_LARGEST_FIELD, _LARGEST_FIELD**2 // max(min(x.shape) for x in exemplars.valid))
    part = exemplars.cropped(side)
    is_whole = all(max(each.shape) <= side for each in exemplars.valid)
    images = [_tame(colours, each) for each in part.images]
    boundary = options.boundary if is_whole else "valid"
    return increments.observe(colours.kinds, images, part.valid, boundary)


def _asked_kinds(exemplars: Exemplars, options: Options) -> Sequence[str]:
    asked = options.kinds
    asked = [asked] * exemplars.channels if isinstance(asked, str) else asked
    if len(asked) != exemplars.channels:
        cause = f"{len(asked)} kinds were given for {exemplars.channels} channel(s)"
        raise InputError(f"{cause}; give one for each, or one for all.")
    return asked
