"""`frame-jax inpaint`, `tile`, `extend` and `enlarge`, which add texture to a photograph."""

import dataclasses
from typing import Any

import jax
import numpy as np

from frame_jax import api, conditional
from frame_jax._base import InputError, warn
from frame_jax._signal.encodings import Encoding, full_scale
from frame_jax._signal.images import as_host_image, as_shape, check_finite, margins_for, with_nan
from frame_jax._signal.masks import warn_if_empty
from frame_jax._signal.modes import encoding_of, in_float32, in_form_of, in_one_mode, in_type_of
from frame_jax._signal.pictures import Metadata, Picture, blanked, gaps_of, padded
from frame_jax._signal.scales import Scale, check_scales, scale_beside, scale_of
from frame_jax._signal.windows import whole_windows
from frame_jax.cli import folders, methods
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader, as_exemplars, parse_size, read_mask, read_model
from frame_jax.cli.outputs import check_outputs, deliver, output_type
from frame_jax.cli.progress import ticking
from frame_jax.conditional.sampling import doublings_for
from frame_jax.filters import lighting
from frame_jax.io.atomic import shown
from frame_jax.io.casts import cast
from frame_jax.io.read import read_picture
from frame_jax.io.write import write_image

_SIDES = ("top", "bottom"), ("left", "right")
# A hole is learnt from this many pixels round it, or from twice its extent if that is more.
_NEAR = 384


def _near(hole: np.ndarray, visible: np.ndarray) -> tuple[slice, ...]:
    """The part of a picture to learn from: all of it, unless the hole is small beside it."""
    places = [np.flatnonzero(hole.any(axis=axis)) for axis in (1, 0)]
    if len(places[0]):
        reach = max(_NEAR, *(2 * np.ptp(each) for each in places))
        box = tuple(slice(max(x[0] - reach, 0), x[-1] + 1 + reach) for x in places)
        if visible[box].mean() > 0.5:
            return box
    return slice(None), slice(None)


def _exemplars(
    pictures: list[Picture], path: str, ignored: np.ndarray, values: Flags, margins: Any
) -> Any:
    """What to learn from: the `--exemplar` pictures, which follow the image, or else the image."""
    picture, *others = pictures
    if others:
        scales = dict(zip(map(shown, values.exemplar), map(Scale.of, others), strict=True))
        check_scales(scales | {shown(path): Scale.of(picture, picture.visible & ~ignored)})
        return as_exemplars(in_one_mode(pictures)[1:], values.exemplar)
    near = _near(ignored, picture.visible)
    if values.specimen:
        inside = Reader([path], values.specimen).picture(path).visible
        ignored = ignored | ~np.pad(inside, margins or 0)
    whole = as_exemplars([Picture(picture.pixels[near], picture.metadata)], [path])
    if not whole_windows(valid := whole.valid[0] & ~ignored[near], (3, 3)).any():
        raise InputError("the hole leaves nothing to learn from; give --model or --exemplar.")
    return dataclasses.replace(whole, valid=(valid,))


def _sources(values: Flags) -> tuple[Any, Any, Reader]:
    """The `--model` or else the options for a fit, and the reader of any `--exemplar`."""
    reader = Reader(values.exemplar or (), values.specimen)
    if values.model is None:
        return None, methods.options_from(values), reader
    if values.exemplar is not None or values["method"].present:
        raise InputError("--model is already learnt; drop --exemplar and --method.")
    if unused := methods.flags_given(values):
        warn(f"--model is learnt, and has no use for {' '.join(unused)}.")
    return read_model(values.model), None, reader


def _in_channels_of(picture: Picture, source: Any) -> Picture:
    """The picture in the form of the model or the exemplars, whose channels it must then have."""
    if (picture := in_form_of(picture, source)).pixels.shape[2] != source.channels:
        cause = "the --model or --exemplar has other channels than the image"
        raise InputError(f"{cause}; convert one.")
    return picture


def _repaint(
    path: str, given: Picture, hole: np.ndarray, values: Flags, margins: Any = None, **tile: Any
) -> None:
    """Fills the hole or, given a `border`, repaints the edges. All else is written as it was."""
    model, options, reader = _sources(values)
    ignored = hole | (gaps := gaps_of(given))
    others: list = [*map(reader.picture, reader.paths)]
    if model is not None:
        given = in_type_of(given, ~ignored, encoding_of(model), scale_of(model).high)
    elif others:
        given = in_type_of(given, ~ignored, others[0].metadata.encoding, Scale.of(others[0]).high)
    given, *others = in_float32([dataclasses.replace(given, missing=ignored), *others], model)
    check_finite(given.pixels[~ignored], shown(path) + " outside the mask" * bool(hole.any()))
    if tile and getattr(options, "remove_lighting", False):
        given = _evenly_lit(given, ~ignored)
    picture = Picture(blanked(given, ignored).pixels, given.metadata)
    dtype = output_type(values.out, file := as_exemplars([picture], [path]))
    inputs = [path, getattr(values, "mask", None), values.model, *reader.paths]
    check_outputs(inputs, out=values.out, checkpoint=values.checkpoint)
    result = dataclasses.replace(blanked(given, hole), missing=gaps & ~hole)
    if tile or hole.any():
        source = model or _exemplars([picture, *others], path, ignored, values, margins)
        own = _in_channels_of(picture, source)
        if model is None:
            model = methods.fit_model(source, options, values)[0]
        else:
            scale = scale_beside(model, own, ignored)
            check_scales({shown(path): scale, shown(values.model): scale_of(model)})
        key, old = jax.random.key(values.seed), as_host_image(own)
        with ticking("painting"):
            filled = api.inpaint(key, model, old, ignored) if ignored.any() else old
            new = np.asarray(api.make_tileable(key, model, filled, **tile) if tile else filled)
        changed, pixels = hole | (~gaps & (new != old).any(axis=2)), result.pixels
        painted = in_form_of(Picture(new, source.metadata or own.metadata), file).pixels
        pixels[changed] = cast(painted, pixels.dtype, full_scale(pixels.dtype))[changed]
    deliver(write_image, values.out, result, dtype=dtype)


