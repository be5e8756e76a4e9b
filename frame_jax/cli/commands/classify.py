"""`frame-jax classify` and `frame-jax search`."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from frame_jax import tasks
from frame_jax._base import InputError
from frame_jax._signal.pictures import Metadata, Picture
from frame_jax.cli import tables
from frame_jax.cli.command import Command, Flags, define_seed
from frame_jax.cli.folders import is_hidden, pictures_in
from frame_jax.cli.outputs import check_outputs
from frame_jax.cli.progress import reporting
from frame_jax.io.atomic import expanded, shown
from frame_jax.io.models import load, save
from frame_jax.tasks.classification import METHODS, Subject, from_subjects, ranked, subject
from frame_jax.tasks.descriptors import middle

_FLAGS = {
    "method": (METHODS, "The classifier."),
    "save": (str, "Where to save the classifier, with or without IMAGE. It can be a TRAIN_DIR."),
}


def _train(root: Path, paths: list[Path], values: Flags) -> tasks.Classifier:
    examples: dict[str, dict[str, Subject]] = {}
    for path, own in tables.readable([each for each in paths if each.parent != root], subject):
        examples.setdefault(path.relative_to(root).parts[0], {})[shown(path)] = own
    if len(examples) < 2:
        found = f"{shown(root)} has {len(examples)} class(es)"
        raise InputError(f"{found}; give two or more subfolders.")
    for each in sorted(root.iterdir()):
        if each.is_dir() and not is_hidden(each) and each.name not in examples:
            warnings.warn(f"{shown(each)} has no readable picture, so is no class.", stacklevel=1)
    with reporting() as callback:
        key = jax.random.key(values.seed)
        return from_subjects(key, examples, values.method, callback)


def _classify(paths: list[str], values: Flags) -> None:
    """Names each image's texture, having learnt from one subfolder a class."""
    queries = [tables.read(path, subject) for path in paths[1:]]
    source = expanded(paths[0])
    training = [] if source.is_file() else pictures_in(paths[0])
    check_outputs([*paths, *training], save=values.save)
    classifier = load(source) if source.is_file() else _train(source, training, values)
    if not isinstance(classifier, tasks.Classifier):
        raise InputError(f"{shown(paths[0])} is not a classifier; give a file made by --save.")
    if values["method"].present and values.method != classifier.method:
        raise InputError(f"the saved classifier's method is {classifier.method}; drop --method.")
    if values.save is not None:
        save(values.save, classifier)
    named = zip(queries, map(shown, paths[1:]), strict=True)
    best = [next(iter(ranked(classifier, *each).items())) for each in named]
    rows = [(tables.Name(path), *each) for path, each in zip(paths[1:], best, strict=True)]
    tables.print_csv(("path", "label", "probability"), rows)


def _middle(picture: Picture) -> Picture:
    return Picture(middle(picture), Metadata(has_alpha=False))


def _search(paths: list[str], values: Flags) -> None:
    """Ranks a folder's pictures by likeness to the query."""
    query, found = tables.read(paths[0], _middle), []

    def pictures() -> Iterator[Picture]:
        for path, pixels in tables.readable(pictures_in(paths[1]), _middle):
            found.append(path)
            yield pixels

    distances = tasks.search(query, pictures())
    if not found:
        raise InputError(f"{shown(paths[1])} holds no pictures; give a folder of them.")
    rows = [(tables.Name(found[k]), distances[k]) for k in np.argsort(distances, kind="stable")]
    tables.print_csv(("path", "distance"), rows)


CLASSIFY = Command.of(_classify, "TRAIN_DIR IMAGE...", _FLAGS, define_seed, instead="save")
SEARCH = Command.of(_search, "QUERY DIR")
