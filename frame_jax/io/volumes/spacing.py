"""The physical size of a pixel, as TIFF's tags, ImageJ, OME and microscopes record it."""

import contextlib
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import RESUNIT, TiffPage

from frame_jax._signal.pictures import as_resolution
from frame_jax._signal.volumes import MICROMETRE, VoxelSize, in_unit, scale_items
from frame_jax.io.decoding import UnsupportedError

# For the units of resolution that TIFF and EXIF number.
UNITS_AN_INCH: dict[object, float] = {2: 1, 3: 2.54}
# A resolution is stored as a fraction of two 32-bit integers.
_SHORTEST, _LONGEST = 1e-9, 1e9


def read_scale(page: TiffPage, depth: int) -> dict[str, Any]:
    """The items of `Metadata` for a TIFF's scale. A size that makes no sense counts as none."""
    # Descriptions are free text, so reading one can fail in any way.
    with contextlib.suppress(Exception):
        lengths, units = _calibration(page, depth)
        size = tuple(in_unit([x], y, units[2])[0] for x, y in zip(lengths, units, strict=True))
        if np.isfinite(size).all() and min(size[1:]) > 0 <= size[0]:
            return scale_items(size, units[2])
    with contextlib.suppress(Exception):
        pair = [np.divide(*page.tags[name].value) for name in ("XResolution", "YResolution")]
        return {"resolution": as_resolution(pair, UNITS_AN_INCH.get(page.resolutionunit, 0))}
    return {}


def spacing_arguments(voxel_size: VoxelSize, unit: str | None) -> dict[str, Any]:
    """The arguments with which `tifffile.imwrite` records a voxel size as ImageJ does."""
    if not all(_SHORTEST <= each <= _LONGEST for each in voxel_size):
        raise UnsupportedError("TIFF holds voxel sizes from 1e-9 to 1e9; use another unit")
    z, y, x = voxel_size
    metadata: dict[str, Any] = {"spacing": z}
    if unit is not None:
        # A TIFF description is ASCII, so ImageJ writes other characters as escapes.
        metadata["unit"] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in unit)
    return {"metadata": metadata, "resolution": (1 / x, 1 / y), "resolutionunit": RESUNIT.NONE}


def _calibration(page: TiffPage, depth: int) -> tuple[list[float], list]:
    """The lengths along z, y and x, and their units. Where z has none, it is 0."""
    tiff = page.parent
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels")[0].attrib
        names = ["PhysicalSizeZ", "PhysicalSize" + "XY"["PhysicalSizeY" in pixels], "PhysicalSizeX"]
        units: list = [pixels.get(f"{name}Unit", MICROMETRE) for name in names]
        return [float(pixels.get(name, 0)) for name in names], units
    if scan := (tiff.fei_metadata or {}).get("Scan"):
        return [0, 1e9 * scan["PixelHeight"], 1e9 * scan["PixelWidth"]], ["nm"] * 3
    if zeiss := (tiff.sem_metadata or {}).get("ap_image_pixel_size"):
        return [0, zeiss[1], zeiss[1]], [zeiss[2]] * 3
    notes = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    if "spacing" not in notes and notes.get("unit", "pixel") in ("pixel", "pixels"):
        raise LookupError("there is no calibration")
    across, down = page.resolution
    # ImageJ leaves out a spacing of 1.
    z = abs(float(notes.get("spacing", depth > 1)))
    if not z and "spacing" in notes:
        raise ValueError("the spacing is 0")
    units = [_unescaped(notes.get(f"{axis}unit", notes.get("unit"))) for axis in "zyx"]
    return [z, 1 / down, 1 / across], units


def _unescaped(unit: object) -> str | None:
    name = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit))
    return name if unit is not None and name.strip() and name.isprintable() else None
