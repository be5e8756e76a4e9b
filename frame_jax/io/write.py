"""The one writer, of a picture or a volume, in the format that its extension names."""

import contextlib
import dataclasses
import io
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from numpy.typing import DTypeLike
from PIL import Image

from frame_jax._base import InputError, check_integer, check_kind, warn
from frame_jax._signal import encodings, pictures
from frame_jax._signal.encodings import SCALED, Encoding, full_scale
from frame_jax._signal.images import ImageLike
from frame_jax._signal.pictures import Metadata, Picture, gaps_in, gaps_of
from frame_jax._signal.scales import depth_of
from frame_jax._signal.volumes import Volume, VoxelSize, spacing_of
from frame_jax.io import casts
from frame_jax.io.atomic import PathLike, check_writable, expanded, replacing, shown, writing
from frame_jax.io.decoding import UnsupportedError
from frame_jax.io.encoders import ANY_TYPE, FORMATS, Format, Tiled, encode_tiff, pillow_options
from frame_jax.io.volumes.spacing import spacing_arguments

# Floats that span less than this would have too few levels in 8 bits.
_FAINT = 1 / 8
# Where an ICC profile names its colour space.
_PROFILE_SPACE = slice(16, 20)


def write_image(
    path: PathLike,
    image: ImageLike,
    *,
    dtype: DTypeLike | None = None,
    has_alpha: bool | None = None,
    metadata: Metadata | None = None,
) -> None:
    """Writes a picture atomically: after a failure, no partial file is left.

    Args:
        path: The file to write. Its extension chooses the format: `.png`, `.tif`, `.tiff`, `.jpg`,
            `.jpeg`, `.webp`, `.bmp`, `.tga`, `.exr`, `.pgm`, `.ppm`, `.pnm` or `.npy`, in upper or
            lower case.
        image: An array of shape `(height, width)` or `(height, width, channels)`. uint8 and uint16
            values stand for the range [0, 1].
        dtype: The type to store. For an integer type, values are rounded and clipped; uint8 and
            uint16 hold [0, 1]. By default it is the type of the file that `metadata` came from, or
            the image's own, if the format has it. docs/files.md has the whole rule.
        has_alpha: Whether a TIFF marks its last channel as alpha. By default it does so for 2 or 4
            channels, as the other formats always do.
        metadata: The meaning of the channels, the profile, the scale and the encoding, such as a
            model's `metadata`. By default, those of the `image` if it is a `Picture`.

    Raises:
        InputError: If the format cannot hold the channels, the size or `dtype`, if an integer type
            cannot hold a value's meaning, or if the path cannot be written.
    """
    _write(path, _stored(path, image, dtype, has_alpha, metadata), is_stack=False)


def write_tiles(path: PathLike, tiled: Tiled, dtype: DTypeLike, metadata: Metadata | None) -> None:
    """`write_image`, from tiles that have no gaps.

    A TIFF is written as they come. Any other format is first gathered, in its own type.
    """
    tiles, shape, sides = tiled
    stored = (_stored(path, each, dtype, None, metadata) for each in tiles)
    first = next(stored)
    numbers = (each.voxels[0] for each in itertools.chain([first], stored))
    if FORMATS[expanded(path).suffix.lower()].name == "TIFF":
        # A later tile may hold the value that would mark a gap.
        own = dataclasses.replace(first.metadata, place=None)
        first = pictures.recoded(dataclasses.replace(first, metadata=own), no_data=None)
        with replacing(path) as file:
            encode_tiff(file, first.voxels[0], first, Tiled(numbers, shape, sides))
        return
    whole = np.empty((1, *shape, first.voxels.shape[3]), first.voxels.dtype)
    corners = itertools.product(*map(range, (0, 0), shape, sides))
    for (top, left), tile in zip(corners, numbers, strict=True):
        whole[0, top : top + sides[0], left : left + sides[1]] = tile
    _write(path, dataclasses.replace(first, voxels=whole), is_stack=False)


