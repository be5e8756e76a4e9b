"""A study's settings, which are also its flags."""

import dataclasses
import math
import numbers
import os
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeVar, get_args

import jax
import numpy as np
from absl import flags
from jaxtyping import PRNGKeyArray

from frame_jax import InputError

from . import cluster

S = TypeVar("S", bound="Settings")

_NUMBERS: dict[type, tuple[Any, str]] = {
    int: (numbers.Integral, "whole"),
    float: (numbers.Real, "finite"),
}


def flag(
    default: Any,
    text: str,
    *,
    quick: Any = None,
    full: Any = None,
    choices: Collection[str] = (),
    least: float | None = None,
    most: float = math.inf,
    or_empty: bool = False,
) -> Any:
    """A field of `Settings`, or of a study's subclass.

    A field annotated as a tuple is a list: its flag takes values with commas, and `run` takes one
    value or a sequence.

    Args:
        default: The value if the user gives none, or gives None. Its type is that of the flag.
        text: The flag's help.
        quick: The default under `--quick`, if that differs. A value that is given always wins.
        full: The default under `--full`, if that differs.
        choices: If given, the names that the flag may have or, if it is a list, may hold.
        least: The lowest number allowed. Without it, a number must be above 0.
        most: The highest number allowed.
        or_empty: Whether a list may be empty although its default is not.
    """
    sizes = {size: x for size, x in (("quick", quick), ("full", full)) if x is not None}
    rules = dict(default=default, help=text, sizes=sizes, choices=choices)
    rules |= dict(least=least, most=most, or_empty=or_empty)
    return dataclasses.field(default=None if sizes else default, metadata=rules)


def check_choice(what: str, name: object, choices: Collection[str]) -> None:
    """Raises `InputError` unless `name` is one of `choices`."""
    if name not in [*choices]:
        raise InputError(f"{what} cannot be {name!r}; choose from {', '.join(choices)}.")


def _flags(kind: Any) -> list[dataclasses.Field]:
    return [field for field in dataclasses.fields(kind) if field.metadata]


def _type_of_one(field: dataclasses.Field) -> type:
    """The type of the flag's value or, if it is a list, of each value."""
    default = field.metadata["default"]
    return get_args(field.type)[0] if isinstance(default, tuple) else type(default)


