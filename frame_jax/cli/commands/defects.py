"""`frame-jax defects`."""

import functools
import io
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from frame_jax import tasks
from frame_jax._base import InputError
from frame_jax.cli import tables
from frame_jax.cli.command import Command, Flags, define_seed
from frame_jax.cli.files import check_spares, make_folder
from frame_jax.io.atomic import check_writable, expanded, replacing, shown
from frame_jax.io.models import load, save
from frame_jax.io.write import write_image
from frame_jax.tasks import overlays
from frame_jax.tasks.defects import SMALLEST_GOOD, SMALLEST_SIDE, check_rate
from frame_jax.tasks.wavelets import as_colours

_FLAGS = {
    "good": (str, "A good picture, a folder of them, or a detector from --save."),
    "false_alarms": (0.05, "The fraction of good pictures that may be called defective."),
    "save": (str, "Where to save the detector."),
}


def _detector(sources: list[Path], values: Flags) -> tasks.Detector:
    prepare = functools.partial(as_colours, smallest=SMALLEST_GOOD)
    if expanded(values.good).is_dir():
        good = [pixels for _, pixels in tables.readable(sources, prepare)]
    elif values.good.lower().endswith(".npz"):
        if not isinstance(saved := load(values.good), tasks.Detector):
            raise InputError(f"{shown(values.good)} is not a detector; give a file made by --save.")
        return saved
    else:
        good = [tables.read(values.good, prepare)]
    return tasks.fit_detector(jax.random.key(values.seed), good)


def _run(paths: list[str], values: Flags) -> None:
    """Scores each pixel by how unlike the good pictures it is."""
    if values.good is None:
        raise InputError("--good is missing; give a good picture, or a folder of them.")
    check_rate(values.false_alarms)
    prepare, folder = functools.partial(as_colours, smallest=SMALLEST_SIDE), expanded(values.out)
    good = expanded(values.good)
    sources = tables.pictures_in(values.good) if good.is_dir() else [good]
    if len({Path(path).stem.casefold() for path in paths}) < len(paths):
        raise InputError("two images have the same name, and so would their results; rename one.")
    outputs = [[folder / (Path(path).stem + x) for x in (".npy", ".png")] for path in paths]
    for path, own in zip(paths, outputs, strict=True):
        tables.read(path, prepare)
        for each in (each for each in own if each.exists()):
            check_spares(each, [*paths, *sources])
    if values.save is not None:
        check_writable(values.save)
        check_spares(values.save, [*paths, *sources], "--save")
    with make_folder(folder):
        detector = _detector(sources, values)
    if values.save is not None:
        save(values.save, detector)

    def rows() -> Iterator[tuple]:
        for path, (numbers, picture) in zip(paths, outputs, strict=True):
            image = tables.read(path, prepare)
            found = tasks.find_defects(detector, image, false_alarms=values.false_alarms)
            # Left to write a file itself, NumPy can overlook a disk that fills up.
            buffer = io.BytesIO()
            np.save(buffer, found.scores)
            with replacing(numbers) as file:
                file.write(buffer.getvalue())
            write_image(picture, overlays.defects(image, found.scores, found.threshold))
            yield tables.Name(path), found.score, found.is_defective

    tables.print_csv(("path", "score", "defective"), rows())


COMMAND = Command.of(_run, "IMAGE...", _FLAGS, define_seed, out="DIR")