def write_png(path: PathLike, image: Image.Image, metadata: Metadata, **options: Any) -> None:
    """Writes a Pillow image in colour, with its palette and with Pillow's further `options`."""
    with replacing(path) as file:
        image.save(file, "PNG", **pillow_options(fitting(path, metadata, 3)), **options)


def _stored(
    path: PathLike,
    image: ImageLike,
    dtype: DTypeLike | None,
    has_alpha: bool | None,
    metadata: Metadata | None,
) -> Volume:
    """The numbers that the file is to hold, with what it is to say of them."""
    picture = pictures.as_picture(image)
    metadata = metadata or picture.metadata
    check_kind("metadata", metadata, Metadata, "fj")
    source, channels = metadata.encoding, picture.pixels.shape[2]
    pixels = encodings.widened(picture.pixels, source) if source else picture.pixels
    # Three channels are what is left of four when alpha is cut off, unless they are other bands.
    if has_alpha is None and channels == 3 and metadata.is_rgb is not False:
        has_alpha = False
    if has_alpha is None and metadata.has_alpha is None:
        last = pixels[..., -1]
        has_alpha = channels in (2, 4) and 0 <= last.min() <= last.max() <= full_scale(last.dtype)
    if has_alpha is not None:
        metadata = dataclasses.replace(metadata, has_alpha=bool(has_alpha))
    with writing(path):
        form = _format(path, channels, pixels.shape)
        name = _default_dtype(form, pixels, source) if dtype is None else _dtype_name(dtype)
        if name not in form.dtypes:
            fix = f"use {form.dtypes[-1]}, or .tif"
            raise UnsupportedError(f"{form.name} cannot hold {name}; {fix}")
        is_grey = source and channels == 1 and {name, source.dtype} <= {"bool", "uint8"}
        has_palette = form.name in ("PNG", "BMP")
        if source and is_grey and source.is_inverted and not source.white and has_palette:
            name, metadata = "uint8", dataclasses.replace(metadata, encoding=source.as_palette())
        metadata = fitting(path, metadata, channels)
        numbers, target = _numbers(picture, pixels, metadata, form, np.dtype(name))
    place = metadata.place if metadata.place and metadata.place.shape == pixels.shape[:2] else None
    metadata = dataclasses.replace(metadata, encoding=target, place=place)
    missing = None if picture.missing is None else picture.missing[None]
    scale = spacing_of(metadata) if metadata.voxel_size else (None, None)
    return Volume(numbers[None], *scale, metadata=metadata, missing=missing)


def write_volume(
    path: PathLike,
    volume: ArrayLike | Volume,
    *,
    dtype: DTypeLike | None = None,
    voxel_size: float | Sequence[float] | None = None,
    unit: str | None = None,
) -> None:
    """Writes a volume atomically. One that has a single channel is written with three axes.

    Args:
        path: The file to write. It ends in `.tif` or `.tiff`, for one page at each z, or in `.npy`.
        volume: `(depth, height, width)`, `(depth, height, width, channels)` or a `Volume`, whose
            polarity, palette and missing voxels a TIFF keeps.
        dtype: The type to store; by default the volume's own. Labels keep their numbers, also those
            of a sample. Other floats are rounded and clipped as by `write_image`.
        voxel_size: One length, or three for z, y and x. By default, that of a `Volume`. Only TIFF
            records it.
        unit: The unit of `voxel_size`, such as `"um"`. By default, that of a `Volume`.

    Raises:
        InputError: If the volume is malformed, `dtype` cannot hold its values, or the path cannot
            be written.
    """
    own = volume if isinstance(volume, Volume) else Volume(np.asarray(volume))
    if np.ma.is_masked(volume):
        own = pictures.without(own, gaps_of(np.ma.reshape(volume, own.voxels.shape)))  # type: ignore[arg-type]
    given = {"voxel_size": voxel_size, "unit": unit}
    own = dataclasses.replace(own, **{name: x for name, x in given.items() if x is not None})  # type: ignore[arg-type]
    if unit is not None and own.voxel_size is None:
        raise InputError("the unit has no voxel_size; give both.")
    form, source = check_volume_path(path, own.voxel_size), own.metadata.encoding
    name = _storable(own.voxels.dtype) if dtype is None else _dtype_name(dtype)
    with writing(path):
        voxels = _known(own.voxels, own.missing, name)
        voxels = casts.converted(voxels, np.dtype(name), are_labels=True)
    if own.voxel_size is not None and form.name != "TIFF":
        warn(f"{shown(path)}: .npy cannot record the voxel size; .tif can.")
    has_alpha = bool(own.metadata.has_alpha and voxels.shape[3] > 1)
    target = _recorded(source, form, name, has_alpha)
    metadata = dataclasses.replace(own.metadata, has_alpha=has_alpha, encoding=target)
    if own.voxel_size is not None:
        # The file records that in place of a resolution, however fine.
        metadata = dataclasses.replace(metadata, resolution=None)
    metadata = fitting(path, metadata, voxels.shape[3] - target.is_cmyk)
    _write(path, dataclasses.replace(own, voxels=voxels, metadata=metadata), is_stack=True)


