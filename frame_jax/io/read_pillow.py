"""Decodes the 8-bit formats, which Pillow reads without loss: JPEG, WebP, GIF, BMP and TGA."""

import io
import struct
from typing import BinaryIO

import numpy as np
from PIL import ExifTags, Image

from frame_jax.io.picture import Picture, check_size, from_cmyk, is_grey, upright

_BMP_FILE_HEADER = 14


def read_pillow(file: BinaryIO) -> Picture:
    """Decodes the first frame."""
    image: Image.Image = Image.open(file, formats=("JPEG", "WEBP", "GIF", "BMP", "TGA"))
    check_size(image.height, image.width, len(image.getbands()))
    if image.format == "BMP" and image.mode in ("1", "L"):
        image = _indexed_bmp(file)
    with image:
        image.load()
        has_alpha = image.has_transparency_data
        pixels = upright(_pixels(image, has_alpha), exif_orientation(image.info.get("exif", b"")))
    return Picture(pixels, has_alpha)


def exif_orientation(block: bytes) -> object:
    """The orientation in an EXIF block, or None."""
    exif = Image.Exif()
    try:
        exif.load(block)
        return exif.get(ExifTags.Base.Orientation)
    except Exception:  # Editors often leave a broken block beside sound pixels.
        return None


def _indexed_bmp(file: BinaryIO) -> Image.Image:
    """Opens a BMP with a grey palette by way of a tinted copy.

    Pillow takes any black and white palette to mean 1 bit a pixel, and any grey ramp to mean 8,
    and scrambles files of another depth. It trusts the header when the palette has colour.
    """
    file.seek(0)
    data = bytearray(file.read())
    first_blue = _BMP_FILE_HEADER + struct.unpack_from("<I", data, _BMP_FILE_HEADER)[0]
    data[first_blue] ^= 1
    image = Image.open(io.BytesIO(data), formats=("BMP",))
    palette = image.getpalette() or []
    palette[2] ^= 1
    image.putpalette(palette)
    return image


def _pixels(image: Image.Image, has_alpha: bool) -> np.ndarray:
    if image.mode == "CMYK":
        return from_cmyk(np.asarray(image))
    if image.mode == "P":
        grey = is_grey(np.reshape(image.getpalette() or [], (-1, 3)))
        colours = np.asarray(image.convert("RGBA"))
        return colours[..., ([0] if grey else [0, 1, 2]) + ([3] if has_alpha else [])]
    mode = Image.getmodebase(image.mode) + ("A" if has_alpha else "")
    return np.atleast_3d(np.asarray(image if image.mode == mode else image.convert(mode)))
