"""What the decoders of picture files give, and the conversions that they share."""

import dataclasses
from typing import NamedTuple

import numpy as np

from frame_jax._signal.images import oversize
from frame_jax._signal.pictures import Metadata, full_scale

# A damaged header can claim any size; this many values are 4 GB once they are float32.
_MOST_VALUES = 2**30
# For the units of resolution that TIFF and EXIF number, and for those that ImageJ names.
UNITS_AN_INCH: dict[object, float] = {
    2: 1,
    3: 2.54,
    "mm": 25.4,
    "micron": 25400,
    "um": 25400,
    "nm": 2.54e7,
}


class Decoded(NamedTuple):
    """What a decoder gives.

    Attributes:
        pixels: As a `Picture` holds them.
        metadata: What the file says of them.
        remark: What the user should know of how it was read, such as what was passed over.
        missing: The pixels that the file declares to have no data.
    """

    pixels: np.ndarray
    metadata: Metadata = Metadata(has_alpha=False)
    remark: str | None = None
    missing: np.ndarray | None = None


class UnsupportedError(Exception):
    """A file that cannot be read or written as asked. The message is the cause, then the fix."""


def check_size(height: int, width: int, channels: int) -> None:
    """Raises `UnsupportedError` rather than let a decoder exhaust the memory."""
    if problem := oversize(height, width):
        raise UnsupportedError(problem)
    if height * width * channels > _MOST_VALUES:
        raise UnsupportedError(
            f"it is too large, at {width}x{height} with {channels} channels, over the limit of "
            "2^30 values; crop or shrink it"
        )


def of_pages(count: int) -> str | None:
    """The remark on a file of which only the first of `count` pictures is read."""
    return f"only the first of its {count} pages or frames is read." if count > 1 else None


def upright(decoded: Decoded, orientation: object) -> Decoded:
    """Applies an EXIF or TIFF orientation. Viewers ignore a value outside 1 to 8, as this does."""
    is_turned, metadata = orientation in (5, 6, 7, 8), decoded.metadata
    down, across = (-1 if orientation in x else 1 for x in ((3, 4, 7, 8), (2, 3, 6, 7)))

    def moved(plane: np.ndarray) -> np.ndarray:
        return (plane.swapaxes(0, 1) if is_turned else plane)[::down, ::across]

    if is_turned and metadata.resolution:
        metadata = dataclasses.replace(metadata, resolution=metadata.resolution[::-1])
    missing = None if decoded.missing is None else moved(decoded.missing)
    return Decoded(moved(decoded.pixels), metadata, decoded.remark, missing)


def stretched(values: np.ndarray, white: int) -> np.ndarray:
    """Scales 0 to `white` onto uint8 where that is exact, and otherwise onto uint16."""
    dtype = np.uint8 if 255 % white == 0 else np.uint16
    if white == full_scale(dtype):
        return values.astype(dtype, copy=False)
    levels = np.rint(np.linspace(0, full_scale(dtype), white + 1)).astype(dtype)
    return levels[values.view(np.uint8) if values.dtype == bool else values]