def _write(path: PathLike, volume: Volume, *, is_stack: bool) -> None:
    """Marks the missing pixels, by a number if one can stand for them, and writes the file."""
    form, numbers = FORMATS[expanded(path).suffix.lower()], volume.voxels
    gaps, no_data = gaps_of(volume), getattr(volume.metadata.encoding, "no_data", None)
    if no_data and (gaps_in(numbers, no_data) & ~gaps_in(numbers) & ~gaps).any():
        no_data = None
    if gaps.any() and (no_data or numbers.dtype.kind == "f"):
        is_unmarked = gaps & ~gaps_in(numbers, no_data)
        with np.errstate(invalid="ignore", over="ignore"):
            mark = np.array(float(no_data or "nan")).astype(numbers.dtype)
        numbers = np.where(is_unmarked[..., None], mark, numbers)
    needs_mask = gaps.any() and (gaps & ~gaps_in(numbers, no_data)).any()
    volume = dataclasses.replace(volume, missing=gaps if needs_mask else None)
    volume = pictures.recoded(volume, no_data=no_data)
    # Encoders that write to a descriptor themselves can overlook a disk that fills up.
    buffer = io.BytesIO()
    with writing(path):
        if needs_mask and "mask" not in form.records:
            raise UnsupportedError(f"{form.name} cannot mark NaN or missing pixels; use .tif")
        form.encode(buffer, np.ascontiguousarray(numbers if is_stack else numbers[0]), volume)
    with replacing(path) as file:
        file.write(buffer.getbuffer())


def _numbers(
    picture: Picture, pixels: np.ndarray, metadata: Metadata, form: Format, dtype: np.dtype
) -> tuple[np.ndarray, Encoding]:
    """The numbers that a file of that format and type stores, and their encoding."""
    source, has_alpha, count = metadata.encoding, bool(metadata.has_alpha), pixels.shape[2]
    is_own = source is not None and source.dtype == dtype and _channels(source, has_alpha, count)
    target = _recorded(source if is_own else None, form, dtype.name, has_alpha)
    if source and not is_own and len(source.names or ()) == count:
        is_premultiplied = source.is_premultiplied and target.is_premultiplied
        target = dataclasses.replace(target, names=source.names, is_premultiplied=is_premultiplied)
    pixels = _known(pixels, picture.missing, dtype.name)
    to_linear = form.name == "OpenEXR" and source is not None and source.dtype in SCALED
    is_colour = metadata.is_rgb or has_alpha
    if is_colour and (to_linear or (source and source.is_linear and dtype.name in SCALED)):
        pixels = encodings.in_light(pixels, has_alpha, is_linear=to_linear)
    if not (is_own or target.is_premultiplied):
        return casts.converted(pixels, dtype), target
    numbers, old = casts.cast(encodings.unshown(pixels, target, has_alpha), dtype), picture.numbers
    if source and old is not None and (old.shape, old.dtype) == (numbers.shape, dtype):
        before, after = (encodings.shown(old, each, has_alpha) for each in (source, target))
        if np.array_equal(before, encodings.narrowed(after, source), equal_nan=True):
            is_kept = (before == picture.pixels) | (np.isnan(before) & np.isnan(picture.pixels))
            numbers = np.where(is_kept.all(axis=2, keepdims=True), old, numbers)
    return numbers, target


