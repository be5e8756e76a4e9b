"""A command's outputs: checked before any work, against all that it reads, and then written."""

import contextlib
import os
import stat
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from frame_jax._base import InputError
from frame_jax._signal.encodings import widened
from frame_jax._signal.modes import encoding_of
from frame_jax.cli import cluster
from frame_jax.cli.streams import say
from frame_jax.cli.words import flag_files
from frame_jax.io.atomic import PathLike, check_writable, expanded, replacing, shown
from frame_jax.io.write import check_image_path


def check_outputs(reads: Iterable[PathLike | None], **writes: PathLike | list | None) -> None:
    """Raises `InputError` unless each output is writable, and is no input and no other output.

    Args:
        reads: Every file, or folder of slices, that the command reads. None stands for
            a flag that was not given.
        **writes: For each flag, its path, a list of the paths that it gives rise to, or None.
    """
    given = [expanded(path) for path in (*reads, *flag_files) if path]
    slices = [each for path in given for each in path.glob("*[0-9]*")]
    taken = {_identity(path): (None, path) for path in (*slices, *given)}
    for flag, paths in writes.items():
        for path in paths if isinstance(paths, list) else [] if paths is None else [paths]:
            check_writable(path)
            if (identity := _identity(path)) is None:
                continue
            if identity in taken:
                other, old = taken[identity]
                whose = f", which --{other} writes" if other else ""
                raise InputError(
                    f"--{flag} would overwrite {shown(old)}{whose}; choose another path."
                )
            taken[identity] = flag, path  # type: ignore[assignment]


def check_suffix(flag: str, path: str | None, *suffixes: str) -> None:
    """Raises `InputError` if a flag's path is given, and ends in none of those."""
    if path is not None and Path(path).suffix.lower() not in suffixes:
        cause = f"--{flag} is {shown(path)}, with the wrong extension"
        raise InputError(f"{cause}; end its name with {' or '.join(suffixes)}.")


def output_type(path: PathLike, source: Any, shape: Sequence[int] = (1, 1)) -> str:
    """Checks that a file can hold what a model or exemplars give, and gives its type."""
    own = encoding_of(source)
    limits = tuple(widened(np.array(source.value_range), own))
    return check_image_path(path, source.channels, own.dtype, value_range=limits, shape=shape)


def deliver(write: Callable[..., None], path: PathLike, *arguments: Any, **named: Any) -> None:
    """Calls `write(path, ...)` and prints the path. In a cluster, only the leader does."""
    if cluster.is_leader():
        write(path, *arguments, **named)
        say(path)


def write_figure(path: PathLike, figure: Any) -> None:
    """Writes a matplotlib figure atomically, in the format that its extension names."""
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())


@contextlib.contextmanager
def make_folder(folder: Path) -> Iterator[None]:
    """Makes a folder for results, and takes what it made away again if the work inside fails."""
    new = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"cannot make the folder {shown(folder)}: {error.strerror}"
        raise InputError(f"{problem}; choose another --out.") from None
    try:
        yield
    except BaseException:
        with contextlib.suppress(OSError):
            for each in new:
                each.rmdir()
        raise


def numbered_paths(path: str, count: int) -> list[str]:
    """The paths of `count` samples: the path itself for one, and otherwise numbered from 0."""
    if count == 1:
        return [path]
    out, digits = Path(path), len(str(count - 1))
    return [str(out.with_stem(f"{out.stem}_{k:0{digits}}")) for k in range(count)]


def _identity(path: PathLike) -> Hashable:
    """The same for every name of one file. None for a stream, which holds nothing to lose."""
    try:
        found = expanded(path).stat()
    except OSError:
        return os.path.normcase(os.path.realpath(expanded(path)))
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
