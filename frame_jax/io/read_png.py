"""Decodes PNG with libpng, because Pillow cuts 16-bit colour to 8 bits."""

import contextlib
import io
import struct
import zlib
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image

from frame_jax._signal.pictures import Metadata, as_resolution, is_grey
from frame_jax.io.decoding import Decoded, check_size, of_pages, upright
from frame_jax.io.read_pillow import read_exif

_SIGNATURE_BYTES = 8
# After the signature, and the length and the type of the first chunk.
_HEADER = struct.Struct(">16xIIBB")
_INDEXED = 3
_CHANNELS = {0: 1, 2: 3, _INDEXED: 3, 4: 2, 6: 4}


def read_png(file: BinaryIO) -> Decoded:
    """Decodes the stored values: gamma and colour profiles are not applied."""
    width, height, _, colour_type = _HEADER.unpack(file.read(_HEADER.size))
    check_size(height, width, _CHANNELS[colour_type])
    file.seek(0)
    data = file.read()
    chunks = _chunks(memoryview(data))
    pixels = np.atleast_3d(imagecodecs.png_decode(data))
    has_alpha = pixels.shape[2] in (2, 4)
    if colour_type == _INDEXED and is_grey(np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)):
        pixels = pixels[..., 2:]
    orientation, resolution = read_exif(bytes(chunks.get(b"eXIf", b"")))
    metadata, frames = Metadata(has_alpha=has_alpha, resolution=resolution), 1
    # Damaged metadata does not spoil the pixels.
    with contextlib.suppress(Exception), Image.open(io.BytesIO(data), formats=["PNG"]) as image:
        profile, frames = image.info.get("icc_profile"), getattr(image, "n_frames", 1)
        resolution = as_resolution(image.info.get("dpi")) or resolution
        metadata = Metadata(has_alpha=has_alpha, profile=profile, resolution=resolution)
    return upright(Decoded(pixels, metadata, of_pages(frames)), orientation)


def _chunks(data: memoryview) -> dict[bytes, memoryview]:
    """The first chunk of each type. Raises if the file stops short or its pixels are damaged."""
    chunks: dict[bytes, memoryview] = {}
    start = _SIGNATURE_BYTES
    while b"IEND" not in chunks:
        length, kind = struct.unpack_from(">I4s", data, start)
        end = start + 8 + length
        (checksum,) = struct.unpack_from(">I", data, end)
        # libpng skips a damaged tRNS chunk, which would silently make the picture opaque.
        needed = kind in (b"IHDR", b"PLTE", b"tRNS", b"IDAT")
        if needed and zlib.crc32(data[start + 4 : end]) != checksum:
            raise ValueError(f"the {kind!r} chunk fails its checksum")
        chunks.setdefault(kind, data[start + 8 : end])
        start = end + 4
    return chunks