def _evenly_lit(picture: Picture, is_known: np.ndarray) -> Picture:
    """A picture without the gradient of light that would show as bands when it is tiled."""
    pixels, valid = picture.pixels, is_known & picture.visible
    even = lighting.flatten(as_host_image(blanked(picture, ~is_known)), valid)
    even = cast(even, pixels.dtype, full_scale(pixels.dtype))
    return dataclasses.replace(picture, pixels=np.where(valid[..., None], even, pixels))


def run(paths: list[str], values: Flags) -> None:
    picture = read_picture(paths[0])
    if values.mask is not None:
        warn_if_empty(hole := read_mask(values.mask, picture.visible.shape, paths[0]))
    elif (hole := picture.missing) is None:
        raise InputError(f"{shown(paths[0])} has no missing pixel; mark what to fill with --mask.")
    _repaint(paths[0], picture, hole, values)


def tile(paths: list[str], values: Flags) -> None:
    if values.each:
        folders.for_each(lambda path: _tile_one(path, values), paths, values)
    elif len(paths) > 1:
        raise InputError(f"{len(paths)} paths were given; give one, or add --each.")
    else:
        _tile_one(paths[0], values)


def _tile_one(path: str, values: Flags) -> None:
    picture = read_picture(path)
    shape = picture.pixels.shape[:2]
    if (values.border or 0) > max(1, min(shape) // 4):
        raise InputError(f"--border is {values.border}; use at most a quarter of the shorter side.")
    _repaint(path, picture, np.zeros(shape, bool), values, border=values.border)


def extend(paths: list[str], values: Flags) -> None:
    picture, size = read_picture(paths[0]), parse_size(values.size)
    shape, sides = picture.pixels.shape[:2], values.sides or [*_SIDES[0], *_SIDES[1]]
    if unknown := set(sides) - {*_SIDES[0], *_SIDES[1]}:
        raise InputError(f"--sides has {min(unknown)!r}; use left, right, top and bottom.")
    corner = []
    for (first, last), (before, after) in zip(_SIDES, margins_for(shape, size), strict=True):
        if after and first not in sides and last not in sides:
            cause = (
                f"the image is {shape[1]}x{shape[0]}, so this --size needs the {first} or {last}"
            )
            raise InputError(f"{cause}; add one to --sides, or change the size.")
        corner.append(0 if first not in sides else before if last in sides else before + after)
    margins = margins_for(shape, size, corner)
    hole = np.pad(np.zeros(shape, bool), margins, constant_values=True)
    _repaint(paths[0], padded(picture, margins), hole, values, margins)


def enlarge(paths: list[str], values: Flags) -> None:
    model, options, reader = _sources(values)
    if model is None and not reader.paths:
        raise InputError("the detail has no source; give --exemplar, or --model.")
    if model is not None and not isinstance(model, conditional.Model):
        raise InputError(f"{shown(values.model)} cannot enlarge; fit one by --method conditional.")
    factor = int(values.factor)
    if options and options.octaves is None:
        # The coarsest octave is never drawn, so a fit needs only one more than the doublings.
        options = dataclasses.replace(options, octaves=max(3, factor.bit_length()))
    doublings_for(factor, len(model.octaves) if model else options.octaves)
    small, *others = in_float32([read_picture(paths[0]), *map(reader.picture, reader.paths)], model)
    source: Any = model or as_exemplars(others, reader.paths)
    small = _in_channels_of(small, source)
    check_finite(with_nan(small), shown(paths[0]))
    check_scales({"the image": Scale.of(small), "the model": scale_of(source)})
    shape = as_shape([factor * side for side in small.pixels.shape[:2]])
    file = as_exemplars([small], paths)
    # The detail needs the deeper of the two types, and colours that no palette has.
    encodings = encoding_of(file), encoding_of(source)
    own = max(encodings, key=lambda x: (x.dtype != "bool") * np.dtype(x.dtype).itemsize)
    own = Encoding(dtype="uint8") if own.palette or own.dtype == "bool" else own
    metadata = dataclasses.replace(_finer(small.metadata, factor), encoding=own)
    dtype = output_type(values.out, dataclasses.replace(file, metadata=metadata), shape)
    inputs = [*paths, values.model, *reader.paths]
    check_outputs(inputs, out=values.out, checkpoint=values.checkpoint)
    model = model or methods.fit_model(source, options, values)[0]
    with ticking("enlarging"):
        large = conditional.enlarge(jax.random.key(values.seed), model, small, factor)
    deliver(write_image, values.out, large, dtype=dtype, metadata=metadata)


def _finer(metadata: Metadata, factor: int) -> Metadata:
    """The metadata of a picture of the same scene, whose pixels are that many times as small."""
    if metadata.place is not None:
        warn("the georeferencing or the window of the image is not kept.")
    dots: Any = metadata.resolution and tuple(factor * each for each in metadata.resolution)
    size: Any = metadata.voxel_size and tuple(np.divide(metadata.voxel_size, (1, factor, factor)))
    return dataclasses.replace(metadata, resolution=dots, voxel_size=size, place=None)
