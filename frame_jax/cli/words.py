"""Brings a command line, as people type one, to the form that absl reads."""

import collections
import glob
import os
from collections.abc import Sequence
from pathlib import Path

from absl import flags

from frame_jax._plain.errors import InputError, warn

# The files that any command may read: those that hold flags, and the masks of its specimens.
flag_files: list[str] = []


def normalised(words: Sequence[str], values: flags.FlagValues) -> list[str]:
    """The flags as `--name=value`, then `--`, and then the paths.

    Hyphens and underscores are alike in a flag's name and in its choices, and `-o` is `--out`. A
    flag that takes several values keeps all of its repeats. Any other keeps the last, and warns.

    Raises:
        InputError: If a flag that needs a value is followed by another flag.
    """
    after = zip(["", *words], words, strict=False)
    flag_files[:] = [
        word if before.lstrip("-") == "flagfile" else word.partition("=")[2]
        for before, word in after
        if "flagfile" in (before.lstrip("-"), word.lstrip("-").partition("=")[0])
    ]
    rest, others = collections.deque(values.read_flags_from_files(list(words))), []
    given: dict[str, list[str]] = collections.defaultdict(list)
    # Each run of paths, with the flag that comes before it.
    runs: list[tuple[str, list[str]]] = [("", [])]
    while rest:
        word = rest.popleft()
        if word == "--":
            runs.append(("", [*rest]))
            break
        if word == "-" or not word.startswith("-"):
            runs[-1][1].append(word)
            continue
        name, (_, has_value, value) = _name(word, values), word.partition("=")
        runs.append((name, []))
        if name not in values or values[name].boolean:
            others.append(f"--{name}{has_value}{value}")
            continue
        if not has_value:
            if not rest or _is_flag(rest[0], values):
                raise InputError(f"{word} has no value; give one after it.")
            value = rest.popleft()
        choices = getattr(values[name].parser, "enum_values", ())
        given[name].append(plain if (plain := value.replace("-", "_")) in choices else value)
        runs[-1] = (f"{name}={value}", [])
    paths = _paths(runs, given, values)
    spelt = (word for name in given for word in _spelt(values[name], given[name]))
    return [*others, *spelt, "--", *paths]


def _name(word: str, values: flags.FlagValues) -> str:
    name = word.partition("=")[0].lstrip("-").replace("-", "_")
    if name.startswith("no_") and name[3:] in values:
        return f"no{name[3:]}"
    return "out" if name == "o" else name


def _is_flag(word: str, values: flags.FlagValues) -> bool:
    return word.startswith("--") or (word.startswith("-") and _name(word, values) in values)


def _spelt(flag: flags.Flag, given: list[str]) -> list[str]:
    if isinstance(flag.parser, flags.ListParser):
        given = [",".join(filter(None, given))]
    elif not isinstance(flag, flags.MultiFlag) and len(set(given)) > 1:
        warn(f"--{flag.name} takes one value; the last, {given[-1]}, counts.")
    return [f"--{flag.name}={each}" for each in given]


def _paths(runs: list, given: dict[str, list[str]], values: flags.FlagValues) -> list[str]:
    """The paths, less those that a pattern such as `--good good/*.png` put after a flag's value."""
    paths: list[str] = []
    total = sum(len(run) for _, run in runs)
    for flag, run in runs:
        name, _, value = flag.partition("=")
        if run and name in given and isinstance(values[name], flags.MultiFlag):
            count = 0 if Path(value).is_dir() else _count_alike(Path(value), run, bool(paths))
            only_saves = "save" in given and "out" not in given
            is_spare = count < total or name in ("xy", "xz", "yz") or only_saves
            if count and is_spare and _is_expansion([value, *run[:count]]):
                given[name] += run[:count]
                run, total = run[count:], total - count
                warn(f"took the {count} file(s) after --{name} {value} for --{name} too.")
            elif count > 1 or 0 < count < total:
                warn(f"only {value} is taken for --{name}; for more, repeat the flag.")
        paths += run
    return paths


def _is_expansion(paths: list[str]) -> bool:
    """Whether the paths are all that some pattern with stars matches, as a shell would give."""
    if len({len(Path(each).parts) for each in paths}) > 1:
        return False

    def pattern(names: tuple[str, ...]) -> str:
        shared = os.path.commonprefix
        start, end = shared(names), shared([each[::-1] for each in names])
        rest = "*" + glob.escape(end[: min(map(len, names)) - len(start)][::-1])
        return glob.escape(start) + rest * (len(set(names)) > 1)

    parts = map(pattern, zip(*(Path(each).parts for each in paths), strict=True))
    return {*map(Path, glob.glob(str(Path(*parts))))} == {*map(Path, paths)}  # noqa: PTH207


def _count_alike(first: Path, run: list[str], may_be_deep: bool) -> int:
    """How many of the run, from its start, are in the folder of `first`, or else in a sibling."""
    for count, each in enumerate(map(Path, run)):
        is_deep = may_be_deep and len(first.parts) > 2 and each.parent.parent == first.parent.parent
        if first.suffix.lower() == ".npz" or not (each.parent == first.parent or is_deep):
            return count
    return len(run)
