"""The public names and flags only grow, and the release's files agree with the code."""

import re
import runpy
from pathlib import Path

import frame_jax as fj
from frame_jax.cli import main

ROOT = Path(__file__).parents[1]
REFERENCE = runpy.run_path(str(ROOT / "docs/reference.py"))


def test_nothing_that_was_promised_has_gone_and_nothing_new_is_unrecorded():
    promised = set(REFERENCE["SNAPSHOT"].read_text(encoding="utf-8").splitlines())
    offered = set(REFERENCE["promises"]())
    assert not promised - offered, "these break programs that were written against a release"
    assert not offered - promised, "if these are for good, run python docs/reference.py"


def test_the_reference_is_current():
    page = REFERENCE["PAGE"].read_text(encoding="utf-8")
    assert page == REFERENCE["page"](), "run python docs/reference.py"


def test_the_command_and_the_citation_give_the_version(capsys):
    assert main.main(["--version"]) == 0
    assert capsys.readouterr().out == f"{fj.__version__}\n"
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.search(r"^version: (.*)", citation, re.MULTILINE)[1] == fj.__version__
