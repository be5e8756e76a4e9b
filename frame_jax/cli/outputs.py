"""The plan of a command's outputs, held against all that it reads before any work."""

import contextlib
import os
import stat
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path

from frame_jax._base import InputError
from frame_jax.cli.words import flag_files
from frame_jax.io.atomic import PathLike, check_writable, expanded, shown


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
