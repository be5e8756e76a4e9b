"""Folders of pictures in, and CSV out."""

import csv
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from frame_jax._base import InputError
from frame_jax.io.atomic import PathLike, expanded, shown
from frame_jax.io.read import read_picture

T = TypeVar("T")

_SUFFIXES = ".bmp .gif .jpeg .jpg .npy .pbm .pgm .png .pnm .ppm .tif .tiff .webp"


class Name(str):
    """A path as the user wrote it."""


def pictures_in(folder: PathLike) -> list[Path]:
    """The pictures in a folder and below, in order. Hidden and other files are passed over."""
    root = expanded(folder)
    if not root.is_dir():
        raise InputError(f"{shown(folder)} is not a folder; check the path.")
    return sorted(
        path
        for path in root.rglob("*")
        if path.suffix.lower() in _SUFFIXES.split()
        and not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(root).parts)
        and path.is_file()
    )


def read(path: PathLike, prepare: Callable[[np.ndarray], T]) -> T:
    """`prepare` of a file's pixels. A fault is blamed on the file."""
    pixels = read_picture(path).pixels
    try:
        return prepare(pixels)
    except InputError as error:
        raise InputError(f"{shown(path)}: {error}") from None


def readable(paths: Iterable[Path], prepare: Callable[[np.ndarray], T]) -> Iterator[tuple[Path, T]]:
    """`read` for what a folder holds: a file that fails is named on stderr, and skipped."""
    for path in paths:
        try:
            yield path, read(path, prepare)
        except InputError as error:
            print(f"frame-jax: skipped: {error}", file=sys.stderr)


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes a table to stdout. A name that a spreadsheet would take for a formula stays text."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([*map(_cell, row)] for row in rows)


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, bool) else f"{value:.6g}"
    text = os.fsencode(value).decode(errors="backslashreplace")
    if not text.startswith(("=", "+", "-", "@", "\t", "\r")):
        return text
    # A path keeps working with ./ before it.
    return ("./" if isinstance(value, Name) else "'") + text
