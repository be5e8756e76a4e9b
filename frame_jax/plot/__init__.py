"""Figures. This is the only part of the library that loads matplotlib."""

import pkgutil
from typing import Any

import jax
from jaxtyping import ArrayLike
from matplotlib.figure import Figure

from frame_jax import api
from frame_jax._base import History
from frame_jax._base.registry import family_of
from frame_jax._signal.images import as_image
from frame_jax.api import Model
from frame_jax.plot.planes import normal

__all__ = ["explain", "normal"]


def explain(
    model: Model, *, history: History | None = None, sample: ArrayLike | None = None
) -> Figure:
    """A figure of what a model has learnt, beside a sample.

    Args:
        model: Any fitted or loaded model.
        history: From its `fit`, to show how that converged.
        sample: The picture to show and to compare with the model; by default a new sample.
    """
    draw: Any = family_of(model, "explain").explain
    if sample is None:
        sample = api.sample(jax.random.key(0), model, sample_shape(model))
    draw = pkgutil.resolve_name(draw) if isinstance(draw, str) else draw
    return draw(model, history, as_image(sample, model.channels))


def sample_shape(model: Model) -> tuple[int, int]:
    """The size of the sample in a figure."""
    return (1, 256) if model.shape[0] == 1 else (192, 192)
