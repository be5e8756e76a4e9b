"""The one reader, of a picture, a stack or a folder of slices. Any failure becomes one line."""

import contextlib
import dataclasses
import io
import logging
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image, PngImagePlugin, TiffImagePlugin

from frame_jax._base import InputError, warn
from frame_jax._signal.encodings import Encoding, shared_encoding
from frame_jax._signal.images import with_nan
from frame_jax._signal.pictures import Annotated, Metadata, Picture, gaps_in, gaps_of, without
from frame_jax._signal.volumes import Volume, picture_of, spacing_of
from frame_jax.io.atomic import PathLike, expanded, shown
from frame_jax.io.decoding import Decoded, UnsupportedError, check_size
from frame_jax.io.exr import read_exr
from frame_jax.io.npy import read_npy
from frame_jax.io.read_others import read_jpeg, read_jpeg_xl, read_pnm, read_radiance
from frame_jax.io.read_pillow import read_pillow
from frame_jax.io.read_tiff import read_tiff

# The bytes at the start of a file that tell its format.
_HEAD = 32
_PROBLEMS = {
    FileNotFoundError: "there is no such file; check the path",
    NotADirectoryError: "there is no such file; check the path",
    IsADirectoryError: "it is a directory; give the path of an image file",
    PermissionError: "permission denied; make the file readable",
}
# The decoders' settings are global: two threads that swapped them at once could lose them for good.
_DECODING = threading.Lock()


def read_image(path: PathLike) -> np.ndarray:
    """Reads a picture as float32 `(height, width, channels)`.

    Unsigned data of up to 16 bits is scaled to [0, 1]; other data keeps its range. Alpha is the
    last channel, and missing pixels are NaN. The array of a file with alpha or a reversed polarity
    remembers that, for the functions that it is given to.

    Args:
        path: A file in one of the formats of docs/files.md. Its extension does not matter.

    Raises:
        InputError: If the file is missing, damaged or not a picture.
    """
    picture = read_picture(path)
    with np.errstate(over="ignore", invalid="ignore"):
        image, own = with_nan(picture), picture.metadata
    encoding = own.encoding if own.encoding and own.encoding.is_inverted else None
    if not (own.has_alpha or encoding):
        return image
    found = image.view(Annotated)
    found.channels = image.shape[2]
    found.metadata = Metadata(has_alpha=own.has_alpha, is_rgb=own.is_rgb, encoding=encoding)
    return found


def read_picture(path: PathLike) -> Picture:
    """Reads a picture's colours in their own type, with its metadata and its missing pixels.

    A model that is fitted to it keeps the metadata, for `write_image`.

    Args:
        path: A file in one of the formats of docs/files.md. Its extension does not matter.

    Raises:
        InputError: If the file is missing, damaged or not a picture.
    """
    return picture_of(read(path, is_volume=False))


def read_volume(path: PathLike) -> Volume:
    """Reads a volume's stored numbers, with their meaning and their voxel size.

    Args:
        path: A multi-page TIFF with one page for each z, a folder of numbered slices, or a `.npy`
            file of `(depth, height, width)` or `(depth, height, width, channels)`. A single
            picture, in any format that `read_picture` takes, has a depth of 1.

    Raises:
        InputError: If the file is missing or damaged, or holds neither a volume nor a picture.
    """
    return read(path, is_volume=True)


def read(path: PathLike, *, is_volume: bool) -> Volume:
    """The upright numbers of a file, with their encoding. A picture has a depth of 1."""
    try:
        if is_volume and expanded(path).is_dir():
            return _stacked(expanded(path))
        with expanded(path).open("rb") as file:
            found = _decode(file if file.seekable() else io.BytesIO(file.read()), is_volume)
    except OSError as error:
        problem = _PROBLEMS.get(type(error), f"{error.strerror}; check the path")
        raise InputError(f"cannot read {shown(path)}: {problem}.") from error
    except UnsupportedError as error:
        raise InputError(f"cannot read {shown(path)}: {error}.") from error
    depth = len(found.numbers) if is_volume else 1
    metadata, turn = found.metadata, found.orientation
    pages = len(found.numbers) if found.pages == 1 else found.pages
    passed_over = f"only the first of its {pages} pages or frames is read." * (pages != depth)
    for remark in filter(None, [passed_over, found.remark]):
        warn(f"{shown(path)}: {remark}")
    down, across = (-1 if turn in x else 1 for x in ((3, 4, 7, 8), (2, 3, 6, 7)))

    def upright(array: np.ndarray) -> np.ndarray:
        return (array.swapaxes(1, 2) if turn in (5, 6, 7, 8) else array)[:depth, ::down, ::across]

    if turn in (5, 6, 7, 8):
        dots, size = metadata.resolution, metadata.voxel_size
        size = size and (size[0], size[2], size[1])
        metadata = dataclasses.replace(metadata, resolution=dots and dots[::-1], voxel_size=size)
    metadata = dataclasses.replace(metadata, place=None) if turn in range(2, 9) else metadata
    numbers = np.require(upright(found.numbers), found.numbers.dtype.newbyteorder("="), ["C", "W"])
    declared = None if found.missing is None else upright(found.missing)
    volume = Volume(numbers, *spacing_of(metadata), metadata=metadata, missing=declared)
    return without(volume, gaps_in(numbers, getattr(metadata.encoding, "no_data", None)))


def in_order(path: PathLike) -> list:
    """A key that sorts names by the numbers in them, so that 9 comes before 10."""
    return [int(x) if k % 2 else x for k, x in enumerate(re.split(r"(\d+)", str(path).lower()))]


