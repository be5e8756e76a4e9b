"""Frozen dataclasses that JAX can trace, that print briefly, and whose arrays can be checked."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform, get_args

import jax
import numpy as np

from frame_jax._plain.errors import InputError

T = TypeVar("T")

_MOST_ITEMS_SHOWN = 6


def static(**options: Any) -> Any:
    """A field of a `pytree` that is part of its structure: hashable, and never traced.

    Args:
        **options: Keyword arguments of `dataclasses.field`, such as `default`.

    Returns:
        A dataclass field, to be assigned in the body of the class.
    """
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Makes a class a frozen dataclass that `jit`, `vmap` and `grad` can take.

    It prints as a summary, with the type and the shape of each array.

    Args:
        cls: A class with annotated fields, as for `dataclasses.dataclass`. Declare with `static`
            each field that does not hold arrays.

    Returns:
        The same class, so that this function can be used as a decorator.
    """
    if "__repr__" not in vars(cls):
        cls.__repr__ = _summary  # type: ignore[assignment]
    kind: Any = dataclasses.dataclass(frozen=True, eq=False)(cls)
    fields = [each for each in dataclasses.fields(kind) if each.init]
    statics = [each.name for each in fields if each.metadata.get("static")]
    arrays = [each.name for each in fields if each.name not in statics]

    # `register_dataclass` takes two classes with the same fields for one structure. A class that
    # is defined again, as in a notebook, would then at times run the program of the earlier one.
    def flatten(tree: Any) -> tuple[list, tuple]:
        return [getattr(tree, x) for x in arrays], (kind, *(getattr(tree, x) for x in statics))

    def with_keys(tree: Any) -> tuple[list, tuple]:
        children, structure = flatten(tree)
        return [*zip(map(jax.tree_util.GetAttrKey, arrays), children, strict=True)], structure

    def unflatten(structure: Any, children: Any) -> Any:
        return kind(**dict(zip(statics + arrays, (*structure[1:], *children), strict=True)))

    jax.tree_util.register_pytree_with_keys(kind, with_keys, unflatten, flatten)
    return kind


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


def _summary(tree: Any) -> str:
    parts = (f"{x.name}={_brief(getattr(tree, x.name))}" for x in dataclasses.fields(tree))
    return f"{type(tree).__name__}({', '.join(parts)})"


def _brief(value: Any) -> str:
    if dataclasses.is_dataclass(value):
        return f"<{type(value).__name__}>"
    if isinstance(value, tuple):
        rest = len(value) - _MOST_ITEMS_SHOWN
        parts = [*map(_brief, value[:_MOST_ITEMS_SHOWN])] + [f"and {rest} more"] * (rest > 0)
        return f"({', '.join(parts)})"
    if isinstance(value, np.ndarray | jax.Array):
        return f"{value.dtype}{list(value.shape)}" if value.ndim else str(value)
    return repr(value)
