"""Prepares slices for a volume's model: cuts them from a scan, and brings them to one scale."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from jaxtyping import ArrayLike

from frame_jax._base import InputError, check_integer
from frame_jax._signal.colour import few_colours
from frame_jax._signal.images import central, check_volume_axes
from frame_jax._signal.modes import encoding_of
from frame_jax._signal.pictures import Metadata, Picture, as_seen, blanked, gaps_of
from frame_jax._signal.volumes import Spacing, Volume, in_unit, scale_items, spacing_of
from frame_jax._signal.windows import whole_windows
from frame_jax.multiscale.model import PLANES, WINDOW

# Separate micrographs correlate by less than this, in their middle of so many pixels a side.
_NEIGHBOURLY, _COMPARED_SIDE = 0.3, 512
# Lengths that differ by less than this part are equal. By more than this factor, one is a mistake.
_TOLERANCE, _MOST_ZOOM = 0.01, 16


def slices(volume: ArrayLike | Volume, count: int = 8) -> tuple[list[np.ndarray], ...]:
    """Evenly spaced slices of a `(depth, height, width, channels)` volume, for `fit_planes`.

    If some voxels are missing, the slices span only the others, and are masked arrays. Those with
    too little data to learn from are left out.

    Args:
        volume: An array of shape `(depth, height, width, channels)`, or an `fj.Volume`.
        count: The largest number of slices across each axis.

    Returns:
        Three lists, of the slices `volume[z]`, `volume[:, y]` and `volume[:, :, x]`. They are the
        `xy`, `xz` and `yz` of `fit_planes`.
    """
    check_integer("count", count, 1)
    check_volume_axes(np.asarray(volume))
    return tuple(_across(volume, axis, count) for axis in range(3))


def _across(volume: ArrayLike | Volume, axis: int, count: int) -> list[np.ndarray]:
    voxels, gaps = np.asarray(volume), gaps_of(volume)
    if gaps.any() and not gaps.all():
        (box,) = scipy.ndimage.find_objects((~gaps).view(np.uint8))
        mask = np.broadcast_to(gaps[box][..., None], voxels[box].shape)
        voxels = np.ma.masked_array(voxels[box], mask)
    places = np.unique((2 * np.arange(count) + 1) * voxels.shape[axis] // (2 * count))
    cuts = [voxels.take(k, axis) for k in places]
    if not gaps.any():
        return cuts
    return [x for x in cuts if whole_windows(~gaps_of(x), (WINDOW, WINDOW)).any()]


def pictures_in(volume: Volume, plane: int, count: int, name: str) -> list[Picture]:
    """A file's slices for a plane: those of a real volume, or else each of its pages."""
    # Their scale is replaced by the volume's.
    metadata = dataclasses.replace(volume.metadata, resolution=None)
    if len(volume.voxels) < WINDOW:
        pages = zip(volume.voxels, gaps_of(volume), strict=True)
        return [as_seen(x, metadata, y) for x, y in pages]
    if not (cuts := _across(volume, plane, count)):
        raise InputError(f"{name} has too few voxels with data; give a larger specimen.")
    return [as_seen(np.asarray(each), metadata, gaps_of(each)) for each in cuts]


def overruled(files: dict[str, Volume], asked: Spacing | None) -> dict[str, Volume]:
    """The files whose scale yields to a voxel size that is asked for, in whole or along z.

    A resolution is often meant for print. So only the ratios count, and the finest of the pixels'
    sides is the finest of the voxel's. A stack that records no z has that of the voxel.
    """
    if asked is None:
        return {}
    sizes: dict = {name: x.voxel_size for name, x in files.items() if x.voxel_size}
    printed = [size for name, size in sizes.items() if not files[name].metadata.voxel_size]
    found = {}
    for name, (_, y, x) in sizes.items():
        volume, recorded = files[name], files[name].metadata.voxel_size
        if not recorded:
            factor = min(asked[0]) / min(map(min, printed))
            size = (asked[0][0], factor * y, factor * x) if len(volume.voxels) < WINDOW else None
            found[name] = dataclasses.replace(volume, voxel_size=size, unit=None)
        elif not recorded[0] and len(volume.voxels) >= WINDOW:
            z, *_ = in_unit(asked[0], asked[1], volume.unit) or asked[0]
            found[name] = dataclasses.replace(volume, voxel_size=(z, y, x))
    return found


def voxel_size(planes: Sequence[Sequence[Volume]], asked: Spacing | None) -> Spacing | None:
    """That which is asked for, or else the first file's, with z from a slice of xz or yz."""
    scaled = (x for plane in planes for x in plane if x.voxel_size and (x.unit or not asked))
    first: Any = next(scaled, None)
    if asked or first is None:
        return asked and (asked[0], asked[1] or (first and first.unit))
    _, y, x = first.voxel_size
    heights = [own[0] for k in (1, 2) for each in planes[k] if (own := _pixel(each, k, first.unit))]
    return ([*heights, y][0], y, x), first.unit