def _stacked(folder: Path) -> Volume:
    """The slices of a folder, whose names differ only in a number that rises evenly."""
    files = [x for x in folder.iterdir() if x.is_file() and not x.name.startswith(".")]
    suffixes = {each.suffix for each in files if has_signature(each)}
    files = sorted((each for each in files if each.suffix in suffixes), key=in_order)
    keys = [in_order(each.name) for each in files]
    varied = [x for x in zip(*keys, strict=False) if len({*x}) > 1]
    if len({*map(len, keys)}) != 1 or len(varied) != 1 or isinstance(varied[0][0], str):
        raise UnsupportedError("its pictures are not one numbered series; leave only the slices")
    if np.ptp(steps := np.diff(varied[0])):
        cause = f"a slice is missing after {files[steps.argmax()].name}"
        raise UnsupportedError(f"{cause}; add it, or number them evenly")
    first = read(files[0], is_volume=True)
    check_size((len(files), *first.voxels.shape[1:]), first.voxels.dtype)
    slices = [first, *(read(each, is_volume=True) for each in files[1:])]
    encodings: list = [each.metadata.encoding for each in slices]
    if len({dataclasses.replace(each, levels=(0,), is_inverted=False) for each in encodings}) == 1:
        planes, encoding = [each.voxels for each in slices], shared_encoding(encodings)
    else:
        # Programs choose a palette or a depth for each file, so only the colours agree.
        planes = [picture_of(each).pixels[None] for each in slices]
        encoding = Encoding(dtype=planes[0].dtype.name)
    if len({(x.shape, x.dtype) for x in planes}) > 1 or any(len(x.voxels) > 1 for x in slices):
        raise UnsupportedError("its files are not slices of one size and type; save them alike")
    if len({(x.voxel_size, x.unit) for x in slices if x.metadata.voxel_size}) > 1:
        raise UnsupportedError("its slices differ in their scale; resample them to one")
    metadata = dataclasses.replace(first.metadata, encoding=encoding)
    volume = Volume(np.concatenate(planes), first.voxel_size, first.unit, metadata=metadata)
    return without(volume, np.concatenate([*map(gaps_of, slices)]))


_DECODERS: tuple[tuple[str, bytes, Callable[[BinaryIO, bool], Decoded]], ...] = (
    ("PNG", rb"\x89PNG", read_pillow),
    ("JPEG", rb"\xff\xd8\xff", read_jpeg),
    ("TIFF", rb"II[*+]\0|MM\0[*+]", read_tiff),
    ("WebP", rb"RIFF....WEBP", read_pillow),
    ("GIF", rb"GIF8[79]a", read_pillow),
    ("BMP", rb"BM.{13}\0\0\0", read_pillow),
    ("PNM", rb"P[1-6][\s#]", read_pnm),
    (".npy", rb"\x93NUMPY", read_npy),
    ("OpenEXR", rb"v/1\x01", read_exr),
    ("Radiance", rb"#\?(RADIANCE|RGBE)", read_radiance),
    ("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", read_jpeg_xl),
    ("AVIF", rb"....ftypavi[fs]", read_pillow),
    ("DDS", rb"DDS \|\0\0\0", read_pillow),
    # TGA has no signature, so this matches the possible kinds of palette, image and depth.
    ("TGA", rb".[\0\1][\1\2\3\x09\x0a\x0b].{13}[\x08\x10\x18\x20]", read_pillow),
)


def has_signature(path: PathLike) -> bool:
    """Whether a file begins as a picture in a known format does."""
    with contextlib.suppress(OSError), expanded(path).open("rb") as file:
        return _decoder_for(file.read(_HEAD)) is not None
    return False


def _decoder_for(head: bytes) -> tuple[str, Callable] | None:
    """The name and the decoder of the format whose files begin so."""
    found = ((name, decoder) for name, start, decoder in _DECODERS if re.match(start, head, re.S))
    return next(found, None)


def _decode(file: BinaryIO, is_volume: bool) -> Decoded:
    if not (head := file.read(_HEAD)):
        raise UnsupportedError("the file is empty; copy or export it again")
    if (found := _decoder_for(head)) is None:
        fix = "give one such as PNG, JPEG, TIFF, WebP, OpenEXR or .npy"
        raise UnsupportedError(f"it is not an image in a known format; {fix}")
    name, decoder = found
    file.seek(0)
    try:
        with _decoder_settings():
            return decoder(file, is_volume)
    except UnsupportedError:
        raise
    except NotImplementedError as error:
        cause = f"this kind of {name} is not supported ({error})"
        raise UnsupportedError(f"{cause}; save it as a PNG or a TIFF") from error
    except MemoryError as error:
        raise UnsupportedError("it is too large for the memory; crop or shrink it") from error
    except Exception as error:  # On damaged data, decoders raise errors of every type.
        fix = "copy or export the file again"
        raise UnsupportedError(f"the {name} data is truncated or corrupt; {fix}") from error


@contextlib.contextmanager
def _decoder_settings() -> Iterator[None]:
    """Lifts Pillow's size limits, which are lower than ours, and drops remarks on metadata.

    Damage to the pixels raises an error instead of a remark.
    """
    settings = [
        (logging.getLogger("imagecodecs"), "disabled", True),
        (logging.getLogger("tifffile"), "disabled", True),
        (Image, "MAX_IMAGE_PIXELS", None),
        (PngImagePlugin, "MAX_TEXT_CHUNK", PngImagePlugin.MAX_TEXT_MEMORY),
        # Pillow's own decoder misreads subsampled YCbCr.
        (TiffImagePlugin, "READ_LIBTIFF", True),
    ]
    with _DECODING, warnings.catch_warnings(action="ignore"), contextlib.ExitStack() as stack:
        for owner, name, value in settings:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield
