"""Results on stdout and notes on stderr. A stream that fails never stops a command's work."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from frame_jax._plain.errors import InputError

# What has gone wrong with stdout in the present command.
_failures: list[OSError] = []


def say(line: object) -> None:
    """Prints a line of results."""
    error = _write(sys.stdout, str(line))
    # A reader that leaves early, such as `head`, has had all that it wants.
    if error is not None and not isinstance(error, BrokenPipeError):
        _failures.append(error)


def note(message: object) -> None:
    """Tells the user something, in one line."""
    _write(sys.stderr, f"frame-jax: {' '.join(str(message).splitlines())}")


@contextlib.contextmanager
def checked() -> Iterator[None]:
    """Raises `InputError` after the work inside, if some of its results could not be printed."""
    _failures.clear()
    yield
    if _failures:
        cause = f"cannot print the results: {_failures[0].strerror}"
        raise InputError(f"{cause}; the files were written, so send stdout elsewhere.")


class Lenient:
    """A stream for progress bars, whose failures are passed over."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        """Writes and flushes."""
        _write(self._stream, text, end="")

    def flush(self) -> None:
        """Nothing is left to flush."""


def _write(stream: TextIO | None, line: str, end: str = "\n") -> OSError | None:
    if stream is None:
        return None
    try:
        try:
            print(line, end=end, file=stream, flush=True)
        except UnicodeEncodeError:
            escaped = line.encode("ascii", "backslashreplace").decode()
            print(escaped, end=end, file=stream, flush=True)
    except OSError as error:
        # Python would otherwise try the unwritten text again as it exits, with a traceback.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None
