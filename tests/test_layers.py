"""The tree: imports point one way, and no folder is crowded."""

import ast
import collections
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
import references

import frame_jax
from frame_jax._plain import registry
from frame_jax._signal import images
from frame_jax.cli.commands import COMMANDS
from frame_jax.mixture import forms
from frame_jax.tasks import classification

ROOT = Path(frame_jax.__file__).parent
# Each layer may import those before it.
LAYERS = [
    {"_plain"},
    {"_base"},
    {"_signal", "filters", "histograms", "microstructure", "pyramids"},
    {"api", "likelihood", "maxent"},
    {"field", "frame", "gibbs", "learning", "nested"},
    {"continuous"},
    {"multiscale"},
    {"mixture"},
    {"classic"},
    {"gaussian", "mrf"},
    # Its teacher is the multiscale family.
    {"conditional"},
    {"tasks", "shape"},
    {"io"},
    {"plot"},
    {"cli", "__init__", "__main__", "__version__"},
]
LAYER = {name: place for place, names in enumerate(LAYERS) for name in names}
FAMILIES = 4, 5, 6, 7, 8


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("frame_jax"):
            yield from node.module.split(".")[1:2] or [each.name for each in node.names]


def test_no_module_imports_a_later_layer_and_no_family_another():
    pairs = {
        (path.relative_to(ROOT).parts[0].removesuffix(".py"), name)
        for path in ROOT.rglob("*.py")
        for name in imports(path)
    }
    assert len(pairs) > 50
    assert not [(a, b) for a, b in pairs if LAYER[a] < LAYER[b]]
    assert not [
        (a, b) for a, b in pairs if {LAYER[a], LAYER[b]} <= {*FAMILIES} and LAYER[a] != LAYER[b]
    ]


def imported_by(*words, folder=None):
    """The exit status of a command, and the modules that it has imported."""
    program = "import sys, frame_jax.cli.main as m; print(m.main(sys.argv[1:]), *sys.modules)"
    found = subprocess.check_output([sys.executable, "-c", program, *words], text=True, cwd=folder)
    status, *modules = found.splitlines()[-1].split()
    return int(status), {*modules}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--help", 0),
        ("--version", 0),
        ("volume --help", 0),
        ("study", 0),
        ("study anealing", 2),
        ("synth a.png --sise 3 --out b.png", 2),
        ("synth a.png --size 3by4 --out b.png", 2),
        ("fit a.png --method fram --out b.npz", 2),
        ("sample a.npz", 2),
    ],
)
def test_help_and_a_mistake_in_a_flag_need_no_jax(line, expected):
    status, modules = imported_by(*line.split())
    assert status == expected
    assert "absl.flags" in modules and "jax" not in modules


@pytest.mark.slow
def test_the_default_synthesis_imports_nothing_that_is_slow_and_not_needed(tmp_path):
    frame_jax.write_image(tmp_path / "a.png", references.stripes((32, 32)))
    status, modules = imported_by("synth", "a.png", "--effort=0.1", "--out=b.png", folder=tmp_path)
    assert status == 0
    assert not modules & {"matplotlib", "optax", "scipy.ndimage", "scipy.signal", "frame_jax.field"}


def test_the_flags_that_are_declared_without_jax_are_those_of_the_library():
    for name, method in registry.registered(frame_jax.Method).items():
        if isinstance(method.fit, str):
            resumes = registry.takes(pkgutil.resolve_name(method.fit), "resume")
            assert resumes == ("checkpoint" in method.settings), name
    assert COMMANDS["classify"].flags()["method"].parser.enum_values == [*classification.METHODS]
    assert COMMANDS["fit"].flags()["form"].parser.enum_values == [*forms.FORMS]
    assert f"{images.LARGEST_VOLUME_SIDE}x" in COMMANDS["volume"].flags()["size"].help


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    [
        "import frame_jax as fj; [getattr(fj, x) for x in reversed(fj.__all__)]",
        "from frame_jax import mrf, plot; plot.explain(mrf.ising(0.3), steps=0)",
    ],
)
def test_the_names_work_in_whichever_order_they_are_first_used(program):
    subprocess.run([sys.executable, "-c", program], check=True)


def test_no_folder_holds_more_than_a_dozen_modules():
    counts = collections.Counter(x.parent for x in ROOT.rglob("*.py") if x.stem != "__init__")
    assert not [folder for folder, count in counts.items() if count > 12]
