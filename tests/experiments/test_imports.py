"""The experiments and the notebooks use only the names that docs/api.md lists."""

import ast
import json
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SECTIONS = runpy.run_path(str(ROOT / "docs/reference.py"))["sections"]()
MODULES = {re.sub("^fj", "frame_jax", title): members for title, members in SECTIONS.items()}
MEMBERS = {f"{module}.{name}" for module, members in MODULES.items() for name in members}
MEMBERS.add("frame_jax.__version__")
EXCEPTIONS = {
    # It describes each picture once. The public functions would do so for each of its 40 fits.
    "experiments/benchmarks/classify_accuracy.py": "frame_jax.tasks.",
    # It fits a constant of the segmenter, from the steps of the segmenter's own merging.
    "experiments/benchmarks/segment_tuning.py": "frame_jax.tasks.segmentation",
    # Like the commands, these programs drop JAX's caches before Linux runs out of memory maps.
    "experiments/benchmarks/__init__.py": "frame_jax.cli.cache",
    "experiments/study/runner.py": "frame_jax.cli.cache",
}


def code_of(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        return text
    cells = [each for each in json.loads(text)["cells"] if each["cell_type"] == "code"]
    lines = [line for each in cells for line in each["source"] if not line.startswith("%")]
    return "\n".join(line.removesuffix("\n") for line in lines)


def library_names(code):
    """The full name of all that the code imports from the library, or reaches by attributes."""
    nodes, names, bound = [*ast.walk(ast.parse(code))], set(), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for each in node.names:
                names.add(prefix + each.name)
                # `import a.b` binds only `a`.
                name = each.name if each.asname else each.name.split(".")[0]
                bound[each.asname or name] = prefix + name
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, rest = ast.unparse(node).split(".", 1)
            if first in bound and re.fullmatch(r"[\w.]+", rest):
                names.add(f"{bound[first]}.{rest}")
    return {name for name in names if name.split(".")[0] == "frame_jax"}


def is_public(name):
    """Whether it is a public module, one of its members, or a plain attribute of a member."""
    if name.startswith("frame_jax.studies."):
        return "._" not in name
    return name in MODULES or any(re.fullmatch(rf"{x}(\.[^_.]\w*)*", name) for x in MEMBERS)


def private_names(code):
    return {name for name in library_names(code) if not is_public(name)}


def test_no_experiment_or_notebook_uses_a_private_name():
    patterns = "experiments/**/*.py", "colab/*.py", "colab/*.ipynb"
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    codes = {path.relative_to(ROOT).as_posix(): code_of(path) for path in paths}
    assert "frame_jax.plot.explain" in library_names(codes["colab/frame_step_by_step.ipynb"])
    found = {file: names for file, code in codes.items() if (names := private_names(code))}
    for file, prefix in EXCEPTIONS.items():
        assert all(name.startswith(prefix) for name in found.pop(file))
    assert not found


@pytest.mark.parametrize(
    ("code", "private"),
    [
        ("from frame_jax.cli import cluster", "frame_jax.cli.cluster"),
        ("from frame_jax import families", "frame_jax.families"),
        ("import frame_jax.io.atomic", "frame_jax.io.atomic"),
        ("import frame_jax.plot; frame_jax.api", "frame_jax.api"),
        ("import frame_jax as fj; fj.tasks.overlays", "frame_jax.tasks.overlays"),
        ("from frame_jax import pyramids as p; p.resample(1).shape", "frame_jax.pyramids.resample"),
        ("import frame_jax as fj; fj.frame.Model._own", "frame_jax.frame.Model._own"),
    ],
)
def test_a_private_name_is_found(code, private):
    assert private in private_names(code)
