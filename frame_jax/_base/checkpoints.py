"""What the checkpoints of every kind of fit share."""

import dataclasses
import hashlib
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base.errors import InputError
from frame_jax._signal.exemplars import Exemplars
from frame_jax.filters.kernels import Filter


class Resumable:
    """A fit between two steps. It has a `fingerprint`, and `fj.save` and `fj.load` take it."""


def check_resume(resume: Any, kind: type, digest: str) -> None:
    """Raises `InputError` unless `resume` is None, or a `kind` with that fingerprint."""
    if resume is not None and (
        not isinstance(resume, kind) or vars(resume)["fingerprint"] != digest
    ):
        raise InputError(
            "the checkpoint is of another fit; use the same exemplars, seed and options, "
            "or another checkpoint file."
        )


def fingerprint(key: PRNGKeyArray, exemplars: Exemplars, *settings: object) -> str:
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

    add((jax.random.key_data(key), exemplars.images, exemplars.valid, *settings))
    return digest.hexdigest()


def _is_default(value: object, field: dataclasses.Field) -> bool:
    return not isinstance(value, np.ndarray | jax.Array) and value == field.default