def _channels(source: Encoding, has_alpha: bool, count: int) -> bool:
    """Whether an encoding can be that of pixels with so many channels."""
    if source.palette:
        return encodings.shown(np.zeros((1, 1), np.uint8), source, has_alpha).size == count
    return count >= 3 * source.is_cmyk and len(source.names or range(count)) == count


def _recorded(source: Encoding | None, form: Format, name: str, has_alpha: bool) -> Encoding:
    """As much of an encoding as a file of that format and type keeps."""
    names = form.records.split() if source and source.dtype == name else []
    items = {x: getattr(source, x) for x in names if hasattr(source, x)}
    has_palette = items.get("palette") and (not has_alpha or form.name == "PNG")
    if source and has_palette and (name == "uint8" or form.name == "TIFF"):
        items["levels"] = source.levels
    else:
        items["palette"] = None
    if form.name == "TIFF" and (white := items.get("white")) and (white & (white + 1) or white < 3):
        items["white"] = None
    if form.name == "OpenEXR" and not items.get("names"):
        items["is_premultiplied"] = True
    items["is_premultiplied"] = bool(items.get("is_premultiplied")) and has_alpha
    return Encoding(dtype=name, **items)


def _known(values: np.ndarray, missing: np.ndarray | None, name: str) -> np.ndarray:
    """Missing floats have no place in an integer type, and become 0 until they are marked."""
    if missing is None or values.dtype.kind != "f" or np.dtype(name).kind == "f":
        return values
    return np.where(missing[..., None], 0, values)


def fitting(path: PathLike, metadata: Metadata, channels: int) -> Metadata:
    """The metadata with nothing unknown, as far as the file holds it. Warns of what is lost."""
    form, lost = FORMATS[expanded(path).suffix.lower()], []
    bands = channels - bool(metadata.has_alpha and channels > 1)
    is_rgb = bands == 3 if metadata.is_rgb is None else metadata.is_rgb and bands >= 3
    profile, resolution = metadata.profile, metadata.resolution
    # One of another colour space, as of a CMYK file, no longer describes the pixels.
    is_colour = is_rgb or form.name == "WebP" or (bands >= 3 and form.name != "TIFF")
    is_cmyk = form.name == "TIFF" and metadata.encoding and metadata.encoding.is_cmyk
    space = b"CMYK" if is_cmyk else b"RGB " if is_colour else b"GRAY"
    profile = profile if profile and profile[_PROFILE_SPACE] == space else None
    if profile and "profile" not in form.records:
        lost.append("the colour profile")
    if resolution and max(resolution) > form.finest:
        resolution, lost = None, lost + ["so fine a resolution"] * bool(form.finest)
    if bands in (2, 4) and bands == channels and "bands" not in form.records:
        lost.append(f"that channel {channels} is not alpha")
    if lost:
        fix = "" if form.name == "TIFF" else "; .tif can"
        warn(f"{shown(path)}: {form.name} cannot record {' or '.join(lost)}{fix}.")
    kept: dict = {"is_rgb": is_rgb, "profile": profile, "resolution": resolution}
    return dataclasses.replace(metadata, has_alpha=bands < channels, **kept)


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
        form, name = _format(path, channels, shape), _dtype_name(dtype)
        if name in form.dtypes and (name != "bool" or channels == 1):
            return name
        is_unit = value_range is not None and value_range[0] >= 0 and value_range[1] <= 1
        if name in ("bool", *SCALED) or is_unit or "float32" in form.dtypes:
            return "uint8" if name == "bool" and "uint8" in form.dtypes else form.dtypes[-1]
        span = "" if value_range is None else f" from {value_range[0]:g} to {value_range[1]:g}"
        fix = "use .tif or .npy, which keep their range"
        raise UnsupportedError(f"{form.name} cannot hold {name} values{span}; {fix}")


