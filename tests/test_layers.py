"""The tree: imports point one way, and no folder is crowded."""

import ast
import collections
import subprocess
import sys
from pathlib import Path

import frame_jax

ROOT = Path(frame_jax.__file__).parent
# Each layer may import those before it.
LAYERS = [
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
FAMILIES = 3, 4, 5, 6, 7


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


def test_a_command_starts_without_importing_what_is_slow_and_seldom_needed():
    program = "import sys, frame_jax.cli.main; print(*sys.modules)"
    modules = {*subprocess.check_output([sys.executable, "-c", program], text=True).split()}
    assert "frame_jax.tasks" in modules
    assert not modules & {"matplotlib", "scipy.ndimage", "scipy.signal", "scipy.stats"}


def test_no_folder_holds_more_than_a_dozen_modules():
    counts = collections.Counter(x.parent for x in ROOT.rglob("*.py") if x.stem != "__init__")
    assert not [folder for folder, count in counts.items() if count > 12]
