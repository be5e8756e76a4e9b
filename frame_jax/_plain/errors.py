"""The error and the warning for a user's mistake, and the checks that many modules share."""

import dataclasses
import math
import numbers
import sys
import textwrap
import warnings
from collections.abc import Collection
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np


class InputError(ValueError):
    """A bad argument, image or file.

    It is a `ValueError`. Its message is one line, which gives the cause and then the fix.
    """


def warn(message: str) -> None:
    """Gives a warning, which points to the caller's own line however deep in the package it is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("frame_jax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def brief(value: object) -> str:
    """A value as a message shows it: an array by its shape, and anything else cut short."""
    if shape := getattr(value, "shape", ()):
        return f"an array of shape {shape}"
    return textwrap.shorten(repr(value), 80, placeholder=" ...")


def check_integer(name: str, value: object, low: int, high: int | None = None) -> None:
    """Raises `InputError` unless `value` is a whole number from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or int(value) < low or (high is not None and int(value) > high):  # type: ignore[call-overload]
        allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} is {brief(value)}; use a whole number {allowed}.")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raises `InputError` unless `value` is one of `choices`."""
    if getattr(value, "shape", ()) or value not in choices:
        raise InputError(f"{name} is {brief(value)}; use one of {', '.join(map(repr, choices))}.")


def as_names(name: str, value: object, choices: Collection[str]) -> tuple[str, ...]:
    """One of `choices`, or a list of them, as a tuple."""
    names = tuple(value) if isinstance(value, list | tuple) else (value,)
    for each in names:
        check_choice(name, each, [*choices])
    return names  # type: ignore[return-value]


def check_kind(name: str, value: object, kind: type, module: str) -> None:
    """Raises `InputError` unless `value` is a `kind`, which is public in that module."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}; give a `{module}.{kind.__name__}`.")


def check_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Raises `InputError` unless `value` is a finite number above 0."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if real else math.nan  # type: ignore[arg-type]
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        allowed = "of at least 0" if or_zero else "above 0"
        raise InputError(f"{name} is {brief(value)}; use a finite number {allowed}.")


def check_fields(options: Any) -> None:
    """Raises `InputError` unless each field of a dataclass is what its annotation says.

    An `int` is at least 1, an `Annotated[int, low, high]` has those bounds, and a `float` is finite
    and at least 0. A `bool` or a `Literal` is one of its values. `X | None` may be None. Fields of
    other types are left to the caller.
    """
    for field in dataclasses.fields(options):
        name, value, kind = field.name, getattr(options, field.name), field.type
        if type(None) in get_args(kind):
            kind = None if value is None else get_args(kind)[0]
        if kind is bool or get_origin(kind) is Literal:
            check_choice(name, value, get_args(kind) or (False, True))
        elif kind is int or get_origin(kind) is Annotated:
            check_integer(name, value, *get_args(kind)[1:] or [1])
        elif kind is float:
            check_positive(name, value, or_zero=True)


def check_ranges(owner: str, **parts: tuple[Any, Any, Any]) -> None:
    """Raises `InputError` unless each `(values, low, high)` of a model is in its range."""
    for name, (values, low, high) in parts.items():
        array = np.asarray(values)
        if array.dtype.kind not in "iuf" or not ((low <= array) & (array <= high)).all():
            raise InputError(f"the {owner} has impossible values in its {name}; fit it again.")
