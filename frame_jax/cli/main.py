"""The `frame-jax` command: picks the subcommand, and turns a user's mistake into one line.

JAX takes a second to import, so nothing here imports it before the whole line has been read.
"""

import functools
import gc
import importlib
import io
import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import frame_jax
from frame_jax._plain.errors import InputError
from frame_jax.cli import streams
from frame_jax.cli.commands import COMMANDS
from frame_jax.cli.streams import note, say

_MISTAKE, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None, *, is_alone: bool = False) -> int:
    """Runs a command line, and gives its exit status: 0, or 2 for a mistake.

    A command that `is_alone` in its process runs only the package's code, apart from any plugins.
    """
    try:
        with streams.checked(), warnings.catch_warnings():
            warnings.showwarning = functools.partial(_warn, [])
            return _dispatch(list(sys.argv[1:] if argv is None else argv), is_alone)
    except InputError as error:
        note(error)
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        note("there is not enough memory; use a smaller --size or exemplar.")
    except KeyboardInterrupt:
        return _INTERRUPTED
    return _MISTAKE


def run() -> NoReturn:
    """The program. A request to stop, as from a job scheduler, is taken like Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Importing and tracing make many objects and little garbage, so the collector seldom runs.
    gc.set_threshold(100_000)
    # Progress bars need some stream, even if the user has closed this one.
    sys.stderr = sys.stderr or io.StringIO()
    status = main(is_alone=True)
    # Nor need it walk them all as the process ends.
    gc.freeze()
    if status == _INTERRUPTED:
        # An ordinary exit would wait for the work that the devices have begun.
        os._exit(status)
    sys.exit(status)


def _dispatch(words: list[str], is_alone: bool) -> int:
    name = words[0] if words else None
    if name in ("--help", "-h", "help"):
        say("usage: frame-jax COMMAND ...    (`frame-jax COMMAND --help` lists its flags)\n")
        for name, command in COMMANDS.items():
            say(f"  {name:<9} {command.summary}")
    elif name == "study":
        # Each study has its own flags, which only its module knows.
        return pkgutil.resolve_name("frame_jax.studies.__main__:main")(words[1:], "frame-jax study")
    elif name == "--version":
        say(frame_jax.__version__)
    elif name in COMMANDS:
        plugins = _import_plugins()
        if line := COMMANDS[name].parse(name, words[1:]):
            from frame_jax.cli import cache

            cache.use()
            cache.spare_memory_maps()
            if is_alone and not plugins:
                cache.keep_traces()
            work = COMMANDS[name].run or f"{name}:run"
            pkgutil.resolve_name(f"frame_jax.cli.commands.{work}")(*line)
    else:
        cause = "no command was given" if name is None else f"{name!r} is not a command"
        raise InputError(f"{cause}; start with one of {', '.join(COMMANDS)}.")
    return 0


def _import_plugins() -> list[str]:
    """Imports the modules that the user names, which may register families and methods."""
    names = os.environ.get("FRAME_JAX_PLUGINS", "").replace(",", " ").split()
    for name in names:
        try:
            importlib.import_module(name)
        except ImportError as error:
            raise InputError(f"FRAME_JAX_PLUGINS failed: {error}; check PYTHONPATH.") from None
    return names


def _warn(said: list[str], message: object, *_: Any, **__: Any) -> None:
    """Says each thing once. The library may repeat it, without the name of the file."""
    cache = sys.modules.get("frame_jax.cli.cache")
    if not (
        (cache and cache.mend(str(message))) or any(each.endswith(str(message)) for each in said)
    ):
        said.append(str(message))
        note(f"warning: {message}")