def check_volume_path(path: PathLike, voxel_size: VoxelSize | None = None) -> Format:
    """Checks, before long work, that such a volume can be written to `path`. Gives its format."""
    check_writable(path)
    with writing(path):
        if (suffix := expanded(path).suffix.lower()) not in (".tif", ".tiff", ".npy"):
            raise UnsupportedError("that type of file holds no volume; end it in .tif or .npy")
        if voxel_size and suffix != ".npy":
            spacing_arguments(voxel_size, None)
    return FORMATS[suffix]


def _format(path: PathLike, channels: int, shape: Sequence[int]) -> Format:
    suffix = expanded(path).suffix.lower()
    form = FORMATS.get(suffix)
    if form is None:
        cause = "that type of file cannot be written" if suffix else "it has no extension"
        raise UnsupportedError(f"{cause}; end the name in one of {', '.join(FORMATS)}")
    if form.channels is not None and channels not in form.channels:
        fix = "use .png or .tif" if channels <= 4 else "use .tif or .npy"
        raise UnsupportedError(f"{form.name} cannot hold {channels} channel(s); {fix}")
    if form.longest_side is not None and max(shape[:2]) > form.longest_side:
        limit = f"{form.name} holds at most {form.longest_side} pixels a side"
        raise UnsupportedError(f"{limit}, not {shape[1]}x{shape[0]}; use .tif")
    return form


def _dtype_name(dtype: DTypeLike) -> str:
    with contextlib.suppress(TypeError, ValueError):
        if np.dtype(dtype).name in ANY_TYPE:
            return np.dtype(dtype).name
    raise InputError(f"dtype is {dtype!r}; use one of {', '.join(ANY_TYPE)}.")


def _storable(dtype: np.dtype) -> str:
    return dtype.name if dtype.name in ANY_TYPE else "float32"


def _default_dtype(form: Format, pixels: np.ndarray, source: Encoding | None) -> str:
    """The source's type or the pixels' own, or else the shallowest that loses little."""
    own = "uint8" if pixels.dtype == bool else _storable(pixels.dtype)
    if source and source.dtype in form.dtypes and (source.dtype != "bool" or pixels.shape[2] == 1):
        return source.dtype
    if "float32" in form.dtypes and (own.startswith("float") or own not in form.dtypes):
        with np.errstate(over="ignore"):
            is_exact = np.array_equal(pixels.astype(np.float32), pixels, equal_nan=True)
        return "float32" if is_exact or own not in form.dtypes else own
    if own in form.dtypes or own in SCALED:
        return own if own in form.dtypes else "uint8"
    values = pixels[np.isfinite(pixels)].astype(np.float64)
    if casts.are_numbers(values):
        cause = f"the {own} values from {values.min():g} to {values.max():g} have no set white"
        if own.startswith(("int", "uint")) or values.min() < 0:
            raise UnsupportedError(f"{cause}; cast them to uint8 or uint16, or use .tif or .npy")
        warn(f"{cause}, and are stored as whole numbers.")
        return "uint8" if values.max() < 256 else form.dtypes[-1]
    depth = depth_of(values).name
    is_faint = depth != "uint8" and 0 < np.ptp(np.quantile(values, [0.01, 0.99])) < _FAINT
    was_deep = depth == "uint16" or (source and source.dtype not in ("bool", "uint8"))
    return form.dtypes[-1] if is_faint or was_deep else "uint8"
