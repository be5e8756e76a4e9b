"""The one rule for which pictures a folder holds."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from frame_jax._base import InputError
from frame_jax.io.atomic import PathLike, expanded, shown
from frame_jax.io.read import has_signature

# A file with one of these is meant as a picture, so it is named if it cannot be read.
_SUFFIXES = (
    ".avif .bmp .dds .exr .gif .hdr .heic .jpeg .jpg .jxl .npy .pbm .pgm .png .pnm .ppm .tga .tif "
    ".tiff .webp"
)


def pictures_in(folder: PathLike) -> list[Path]:
    """The pictures in a folder and below, in order, by their extension or else by their content.

    Links are followed. Hidden files and folders are passed over.
    """
    root = expanded(folder)
    if not root.is_dir():
        raise InputError(f"{shown(folder)} is not a folder; check the path.")
    return sorted(_walk(root, ()))


def is_hidden(path: Path) -> bool:
    """Whether a file manager or an archiver made it for itself."""
    return path.name.startswith((".", "__MACOSX"))


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    # A link to a folder that holds the link would never end.
    if any(each.is_relative_to(folder.resolve()) for each in above):
        return
    try:
        for path in folder.iterdir():
            if is_hidden(path):
                continue
            if path.is_dir():
                yield from _walk(path, (*above, folder.resolve()))
            elif not path.exists():
                warnings.warn(f"skipped {shown(path)}, a link that leads nowhere.", stacklevel=1)
            elif path.is_file() and (
                path.suffix.lower() in _SUFFIXES.split() or has_signature(path)
            ):
                yield path
    except OSError as error:
        warnings.warn(f"skipped {shown(folder)}: {error.strerror}.", stacklevel=1)
