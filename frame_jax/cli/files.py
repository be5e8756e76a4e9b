"""The files that several subcommands read and write."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from frame_jax._base import InputError
from frame_jax._base.registry import find_family
from frame_jax._signal.exemplars import prepare
from frame_jax.api import Model
from frame_jax.io.atomic import shown
from frame_jax.io.models import load
from frame_jax.io.picture import Picture
from frame_jax.io.read import read_picture


@dataclasses.dataclass(frozen=True)
class ExemplarFiles:
    """Exemplars as read, ready for a `fit`.

    Attributes:
        images: The pixels, as stored.
        valid: Masks for `fit`, or None to let it treat the last of 2 or 4 channels as alpha.
        dtype: The type that output should have.
        has_alpha: Whether the last channel is alpha.
        value_range: The lowest and highest value that will be learnt.
    """

    images: list[np.ndarray]
    valid: list[np.ndarray] | None
    dtype: str
    has_alpha: bool
    value_range: tuple[float, float]


def read_exemplars(paths: Sequence[str]) -> ExemplarFiles:
    """Reads and checks exemplars. A fault is blamed on its file."""
    return describe([read_picture(path) for path in paths], paths)


def describe(pictures: Sequence[Picture], paths: Sequence[str]) -> ExemplarFiles:
    """`read_exemplars`, for pictures that have been read."""
    images = [each.pixels for each in pictures]
    channels = [each.shape[2] for each in images]
    if len(set(channels)) > 1:
        found = ", ".join(f"{shown(x)} has {n}" for x, n in zip(paths, channels, strict=True))
        raise InputError(f"the exemplars differ in channels ({found}); convert them to one mode.")
    has_alpha = all(each.has_alpha for each in pictures)
    valid = None if has_alpha else [np.ones(each.shape[:2], bool) for each in images]
    ends = []
    for place, path in enumerate(paths):
        try:
            clean = prepare(images[place], None if valid is None else valid[place]).images[0]
        except InputError as error:
            raise InputError(f"{shown(path)}: {error}") from None
        ends += [float(clean.min()), float(clean.max())]
    dtype = np.result_type(*images)
    name = dtype.name if dtype.kind in "iu" and dtype.itemsize <= 2 else "float32"
    name = "uint8" if dtype.kind == "b" else name
    return ExemplarFiles(images, valid, name, has_alpha, (min(ends), max(ends)))


def read_model(path: str) -> Model:
    """Loads a model, and refuses a checkpoint."""
    model = load(path)
    if hasattr(model, "fingerprint"):
        raise InputError(f"{shown(path)} is a checkpoint; run its `fit` again to finish the model.")
    if find_family(model) is None or not hasattr(model, "value_range"):
        raise InputError(f"{shown(path)} is not a model of a texture; give a file made by `fit`.")
    return model
