"""The formats that are written: what each can hold, and its encoder."""

import functools
import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from PIL import ExifTags, Image, PngImagePlugin

from frame_jax._signal.encodings import SCALED, Place, full_scale
from frame_jax._signal.pictures import Metadata
from frame_jax.io.decoding import UnsupportedError, has_colours_last
from frame_jax.io.exr import encode_exr
from frame_jax.io.read_tiff import GEO_TAGS
from frame_jax.io.volumes.spacing import spacing_arguments

_FLOATS = ("float16", "float32")
_INTEGERS = (*SCALED, "uint32", "uint64", "int8", "int16", "int32", "int64")
ANY_TYPE = ("bool", *_INTEGERS, *_FLOATS, "float64")
# A PNG's signature and header, after which its metadata goes.
_PNG_HEAD, _INCHES_A_METRE = 33, 1 / 0.0254
# The types and the numbers of channels that an ImageJ stack holds in one page.
_IMAGEJ = ("uint8", 1), ("uint16", 1), ("int16", 1), ("float32", 1), ("uint8", 3)
# A classic TIFF file ends at 4 GiB, and compression can lengthen noise a little.
_MOST_CLASSIC_BYTES = 4 * 10**9
_SCALE, _TIE_POINTS, _TRANSFORMATION, _NO_DATA = 33550, 33922, 34264, 42113


class Format(NamedTuple):
    """What a format can hold.

    Attributes:
        encode: Takes a buffer, the numbers of a picture or a stack, and the `Volume` of them.
        finest: The highest resolution that it holds, in pixels an inch.
        records: The items of an `Encoding` that it keeps, and which of a `profile`, `bands` that
            are not alpha, and a `mask` of missing pixels.
    """

    name: str
    encode: Callable[[io.BytesIO, np.ndarray, Any], object]
    dtypes: tuple[str, ...]
    channels: tuple[int, ...] | None = None
    longest_side: int | None = None
    finest: float = 0
    records: str = ""


class Tiled(NamedTuple):
    """A picture of that `shape` that comes row by row, in tiles of those `sides`."""

    tiles: Iterator[np.ndarray]
    shape: tuple[int, int]
    sides: tuple[int, int]


def _encode_png(buffer: io.BytesIO, numbers: np.ndarray, volume: Any) -> None:
    if numbers.dtype != np.uint16:
        return _encode_pillow(buffer, numbers, volume, format="PNG")
    data, metadata = imagecodecs.png_encode(numbers), volume.metadata
    buffer.write(data[:_PNG_HEAD])
    if metadata.profile:
        PngImagePlugin.putchunk(buffer, b"iCCP", b"ICC\0\0", zlib.compress(metadata.profile))
    if metadata.resolution:
        dots = (round(each * _INCHES_A_METRE) for each in metadata.resolution)
        PngImagePlugin.putchunk(buffer, b"pHYs", struct.pack(">IIB", *dots, 1))
    buffer.write(data[_PNG_HEAD:])
    return None


def encode_tiff(
    buffer: BinaryIO, numbers: np.ndarray, volume: Any, tiled: Tiled | None = None
) -> None:
    """A stack or a calibrated picture is ImageJ's if that can hold it, and else tifffile's own.

    If the picture is `tiled`, then `numbers` is only its first tile.
    """
    metadata, encoding, channels = volume.metadata, volume.metadata.encoding, numbers.shape[-1]
    if numbers.dtype == bool and channels > 1:
        raise UnsupportedError("TIFF holds bool in one channel only; use dtype uint8, or .npy")
    own: dict[str, Any] = {"metadata": {} if numbers.ndim == 4 else None, "compression": "zlib"}
    if volume.voxel_size:
        own |= spacing_arguments(volume.voxel_size, volume.unit)
    elif metadata.resolution:
        own |= {"resolution": metadata.resolution, "resolutionunit": "inch"}
    if own["metadata"] is not None:
        own["metadata"]["axes"] = "ZYX"[4 - numbers.ndim :] + "S" * (channels > 1)
    if encoding.white:
        own |= {"bitspersample": encoding.white.bit_length(), "compression": None}
    if encoding.palette:
        size = 256**numbers.itemsize
        own["colormap"] = np.pad(encoding.table, [(0, size), (0, 0)])[:size, :3].T
    spaces = {"palette": encoding.palette, "separated": encoding.is_cmyk, "rgb": metadata.is_rgb}
    space = next(filter(spaces.get, spaces), "miniswhite" if encoding.is_inverted else "minisblack")
    alpha = ["assocalpha" if encoding.is_premultiplied else "unassalpha"] * metadata.has_alpha
    extras = ["unspecified"] * (channels - {"separated": 4, "rgb": 3}.get(space, 1) - len(alpha))
    tags = _georeferencing(metadata.place) | {_NO_DATA: encoding.no_data}
    data: Any = numbers[..., 0] if channels == 1 else numbers
    size = numbers.nbytes
    if tiled:
        shape = (*tiled.shape, *data.shape[2:])
        # Compression would take a fifth of the time, and save a texture under a tenth of its size.
        own |= {"shape": shape, "dtype": numbers.dtype, "tile": tiled.sides, "compression": None}
        data = tiled.tiles
        size = math.prod(np.add(tiled.shape, tiled.sides).tolist()) * numbers[0, 0].nbytes
    is_big = size > _MOST_CLASSIC_BYTES
    # An ImageJ stack is read back without its sides of length 1.
    is_imagej = (numbers.dtype.name, channels) in _IMAGEJ and min(numbers.shape[:-1]) > 1
    is_imagej &= bool(own["metadata"]) and volume.missing is None
    is_imagej &= not (is_big or extras or alpha or encoding.white or tiled)
    with tifffile.TiffWriter(buffer, imagej=is_imagej, bigtiff=is_big) as tiff:
        tiff.write(
            data,
            photometric=space,
            planarconfig=None if channels == 1 else "contig",
            extrasamples=extras + alpha or None,
            iccprofile=metadata.profile,
            extratags=[(k, GEO_TAGS.get(k, "s"), len(x), x, True) for k, x in tags.items() if x],
            **own,
        )
        if volume.missing is not None:
            seen, notes = ~volume.missing.reshape(numbers.shape[:-1]), own["metadata"] and {}
            tiff.write(seen, photometric="mask", subfiletype=4, compression="zlib", metadata=notes)