def agreed(asked: Spacing | None, own: Spacing, name: str) -> Spacing | None:
    """The voxel size of something that cannot be resampled, or else that which is asked for."""
    if asked is None or own[0] is None:
        return asked or (own if own[0] else None)
    if not np.allclose(in_unit(own[0], own[1], asked[1]) or own[0], asked[0], _TOLERANCE, 0):
        lengths = f"{'x'.join(f'{x:g}' for x in own[0][::-1])} {own[1] or 'units'}"
        raise InputError(f"{name} has voxels of {lengths}, and cannot be resampled; ask for those.")
    return asked[0], asked[1] or own[1]


def spacing_for(model: Any, asked: Spacing | None, name: str) -> Spacing | None:
    """The voxel size of a model's volumes. A print resolution yields to one that is asked for."""
    size, unit = spacing_of(metadata := model.metadata or Metadata())
    if size and (metadata.voxel_size or not asked):
        return agreed(asked, (size if model.planes else (size[1], *size[1:]), unit), name)
    if asked and np.ptp(asked[0]) and not model.planes:
        raise InputError(f"{name} was learnt for cubic voxels; give its slices instead.")
    return asked


def with_spacing(source: Any, spacing: Spacing | None) -> Any:
    """A model or exemplars, with that voxel size and with an encoding."""
    items = scale_items(*spacing) if spacing else {}
    metadata = source.metadata or Metadata(has_alpha=False)
    metadata = dataclasses.replace(metadata, encoding=encoding_of(source), **items)
    return dataclasses.replace(source, metadata=metadata)


def zoom_for(volume: Volume, plane: int, spacing: Spacing | None, name: str) -> np.ndarray:
    """The factors for the rows and the columns that bring a file's slices to a voxel size.

    Where the file has no scale, a volume's voxels have that size, and a picture's pixels are
    squares of its finest side.
    """
    if spacing is None:
        return np.ones(2)
    wanted, pixel = np.take(spacing[0], PLANES[plane][1:]), _pixel(volume, plane, spacing[1])
    if pixel and volume.unit and abs(np.log(pixel / wanted)).max() > np.log(_MOST_ZOOM):
        cause = f"the scale of {name} is over {_MOST_ZOOM} times off the voxel size"
        raise InputError(f"{cause}; check both, and their units.")
    zoom = (pixel or (wanted if len(volume.voxels) >= WINDOW else min(spacing[0]))) / wanted
    return np.where(abs(zoom - 1) < _TOLERANCE, 1, zoom)


def _pixel(volume: Volume, plane: int, unit: str | None) -> Any:
    """The height and the width of a pixel in a file's slices of a plane, or None."""
    size = in_unit(volume.voxel_size, volume.unit, volume.unit and unit)
    return size and [size[k] for k in PLANES[plane if len(volume.voxels) >= WINDOW else 0][1:]]


def resampled(picture: Picture, zoom: np.ndarray, most_phases: int) -> Picture:
    """A slice with `zoom` times as many rows and columns.

    A smaller slice takes the nearest pixels, which keeps the histogram that a mean would narrow. A
    larger one is a cubic spline of the greys, or of each phase's indicator, where the largest wins.
    """
    old = np.array(picture.pixels.shape[:2])
    if ((new := np.maximum(np.rint(old * zoom).astype(int), 1)) == old).all():
        return picture
    places = [(np.arange(n) + 0.5) / x - 0.5 for n, x in zip(new, zoom, strict=True)]
    whole = [np.rint(x).astype(int).clip(0, n - 1) for x, n in zip(places, old, strict=True)]
    gaps = None if picture.missing is None else picture.missing[np.ix_(*whole)]
    pixels = (picture if gaps is None else blanked(picture, picture.missing)).pixels  # type: ignore[arg-type]
    if (new <= old).all():
        return Picture(pixels[np.ix_(*whole)], picture.metadata, gaps)
    lines = (x if k > 1 else y for x, y, k in zip(places, whole, zoom, strict=True))
    grid = np.meshgrid(*lines, indexing="ij")

    def spline(plane: np.ndarray) -> np.ndarray:
        return scipy.ndimage.map_coordinates(plane, grid, np.float64, mode="reflect")

    if phases := few_colours(pixels.reshape(-1, pixels.shape[2]), most_phases):
        scores = [spline(1.0 * (pixels == value).all(axis=2)) for value in phases[0]]
        labels = phases[0][np.argmax(scores, axis=0)]
        return Picture(labels.astype(pixels.dtype), picture.metadata, gaps)
    greys = np.dstack([spline(x).clip(x.min(), x.max()) for x in np.moveaxis(1.0 * pixels, 2, 0)])
    greys = greys if pixels.dtype.kind == "f" else np.rint(greys)
    return Picture(greys.astype(pixels.dtype), picture.metadata, gaps)


def are_neighbours(pictures: Sequence[Picture]) -> bool:
    """Whether each picture is much like the next, as the successive slices of one scan are."""
    if len(pictures) < 2 or len({each.pixels.shape for each in pictures}) > 1:
        return False
    middle, likeness = central(pictures[0].pixels.shape, _COMPARED_SIDE), []
    for pair in itertools.pairwise(pictures):
        seen = pair[0].visible[middle] & pair[1].visible[middle]
        one, other = (1.0 * x.pixels[middle][seen].mean(axis=1) for x in pair)
        with np.errstate(all="ignore"):
            likeness.append(np.corrcoef(one, other)[0, 1] if len(one) > 1 else 0)
    return bool(np.nan_to_num(likeness).mean() > _NEIGHBOURLY)
