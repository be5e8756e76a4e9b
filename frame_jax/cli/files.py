"""The files that several subcommands read."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from frame_jax._base import InputError
from frame_jax._base.registry import find_family
from frame_jax._signal.exemplars import Exemplars, prepare
from frame_jax._signal.pictures import Picture, stored_type
from frame_jax.api import Model
from frame_jax.io.atomic import shown
from frame_jax.io.models import load
from frame_jax.io.read import read_picture


def read_texture(path: str) -> Picture:
    """Reads a picture to draw from. It has alpha only if its file says so, as `.npy` cannot."""
    picture = read_picture(path)
    metadata = dataclasses.replace(picture.metadata, has_alpha=bool(picture.metadata.has_alpha))
    return dataclasses.replace(picture, metadata=metadata)


def read_exemplars(paths: Sequence[str]) -> Exemplars:
    """Reads and checks exemplars. A fault is blamed on its file."""
    return as_exemplars([read_texture(path) for path in paths], paths)


def as_exemplars(pictures: Sequence[Picture], paths: Sequence[str]) -> Exemplars:
    """`read_exemplars`, for pictures that have been read. The type is that of the files."""
    name = stored_type(np.result_type(*(each.pixels for each in pictures)))
    return dataclasses.replace(prepare(pictures, None, [*map(shown, paths)]), dtype=name)


def read_model(path: str) -> Model:
    """Loads a model, and refuses a checkpoint."""
    model = load(path)
    if hasattr(model, "fingerprint"):
        raise InputError(f"{shown(path)} is a checkpoint; run its `fit` again to finish the model.")
    if hasattr(model, "maps"):
        raise InputError(f"{shown(path)} is a material; give it to `frame-jax material`.")
    if find_family(model) is None or not hasattr(model, "value_range"):
        raise InputError(f"{shown(path)} is not a model of a texture; give a file made by `fit`.")
    return model
