"""Writes a picture in the format that its extension names."""

import functools
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from jaxtyping import ArrayLike
from numpy.typing import DTypeLike
from PIL import Image

from frame_jax._base import InputError, check_integer
from frame_jax._signal.images import as_host_image, full_scale
from frame_jax.io.atomic import PathLike, check_writable, expanded, replacing, writing
from frame_jax.io.picture import UnsupportedError
from frame_jax.io.wide_formats import encode_exr

# The types whose whole range stands for [0, 1], from the shallowest to the deepest.
_SCALED = ("uint8", "uint16")
_ANY_TYPE = (*_SCALED, "int8", "int16", "int32", "uint32", "float32", "float64")


class _Format(NamedTuple):
    """What a format can hold. `encode` takes a buffer, the pixels, and whether they have alpha."""

    name: str
    encode: Callable[[io.BytesIO, np.ndarray, bool], object]
    dtypes: tuple[str, ...]
    channels: tuple[int, ...] | None = None
    longest_side: int | None = None


def write_image(
    path: PathLike,
    image: ArrayLike,
    *,
    dtype: DTypeLike | None = None,
    has_alpha: bool | None = None,
) -> None:
    """Writes a picture, whole or not at all.

    Args:
        path: Ends in `.png`, `.tif`, `.tiff`, `.jpg`, `.jpeg`, `.webp`, `.bmp`, `.tga`, `.exr`,
            `.pgm`, `.ppm`, `.pnm` or `.npy`, in any case.
        image: `(height, width)` or `(height, width, channels)`. uint8 and uint16 span [0, 1].
        dtype: The type to store. For an integer type, values are rounded and clipped; uint8 and
            uint16 hold [0, 1]. By default integers keep their type where the format has it, and
            floats are float32 in TIFF and `.npy`. Elsewhere floats take 8 bits, or 16 if they
            are the levels of a 16-bit picture.
        has_alpha: Whether a TIFF marks its last channel as alpha. By default it does so for 2 or
            4 channels, as the other formats always do.

    Raises:
        InputError: If the format cannot hold the channels, the size or `dtype`, if an integer
            type cannot hold a value's meaning, or if the path cannot be written.
    """
    array = np.asarray(image)
    with np.errstate(over="ignore"):
        values = as_host_image(array)
    channels = values.shape[2]
    with writing(path):
        form = _format(path, channels, values.shape)
        name = _default_dtype(form, array.dtype, values) if dtype is None else _dtype_name(dtype)
        if name not in form.dtypes:
            fix = f"use dtype {' or '.join(form.dtypes)}" + ", or .tif" * (name in _ANY_TYPE)
            raise UnsupportedError(f"{form.name} cannot hold {name}; {fix}")
        pixels = _converted(array.reshape(values.shape), np.dtype(name))
    alpha = channels in (2, 4) if has_alpha is None else has_alpha and channels > 1
    # Encoders that write to a descriptor themselves can overlook a disk that fills up.
    buffer = io.BytesIO()
    form.encode(buffer, np.ascontiguousarray(pixels), alpha)
    with replacing(path) as file:
        file.write(buffer.getvalue())


def check_image_path(
    path: PathLike,
    channels: int,
    dtype: DTypeLike,
    *,
    value_range: tuple[float, float] | None = None,
    shape: Sequence[int] = (1, 1),
) -> str:
    """Checks, before long work, that its result can be written to `path`.

    Args:
        path: As for `write_image`.
        channels: The result's number of channels.
        dtype: The type that the result should keep.
        value_range: The lowest and highest value, if known. Float or signed data may go to a
            format that holds only [0, 1] if this shows that it fits.
        shape: The height and width, if known.

    Returns:
        The `dtype` to give `write_image`: the one asked for, or else the format's deepest.

    Raises:
        InputError: If the format cannot hold the channels or the range, or the path cannot be
            written.
    """
    check_integer("channels", channels, 1)
    check_writable(path)
    with writing(path):
        form, name = _format(path, channels, shape), _storable(_dtype_name(dtype))
        if name in form.dtypes:
            return name
        if name in _SCALED or (value_range and value_range[0] >= 0 and value_range[1] <= 1):
            return form.dtypes[-1]
        span = "" if value_range is None else f" from {value_range[0]:g} to {value_range[1]:g}"
        fix = "use .tif or .npy, which keep their range"
        raise UnsupportedError(f"{form.name} cannot hold {name} values{span}; {fix}")


def _format(path: PathLike, channels: int, shape: Sequence[int]) -> _Format:
    suffix = expanded(path).suffix.lower()
    form = _FORMATS.get(suffix)
    if form is None:
        cause = "that type of file cannot be written" if suffix else "it has no extension"
        raise UnsupportedError(f"{cause}; end the name in one of {', '.join(_FORMATS)}")
    if form.channels is not None and channels not in form.channels:
        fix = "use .png or .tif" if channels <= 4 else "use .tif or .npy"
        raise UnsupportedError(f"{form.name} cannot hold {channels} channel(s); {fix}")
    if form.longest_side is not None and max(shape[:2]) > form.longest_side:
        limit = f"{form.name} holds at most {form.longest_side} pixels a side"
        raise UnsupportedError(f"{limit}, not {shape[1]}x{shape[0]}; use .tif")
    return form


