"""The commands' cache of traced and compiled programs. Making them is much of a run's time."""

import contextlib
import functools
import glob
import hashlib
import importlib.metadata
import inspect
import io
import os
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax import export

import frame_jax
from frame_jax._base import InputError, backend
from frame_jax.io.atomic import replacing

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


def keep_traces() -> None:
    """From now on, the cache also keeps the large programs as they were traced.

    JAX finds a compiled program by its text, which takes longer to trace than a small picture takes
    to draw. These are found by the package's source, JAX's settings and the arguments' types. That
    is enough only while nothing but the package's own code runs.
    """
    folder = jax.config.values["jax_compilation_cache_dir"]
    # JAX also takes the address of a bucket.
    if folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]:
        backend.jit_of_small_kernels = functools.partial(_keeping, Path(folder))


def _keeping(folder: Path, function: Callable, compiler_options: Any, **roles: Any) -> Callable:
    """`jax.jit`, by way of the folder. The `roles` name the static and the donated arguments."""
    jit = functools.partial(jax.jit, compiler_options=compiler_options)
    plain, donate = jit(function, **roles), roles["donate_argnames"]
    programs: dict[str, tuple] = {}

    def call(*arguments: Any, **named: Any) -> Any:
        given = dict(inspect.signature(function).bind(*arguments, **named).arguments)
        fixed = {name: given.pop(name) for name in roles["static_argnames"] if name in given}
        donated = {donate: given.pop(donate)} if donate else {}
        leaves, tree = jax.tree.flatten((donated, given))
        types = [(x.shape, str(x.dtype), x.weak_type) for x in map(jax.typeof, leaves)]
        if jax.device_count() > 1 or not (name := _name(function, fixed, tree, types)):
            return plain(*arguments, **named)

        def whole(*leaves: Any) -> Any:
            donated, given = jax.tree.unflatten(tree, leaves)
            return function(**fixed, **given, **donated)

        if name not in programs:
            exported, results = _exported(folder / name, whole, leaves)
            spent = range(len(jax.tree.leaves(donated)))

            def kept(*leaves: Any) -> list:
                return exported.call(*leaves)

            kept.__name__ = function.__name__
            programs[name] = jit(kept, donate_argnums=spent), results
        program, results = programs[name]
        return jax.tree.unflatten(results, program(*leaves))

    return call


def _name(function: Callable, *arguments: Any) -> str | None:
    """A file's name for a call, or None if it holds a function that has no name to be known by."""
    text = io.BytesIO()
    pickler = pickle.Pickler(text)
    # Equal values then give equal bytes, whether or not they are one object.
    pickler.fast = True
    try:
        pickler.dump((_versions(), jax.config.values, function.__module__, arguments))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return f"traced_{function.__name__}-{hashlib.sha256(text.getvalue()).hexdigest()}"


@functools.cache
def _versions() -> tuple:
    sources = b"".join(map(Path.read_bytes, sorted(Path(frame_jax.__file__).parent.rglob("*.py"))))
    others = map(importlib.metadata.version, ("jax", "jaxlib", "numpy", "optax"))
    return hashlib.sha256(sources).digest(), jax.default_backend(), *others


def _exported(path: Path, function: Callable, leaves: list) -> tuple[export.Exported, Any]:
    """A function that gives leaves, and their structure. It is traced only if it is not kept."""
    # A damaged file can fail in any way.
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            program, results = pickle.loads(content[32:])
            return export.deserialize(program), results
    trees = []

    def flat(*leaves: Any) -> list:
        results, tree = jax.tree.flatten(function(*leaves))
        trees.append(tree)
        return results

    program = export.export(jax.jit(flat))(*leaves).serialize()
    content = pickle.dumps((program, trees[0]))
    with contextlib.suppress(InputError, OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(hashlib.sha256(content).digest() + content)
    return export.deserialize(program), trees[0]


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
