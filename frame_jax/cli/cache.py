"""The commands' cache of compiled programs. Compiling is much of a run's time."""

import contextlib
import glob
import os
import re
from pathlib import Path

import jax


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
