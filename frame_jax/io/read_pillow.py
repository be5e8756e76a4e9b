"""Decodes the formats that Pillow reads, at 8 bits: JPEG, WebP, AVIF, GIF, BMP, TGA and DDS."""

import contextlib
import io
import struct
from typing import BinaryIO

import numpy as np
from PIL import ExifTags, Image

from frame_jax.io.picture import Picture, check_size, from_cmyk, is_grey, of_pages, upright

_FORMATS = "JPEG", "WEBP", "AVIF", "GIF", "BMP", "DDS", "TGA"
_BMP_FILE_HEADER, _TGA_DESCRIPTOR = 14, 17


def read_pillow(file: BinaryIO) -> Picture:
    """Decodes the first frame."""
    image: Image.Image = Image.open(file, formats=_FORMATS)
    check_size(image.height, image.width, len(image.getbands()))
    if image.format == "BMP" and image.mode in ("1", "L"):
        image = _indexed_bmp(file)
    with image:
        image.load()
        has_alpha = image.has_transparency_data and not _is_padded_tga(image, file)
        pixels = upright(_pixels(image, has_alpha), exif_orientation(image.info.get("exif", b"")))
        frames = 1
        # Damage to a later frame does not spoil the first. Those of a camera's JPEG are previews.
        with contextlib.suppress(Exception):
            frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    return Picture(pixels, has_alpha, of_pages(frames))


def _is_padded_tga(image: Image.Image, file: BinaryIO) -> bool:
    """Whether a TGA declares no alpha, and its fourth byte is the same everywhere."""
    if (image.format, image.mode) != ("TGA", "RGBA"):
        return False
    file.seek(_TGA_DESCRIPTOR)
    return file.read(1)[0] % 16 == 0 and not np.ptp(np.asarray(image.getchannel("A")))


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