def _dtype_name(dtype: DTypeLike) -> str:
    try:
        return np.dtype(dtype).name
    except (TypeError, ValueError) as error:
        raise InputError(f"dtype is {dtype!r}; use one of {', '.join(_ANY_TYPE)}.") from error


def _storable(name: str) -> str:
    """The nearest type that files hold and that other programs open."""
    if name in _ANY_TYPE:
        return name
    return {"bool": "uint8", "int64": "float64", "uint64": "float64"}.get(name, "float32")


def _default_dtype(form: _Format, dtype: np.dtype, values: np.ndarray) -> str:
    name = "float32" if dtype.kind == "f" or "uint8" not in form.dtypes else _storable(dtype.name)
    if name in form.dtypes:
        return name
    # So that reading a file and writing it back loses nothing.
    deep = "uint16" in form.dtypes and not _on_levels(values, 255) and _on_levels(values, 65535)
    return "uint16" if deep else "uint8"


def _on_levels(values: np.ndarray, white: int) -> bool:
    levels = np.rint(values.clip(0, 1) * white) / white
    return bool(np.abs(levels - values).max() <= np.finfo(np.float32).eps)


def _converted(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if array.dtype == dtype:
        return array
    values = array.astype(np.float64)
    values /= full_scale(array.dtype)
    if dtype.kind == "f":
        return values.astype(dtype)
    if not np.isfinite(values).all():
        fix = "replace them, or write float32 to .tif or .npy"
        raise UnsupportedError(f"{dtype} cannot hold NaN or infinite pixels; {fix}")
    # Floats overshoot a little, but clipping integers to [0, 1] would leave black and white.
    if array.dtype.kind in "iu" and dtype.name in _SCALED and (values != values.clip(0, 1)).any():
        cause = f"{array.dtype} values from {array.min()} to {array.max()} have no set white"
        fix = "cast them to uint8 or uint16, or keep their type in .tif or .npy"
        raise UnsupportedError(f"{cause}; {fix}")
    limits, scale = np.iinfo(dtype), full_scale(dtype)
    beyond = (values < (limits.min - 0.5) / scale) | (values > (limits.max + 0.5) / scale)
    if dtype.name in _SCALED and beyond.mean() > 0.5:
        span = f"values from {values.min():g} to {values.max():g}"
        message = f"{dtype} clips most of the {span}; scale them to [0, 1], or use .tif or .npy."
        warnings.warn(message, stacklevel=3)
    values.clip(limits.min / scale, limits.max / scale, out=values)
    values *= scale
    return np.rint(values, out=values).astype(dtype)


def _encode_png(buffer: io.BytesIO, pixels: np.ndarray, has_alpha: bool) -> None:
    buffer.write(imagecodecs.png_encode(pixels))


def _encode_tiff(buffer: io.BytesIO, pixels: np.ndarray, has_alpha: bool) -> None:
    channels = pixels.shape[2]
    colours = 3 if channels - has_alpha == 3 else 1
    extras = ["unspecified"] * (channels - colours - has_alpha) + ["unassalpha"] * has_alpha
    tifffile.imwrite(
        buffer,
        pixels[..., 0] if channels == 1 else pixels,
        photometric="rgb" if colours == 3 else "minisblack",
        planarconfig=None if channels == 1 else "contig",
        extrasamples=extras or None,
        compression="zlib",
        metadata=None,
    )


def _encode_pnm(buffer: io.BytesIO, pixels: np.ndarray, has_alpha: bool) -> None:
    height, width, channels = pixels.shape
    header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{full_scale(pixels.dtype)}\n"
    buffer.write(header.encode() + pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())


def _encode_pillow(buffer: io.BytesIO, pixels: np.ndarray, has_alpha: bool, **options: Any) -> None:
    Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels).save(buffer, **options)


# Subsampled chroma would blur the fine colour grain of a texture.
_encode_jpeg = functools.partial(_encode_pillow, format="JPEG", quality=95, subsampling=0)
# Without `exact`, even lossless WebP rewrites the colour of transparent pixels.
_encode_webp = functools.partial(_encode_pillow, format="WEBP", lossless=True, exact=True)
_encode_bmp = functools.partial(_encode_pillow, format="BMP")
_encode_tga = functools.partial(_encode_pillow, format="TGA")

_TIFF = _Format("TIFF", _encode_tiff, _ANY_TYPE)
_JPEG = _Format("JPEG", _encode_jpeg, ("uint8",), (1, 3), 65_500)
_FORMATS = {
    ".png": _Format("PNG", _encode_png, _SCALED, (1, 2, 3, 4), 1_000_000),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".webp": _Format("WebP", _encode_webp, ("uint8",), (1, 2, 3, 4), 16_383),
    ".bmp": _Format("BMP", _encode_bmp, ("uint8",), (1, 3)),
    ".tga": _Format("TGA", _encode_tga, ("uint8",), (1, 2, 3, 4), 65_535),
    ".exr": _Format("OpenEXR", encode_exr, ("float32",), (1, 2, 3, 4)),
    ".pgm": _Format("PGM", _encode_pnm, _SCALED, (1,)),
    ".ppm": _Format("PPM", _encode_pnm, _SCALED, (3,)),
    ".pnm": _Format("PNM", _encode_pnm, _SCALED, (1, 3)),
    ".npy": _Format(".npy", lambda buffer, pixels, _: np.save(buffer, pixels), _ANY_TYPE),
}
