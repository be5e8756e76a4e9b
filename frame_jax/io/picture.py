"""What a picture file holds, and the conversions that its decoders share."""

import dataclasses

import numpy as np

from frame_jax._signal.images import full_scale, oversize

# A damaged header can claim any size; this many values are 4 GB once they are float32.
_MOST_VALUES = 2**30


@dataclasses.dataclass(frozen=True)
class Picture:
    """The pixels of a file, upright and at full depth.

    Attributes:
        pixels: `(height, width, channels)` in the file's own type. Unsigned values of up to 16
            bits span the whole of uint8 or uint16.
        has_alpha: Whether the file says that the last channel is opacity. If so, colour is not
            premultiplied by it.
        remark: What the user should know of how it was read, such as what was passed over.
    """

    pixels: np.ndarray
    has_alpha: bool = False
    remark: str | None = None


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


def upright(pixels: np.ndarray, orientation: object) -> np.ndarray:
    """Applies an EXIF or TIFF orientation. Viewers ignore a value outside 1 to 8, as this does."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels


def stretched(values: np.ndarray, white: int) -> np.ndarray:
    """Scales 0 to `white` onto uint8 where that is exact, and otherwise onto uint16."""
    dtype = np.uint8 if 255 % white == 0 else np.uint16
    if white == full_scale(dtype):
        return values.astype(dtype, copy=False)
    levels = np.rint(np.linspace(0, full_scale(dtype), white + 1)).astype(dtype)
    return levels[values.view(np.uint8) if values.dtype == bool else values]


def is_grey(palette: np.ndarray) -> bool:
    """Whether every entry of a `(count, 3)` palette is a grey."""
    return bool((palette == palette[:, :1]).all())


def from_cmyk(inks: np.ndarray) -> np.ndarray:
    """RGB of the same type from ideal inks: each channel is (1 - ink) (1 - black)."""
    if inks.dtype.kind == "f":
        return (1 - inks[..., :3]) * (1 - inks[..., 3:])
    white = np.iinfo(inks.dtype).max
    light = (white - inks).astype(f"u{2 * inks.itemsize}")
    return ((light[..., :3] * light[..., 3:] + white // 2) // white).astype(inks.dtype)
