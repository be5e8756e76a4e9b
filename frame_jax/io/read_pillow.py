"""Decodes the formats that Pillow reads, at 8 bits: JPEG, WebP, AVIF, GIF, BMP, TGA and DDS."""

import contextlib
import dataclasses
import io
import struct
from typing import BinaryIO

import numpy as np
from PIL import ExifTags, Image

from frame_jax._signal.pictures import as_resolution, from_pillow
from frame_jax.io.decoding import UNITS_AN_INCH, Decoded, check_size, of_pages, upright

_FORMATS = "JPEG", "WEBP", "AVIF", "GIF", "BMP", "DDS", "TGA"
_BMP_FILE_HEADER, _TGA_DESCRIPTOR = 14, 17


def read_pillow(file: BinaryIO) -> Decoded:
    """Decodes the first frame."""
    image: Image.Image = Image.open(file, formats=_FORMATS)
    check_size(image.height, image.width, len(image.getbands()))
    if image.format == "BMP" and image.mode in ("1", "L"):
        image = _indexed_bmp(file)
    with image:
        image.load()
        picture = from_pillow(image.convert("RGB") if _is_padded_tga(image, file) else image)
        orientation, resolution = read_exif(image.info.get("exif", b""))
        resolution = picture.metadata.resolution or resolution
        metadata = dataclasses.replace(picture.metadata, resolution=resolution)
        frames = 1
        # Damage to a later frame does not spoil the first. Those of a camera's JPEG are previews.
        with contextlib.suppress(Exception):
            frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    return upright(Decoded(picture.pixels, metadata, of_pages(frames)), orientation)


def _is_padded_tga(image: Image.Image, file: BinaryIO) -> bool:
    """Whether a TGA declares no alpha, and its fourth byte is the same everywhere."""
    if (image.format, image.mode) != ("TGA", "RGBA"):
        return False
    file.seek(_TGA_DESCRIPTOR)
    return file.read(1)[0] % 16 == 0 and not np.ptp(np.asarray(image.getchannel("A")))


def read_exif(block: bytes) -> tuple[object, tuple[float, float] | None]:
    """The orientation and the resolution in an EXIF block, each or None."""
    exif, tags = Image.Exif(), ExifTags.Base
    try:
        exif.load(block)
        pair = [exif[each] for each in (tags.XResolution, tags.YResolution) if each in exif]
        units = UNITS_AN_INCH.get(exif.get(tags.ResolutionUnit, 2), 0)
        return exif.get(tags.Orientation), as_resolution(pair, units)
    except Exception:  # Editors often leave a broken block beside sound pixels.
        return None, None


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
