"""Figures. This is the only part of the library that loads matplotlib."""

import functools
import pkgutil
from typing import Any

import jax
from jaxtyping import ArrayLike
from matplotlib.figure import Figure

from frame_jax import api
from frame_jax._base import History
from frame_jax._plain.registry import family_of, takes
from frame_jax._signal.images import as_image
from frame_jax.api import Model
from frame_jax.plot import phases
from frame_jax.plot.planes import normal

__all__ = ["explain", "normal"]


def explain(
    model: Model,
    *,
    history: History | None = None,
    sample: ArrayLike | None = None,
    steps: int | None = None,
) -> Figure:
    """A figure of what a model has learnt, beside a sample.

    For a discrete field or a continuous model, it also shows whether the model holds its texture.
    Four small chains of `fj.diagnose` run with the potentials frozen, and get a verdict in words.

    Args:
        model: Any fitted or loaded model.
        history: From its `fit`, to show how that converged.
        sample: The picture to show and to compare with the model; by default a new sample.
        steps: The length of the frozen chains, at least 10. By default it is 300 sweeps of a field,
            or 60 steps of a continuous model's sampler. With 0 they are left out.
    """
    family_of(model, "explain")
    key = jax.random.key(0)
    found = phases.find(key, model, steps)
    sample = api.sample(key, model, sample_shape(model)) if sample is None else sample
    return figure_of(model, history, sample, found)


def figure_of(
    model: Model, history: History | None, sample: ArrayLike, found: phases.Phases | None
) -> Figure:
    """The figure of `explain`, given the sample and the frozen chains."""
    draw: Any = family_of(model, "explain").explain
    draw = pkgutil.resolve_name(draw) if isinstance(draw, str) else draw
    if found is not None and takes(draw, "chains"):
        draw = functools.partial(draw, chains=functools.partial(phases.show, phases=found))
    return draw(model, history, as_image(sample, model.channels))


def sample_shape(model: Model) -> tuple[int, int]:
    """The size of the sample in a figure."""
    return (1, 256) if model.shape[0] == 1 else (192, 192)
