"""The formats that are written: what each can hold, and its encoder."""

import functools
import io
import struct
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from PIL import ExifTags, Image, PngImagePlugin

from frame_jax._signal.pictures import Metadata, full_scale
from frame_jax.io.wide_formats import encode_exr

# The types whose whole range stands for [0, 1], from the shallowest to the deepest.
SCALED = ("uint8", "uint16")
ANY_TYPE = (*SCALED, "int8", "int16", "int32", "uint32", "float32", "float64")
# A PNG's signature and header, after which its metadata goes.
_PNG_HEAD, _INCHES_A_METRE = 33, 1 / 0.0254


class Format(NamedTuple):
    """What a format can hold. `encode` takes a buffer, the pixels and their metadata.

    Attributes:
        finest: The highest resolution that it holds, in pixels an inch.
        has_profile: Whether it holds an ICC profile.
        has_bands: Whether it can say that a second or fourth channel is not alpha.
    """

    name: str
    encode: Callable[[io.BytesIO, np.ndarray, Metadata], object]
    dtypes: tuple[str, ...]
    channels: tuple[int, ...] | None = None
    longest_side: int | None = None
    finest: float = 0
    has_profile: bool = False
    has_bands: bool = False


def _encode_png(buffer: io.BytesIO, pixels: np.ndarray, metadata: Metadata) -> None:
    data = imagecodecs.png_encode(pixels)
    buffer.write(data[:_PNG_HEAD])
    if metadata.profile:
        PngImagePlugin.putchunk(buffer, b"iCCP", b"ICC\0\0", zlib.compress(metadata.profile))
    if metadata.resolution:
        dots = (round(each * _INCHES_A_METRE) for each in metadata.resolution)
        PngImagePlugin.putchunk(buffer, b"pHYs", struct.pack(">IIB", *dots, 1))
    buffer.write(data[_PNG_HEAD:])


def _encode_tiff(buffer: io.BytesIO, pixels: np.ndarray, metadata: Metadata) -> None:
    channels, has_alpha = pixels.shape[2], bool(metadata.has_alpha)
    colours = 3 if metadata.is_rgb else 1
    extras = ["unspecified"] * (channels - colours - has_alpha) + ["unassalpha"] * has_alpha
    tifffile.imwrite(
        buffer,
        pixels[..., 0] if channels == 1 else pixels,
        photometric="rgb" if metadata.is_rgb else "minisblack",
        planarconfig=None if channels == 1 else "contig",
        extrasamples=extras or None,
        compression="zlib",
        metadata=None,
        iccprofile=metadata.profile,
        resolution=metadata.resolution,
        resolutionunit="inch" if metadata.resolution else None,
    )


def _encode_pnm(buffer: io.BytesIO, pixels: np.ndarray, metadata: Metadata) -> None:
    height, width, channels = pixels.shape
    header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{full_scale(pixels.dtype)}\n"
    buffer.write(header.encode() + pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())


def _encode_pillow(buffer: io.BytesIO, pixels: np.ndarray, metadata: Metadata, **own: Any) -> None:
    own |= pillow_options(metadata)
    if own["format"] == "WEBP" and metadata.resolution:
        own["exif"], tags = Image.Exif(), ExifTags.Base
        own["exif"].update(zip((tags.XResolution, tags.YResolution), own["dpi"], strict=True))
    Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels).save(buffer, **own)


def pillow_options(metadata: Metadata) -> dict[str, Any]:
    """The arguments with which Pillow saves a profile and a resolution."""
    options = {"icc_profile": metadata.profile, "dpi": metadata.resolution}
    return {name: value for name, value in options.items() if value}


# Subsampled chroma would blur the fine colour grain of a texture.
_encode_jpeg = functools.partial(_encode_pillow, format="JPEG", quality=95, subsampling=0)
# Without `exact`, even lossless WebP rewrites the colour of transparent pixels.
_encode_webp = functools.partial(_encode_pillow, format="WEBP", lossless=True, exact=True)
_encode_bmp = functools.partial(_encode_pillow, format="BMP")
_encode_tga = functools.partial(_encode_pillow, format="TGA")

_TIFF = Format("TIFF", _encode_tiff, ANY_TYPE, finest=4e9, has_profile=True, has_bands=True)
_JPEG = Format("JPEG", _encode_jpeg, ("uint8",), (1, 3), 65_500, 65_535, has_profile=True)
FORMATS = {
    ".png": Format("PNG", _encode_png, SCALED, (1, 2, 3, 4), 1_000_000, 5e7, has_profile=True),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".webp": Format("WebP", _encode_webp, ("uint8",), (1, 2, 3, 4), 16_383, 4e9, has_profile=True),
    ".bmp": Format("BMP", _encode_bmp, ("uint8",), (1, 3), finest=5e7),
    ".tga": Format("TGA", _encode_tga, ("uint8",), (1, 2, 3, 4), 65_535),
    ".exr": Format("OpenEXR", encode_exr, ("float32",), (1, 2, 3, 4), has_bands=True),
    ".pgm": Format("PGM", _encode_pnm, SCALED, (1,)),
    ".ppm": Format("PPM", _encode_pnm, SCALED, (3,)),
    ".pnm": Format("PNM", _encode_pnm, SCALED, (1, 3)),
    ".npy": Format(".npy", lambda buffer, x, _: np.save(buffer, x), ANY_TYPE, has_bands=True),
}
