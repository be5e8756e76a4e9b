"""The formats that Pillow lacks or would cut to 8 bits: PNM, Radiance, JPEG XL and 12-bit JPEG."""

import re
from typing import BinaryIO

import imagecodecs
import netpbmfile
import numpy as np
from PIL import UnidentifiedImageError

from frame_jax.io.decoding import Decoded, UnsupportedError, check_size
from frame_jax.io.read_pillow import read_exif, read_pillow

# A frame header with 12 bits a sample, in 1 or 3 components. Coded data never holds a marker.
_TWELVE_BITS = rb"\xff[\xc1\xc2]\x00[\x0b\x11]\x0c"


def read_pnm(file: BinaryIO, _: bool) -> Decoded:
    """Decodes the first picture of a PBM, PGM or PPM."""
    pnm = netpbmfile.NetpbmFile(file)
    check_size(shape := (1, pnm.height, pnm.width, pnm.depth))
    numbers = pnm.asarray().ravel()[: np.prod(shape)].reshape(shape)
    if not numbers.max() <= pnm.maxval < 2**16 or not pnm.maxval:
        raise ValueError("the maximum value is out of range")
    if numbers.dtype == bool:
        return Decoded.of(~numbers, {})
    return Decoded.of(numbers, {}, white=None if pnm.maxval in (255, 65535) else pnm.maxval)


def read_radiance(file: BinaryIO, _: bool) -> Decoded:
    """Decodes linear RGB."""
    return Decoded.of(imagecodecs.rgbe_decode(file.read()), {}, is_linear=True)


def read_jpeg_xl(file: BinaryIO, _: bool) -> Decoded:
    """Decodes the first frame. The library gives the stored numbers, but not their depth."""
    found = Decoded.of(imagecodecs.jpegxl_decode(data := file.read(), 0), {})
    if found.numbers.dtype == np.uint16 and 0 < found.numbers.max() < 2**15:
        cause = "a JPEG XL of 9 to 15 bits cannot be told from a dark one of 16"
        raise UnsupportedError(f"{cause}; save it as a PNG or a TIFF")
    return found._replace(pages=imagecodecs.jpegxl_decode(data).size // found.numbers.size)


def read_jpeg(file: BinaryIO, _: bool) -> Decoded:
    """Decodes 8 bits a sample, or 12."""
    data = file.read()
    try:
        return read_pillow(file, False)
    except UnidentifiedImageError:
        # The decoder would paint the rest of a file that is cut short grey.
        if data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda") or not re.search(_TWELVE_BITS, data):
            raise
    found = Decoded.of(imagecodecs.jpeg8_decode(data), {}, white=2**12 - 1)
    return found._replace(orientation=read_exif(data.partition(b"Exif\0\0")[2])[0])
