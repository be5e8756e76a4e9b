"""The paths that a study is given, and the files that it writes."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import frame_jax as fj


def as_path(path: str | os.PathLike[str]) -> Path:
    """The path with `~` expanded, which a shell does not do in `--flag=~/name`."""
    name = os.fspath(path)
    if not name or "\0" in name:
        raise fj.InputError(f"{name!r} is not a path; give that of a file or a folder.")
    # Path.expanduser raises on a name such as "~draft", which this leaves alone.
    return Path(os.path.expanduser(name))  # noqa: PTH111


def check_writable(path: Path) -> None:
    """Makes the folder of `path`, and raises `InputError` now if `write` would do so later."""
    with _draft_of(path):
        pass


def write(path: Path, content: bytes) -> None:
    """Writes a file whole or not at all, so that a run that is stopped leaves no half of one."""
    with _draft_of(path) as draft:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path.resolve())


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """A name on the file system of `path`, from which one rename completes the file."""
    fix = "choose another --out_dir"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A rename would replace a file that its owner has protected.
        if path.exists() and not (path.is_file() and path.stat().st_mode & 0o222):
            raise fj.InputError(f"cannot write {path}: it is read-only, or not a file; {fix}.")
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=path.resolve().parent) as folder:
            yield Path(folder, "draft")
    except OSError as error:
        raise fj.InputError(f"cannot write in {path.parent}: {error.strerror}; {fix}.") from None
