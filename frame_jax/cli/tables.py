"""Tables of results, as CSV."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Sequence

from frame_jax.cli.streams import say


class Name(str):
    """A path as the user wrote it."""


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
