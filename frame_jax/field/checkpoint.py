"""Where a FRAME fit stands: all that it needs to go on as if never stopped."""

import dataclasses
import hashlib
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax.exemplars import Exemplars
from frame_jax.field.model import Model
from frame_jax.field.options import Options
from frame_jax.filters.kernels import Filter
from frame_jax.pytrees import pytree, static


@pytree
class Checkpoint:
    """A fit between two learning steps. `fj.save` and `fj.load` take it as they do a model.

    Attributes:
        learner: The arrays of the learner's state, other than its model.
        potentials: The present potentials.
        mean: Their mean over the steps that are averaged, so far.
        log: For each step so far, the distance of each chosen filter; NaN for those to come.
        histograms: The chains' histograms at the last step.
        pick_distances: Each chosen filter's distance when it was picked; NaN if it was given.
        chosen: The places of the chosen filters among the candidates.
        stage_steps: Steps taken since the last pick, or since the final stage began.
        stage_over: Whether that stage has ended.
        is_final: Whether pursuit has ended.
        fingerprint: A digest of the fit's key, exemplars and options.
    """

    learner: tuple[np.ndarray, ...]
    potentials: np.ndarray
    mean: np.ndarray
    log: np.ndarray
    histograms: np.ndarray
    pick_distances: np.ndarray
    chosen: tuple[int, ...] = static()
    stage_steps: int = static()
    stage_over: bool = static()
    is_final: bool = static()
    fingerprint: str = static()


def fingerprint(
    key: PRNGKeyArray, exemplars: Exemplars, options: Options, earlier: Model | None
) -> str:
    """A digest of what decides a fit. Optimisers and schedules count only as being present."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, Filter):
            add(value.kernel)
        elif dataclasses.is_dataclass(value):
            for field in dataclasses.fields(value):
                # Leaving defaults out keeps old checkpoints valid when an option is added.
                if not _is_default(own := getattr(value, field.name), field):
                    add((field.name, own))
        elif isinstance(value, tuple | list):
            for each in value:
                add(each)
        elif isinstance(value, np.ndarray | jax.Array):
            add(value.shape)
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(b"function" if callable(value) else f"{value};".encode())

    add((jax.random.key_data(key), exemplars.images, exemplars.valid, options, earlier))
    return digest.hexdigest()


def _is_default(value: object, field: dataclasses.Field) -> bool:
    return not isinstance(value, np.ndarray | jax.Array) and value == field.default
