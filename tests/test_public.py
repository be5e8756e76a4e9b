"""What was promised stays, and the release's files agree with the code."""

import inspect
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


def test_the_tables_of_what_is_promised_name_only_what_exists():
    for path, names in (REFERENCE["_BUILT"] | REFERENCE["_INTERNAL"]).items():
        kind = eval(path)
        assert {*names.split()} <= {*dir(kind), *inspect.signature(kind).parameters}, path


def test_the_reference_is_current():
    paths = [REFERENCE["INDEX"], *REFERENCE["FOLDER"].glob("*.md")]
    stored, wanted = {x: x.read_text(encoding="utf-8") for x in paths}, REFERENCE["pages"]()
    stale = sorted(x.name for x in stored | wanted if stored.get(x) != wanted.get(x))
    assert not stale, "run python docs/reference.py"


def test_the_docstrings_describe_every_argument_and_attribute_and_no_others():
    assert REFERENCE["all_faults"]() == []


def test_a_missing_or_a_spare_description_is_found():
    def blur(key, image, sigma):
        """Blurs an image as the paper does.

        Args:
            image: The image.
            radius: The radius.
        """

    @fj.pytree
    class Model:
        """A model.

        Attributes:
            gone: A former attribute.
        """

        __module__ = "frame_jax.example"
        weights: float

        def scaled(self, factor):
            """The model with larger weights."""

    assert [*REFERENCE["faults"]("blur", blur), *REFERENCE["faults"]("Model", Model)] == [
        'blur says "the paper"; say which, as in "the FRAME paper"',
        "blur does not describe `sigma`",
        "blur describes `radius`, which it does not have",
        "Model does not describe `weights`",
        "Model describes `gone`, which it does not have",
        "Model.scaled does not describe `factor`",
    ]


def test_a_page_keeps_equations_and_gives_defaults_and_the_types_in_a_model():
    pages = {path.name: text for path, text in REFERENCE["pages"]().items()}
    assert (
        "```text\nloss = W(pixels) + sum over the octaves and the statistics"
        in pages["multiscale.md"]
    )
    assert "- **`reach`** (int from 1 to 128; default `40`): The largest" in pages["nested.md"]
    assert "[`Octave`](types.md#octave)" in pages["multiscale.md"]
    assert "- **`textons`** (array `(textons, size)`): The mean" in pages["types.md"]


def test_the_links_of_the_reference_lead_to_headings():
    for path, text in REFERENCE["pages"]().items():
        for target, part in re.findall(r"\]\(([\w./-]+\.md|(?=#))#?([\w-]*)\)", text):
            other = (path.parent / target).read_text(encoding="utf-8") if target else text
            anchors = map(REFERENCE["anchor"], re.findall(r"^#+ (.*)", other, re.MULTILINE))
            assert part in ["", *anchors], f"{path.name} links to {target}#{part}"


def test_the_command_and_the_citation_give_the_version(capsys):
    assert main.main(["--version"]) == 0
    assert capsys.readouterr().out == f"{fj.__version__}\n"
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.search(r"^version: (.*)", citation, re.MULTILINE)[1] == fj.__version__
