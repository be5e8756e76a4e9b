"""`frame-jax classify` and `frame-jax search`."""

import hashlib
import itertools
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from frame_jax import tasks
from frame_jax._base import InputError, warn
from frame_jax.cli import tables
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader
from frame_jax.cli.folders import is_hidden, pictures_in
from frame_jax.cli.outputs import check_outputs
from frame_jax.cli.progress import reporting
from frame_jax.io.atomic import expanded, shown
from frame_jax.io.models import load, save
from frame_jax.tasks.classification import as_query, from_subjects, ranked, subject
from frame_jax.tasks.description import Index, of_middle


def _train(root: Path, paths: list[Path], values: Flags) -> tasks.Classifier:
    def label(path: Path) -> str:
        return path.relative_to(root).parts[0]

    paths = [each for each in paths if each.parent != root]
    if (count := len({*map(label, paths)})) < 2:
        raise InputError(f"{shown(root)} has {count} class(es); give two or more subfolders.")
    subjects = Reader((), values.specimen).readable(paths, subject)
    groups = itertools.groupby(subjects, lambda pair: label(pair[0]))
    classes = ((name, ((shown(x), own) for x, own in group)) for name, group in groups)
    with reporting() as callback:
        key = jax.random.key(values.seed)
        classifier = from_subjects(key, classes, count, values.method, callback)
    for each in sorted(root.iterdir()):
        if each.is_dir() and not is_hidden(each) and each.name not in classifier.labels:
            warn(f"{shown(each)} has no readable picture, so is no class.")
    return classifier


def _saved(path: str, values: Flags) -> tasks.Classifier:
    if not isinstance(classifier := load(path), tasks.Classifier):
        raise InputError(f"{shown(path)} is not a classifier; give a file made by --save.")
    if values["method"].present and values.method != classifier.method:
        raise InputError(f"the saved classifier's method is {classifier.method}; drop --method.")
    return classifier


def run(paths: list[str], values: Flags) -> None:
    source = expanded(paths[0])
    saved = _saved(paths[0], values) if source.is_file() else None
    # The images come first, so that a fault in one is found before the long work.
    reader, method = Reader(paths[1:] if saved else (), values.specimen), saved or values.method
    queries = [reader.prepared(x, lambda y: as_query(subject(y), method)) for x in paths[1:]]
    training = [] if saved else pictures_in(paths[0])
    check_outputs([*paths, *training], save=values.save)
    classifier = saved or _train(source, training, values)
    if values.save is not None:
        save(values.save, classifier)
    named = zip(queries, map(shown, paths[1:]), strict=True)
    best = [next(iter(ranked(classifier, *each).items())) for each in named]
    rows = [(tables.Name(path), *each) for path, each in zip(paths[1:], best, strict=True)]
    tables.print_csv(("path", "label", "probability"), rows)


def _digest(path: Path) -> str | None:
    """A file's content names it in an index. Its name, size and date could be another's too."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _indexed(paths: list[Path], file: str) -> Iterator[tuple[Path, np.ndarray]]:
    """Each picture's descriptor, from the index where it has one. The index is then updated."""
    try:
        old = load(file) if expanded(file).exists() else Index.of({})
    except InputError:
        old = None
    if not isinstance(old, Index):
        raise InputError(f"{shown(file)} is not a whole index; delete it, or give another --index.")
    digests = {path: _digest(path) for path in paths}
    wanted = {*digests.values()}
    known = {x: own for x, own in zip(old.digests, old.descriptors, strict=True) if x in wanted}
    try:
        for path, digest in digests.items():
            if digest in known:
                yield path, known[digest]
                continue
            for _, own in Reader().readable([path], of_middle):
                # The file may have been replaced since.
                if digest is not None and _digest(path) == digest:
                    known[digest] = own
                yield path, own
    finally:
        # The work of an interrupted run is kept too.
        if known and known.keys() != {*old.digests}:
            try:
                save(file, Index.of(known))
            except InputError as error:
                warn(f"the index is not updated: {error}")


def search(paths: list[str], values: Flags) -> None:
    query = Reader(paths[:1], values.specimen).prepared(paths[0], of_middle)
    files, is_kept = pictures_in(paths[1]), values.index is not None
    found = _indexed(files, values.index) if is_kept else Reader().readable(files, of_middle)
    rows = [(tables.Name(path), np.linalg.norm(own - query)) for path, own in found]
    if not rows:
        raise InputError(f"{shown(paths[1])} holds no pictures; give a folder of them.")
    tables.print_csv(("path", "distance"), sorted(rows, key=lambda row: row[1]))
