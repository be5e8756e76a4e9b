"""Checks the arrays of a saved model against the shapes in its class's annotations."""

import dataclasses
from typing import Any, get_args

import jax
import numpy as np

from frame_jax._plain.errors import InputError


def check_arrays(owner: str, *parts: Any, **known: int) -> dict[str, int]:
    """Checks each dataclass field that has an annotation such as `Float[Array, "2 channels"]`.

    The array must have that kind of type and those axes, and be finite. Only an axis that
    is `known` to be empty may be. Axes with the same name must have the same length in all the
    parts. An optional array may be None.

    Args:
        owner: What the error message calls the model.
        *parts: Dataclasses. Fields with other annotations are passed over.
        **known: The lengths that some of the axes must have.

    Returns:
        The length of each axis, by its name.

    Raises:
        InputError: If an array does not fit.
    """
    for part in parts:
        for field in dataclasses.fields(part):
            array, (kind, *others) = getattr(part, field.name), get_args(field.type) or [field.type]
            if not hasattr(kind, "dim_str") or (array is None and type(None) in others):
                continue
            subject = f"the {owner}'s array '{field.name}'"
            if not _fits(array, kind, known):
                raise InputError(f"{subject} has the wrong shape or type; fit it again.")
            if not np.isfinite(array).all():
                raise InputError(f"{subject} has NaN or infinite values; fit it again.")
    return known


def _fits(array: Any, kind: Any, known: dict[str, int]) -> bool:
    """Whether the array fits the annotation. The lengths of new axes are added to `known`."""
    axes = kind.dim_str.split()
    if not isinstance(array, jax.Array | np.ndarray) or array.dtype.name not in kind.dtypes:
        return False
    return array.ndim == len(axes) and all(
        length == (int(axis) if axis.isdigit() else known.setdefault(axis, length or 1))
        for axis, length in zip(axes, array.shape, strict=True)
    )
