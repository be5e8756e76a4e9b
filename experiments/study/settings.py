"""A study's settings, which are also its flags."""

import dataclasses
import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any, TypeVar

import jax
from absl import flags
from jaxtyping import PRNGKeyArray

from experiments.study import cluster
from frame_jax import InputError

S = TypeVar("S", bound="Settings")

_NUMBERS: dict[type, tuple[Any, str]] = {
    int: (numbers.Integral, "whole"),
    float: (numbers.Real, "finite"),
}


def flag(default: Any, text: str, *, choices: Collection[str] = ()) -> Any:
    """A field of `Settings`, or of a study's subclass.

    Args:
        default: Its type is that of the flag. A number is a count or a time, and must be above 0.
        text: The flag's help.
        choices: If given, the names that the flag may have or, if it is a tuple, may hold.
    """
    return dataclasses.field(default=default, metadata={"help": text, "choices": tuple(choices)})


def check_choice(what: str, name: object, choices: Collection[str]) -> None:
    """Raises `InputError` unless `name` is one of `choices`."""
    if name not in [*choices]:
        raise InputError(f"{what} cannot be {name!r}; choose from {', '.join(choices)}.")


def _check(field: dataclasses.Field, value: Any) -> None:
    """The rules of `flag`. They are not absl's validators, as `run` must apply them too."""
    if choices := field.metadata["choices"]:
        is_list = isinstance(field.default, tuple)
        for name in (value or ()) if is_list else [value]:
            check_choice(field.name, name, choices)
    if type(field.default) in _NUMBERS:
        kind, noun = _NUMBERS[type(field.default)]
        if isinstance(value, bool) or not (isinstance(value, kind) and 0 < value < math.inf):
            raise InputError(f"{field.name} is {value!r}; use a {noun} number above 0.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """What every study takes. From Python, nothing is written unless `out_dir` is given."""

    images: tuple[str, ...] = flag((), "Files or folders, with commas, to use as the textures.")
    seeds: int = flag(5, "How many times to repeat each run.")
    out_dir: str | None = flag(None, "Where to write the figures and the JSON file.")
    quick: bool = flag(False, "A small run, with at most 2 seeds, to see that it works.")
    full: bool = flag(False, "Lifts the time cap.")
    minutes: float = flag(15.0, "The time cap. A run that it cuts short has not converged.")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            _check(field, getattr(self, field.name))
        if self.quick and self.full:
            raise InputError("--quick and --full were both given; choose one.")
        paths = [self.images] if isinstance(self.images, str) else self.images
        object.__setattr__(self, "images", tuple(map(str, paths)))
        if self.out_dir is not None:
            object.__setattr__(self, "out_dir", str(self.out_dir))
        if self.quick:
            object.__setattr__(self, "seeds", min(self.seeds, 2))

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
    for field in dataclasses.fields(kind):
        define = definers.get(type(field.default), flags.DEFINE_string)
        default = "out" if field.name == "out_dir" else field.default
        default = list(default) if isinstance(default, tuple) else default
        define(field.name, default, field.metadata["help"], flag_values=values)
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
    return kind(**{field.name: given[field.name] for field in dataclasses.fields(kind)})
