"""`frame-jax synth`: `fit`, then `sample`; of one texture, of each picture, or of a layout."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from frame_jax import api, multiscale
from frame_jax._base import InputError, warn
from frame_jax._signal.exemplars import Exemplars
from frame_jax._signal.modes import shared_metadata
from frame_jax._signal.pictures import stored_type
from frame_jax.cli import cluster, folders, methods
from frame_jax.cli.command import Flags
from frame_jax.cli.commands import sample
from frame_jax.cli.files import Reader, blaming, parse_size, read_model
from frame_jax.io.atomic import shown
from frame_jax.io.read import read_picture
from frame_jax.multiscale.model import WINDOW
from frame_jax.multiscale.uses.layouts.maps import name_of_colour, painted_in

# A painted border is not exact, so this many pixels beside it are not learnt from.
_MARGIN = 2


def run(paths: list[str], values: Flags) -> None:
    options = methods.options_from(values, classic=True)
    cluster.join(values, [*paths, values.layout, values.regions_map, values.init])
    if values.size is not None:
        sample.size_of(values, values.method)
    sample.multiscale_options(values)
    if values.layout is not None:
        _lay_out(paths, values, options)
    elif values.regions_map is not None:
        raise InputError("--regions_map needs a --layout, which places its regions; add that.")
    elif values.each:
        folders.for_each(lambda path: _synth([path], values, options), paths, values)
    else:
        _synth(paths, values, options)


def _synth(paths: list[str], values: Flags, options: Any) -> None:
    exemplars = Reader(paths, values.specimen).exemplars()
    outputs = sample.plan_outputs(values, paths, exemplars, exemplars.images[0].shape)
    method = methods.chosen(values)
    if method.options is not None:
        model, _ = methods.fit_model(exemplars, options, values)
        outputs.write(api.sample, model)
    elif values.init is not None:
        raise InputError(f"--method {values.method} cannot start from a picture; drop --init.")
    elif len(paths) > 1:
        raise InputError(f"--method {values.method} takes one exemplar; give just one.")
    else:
        outputs.write(functools.partial(method.fit, **options), exemplars.solid())


def _lay_out(paths: list[str], values: Flags, options: Any) -> None:
    """Draws each texture where the `--layout` puts it."""
    for flag in ("method", "init", "fractions", "each"):
        if values[flag].value != values[flag].default:
            raise InputError(f"--layout does not work with --{flag}; drop one of them.")
    if (len(paths) == 1) != (values.regions_map is not None):
        raise InputError("--layout takes two or more exemplars, or one with its --regions_map.")
    sources, textures = (_regions if values.regions_map else _textures)(paths, values)
    size = None if values.size is None else parse_size(values.size)
    layout = read_picture(values.layout)
    with blaming(values.layout):
        weights = multiscale.layout_weights(layout, textures, size)
    # The result must hold the values of every texture.
    dtype = stored_type(np.result_type(*(each.dtype for each in sources)))
    ends = np.reshape([each.value_range for each in sources], (-1, 1, 1))
    metadata = shared_metadata([each.metadata for each in sources])
    whole = Exemplars((ends.repeat(sources[0].channels, axis=2),), (), dtype, metadata)
    inputs = [*paths, values.layout, values.regions_map]
    outputs = sample.plan_outputs(values, inputs, whole, weights.shape)
    models = [
        methods.fit_model(each, options, values)[0] if isinstance(each, Exemplars) else each
        for each in sources
    ]
    draw = functools.partial(multiscale.sample_layout, weights=weights)
    outputs.write(lambda key, x, _, **given: draw(key, x, **given), models, reports=True)


def _textures(paths: list[str], values: Flags) -> tuple[list[Any], int]:
    """A saved model, or an exemplar, for each path, and their number."""
    pictures = [path for path in paths if Path(path).suffix.lower() != ".npz"]
    if not pictures and (unused := methods.flags_given(values)):
        raise InputError(f"the models are already learnt; drop {' '.join(unused)}.")
    # Read together, they come in one mode and on one scale.
    reader = Reader(pictures, values.specimen)
    learnt = reader.exemplars().split([1] * len(pictures)) if pictures else []
    sources = [learnt[pictures.index(x)] if x in pictures else read_model(x) for x in paths]
    for path, each in zip(paths, sources, strict=True):
        if not isinstance(each, Exemplars | multiscale.Model):
            raise InputError(f"{shown(path)} is not a multiscale model; a layout needs those.")
        if each.channels != sources[0].channels:
            cause = f"{shown(path)} and {shown(paths[0])} differ in channels"
            raise InputError(f"{cause}; fit or save them in one mode.")
    return sources, len(sources)


def _regions(paths: list[str], values: Flags) -> tuple[list[Any], np.ndarray]:
    """An exemplar for each colour of the `--regions_map`, and those colours."""
    photo, name = Reader(paths, values.specimen).exemplars(), shown(values.regions_map)
    painted = read_picture(values.regions_map)
    with blaming(values.regions_map):
        colours = multiscale.layout_colours(painted)
    if len(colours) < 2:
        raise InputError(f"{name} has one colour; paint each texture in its own.")
    # What is left transparent beside two painted regions is not a texture.
    colours = colours[colours[:, 3] > 0] if len(colours) > 2 else colours
    shape, sources = photo.valid[0].shape, []
    height, width = painted.pixels.shape[:2]
    if not np.isclose(height / width, shape[0] / shape[1], rtol=0.05):
        warn(f"{name} has another shape than the exemplar, and is stretched.")
    for colour, plane in zip(colours, painted_in(painted, colours, shape), strict=True):
        valid = scipy.ndimage.minimum_filter(plane, 2 * _MARGIN + 1) & photo.valid[0]
        if not scipy.ndimage.minimum_filter(valid, 2 * WINDOW, mode="constant").any():
            cause = f"the region {name_of_colour(colour)} of {name} is too thin to learn from"
            raise InputError(f"{cause}; paint it at least {2 * (WINDOW + _MARGIN)} pixels wide.")
        (box,) = scipy.ndimage.find_objects(valid.astype(np.int8))
        piece = photo.images[0][box]
        sources.append(dataclasses.replace(photo, images=(piece,), valid=(valid[box],)))
    return sources, colours
