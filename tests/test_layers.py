"""Imports point one way: from the command line, through files and models, to the signal layer."""

import ast
from pathlib import Path

import frame_jax

ROOT = Path(frame_jax.__file__).parent
# Each layer may import those before it. Modules that are not named are the first.
LAYERS = [
    {"field", "frame", "gibbs", "learning", "nested"},
    {"multiscale"},
    {"mixture"},
    {"classic"},
    {"gaussian", "mrf"},
    {"families", "api"},
    {"tasks", "shape"},
    {"io"},
    {"plot"},
    {"cli", "__init__", "__main__"},
]
FAMILIES = 1, 2, 3, 4


def layer(name):
    return next((place for place, names in enumerate(LAYERS, 1) if name in names), 0)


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
    assert len(pairs) > 100
    assert not [pair for pair in pairs if layer(pair[0]) < layer(pair[1])]
    across = [(a, b) for a, b in pairs if layer(a) in FAMILIES and 0 < layer(b) != layer(a)]
    assert not across
