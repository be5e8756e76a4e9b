"""`frame-jax volume`."""

import dataclasses
import functools
import itertools
import re
import zipfile
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from frame_jax import api, multiscale
from frame_jax._base import InputError, warn
from frame_jax._signal.images import as_volume_shape
from frame_jax._signal.modes import in_float32, in_one_mode
from frame_jax._signal.pictures import gaps_of, recoded
from frame_jax._signal.volumes import Spacing, Volume, picture_of
from frame_jax.cli import cluster
from frame_jax.cli.command import TIMES, Flags, sides_in
from frame_jax.cli.commands import MULTISCALE_FIT, sample
from frame_jax.cli.files import Reader, as_exemplars, note_scale, read_mask, read_model, sides
from frame_jax.cli.outputs import check_outputs, deliver, numbered_paths
from frame_jax.cli.progress import reporting
from frame_jax.cli.streams import note
from frame_jax.io.atomic import expanded, shown
from frame_jax.io.casts import stored
from frame_jax.io.models import save
from frame_jax.io.read import in_order, read_volume
from frame_jax.io.volumes.preview import preview
from frame_jax.io.write import check_image_path, check_volume_path, write_image, write_volume
from frame_jax.multiscale.labels.statistics import mistaken_for_greys
from frame_jax.multiscale.model import WINDOW
from frame_jax.multiscale.uses import slicing
from frame_jax.multiscale.uses.inpainting.voxels import as_known, filled

_PLANES = "xy", "xz", "yz"
_DEFAULT_SIZE = "128"
_NUMBER = r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_VOXEL_SIZE = rf"{_NUMBER}(?:{TIMES}{_NUMBER}{TIMES}{_NUMBER})?([^\W\d_xX]+)?\s*"


def run(paths: list[str], values: Flags) -> None:
    shape = as_volume_shape(sides_in(_DEFAULT_SIZE if values.size is None else values.size, 3))
    spacing = None if values.voxel_size is None else _parse_voxel_size(values.voxel_size)
    sample.multiscale_options(values)
    learning = {x: getattr(values, x) for x in MULTISCALE_FIT if values[x].present}
    fit_options = multiscale.Options(**learning)
    check_volume_path(values.out, spacing and spacing[0])
    if values.mask is not None and values.known is None:
        raise InputError("--mask has no --known volume to fill; give both.")
    inputs = [*paths, *(x for plane in _PLANES for x in values[plane].value or ())]
    inputs += [each for each in (values.known, values.mask) if each is not None]
    outs, previews = numbered_paths(values.out, values.count), []
    if values.preview is not None:
        check_image_path(values.preview, 3, "uint8")
        previews = numbered_paths(values.preview, values.count)
    check_outputs(inputs, out=outs, preview=previews, save=values.save)

    cluster.join(values, inputs)
    scan = None if values.known is None else read_volume(values.known)
    if scan is not None:
        scan = slicing.overruled({"": scan}, spacing).get("", scan)
        note_scale(values.known, scan)
        spacing = slicing.agreed(spacing, (scan.voxel_size, scan.unit), shown(values.known))
        if values.size is not None and scan.voxels.shape[:3] != shape:
            raise InputError(f"--known is {sides(scan.voxels.shape)}; resize it, or drop --size.")
    is_learnt = any(map(_is_model, paths))
    source, planes = (_load if is_learnt else _read_slices)(paths, values, spacing)
    options, metadata = sample.checked_options(source, values), source.metadata
    check_volume_path(values.out, metadata.voxel_size)
    known, scan, form = ((), None, metadata) if scan is None else _known(scan, source, values)

    model = source
    if not is_learnt:
        with reporting() as callback:
            learn = functools.partial(multiscale.fit_planes, options=fit_options, callback=callback)
            model, history = learn(jax.random.key(values.seed), *planes)
        model = dataclasses.replace(model, dtype=source.dtype, metadata=metadata)
        if values.save is not None:
            deliver(save, values.save, model, history=history)

    def draw(key: Array, given: tuple, shape: tuple, **own: Any) -> Array:
        if known:
            return api.inpaint(key, *given[:3], options=options)
        return api.sample(key, given[0], shape, options=options, **own)

    samples = sample.Samples(outs, shape, values.seed)
    for place, new in enumerate(samples.drawn(draw, (model, *known), reports=not known)):
        volume = Volume(stored(np.asarray(new), form), metadata=form)
        if scan is not None:
            volume = filled(scan, volume.voxels, known[2])
        scale = {"voxel_size": metadata.voxel_size, "unit": metadata.unit}
        deliver(write_volume, outs[place], volume, **scale)
        if previews:
            deliver(write_image, previews[place], preview(new))


def _parse_voxel_size(text: str) -> Spacing:
    """The lengths along z, y and x, and their unit, from a text such as `0.5x0.5x2um`."""
    match = re.fullmatch(_VOXEL_SIZE, text)
    x, y, z = (float(match[k] or match[1]) if match else 0 for k in (1, 2, 3))
    if match is None or not all(0 < each < np.inf for each in (x, y, z)):
        fix = "give N or XxYxZ, and then any unit, such as 0.5um or 10x10x25nm"
        raise InputError(f"--voxel_size is {text!r}; {fix}.")
    return (z, y, x), match[4]


def _is_model(path: str) -> bool:
    file = expanded(path)
    return file.suffix.lower() == ".npz" or (file.is_file() and zipfile.is_zipfile(file))


