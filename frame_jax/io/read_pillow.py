"""The formats that Pillow opens. Where it would lose bits, imagecodecs gives the numbers."""

import contextlib
import io
import re
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import ExifTags, Image

from frame_jax._signal.pictures import as_resolution, from_pillow
from frame_jax.io.decoding import Decoded, UnsupportedError, check_size
from frame_jax.io.volumes.spacing import UNITS_AN_INCH

_FORMATS = "PNG", "JPEG", "WEBP", "AVIF", "GIF", "BMP", "DDS", "TIFF", "TGA"
# The places of a PNG's bit depth, a BMP's compression and a TGA's number of alpha bits.
_PNG_DEPTH, _BMP_COMPRESSION, _TGA_DESCRIPTOR = 24, 30, 17


def read_pillow(file: BinaryIO, _: bool) -> Decoded:
    """Decodes the first frame. Gamma and colour profiles are not applied."""
    file.seek(0)
    data = file.read()
    with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
        check_size((1, image.height, image.width, len(image.getbands())))
        image.verify()
    with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
        numbers, has_alpha, encoding = _numbers(image, data)
        orientation, resolution = read_exif(image.info.get("exif", b""))
        items = {"has_alpha": has_alpha, "profile": image.info.get("icc_profile") or None}
        items["resolution"] = as_resolution(image.info.get("dpi")) or resolution
        frames = 1
        # Damage to a later frame does not spoil the first. Those of a camera's JPEG are previews.
        with contextlib.suppress(Exception):
            frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    return Decoded.of(numbers, items, **encoding)._replace(pages=frames, orientation=orientation)


def _numbers(image: Any, data: bytes) -> tuple[np.ndarray, bool, dict]:
    """The stored numbers, whether they have alpha, and the items of their encoding."""
    form, mode = image.format, image.mode
    if form == "BMP" and mode in ("1", "L") and not data[_BMP_COMPRESSION]:
        # Pillow takes a grey palette to say the depth, and scrambles a file of another.
        return np.atleast_3d(imagecodecs.bmp_decode(data))[..., 0], False, {}
    if form == "DDS" and getattr(image, "pixel_format", "").startswith("BC6H"):
        return np.asarray(imagecodecs.dds_decode(data)), False, {"is_linear": True}
    masks = image.tile[0].args[1] if form == "DDS" and image.tile[0][0] == "dds_rgb" else ()
    if any(each.bit_count() > 8 for each in masks):
        raise UnsupportedError("a DDS of over 8 bits a channel is not supported; save it as a PNG")
    image.load()
    has_alpha = image.has_transparency_data
    if mode == "P":
        image.apply_transparency()
        palette = bytes(image.getpalette("RGBA")).ljust(1024, b"\0")
        table = np.frombuffer(palette, np.uint8).astype("<u2") * 257
        return np.asarray(image), has_alpha, {"palette": table.tobytes()}
    if mode == "1" and not has_alpha:
        return np.asarray(image.convert("L")) > 0, False, {}
    if form == "PNG" and data[_PNG_DEPTH] != 8:
        return imagecodecs.png_decode(data), has_alpha, {}
    # The third byte of an AV1 configuration says whether there are over 8 bits, and whether 12.
    if form == "AVIF" and (av1 := re.search(rb"(?s)av1C..(.)", data)) and av1[1][0] & 64:
        white = 4095 if av1[1][0] & 32 else 1023
        return imagecodecs.avif_decode(data, 0), has_alpha, {"white": white}
    is_padded = (form, mode) == ("TGA", "RGBA") and not data[_TGA_DESCRIPTOR] % 16
    if is_padded and not np.ptp(np.asarray(image.getchannel("A"))):
        image, has_alpha = image.convert("RGB"), False
    return from_pillow(image).pixels, has_alpha, {}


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
