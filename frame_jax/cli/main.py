"""The `frame-jax` command: picks the subcommand, and turns a user's mistake into one line."""

import functools
import gc
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import jax

import frame_jax
from frame_jax._base import InputError
from frame_jax.cli import cache, streams
from frame_jax.cli.command import Command
from frame_jax.cli.commands import (
    classify,
    defects,
    explain,
    fit,
    inpaint,
    material,
    measure,
    sample,
    segment,
    shape,
    synth,
    volume,
)
from frame_jax.cli.streams import note, say

_INTERRUPTED = 130

COMMANDS: dict[str, Command] = {
    "synth": synth.COMMAND,
    "fit": fit.COMMAND,
    "sample": sample.COMMAND,
    "explain": explain.COMMAND,
    "material": material.COMMAND,
    "volume": volume.COMMAND,
    "measure": measure.COMMAND,
    "inpaint": inpaint.INPAINT,
    "tile": inpaint.TILE,
    "extend": inpaint.EXTEND,
    "enlarge": inpaint.ENLARGE,
    "classify": classify.CLASSIFY,
    "search": classify.SEARCH,
    "segment": segment.COMMAND,
    "defects": defects.COMMAND,
    "shape": shape.COMMAND,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command line, and gives its exit status: 0, or 2 for a mistake."""
    try:
        with streams.checked(), warnings.catch_warnings():
            warnings.showwarning = functools.partial(_warn, [])
            _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        return _fail(str(error))
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return _fail("there is not enough memory; use a smaller --size or exemplar.")
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def run() -> NoReturn:
    """The program. A request to stop, as from a job scheduler, is taken like Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The modules stay to the end, so the collector need not walk them while programs are traced.
    gc.freeze()
    # Progress bars need some stream, even if the user has closed this one.
    sys.stderr = sys.stderr or io.StringIO()
    status = main()
    if status == _INTERRUPTED:
        # An ordinary exit would wait for the work that the devices have begun.
        os._exit(status)
    sys.exit(status)


def _dispatch(words: list[str]) -> None:
    name = words[0] if words else None
    if name in ("--help", "-h", "help"):
        say("usage: frame-jax COMMAND ...    (`frame-jax COMMAND --help` lists its flags)\n")
        for name, command in COMMANDS.items():
            say(f"  {name:<9} {command.summary}")
    elif name == "--version":
        say(frame_jax.__version__)
    elif name in COMMANDS:
        cache.use()
        cache.spare_memory_maps()
        _import_plugins()
        COMMANDS[name].execute(name, words[1:])
    else:
        cause = "no command was given" if name is None else f"{name!r} is not a command"
        raise InputError(f"{cause}; start with one of {', '.join(COMMANDS)}.")


def _import_plugins() -> None:
    """Imports the modules that the user names, which may register families and methods."""
    for name in os.environ.get("FRAME_JAX_PLUGINS", "").replace(",", " ").split():
        try:
            importlib.import_module(name)
        except ImportError as error:
            raise InputError(f"FRAME_JAX_PLUGINS failed: {error}; check PYTHONPATH.") from None


def _warn(said: list[str], message: object, *_: Any, **__: Any) -> None:
    """Says each thing once. The library may repeat it, without the name of the file."""
    if not (cache.mend(str(message)) or any(each.endswith(str(message)) for each in said)):
        said.append(str(message))
        note(f"warning: {message}")


def _fail(message: str) -> int:
    note(message)
    return 2