def _load(paths: list[str], values: Flags, spacing: Spacing | None) -> tuple[Any, list]:
    if len(paths) > 1:
        raise InputError("a model stands for all the slices; give it alone, or only slices.")
    learning = *_PLANES, "slices", "save", "specimen", *MULTISCALE_FIT
    if unused := [f"--{x}" for x in learning if values[x].present]:
        raise InputError(f"{shown(paths[0])} is already learnt; drop {' and '.join(unused)}.")
    model = read_model(paths[0])
    if not isinstance(model, multiscale.Model):
        fix = "fit one with --method multiscale, or give the slices"
        raise InputError(f"{shown(paths[0])} is not a multiscale model, as a volume needs; {fix}.")
    spacing = slicing.spacing_for(model, spacing, shown(paths[0]))
    if spacing and values.voxel_size is None and values.known is None:
        note(f"the voxel size is that which {shown(paths[0])} was learnt at.")
    return slicing.with_spacing(model, spacing), []


def _read_slices(paths: list[str], values: Flags, spacing: Spacing | None) -> tuple[Any, list]:
    """All the slices as exemplars, and those of each plane. A fault is blamed on its file."""
    names = _paths_by_plane(paths, values)
    reader = Reader([*dict.fromkeys([*paths, *itertools.chain(*names)])], values.specimen)
    files: dict = {path: reader.volume(path) for path in reader.paths}
    if len({each.metadata.encoding.is_inverted for each in files.values()}) > 1:
        files = {path: recoded(each, is_inverted=False) for path, each in files.items()}
    files |= (changed := slicing.overruled(files, spacing))
    for path, volume in files.items():
        if path in changed and not volume.metadata.voxel_size:
            note(f"the voxel size overrules the resolution of {shown(path)}.")
        else:
            note_scale(path, volume)
    stacks = [path for path, each in files.items() if len(each.voxels) >= WINDOW]
    _check_files(files, stacks, paths, values)
    spacing = slicing.voxel_size([[files[x] for x in row] for row in names], spacing)
    found = []
    for k, path in ((k, path) for k, row in enumerate(names) for path in row):
        zoom = slicing.zoom_for(files[path], k, spacing, shown(path))
        if (zoom != 1).any():
            note(f"{shown(path)} is resampled by {zoom[1]:.3g}x{zoom[0]:.3g} for {_PLANES[k]}.")
        for each in slicing.pictures_in(files[path], k, values.slices, shown(path)):
            found.append((k, path, slicing.resampled(each, zoom, values.phases)))
    places, owners, pictures = zip(*found, strict=True)
    exemplars = as_exemplars(narrow := in_float32(pictures), owners)
    if not values.kinds and (cause := mistaken_for_greys(exemplars, values.phases)):
        raise InputError(f"{shown(owners[0])}: {cause}, or give --phases 0.")
    alike = [*zip(places, in_one_mode(narrow), strict=True)]
    planes = [[each for place, each in alike if place == k] for k in range(3)]
    is_cubic = not (spacing and np.ptp(spacing[0]))
    is_isotropic = is_cubic and not stacks and names[0] == names[1] == names[2]
    return slicing.with_spacing(exemplars, spacing), planes[: 1 if is_isotropic else 3]


def _check_files(files: dict, stacks: list, paths: list[str], values: Flags) -> None:
    for plane, path in itertools.product(_PLANES, stacks):
        if path in (values[plane].value or ()):
            raise InputError(f"--{plane} takes pictures; give the volume {shown(path)} without it.")
    if values["slices"].present and not stacks:
        raise InputError("--slices is for a real volume, and only pictures were given; drop it.")
    for path, volume in files.items():
        if 1 < len(volume.voxels) < WINDOW:
            cause = f"{shown(path)} has only {len(volume.voxels)} pages, too few to cut across"
            warn(f"{cause}; each is taken as a slice of its own.")
    singles = [x for x in sorted({*paths}, key=in_order) if len(files[x].voxels) == 1]
    if slicing.are_neighbours([picture_of(files[x]) for x in singles]):
        cause = "these are like neighbouring slices of one scan, but files serve all three planes"
        if len(singles) >= WINDOW:
            raise InputError(f"{cause}; give their folder, or put --xy before them.")
        warn(f"{cause}; if so, give the folder of all its slices.")


def _paths_by_plane(paths: list[str], values: Flags) -> list[list[str]]:
    """A plane with no flag gets the operands. Without those, xz and yz stand for each other."""
    xy, xz, yz = (values[plane].value or paths for plane in _PLANES)
    if paths and all(values[plane].value for plane in _PLANES):
        cause = f"--xy, --xz and --yz leave no plane for {shown(paths[0])}"
        raise InputError(f"{cause}; put the flag of its plane before each slice.")
    if not (xy or xz or yz):
        raise InputError("no slice was given; give pictures, a volume, a model, or --xy and --xz.")
    if not xy:
        raise InputError("no slice shows the plane xy; add --xy, or give one slice with no flag.")
    return [xy, xz or yz or xy, yz or xz or xy]


def _known(scan: Volume, source: Any, values: Flags) -> tuple[tuple, Volume, Any]:
    """The known voxels, the unknown and those to fill; their file; and how a fill is stored."""
    shape, name = as_volume_shape(scan.voxels.shape[:3]), shown(values.known)
    hole = gaps = gaps_of(scan)
    if values.mask is not None:
        hole = read_mask(values.mask, shape, values.known)
    if not hole.any():
        raise InputError(f"no voxel of {name} is to be filled; mark some with --mask, or as NaN.")
    phases = sample.phases_of(source, values)
    voxels, form = as_known(scan, hole, source, phases, name)
    return (voxels, hole | gaps, hole), scan, form
