"""The one rule for which pictures a folder holds, and work on each of them in turn."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from frame_jax._base import InputError, warn
from frame_jax.cli.command import Flags
from frame_jax.cli.outputs import check_outputs, make_folder, numbered_paths
from frame_jax.cli.streams import note
from frame_jax.io.atomic import PathLike, expanded, shown
from frame_jax.io.encoders import FORMATS
from frame_jax.io.read import has_signature

# A file with one of these is meant as a picture, so it is named if it cannot be read.
_SUFFIXES = {*FORMATS, ".avif", ".dds", ".gif", ".hdr", ".heic", ".jxl", ".pbm"}


def for_each(run: Callable[[str], None], paths: list[str], values: Flags) -> None:
    """Runs a command on each picture, with `--out` set to its namesake in that folder.

    Raises:
        InputError: At once if a result would overwrite an input or another result. At the end if
            some pictures failed, each of which is named when it does.
    """
    if getattr(values, "checkpoint", None):
        raise InputError("one --checkpoint cannot serve several fits; drop it, or --each.")
    folder, jobs = expanded(values.out), []
    for path in map(expanded, paths):
        # The results of an earlier run may lie inside a folder of inputs.
        is_inside = path.resolve() in folder.resolve().parents
        for each in pictures_in(path) if path.is_dir() else [path]:
            name = each.relative_to(path) if path.is_dir() else Path(each.name)
            name = name if name.suffix.lower() in FORMATS else name.with_name(f"{name.name}.tif")
            if not (is_inside and each.resolve().is_relative_to(folder.resolve())):
                jobs.append((each, folder / name))
    if not jobs:
        raise InputError(f"{shown(paths[0])} holds no picture; check the path.")
    others = [getattr(values, flag, None) for flag in ("init", "model")]
    inputs, failed = [*(x for x, _ in jobs), *others, *(getattr(values, "exemplar", None) or ())], 0
    with contextlib.ExitStack() as stack:
        for parent in sorted({out.parent for _, out in jobs}):
            stack.enter_context(make_folder(parent))
        count = getattr(values, "count", 1)
        check_outputs(inputs, out=[x for _, out in jobs for x in numbered_paths(str(out), count)])
        for source, out in jobs:
            values["out"].value = str(out)
            try:
                run(str(source))
            except InputError as error:
                failed += 1
                note(f"skipped {shown(source)}: {error}")
        if failed:
            raise InputError(f"{failed} of {len(jobs)} pictures failed; each is named above.")


def pictures_in(folder: PathLike) -> list[Path]:
    """The pictures in a folder and below, in order, by their extension or else by their content.

    Links are followed. Hidden files and folders are passed over.
    """
    root = expanded(folder)
    if not root.is_dir():
        raise InputError(f"{shown(folder)} is not a folder; check the path.")
    return sorted(_walk(root, ()))


def is_hidden(path: Path) -> bool:
    """Whether a file manager or an archiver made it for itself."""
    return path.name.startswith((".", "__MACOSX"))


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    # A link to a folder that holds the link would never end.
    if any(each.is_relative_to(folder.resolve()) for each in above):
        return
    try:
        for path in folder.iterdir():
            if is_hidden(path):
                continue
            if path.is_dir():
                yield from _walk(path, (*above, folder.resolve()))
            elif not path.exists():
                warn(f"skipped {shown(path)}, a link that leads nowhere.")
            elif path.is_file() and (path.suffix.lower() in _SUFFIXES or has_signature(path)):
                yield path
    except OSError as error:
        warn(f"skipped {shown(folder)}: {error.strerror}.")
