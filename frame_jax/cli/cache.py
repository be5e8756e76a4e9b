"""The commands' cache of compiled programs. Compiling is much of a run's time."""

import contextlib
import functools
import glob
import os
import re
from pathlib import Path
from typing import Any

import jax

_MOST_MAPS_OF_A_PROGRAM = 1500
_COMPILED = "/jax/core/compile/backend_compile_duration"


def use() -> None:
    """Turns the cache on. A folder that the user has set for JAX comes first."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "frame-jax"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@functools.cache
def spare_memory_maps() -> None:
    """From now on, drops the compiled programs once they hold half of the maps that Linux allows.

    One for a CPU holds hundreds of memory maps, and JAX keeps every one until the process aborts.
    """

    spare = 0

    def listen(event: str, *_: Any, **__: Any) -> None:
        nonlocal spare
        spare -= event == _COMPILED
        # Counting the maps is slow, so it waits until the programs could have used up the rest.
        with contextlib.suppress(OSError, ValueError):
            if spare < 0:
                maps, most = _maps(), _most_maps()
                spare = (most - maps) // _MOST_MAPS_OF_A_PROGRAM
                if 2 * maps > most:
                    jax.clear_caches()

    jax.monitoring.register_event_duration_secs_listener(listen)


def _maps() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def _most_maps() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_bytes())


def mend(warning: str) -> bool:
    """If JAX's warning is of a damaged entry, removes that program's entries, and says so.

    JAX compiles the program after the warning, but never replaces an entry that exists.
    """
    match = re.match(r"Error reading persistent compilation cache entry for '(.*?)'", warning)
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not (match and folder):
        return False
    with contextlib.suppress(OSError):
        entries = [*Path(folder).glob(f"{glob.escape(match[1])}-*")]
        for each in entries:
            each.unlink()
        return bool(entries)
    return False
