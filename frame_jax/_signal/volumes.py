"""A volume as a file holds it: voxels in their stored type, and their size."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from frame_jax._base import InputError, brief, check_positive
from frame_jax._signal.pictures import Metadata, Picture, as_resolution, as_seen, check_array

VoxelSize = tuple[float, float, float]
# A voxel size and its unit. Either may be None.
Spacing = tuple[Any, str | None]

MICROMETRE = "\u00b5m"
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12, "inch": 0.0254}
_METRES |= dict.fromkeys(("um", "micron", "microns", MICROMETRE, "\u03bcm"), 1e-6)
_METRES |= dict.fromkeys(("angstrom", "\u00c5"), 1e-10)
# Programs write these resolutions when they know of none.
_SCREENS = 72, 96


@dataclasses.dataclass(frozen=True, eq=False)
class Volume:
    """A three-dimensional image, with the size of its voxels.

    Attributes:
        voxels: `(depth, height, width, channels)`, in the stored type, so that labels are as they
            were written. Three axes are taken as one channel.
        voxel_size: The distance between voxels along z, y and x, or None if it is unknown. One
            number is taken for all three.
        unit: The unit of `voxel_size`, such as `"um"`, or None if it is unknown.
        metadata: What the file says of the numbers, such as their polarity or their palette.
            `write_volume` writes the same.
        missing: A `(depth, height, width)` mask that is True where there is no data, or None.
    """

    voxels: np.ndarray
    voxel_size: VoxelSize | None = None
    unit: str | None = None
    _: dataclasses.KW_ONLY
    metadata: Metadata = dataclasses.field(default_factory=Metadata)
    missing: np.ndarray | None = None

    def __post_init__(self) -> None:
        array = np.asarray(self.voxels)
        check_array(array, "volume", "depth, height, width")
        object.__setattr__(self, "voxels", array if array.ndim == 4 else array[..., None])
        if self.voxel_size is not None:
            object.__setattr__(self, "voxel_size", _as_voxel_size(self.voxel_size))
        if self.missing is not None and np.shape(self.missing) != array.shape[:3]:
            raise InputError("`missing` does not fit the voxels; give True or False for each.")
        unit = self.unit
        if not (unit is None or (isinstance(unit, str) and unit.isprintable() and unit.strip())):
            raise InputError(f'the unit is {brief(unit)}; give a name such as "um".')

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.voxels, dtype, copy=copy)


def in_unit(lengths: Sequence[float] | None, own: str | None, unit: str | None) -> Any:
    """The lengths in another unit, without the error of a stored fraction, or None if unknown."""
    if lengths is None or not (own == unit or {own, unit} <= _METRES.keys()):
        return None
    factor = 1 if own == unit else _METRES[str(own)] / _METRES[str(unit)]
    return tuple(float(f"{each * factor:.8g}") for each in lengths)


def scale_items(voxel_size: VoxelSize, unit: str | None) -> dict[str, Any]:
    """The items of `Metadata` that record a voxel size, also for formats that have only a dpi."""
    inches = in_unit(voxel_size[:0:-1], unit, "inch") or ()
    resolution = as_resolution([1 / each for each in inches])
    return {"voxel_size": voxel_size, "unit": unit, "resolution": resolution}


def spacing_of(metadata: Metadata) -> Spacing:
    """The calibrated voxel size and its unit, or else the resolution's. An unknown z is as x."""
    if size := metadata.voxel_size:
        return (size[0] or size[2], *size[1:]), metadata.unit
    if not (dots := metadata.resolution) or any(np.allclose(dots, x, 1e-3) for x in _SCREENS):
        return None, None
    return in_unit([1 / dots[k] for k in (0, 1, 0)], "inch", "um"), "um"


def picture_of(volume: Volume) -> Picture:
    """The colours of a volume's slices, one below another."""
    return as_seen(volume.voxels, volume.metadata, volume.missing)


def _as_voxel_size(given: Any) -> VoxelSize:
    lengths = np.ravel(np.asarray(given, object)).tolist()
    if len(lengths) not in (1, 3):
        raise InputError(f"voxel_size is {brief(given)}; give one number, or three for z, y and x.")
    for each in lengths:
        check_positive("voxel_size", each)
    z, y, x = map(float, lengths * (3 // len(lengths)))
    return z, y, x