def _georeferencing(place: Place | None) -> dict[int, Any]:
    """The GeoTIFF tags, moved so that each old pixel lies where it did."""
    if place is None:
        return {}
    tags: dict = {code: value for code, value in place.tags if code in GEO_TAGS}
    top, left = place.corner
    if _TIE_POINTS in tags:
        across, down = tags.get(_SCALE, (0, 0))[:2]
        shift = [0, 0, 0, -left * across, top * down, 0] if across else [left, top, 0, 0, 0, 0]
        tags[_TIE_POINTS] = np.ravel(np.reshape(tags[_TIE_POINTS], (-1, 6)) + shift).tolist()
    if _TRANSFORMATION in tags:
        matrix = np.reshape(tags[_TRANSFORMATION], (4, 4))
        matrix[:, 3] -= matrix[:, :2] @ [left, top]
        tags[_TRANSFORMATION] = matrix.ravel().tolist()
    return tags


def _encode_npy(buffer: io.BytesIO, numbers: np.ndarray, _: Any) -> None:
    """A volume of one channel has three axes, unless it would then be read as a picture."""
    is_plain = numbers.shape[3:] == (1,) and not has_colours_last(numbers.shape)
    np.save(buffer, numbers[..., 0] if is_plain else numbers)


def _encode_pnm(buffer: io.BytesIO, numbers: np.ndarray, volume: Any) -> None:
    white = volume.metadata.encoding.white or full_scale(numbers.dtype)
    height, width, channels = numbers.shape
    header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{white}\n"
    buffer.write(header.encode() + numbers.astype(numbers.dtype.newbyteorder(">")).tobytes())


def _encode_pillow(buffer: io.BytesIO, numbers: np.ndarray, volume: Any, **own: Any) -> None:
    metadata = volume.metadata
    own |= pillow_options(metadata)
    if own["format"] == "WEBP" and metadata.resolution:
        own["exif"], tags = Image.Exif(), ExifTags.Base
        own["exif"].update(zip((tags.XResolution, tags.YResolution), own["dpi"], strict=True))
    image = Image.fromarray(numbers[..., 0] if numbers.shape[2] == 1 else numbers)
    if metadata.encoding.palette:
        mode, table = "RGBA" if metadata.has_alpha else "RGB", metadata.encoding.table // 257
        image.putpalette(table[:, : len(mode)].astype("u1").tobytes(), mode)
    image.save(buffer, **own)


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

_ALL = "profile bands mask white is_inverted is_cmyk is_premultiplied palette no_data"
_TIFF = Format("TIFF", encode_tiff, ANY_TYPE, finest=4e9, records=_ALL)
_JPEG = Format("JPEG", _encode_jpeg, ("uint8",), (1, 3), 65_500, 65_535, "profile")
_PNG = Format("PNG", _encode_png, ("bool", *SCALED), (1, 2, 3, 4), 10**6, 5e7, "profile palette")
_EXR = Format("OpenEXR", encode_exr, ("uint32", *_FLOATS), records="bands names is_premultiplied")
FORMATS = {
    ".png": _PNG,
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".webp": Format("WebP", _encode_webp, ("uint8",), (1, 2, 3, 4), 16_383, 4e9, "profile"),
    ".bmp": Format("BMP", _encode_bmp, ("uint8",), (1, 3), finest=5e7, records="palette"),
    ".tga": Format("TGA", _encode_tga, ("uint8",), (1, 2, 3, 4), 65_535),
    ".exr": _EXR,
    ".pgm": Format("PGM", _encode_pnm, SCALED, (1,), records="white"),
    ".ppm": Format("PPM", _encode_pnm, SCALED, (3,), records="white"),
    ".pnm": Format("PNM", _encode_pnm, SCALED, (1, 3), records="white"),
    ".npy": Format(".npy", _encode_npy, ANY_TYPE, records="bands white is_inverted"),
}
