"""Many pictures in, and CSV out."""

import csv
import io
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from frame_jax._base import InputError
from frame_jax._signal.pictures import Picture
from frame_jax.cli.streams import note, say
from frame_jax.io.atomic import PathLike, shown
from frame_jax.io.read import read_picture

T = TypeVar("T")


class Name(str):
    """A path as the user wrote it."""


def read(path: PathLike, prepare: Callable[[Picture], T]) -> T:
    """`prepare` of a file's picture. A fault, or a warning, is blamed on the file."""
    picture = read_picture(path)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = prepare(picture)
    except InputError as error:
        raise InputError(f"{shown(path)}: {error}") from None
    for message in dict.fromkeys(str(each.message) for each in caught):
        warnings.warn(f"{shown(path)}: {message}", stacklevel=1)
    return result


def readable(paths: Iterable[Path], prepare: Callable[[Picture], T]) -> Iterator[tuple[Path, T]]:
    """`read` for what a folder holds: a file that fails is named on stderr, and skipped."""
    for path in paths:
        try:
            yield path, read(path, prepare)
        except InputError as error:
            note(f"skipped: {error}")


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes a table to stdout. A name that a spreadsheet would take for a formula stays text."""
    for row in itertools.chain([header], rows):
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(map(_cell, row))
        say(line.getvalue().removesuffix("\n"))


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, bool) else f"{value:.6g}"
    text = os.fsencode(value).decode(errors="backslashreplace")
    if not text.startswith(("=", "+", "-", "@", "\t", "\r")):
        return text
    # A path keeps working with ./ before it.
    return ("./" if isinstance(value, Name) else "'") + text
