"""A subcommand with absl flags of its own, so that another's flag is a mistake, not ignored."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from absl import flags

from frame_jax._base import InputError
from frame_jax._signal.images import LARGEST_SIDE, as_shape, as_volume_shape
from frame_jax.cli import outputs
from frame_jax.cli.streams import say
from frame_jax.cli.words import normalised

Flags = flags.FlagValues
# For each flag's name, its kind and its help. See `define`.
Settings = Mapping[str, tuple[Any, str]]
FlagGroup = Settings | Callable[[Flags], None]
Run = Callable[[list[str], Flags], None]
# The pattern of what stands between the sides of a size.
TIMES = "[xX\u00d7]"


class Paths:
    """The kind of a flag that takes a path each time that it is given."""


class Whole(NamedTuple):
    """The kind of a flag that takes a whole number in a range."""

    default: int | None
    lower_bound: int
    upper_bound: int | None = None


SEED = {"seed": (Whole(0, 0, 2**32 - 1), "The same seed gives the same result.")}
_TYPES = {int: "integer", bool: "boolean", str: "string", Paths: "multi_string"}


@dataclasses.dataclass(frozen=True)
class Command:
    """One subcommand.

    Attributes:
        summary: What it does, in a line.
        operands: The names of its paths in the usage line. With `...` the last may be repeated,
            and in brackets it may be left out.
        out: The name of its `--out` in the usage line, or None if it only prints.
        flag_groups: Its other flags, as tables for `define` or as functions that define them.
        run: Does the work, given the paths and the flags.
        needs: Each other flag that must be given, with the name of its value in the usage line.
        instead: A flag that is work enough: with it, the last of the paths may be left out.
    """

    summary: str
    operands: str
    out: str | None
    flag_groups: Sequence[FlagGroup]
    run: Run
    needs: Mapping[str, str] = dataclasses.field(default_factory=dict)
    instead: str | None = None

    @classmethod
    def of(
        cls, run: Run, operands: str, *groups: FlagGroup, out: str | None = None, **others: Any
    ) -> "Command":
        """The subcommand that calls `run`, with the docstring of `run` as its summary."""
        return cls(run.__doc__ or "", operands, out, groups, run, **others)

    def flags(self) -> Flags:
        """Its flags, at their defaults."""
        values = Flags()
        if self.out is not None:
            define(values, {"out": (str, "Where to write the result. Also -o.")})
        for group in self.flag_groups:
            if callable(group):
                group(values)
            else:
                define(values, group)
        return values

    def execute(self, name: str, words: Sequence[str]) -> None:
        """Parses the words after the subcommand's name, then runs it or prints its help."""
        needs, values = {**self.needs, **({"out": self.out} if self.out else {})}, self.flags()
        usage = " ".join(["frame-jax", name, self.operands, *(f"--{x} {needs[x]}" for x in needs)])
        if {"--help", "-h", "--helpfull", "--helpshort"} & set(words):
            say(f"usage: {usage}\n\n{self.summary}\n")
            for flag in (values[each] for each in values):
                default = "" if flag.default is None else f" (default: {flag.default})"
                say(flags.text_wrap(f"--{flag.name}: {flag.help}{default}", 100, " " * 6, "  "))
            return
        try:
            paths = values([name, *normalised(words, values)])[1:]
        except flags.Error as error:
            raise InputError(f"{str(error).rstrip('.')}; see `frame-jax {name} --help`.") from None
        fewest = sum(not each.startswith("[") for each in self.operands.split())
        if self.instead and values[self.instead].value and len(paths) == fewest - 1:
            fewest, needs = fewest - 1, dict(self.needs)
        if len(paths) < fewest or (len(paths) > fewest and "..." not in self.operands):
            raise InputError(f"{len(paths)} paths were given; the usage is `{usage}`.")
        if missing := [flag for flag in needs if not values[flag].value]:
            raise InputError(f"--{missing[0]} is missing; the usage is `{usage}`.")
        outputs.flag_files += getattr(values, "specimen", None) or ()
        self.run(paths, values)


def define(values: Flags, settings: Settings) -> None:
    """Defines flags. A kind is a default, a type if there is no default, a `Whole`, or choices.

    The first of the choices is the default.
    """
    for name, (kind, text) in settings.items():
        if isinstance(kind, Whole):
            flags.DEFINE_integer(name, help=text, flag_values=values, **kind._asdict())
        elif isinstance(kind, tuple):
            flags.DEFINE_enum(name, kind[0], kind, text, flag_values=values)
        else:
            kind, default = (kind, None) if isinstance(kind, type) else (type(kind), kind)
            declare = getattr(flags, f"DEFINE_{_TYPES.get(kind, kind.__name__)}")
            declare(name, default, text, flag_values=values)


def parse_size(text: str, largest: int = LARGEST_SIDE) -> tuple[int, int]:
    """`(height, width)` from `N` or `WIDTHxHEIGHT`."""
    return as_shape(_sides(text, 2, "WIDTHxHEIGHT, such as 512 or 640x480"), largest)


def parse_volume_size(text: str) -> tuple[int, int, int]:
    """`(depth, height, width)` from `N` or `WIDTHxHEIGHTxDEPTH`."""
    return as_volume_shape(_sides(text, 3, "WIDTHxHEIGHTxDEPTH, such as 128 or 256x256x64"))


def _sides(text: str, count: int, form: str) -> list[int]:
    parts = [re.fullmatch(r"\s*(\d{1,99})\s*", each) for each in re.split(TIMES, text)]
    sides = [int(each[1]) if each else 0 for each in parts]
    if len(sides) not in (1, count) or not all(sides):
        raise InputError(f"--size is {text!r}; give N or {form}.")
    return sides[::-1] * (count // len(sides))
