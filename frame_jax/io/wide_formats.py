"""The formats with a wide range or a great depth that Pillow lacks: OpenEXR, Radiance, JPEG XL."""

import io
import re
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import UnidentifiedImageError

from frame_jax._signal.pictures import Metadata
from frame_jax.io.decoding import Decoded, check_size, stretched
from frame_jax.io.read_pillow import read_pillow

# A frame header with 12 bits a sample, in 1 or 3 components. Coded data never holds a marker.
_TWELVE_BITS = rb"\xff[\xc1\xc2]\x00[\x0b\x11]\x0c"
_EXR_CHANNELS = {1: "Y", 2: "YA", 3: "RGB", 4: "RGBA"}


def read_exr(file: BinaryIO) -> Decoded:
    """Decodes the first part: red, green and blue, any others by layer and name, and then alpha."""
    import OpenEXR

    header = OpenEXR.File(file, header_only=True).header()
    low, high = np.array(header["dataWindow"], np.int64)
    width, height = (high - low + 1).tolist()
    check_size(height, width, len(header["channels"]))
    file.seek(0)
    channels = OpenEXR.File(file, separate_channels=True).channels()
    layers = {name: name.rpartition(".")[::2] for name in channels}
    main = min(layers.values(), key=lambda x: (x[1] != "R", x[0]))[0]

    def place(name: str) -> tuple:
        layer, own = layers[name]
        return (layer, own) == (main, "A"), layer != main, layer, ("RGB" + own).index(own), own

    names = sorted(channels, key=place)
    is_rgb = [layers[x][1] for x in names[:3]] == [*"RGB"] if len(names) > 3 else None
    metadata = Metadata(has_alpha=place(names[-1])[0] and len(names) > 1, is_rgb=is_rgb)
    return Decoded(np.dstack([channels[x].pixels for x in names]), metadata)


def encode_exr(buffer: io.BytesIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Writes float32 channels, without loss."""
    import OpenEXR

    names = _EXR_CHANNELS[pixels.shape[2]]
    names = names if metadata.has_alpha else names.replace("A", "Z")
    planes = {name: np.ascontiguousarray(pixels[..., k]) for k, name in enumerate(names)}
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION}, planes).write(buffer)


def read_radiance(file: BinaryIO) -> Decoded:
    """Decodes linear RGB."""
    return _checked(imagecodecs.rgbe_decode(file.read()))


def read_jpeg_xl(file: BinaryIO) -> Decoded:
    """Decodes the first frame."""
    picture = _checked(imagecodecs.jpegxl_decode(file.read(), 0))
    # The decoder gives the stored numbers, and does not tell their depth.
    if picture.pixels.dtype == np.uint16 and 0 < picture.pixels.max() < 2**12:
        message = "a JPEG XL of 10 or 12 bits is read as a dark one of 16; save it with 16 bits."
        return picture._replace(remark=message)
    return picture


def read_jpeg(file: BinaryIO) -> Decoded:
    """Decodes 8 bits a sample, or 12."""
    data = file.read()
    file.seek(0)
    try:
        return read_pillow(file)
    except UnidentifiedImageError:
        # The decoder would paint the rest of a file that is cut short grey.
        is_whole = data.rfind(b"\xff\xd9") > data.rfind(b"\xff\xda")
        if not (is_whole and re.search(_TWELVE_BITS, data)):
            raise
    return _checked(stretched(imagecodecs.jpeg8_decode(data), 2**12 - 1))


def _checked(pixels: np.ndarray) -> Decoded:
    pixels = np.atleast_3d(pixels)
    check_size(*pixels.shape)
    return Decoded(pixels, Metadata(has_alpha=pixels.shape[2] in (2, 4)))
