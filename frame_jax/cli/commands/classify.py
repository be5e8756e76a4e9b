"""`frame-jax classify` and `frame-jax search`."""

from collections.abc import Iterator

import jax
import numpy as np

from frame_jax import tasks
from frame_jax._base import InputError
from frame_jax.cli import tables
from frame_jax.cli.command import Command, Flags, define_seed
from frame_jax.cli.files import check_spares
from frame_jax.cli.progress import reporting
from frame_jax.io.atomic import check_writable, expanded, shown
from frame_jax.io.models import load, save
from frame_jax.tasks.classification import METHODS
from frame_jax.tasks.descriptors import middle

_FLAGS = {
    "method": (METHODS, "The classifier."),
    "save": (str, "Where to save the classifier. Give that file as TRAIN_DIR to use it again."),
}


def _train(folder: str, values: Flags) -> tasks.Classifier:
    root = expanded(folder)
    examples: dict[str, list[np.ndarray]] = {}
    paths = [each for each in tables.pictures_in(root) if each.parent != root]
    for path, pixels in tables.readable(paths, middle):
        examples.setdefault(path.relative_to(root).parts[0], []).append(pixels)
    if len(examples) < 2:
        raise InputError(
            f"{shown(folder)} has {len(examples)} class(es); give two or more subfolders."
        )
    with reporting() as callback:
        key = jax.random.key(values.seed)
        return tasks.fit_classifier(key, examples, method=values.method, callback=callback)


def _classify(paths: list[str], values: Flags) -> None:
    """Names each image's texture, having learnt from one subfolder a class."""
    queries = [tables.read(path, middle) for path in paths[1:]]
    if values.save is not None:
        check_writable(values.save)
        check_spares(values.save, paths, "--save")
    classifier = load(paths[0]) if expanded(paths[0]).is_file() else _train(paths[0], values)
    if not isinstance(classifier, tasks.Classifier):
        raise InputError(f"{shown(paths[0])} is not a classifier; give a file made by --save.")
    if values["method"].present and values.method != classifier.method:
        raise InputError(f"the saved classifier's method is {classifier.method}; drop --method.")
    if values.save is not None:
        save(values.save, classifier)
    best = [next(iter(tasks.classify(classifier, each).items())) for each in queries]
    rows = [(tables.Name(path), *each) for path, each in zip(paths[1:], best, strict=True)]
    tables.print_csv(("path", "label", "probability"), rows)


def _search(paths: list[str], values: Flags) -> None:
    """Ranks a folder's pictures by likeness to the query."""
    query, found = tables.read(paths[0], middle), []

    def pictures() -> Iterator[np.ndarray]:
        for path, pixels in tables.readable(tables.pictures_in(paths[1]), middle):
            found.append(path)
            yield pixels

    distances = tasks.search(query, pictures())
    if not found:
        raise InputError(f"{shown(paths[1])} holds no pictures; give a folder of them.")
    rows = [(tables.Name(found[k]), distances[k]) for k in np.argsort(distances, kind="stable")]
    tables.print_csv(("path", "distance"), rows)


CLASSIFY = Command.of(_classify, "TRAIN_DIR IMAGE...", _FLAGS, define_seed)
SEARCH = Command.of(_search, "QUERY DIR")
