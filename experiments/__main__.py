"""`frame-jax study`, and `python -m experiments`: runs the study that is named, or lists them."""

import ast
import importlib
import sys
from collections.abc import Sequence
from pathlib import Path


def summaries() -> dict[str, str]:
    """The first line of each study's description. They are read as text, which needs no JAX."""
    sources = {
        x.stem: x.read_text("utf-8") for x in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    }
    return {
        name: str(ast.get_docstring(ast.parse(source))).splitlines()[0]
        for name, source in sources.items()
        if "\nSTUDY = " in source
    }


def main(words: Sequence[str], program: str) -> int:
    """Runs the words after the name of the `program`, and gives the exit status."""
    known = summaries()
    if not words or words[0] in ("--help", "-h"):
        print(f"usage: {program} NAME [flags]    (`{program} NAME --help` lists its flags)\n")
        print(*(f"  {name:<17} {summary}" for name, summary in known.items()), sep="\n")
        return 0
    if (name := words[0]) not in known:
        fix = f"start with one of {', '.join(known)}"
        print(f"{program}: {name!r} is not a study; {fix}.", file=sys.stderr)
        return 2
    study = importlib.import_module(f".{name}", __package__).STUDY
    return study.command(words[1:], f"{program} {name}")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:], "python -m experiments"))
