"""`frame-jax defects`."""

import contextlib
import functools
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np
from PIL import Image, PngImagePlugin

from frame_jax import tasks
from frame_jax._base import InputError, warn
from frame_jax._signal.pictures import Picture
from frame_jax.cli import tables
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader
from frame_jax.cli.folders import pictures_in
from frame_jax.cli.outputs import check_outputs, make_folder
from frame_jax.io.atomic import expanded, replacing, shown
from frame_jax.io.models import load, save
from frame_jax.io.write import write_png
from frame_jax.tasks import overlays
from frame_jax.tasks.defects.detector import as_judged, check_rate, judge
from frame_jax.tasks.defects.fitting import Good, from_good
from frame_jax.tasks.pictures import as_colours

_SUFFIXES = ".npy", ".png"
_MARK = "Software", "frame-jax defects"


def _is_result(path: Path) -> bool:
    """Whether a file is an overlay that this command has marked as its own, or its scores."""
    with contextlib.suppress(Exception), Image.open(path.with_suffix(".png")) as overlay:
        return path.suffix in _SUFFIXES and overlay.info.get(_MARK[0]) == _MARK[1]
    return False


def _good_pictures(good: list[Path]) -> list[Path]:
    """The pictures of those of the paths that are folders, without earlier results."""
    learnt = []
    for folder in filter(Path.is_dir, good):
        found = pictures_in(folder)
        if results := set(filter(_is_result, found)):
            what = f"{len(results)} file(s) in {shown(folder)}, such as {shown(min(results))}"
            warn(f"passed over {what}, as results of this command.")
        learnt += [each for each in found if each not in results]
    return learnt


def _write_overlay(path: Path, overlay: np.ndarray, source: Picture) -> None:
    text = PngImagePlugin.PngInfo()
    text.add_text(*_MARK)
    write_png(path, Image.fromarray(overlay), overlays.metadata_for(source), pnginfo=text)


def _detector(
    files: list[Path], in_folders: list[Path], reader: Reader, seed: int
) -> tasks.Detector:
    for path in filter(zipfile.is_zipfile, filter(Path.is_file, files)):
        if len(files) > 1 or in_folders:
            raise InputError(f"{shown(path)} is already learnt; give it as the only --good.")
        if not isinstance(saved := load(path), tasks.Detector):
            raise InputError(f"{shown(path)} is not a detector; give a file made by --save.")
        return saved

    def summary(path: Path) -> Callable[[Picture], Good]:
        # A pipe can be read only once.
        again = functools.partial(reader.picture, path) if path.is_file() else None
        return functools.partial(Good.of, again=again)

    good = {shown(path): reader.prepared(path, summary(path)) for path in files}
    for path in in_folders:
        good |= {shown(path): own for _, own in reader.readable([path], summary(path))}
    return from_good(jax.random.key(seed), good)


def run(paths: list[str], values: Flags) -> None:
    check_rate(values.false_alarms)
    good, folder = [*map(expanded, values.good)], expanded(values.out or ".")
    in_folders, reader = _good_pictures(good), Reader((), values.specimen)
    if len({Path(path).stem.casefold() for path in paths}) < len(paths):
        raise InputError("two images have the same name, and so would their results; rename one.")
    outputs = [[folder / (Path(path).stem + x) for x in _SUFFIXES] for path in paths]
    for path in paths:
        with warnings.catch_warnings(action="ignore"):
            reader.prepared(path, as_colours)
    with make_folder(folder):
        written = [each for pair in outputs for each in pair]
        check_outputs([*paths, *good, *in_folders], out=written, save=values.save)
        detector = _detector([x for x in good if not x.is_dir()], in_folders, reader, values.seed)
        # A picture that the detector cannot judge is found before the table begins.
        for path in paths:
            reader.prepared(path, functools.partial(as_judged, detector))
    if values.save is not None:
        save(values.save, detector)

    def rows() -> Iterator[tuple]:
        for path, (numbers, picture) in zip(paths, outputs, strict=True):
            with warnings.catch_warnings(action="ignore"):
                source = reader.picture(path)
                image = as_judged(detector, source)
            found = judge(detector, image, source.missing, values.false_alarms)
            # Left to write a file itself, NumPy can overlook a disk that fills up.
            buffer = io.BytesIO()
            np.save(buffer, found.scores)
            with replacing(numbers) as file:
                file.write(buffer.getvalue())
            overlay = overlays.defects(image, found.scores, found.threshold)
            _write_overlay(picture, overlay, source)
            yield tables.Name(path), found.score, found.is_defective

    tables.print_csv(("path", "score", "defective"), rows())