def _checked(field: dataclasses.Field, value: Any) -> Any:
    """The rules of `flag`. They are not absl's validators, as `run` must apply them too."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    default = field.metadata["default"]
    if not isinstance(default, tuple):
        return _checked_one(field, value, "is")
    several = isinstance(value, Iterable) and not isinstance(value, str)
    values = tuple(_checked_one(field, x, "holds") for x in (value if several else [value]))
    if default and not (values or field.metadata["or_empty"]):
        raise InputError(f"{field.name} is empty; give at least one value, such as {default[0]}.")
    # A name that is repeated is harmless, but results are listed by their numbers.
    if _type_of_one(field) in _NUMBERS and len(set(values)) < len(values):
        raise InputError(f"{field.name} is {values}; give each value once.")
    return values


def _checked_one(field: dataclasses.Field, value: Any, verb: str) -> Any:
    if choices := field.metadata["choices"]:
        check_choice(field.name, value, choices)
    own = _type_of_one(field)
    if own not in _NUMBERS:
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    (kind, noun), least, most = _NUMBERS[own], field.metadata["least"], field.metadata["most"]
    is_number = isinstance(value, kind) and not isinstance(value, bool) and math.isfinite(value)
    if is_number and (value > 0 if least is None else value >= least) and value <= most:
        return own(value)
    bounds = "above 0" if least is None else f"of at least {least:g}"
    bounds += f" and at most {most:g}" if most < math.inf else ""
    raise InputError(f"{field.name} {verb} {value!r}; use a {noun} number {bounds}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """What every study takes. From Python, nothing is written unless `out_dir` is given."""

    images: tuple[str, ...] = flag((), "Files or folders, with commas, to use as the textures.")
    seeds: int = flag(5, "How many times to repeat each run.", quick=2)
    out_dir: str | None = flag(None, "Where to write the figures and the JSON file.")
    quick: bool = flag(False, "Smaller defaults, to see that the study works.")
    full: bool = flag(False, "Lifts the time cap, and raises some defaults to the paper's.")
    minutes: float = flag(15.0, "The time cap. A run that it cuts short has not converged.")
    # The defaults that depend on `quick` and `full`. A copy of the settings chooses them again.
    _chosen: tuple = dataclasses.field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        earlier, chosen = dict(self._chosen), {}
        size = "quick" if self.quick else "full" if self.full else None
        for field in _flags(self):
            value, rules = getattr(self, field.name), field.metadata
            value = None if value is None else _checked(field, value)
            if value is None or value == earlier.get(field.name):
                value = rules["sizes"].get(size, rules["default"])
                if rules["sizes"]:
                    chosen[field.name] = value
            object.__setattr__(self, field.name, value)
        object.__setattr__(self, "_chosen", tuple(chosen.items()))
        if self.quick and self.full:
            raise InputError("--quick and --full were both given; choose one.")
        object.__setattr__(self, "images", tuple(map(str, self.images)))
        if self.out_dir is not None:
            object.__setattr__(self, "out_dir", str(self.out_dir))

    def values(self) -> dict[str, Any]:
        """The value of each flag."""
        return {field.name: getattr(self, field.name) for field in _flags(self)}

    def given(self) -> dict[str, Any]:
        """The flags that the user set, or at least set to other values than their defaults."""
        defaults = {x.name: x.metadata["default"] for x in _flags(self) if not x.metadata["sizes"]}
        defaults |= dict(self._chosen)
        return {name: x for name, x in self.values().items() if (name, x) not in defaults.items()}

    def refuse(self, names: Collection[str], reason: str) -> None:
        """Raises `InputError` if one of these flags was given, as it could have no effect."""
        for name in self.given():
            if name in names:
                raise InputError(f"--{name} {reason}, or drop --{name}.")

    def keys(self) -> PRNGKeyArray:
        """One key for each seed. More seeds leave the first keys as they were."""
        return jax.vmap(jax.random.key)(jax.numpy.arange(self.seeds))


def define_flags(kind: type[Settings]) -> flags.FlagValues:
    """A flag for each field, in a set of their own, so that studies can share a process."""
    values = flags.FlagValues()
    definers: dict[type, Any] = {
        bool: flags.DEFINE_bool,
        int: flags.DEFINE_integer,
        float: flags.DEFINE_float,
        tuple: flags.DEFINE_list,
    }
    for field in _flags(kind):
        rules = field.metadata
        define = definers.get(type(rules["default"]), flags.DEFINE_string)
        default, text = "out" if field.name == "out_dir" else field.default, rules["help"]
        if rules["choices"]:
            text += f" Choose from {', '.join(rules['choices'])}."
        if rules["sizes"]:
            others = "".join(f"; with --{size}: {_text(x)}" for size, x in rules["sizes"].items())
            text += f" (default: {_text(rules['default'])}{others})"
        default = _text(default) if isinstance(default, tuple) else default
        define(field.name, default, text, flag_values=values)
    cluster.define_flags(values)
    return values


def parse(kind: type[S], words: Sequence[str]) -> S:
    """The settings that a command line asks for. It joins the cluster that the line names."""
    values = define_flags(kind)
    try:
        extra = values(["study", *words])[1:]
    except flags.Error as error:
        raise InputError(f"{str(error).rstrip('.')}; see --help.") from None
    if extra:
        raise InputError(f"{extra[0]!r} is not a flag; give textures as --images=A,B.")
    cluster.join(values)
    given = values.flag_values_dict()
    for field in _flags(kind):
        if isinstance(given[field.name], list) and _type_of_one(field) in _NUMBERS:
            given[field.name] = [_number(_type_of_one(field), x) for x in given[field.name]]
    return kind(**{field.name: given[field.name] for field in _flags(kind)})


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _number(kind: type, word: str) -> Any:
    """A word that is no such number stays a word, which `Settings` then refuses."""
    try:
        return kind(word)
    except ValueError:
        return word
