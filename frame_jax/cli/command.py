"""A subcommand with absl flags of its own, so that another's flag is a mistake, not ignored."""

import collections
import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from absl import flags

from frame_jax._plain.errors import InputError
from frame_jax._plain.methods import CHECKPOINT
from frame_jax._plain.registry import Method, registered, takes
from frame_jax.cli.streams import say
from frame_jax.cli.words import flag_files, normalised

Flags = flags.FlagValues
# For each flag's name, its kind and its help. See `define`.
Settings = Mapping[str, tuple[Any, str]]
FlagGroup = Settings | Callable[[Flags], None]
# The pattern of what stands between the sides of a size.
TIMES = "[xX\u00d7]"


class Paths:
    """The kind of a flag that takes a path each time that it is given."""


class Whole(NamedTuple):
    """The kind of a flag that takes a whole number in a range."""

    default: int | None
    lower_bound: int
    upper_bound: int | None = None


_FORMS = {
    2: "WIDTHxHEIGHT, such as 512 or 640x480",
    3: "WIDTHxHEIGHTxDEPTH, such as 128 or 256x256x64",
}
_TYPES = {int: "integer", bool: "boolean", str: "string", Paths: "multi_string"}


@dataclasses.dataclass(frozen=True)
class Command:
    """One subcommand.

    Attributes:
        summary: What it does, in a line.
        usage: Its paths, and then the flags that must be given, each with the name of its value.
            With `...` the last path may be repeated, and in brackets it may be left out.
        flag_groups: Its flags other than `--out`, as tables for `define` or as functions that
            define them.
        run: The `module:function`, in `commands`, that takes the paths and the flags. By default it
            is `run`, in the module of the command's name.
        instead: A flag that is work enough: with it, the last of the paths may be left out.
        axes: The number of sides in its `--size`.
    """

    summary: str
    usage: str
    flag_groups: Sequence[FlagGroup] = ()
    run: str | None = None
    instead: str | None = None
    axes: int = 2

    @property
    def operands(self) -> str:
        """The names of its paths."""
        return self.usage.partition(" --")[0]

    def flags(self) -> Flags:
        """Its flags, at their defaults."""
        values = Flags()
        if "--out" in self.usage:
            define(values, {"out": (str, "Where to write the result. Also -o.")})
        for group in self.flag_groups:
            if callable(group):
                group(values)
            else:
                define(values, group)
        return values

    def parse(self, name: str, words: Sequence[str]) -> tuple[list[str], Flags] | None:
        """The paths and the flags in the words after its name, or None if it printed its help."""
        usage, values = f"frame-jax {name} {self.usage}", self.flags()
        if {"--help", "-h", "--helpfull", "--helpshort"} & set(words):
            say(f"usage: {usage}\n\n{self.summary}\n")
            for flag in (values[each] for each in values):
                default = "" if flag.default is None else f" (default: {flag.default})"
                # The help says itself what may be repeated. absl adds that after a semicolon.
                text = flag.help.partition(";\n")[0]
                say(flags.text_wrap(f"--{flag.name}: {text}{default}", 100, " " * 6, "  "))
            return None
        try:
            paths = values([name, *normalised(words, values)])[1:]
        except flags.Error as error:
            raise InputError(f"{str(error).rstrip('.')}; see `frame-jax {name} --help`.") from None
        fewest = sum(not each.startswith("[") for each in self.operands.split())
        needs = re.findall(r"--(\w+)", self.usage)
        if self.instead and values[self.instead].value and len(paths) == fewest - 1:
            fewest, needs = fewest - 1, [flag for flag in needs if flag != "out"]
        if len(paths) < fewest or (len(paths) > fewest and "..." not in self.operands):
            raise InputError(f"{len(paths)} paths were given; the usage is `{usage}`.")
        if missing := [flag for flag in needs if not values[flag].value]:
            raise InputError(f"--{missing[0]} is missing; the usage is `{usage}`.")
        flag_files.extend(getattr(values, "specimen", None) or ())
        if getattr(values, "size", None) is not None:
            sides_in(values.size, self.axes)
        return paths, values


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


def define_methods(
    values: Flags, *, classic: bool = False, suits: Callable[[str], bool] = bool
) -> None:
    """Defines `--method`, and the flags of the methods that keep a model or, if `classic`, all.

    Only the methods whose names the command `suits` are offered.
    """
    methods = {name: method for name, method in registered(Method).items() if suits(name)}
    default = "multiscale" if "multiscale" in methods else min(methods)
    flags.DEFINE_enum("method", default, sorted(methods), "The model.", flag_values=values)
    # The others stay as choices, so that they get a message that names the command for them.
    working = [name for name in sorted(methods) if classic or methods[name].options]
    values["method"].help = f"The model: {', '.join(working)}."
    kinds: dict[str, Any] = {}
    users: dict[str, dict[str, list[str]]] = collections.defaultdict(dict)
    for name, method in methods.items():
        for flag, (kind, text) in settings_of(method).items() if classic or method.options else ():
            if kinds.setdefault(flag, kind) != kind:
                raise InputError(f"the method {name} gives --{flag} another kind; rename it.")
            users[flag].setdefault(text, []).append(name)
    for flag, kind in kinds.items():
        text = " ".join(f"{', '.join(names)}: {own}" for own, names in users[flag].items())
        define(values, {flag: (kind, text)})


def settings_of(method: Method) -> dict[str, tuple[Any, str]]:
    """A method's flags."""
    resumes = callable(method.fit) and takes(method.fit, "resume")
    return {**method.settings, **(CHECKPOINT if resumes else {})}


def sides_in(text: str, count: int) -> list[int]:
    """The sides that a `--size` gives, in the order of an array's axes."""
    parts = [re.fullmatch(r"\s*(\d{1,99})\s*", each) for each in re.split(TIMES, text)]
    sides = [int(each[1]) if each else 0 for each in parts]
    if len(sides) not in (1, count) or not all(sides):
        raise InputError(f"--size is {text!r}; give N or {_FORMS[count]}.")
    return sides[::-1] * (count // len(sides))
