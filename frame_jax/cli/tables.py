"""Many pictures in, and CSV out."""

import csv
import io
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from frame_jax._base import InputError, warn
from frame_jax._signal.pictures import Picture
from frame_jax.cli.files import Reader
from frame_jax.cli.streams import note, say
from frame_jax.io.atomic import PathLike, shown

T = TypeVar("T")
WHOLE = Reader()


class Name(str):
    """A path as the user wrote it."""


def read(path: PathLike, prepare: Callable[[Picture], T], reader: Reader = WHOLE) -> T:
    """`prepare` of a file's picture. A fault, or a warning, is blamed on the file."""
    picture = reader.picture(path)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = prepare(picture)
    except InputError as error:
        raise InputError(f"{shown(path)}: {error}") from None
    for message in dict.fromkeys(str(each.message) for each in caught):
        warn(f"{shown(path)}: {message}")
    return result


def readable(paths: Iterable[Path], prepare: Callable, reader: Reader = WHOLE) -> Iterator[tuple]:
    """`read` for what a folder holds: a file that fails is named on stderr, and skipped."""
    for path in paths:
        try:
            yield path, read(path, prepare, reader)
        except InputError as error:
            note(f"skipped: {error}")


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes a table to stdout. A name that a spreadsheet would take for a formula stays text."""
    for row in itertools.chain([header], rows):
        line = io.StringIO()
        # Only the characters of the writer's own line ending are quoted.
        csv.writer(line, lineterminator="\r\n").writerow(map(_cell, row))
        say(line.getvalue().removesuffix("\r\n"))


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, int) else f"{value:.6g}"
    text = os.fsencode(value).decode(errors="backslashreplace")
    is_number = not isinstance(value, Name) and re.fullmatch(r"-[\d.]+(e[+-]\d+)?", text)
    if is_number or not text.startswith(("=", "+", "-", "@", "\t", "\r")):
        return text
    # A path keeps working with ./ before it.
    return ("./" if isinstance(value, Name) else "'") + text
