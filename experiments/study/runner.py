"""Runs a study, from Python or from the command line."""

import dataclasses
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import jax
from matplotlib.figure import Figure

from frame_jax import InputError
from frame_jax.cli import cache

from . import files, textures
from .clock import Clock, OutOfTimeError
from .results import Numbers, Results
from .settings import Settings, define_flags, parse


@dataclasses.dataclass(frozen=True)
class Study:
    """One study.

    Attributes:
        name: That of its module and its files.
        description: The top of its `--help`.
        measure: Does the work. It loops with `Clock.each`, and returns what it has by then.
        draw: Makes the figures from those numbers.
        summarise: States the findings from those numbers, a line each.
        settings: `Settings`, or a subclass with flags of the study's own.
    """

    name: str
    description: str | None
    measure: Callable[[Any, Clock], Numbers]
    draw: Callable[[Numbers], dict[str, Figure]]
    summarise: Callable[[Numbers], list[str]]
    settings: type[Settings] = Settings

    def run(self, settings: Settings | None = None, **changes: Any) -> Results:
        """Runs the study, and writes its files if there is an `out_dir`.

        Args:
            settings: By default, those of the command line with no flags, less `out_dir`.
            **changes: Fields to set in them, as in `run(quick=True)`.
        """
        given = settings.given() if settings else {}
        known = self.settings().values()
        if unknown := [name for name in changes if name not in known]:
            raise TypeError(f"{self.name} takes no {unknown[0]!r}; use one of {', '.join(known)}.")
        settings = self.settings(**given | changes)
        folder = None if settings.out_dir is None else files.as_path(settings.out_dir)
        if folder is not None:
            files.check_writable(folder / f"{self.name}.json")
        cache.spare_memory_maps()
        clock = Clock(math.inf if settings.full else 60 * settings.minutes)
        try:
            with textures.recording() as done:
                numbers = self.measure(settings, clock)
        except OutOfTimeError:
            numbers = {}
        seconds = clock.elapsed
        summary, figures = (self.summarise(numbers), self.draw(numbers)) if numbers else ([], {})
        summary = [f"{name} was {'; '.join(x)}." for name, x in done.items() if x] + summary
        if clock.cut_short:
            parts = ", ".join(clock.cut_short)
            summary = [f"Not converged: the time cap cut short {parts}; use --full.", *summary]
        results = Results(self.name, settings, numbers, summary, figures, clock.cut_short, seconds)
        if folder is not None and jax.process_index() == 0:
            results.write(folder)
        return results

    def main(self, argv: Sequence[str] | None = None) -> NoReturn:
        """Runs a command line, and exits with its status."""
        words = sys.argv[1:] if argv is None else argv
        sys.exit(self.command(words, f"python -m experiments.{self.name}"))

    def command(self, words: Sequence[str], program: str) -> int:
        """Runs a `program`'s flags, and gives the exit status. A mistake gets 2, and one line."""
        if {"--help", "-h", "--helpfull", "--helpshort"} & set(words):
            print(f"usage: {program} [flags]\n\n{self.description}")
            print(define_flags(self.settings).get_help().split(":\n", 1)[1].split("\n\nabsl")[0])
            return 0
        try:
            results = self.run(parse(self.settings, words))
        except InputError as error:
            print(f"{self.name}: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        if jax.process_index() == 0:
            print(*results.summary, sep="\n")
            place, seconds = Path(str(results.settings.out_dir), self.name), results.seconds
            print(f"Took {seconds:.0f} s. Wrote {place}.json and its figures.", file=sys.stderr)
        return 0
