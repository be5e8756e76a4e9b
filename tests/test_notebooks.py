import importlib.metadata
import os
import runpy
import shutil
import subprocess
import sys
import types
from pathlib import Path

import nbclient
import nbformat
import pytest

import frame_jax as fj

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "colab"
# What must hold in each notebook's namespace after its last cell.
FINDINGS = {
    "quick_start": "abs(texture.std() / photo.std() - 1) < 0.2",
    "frame_step_by_step": "last_distance < first_distance / 4 and "
    "energies['temperature 1'] < energies['temperature 10'] < energies['noise']",
    "composition": "gap < 1e-4 and min(gains.values()) > 0.2",
    **dict.fromkeys(["annealing", "impulse", "variance"], "results.summary and results.figures"),
}


def test_notebooks_are_stored_without_outputs_and_with_the_same_first_cell():
    synced = runpy.run_path(str(FOLDER / "sync.py"))["synced"]
    paths = sorted(FOLDER.glob("*.ipynb"))
    assert [path.stem for path in paths] == sorted(FINDINGS)
    for path in paths:
        nbformat.validate(nbformat.read(path, 4))
        assert path.read_text(encoding="utf-8") == synced(path), "run python colab/sync.py"


@pytest.mark.parametrize("name", FINDINGS)
def test_notebook_runs(name, tmp_path, monkeypatch):
    monkeypatch.setenv("FRAME_JAX_QUICK", "1")
    monkeypatch.setenv("FRAME_JAX_SOURCE", str(ROOT))
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {FINDINGS[name]}"))
    resources = {"metadata": {"path": str(tmp_path)}}
    nbclient.NotebookClient(notebook, timeout=600, resources=resources).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert any("image/png" in each.get("data", {}) for each in outputs)
    if name == "quick_start":
        assert fj.read_image(tmp_path / "texture.png").shape == (32, 48, 1)


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A machine without the package. Gives a small checkout, and the first cell's pip commands."""
    checkout, commands, run = tmp_path / "source" / "frame-jax", [], subprocess.run
    (checkout / "frame_jax").mkdir(parents=True)
    for name in ("pyproject.toml", "frame_jax/__init__.py"):
        (checkout / name).touch()

    def run_but_pip(command, **options):
        return commands.append(command) if "pip" in command else run(command, **options)

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FRAME_JAX_SOURCE", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(subprocess, "run", run_but_pip)
    monkeypatch.setattr(importlib.metadata, "distributions", lambda name: [])
    return checkout, commands


@pytest.mark.parametrize("way", ["around", "folder", "archive", "git", "upload"])
def test_the_first_cell_installs_from(way, bare, monkeypatch):
    checkout, commands = bare
    archive = shutil.make_archive("upload", "zip", checkout.parent)
    if way == "around":
        monkeypatch.chdir(checkout / "frame_jax")
    elif way == "upload":
        monkeypatch.setitem(sys.modules, "google.colab", types.SimpleNamespace())
        files = types.SimpleNamespace(upload=lambda: {archive: b""})
        monkeypatch.setitem(sys.modules, "google.colab.files", files)
    else:
        sources = {"folder": checkout, "archive": archive, "git": checkout.as_uri()}
        monkeypatch.setenv("FRAME_JAX_SOURCE", str(sources[way]))
    if way == "git":
        for name in [each for each in os.environ if each.startswith("GIT_")]:
            monkeypatch.delenv(name)
        git = ["git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Start"]):
            subprocess.run([*git, *words], check=True)
    runpy.run_path(str(FOLDER / "first_cell.py"))
    assert Path(sys.path[0], "frame_jax/__init__.py").is_file()
    assert [command[-1] for command in commands] == [f"{sys.path[0]}[photos]"]


@pytest.mark.parametrize("source", ["", "missing", "source/frame-jax/frame_jax"])
def test_the_first_cell_names_the_fix(source, bare, monkeypatch):
    monkeypatch.setenv("FRAME_JAX_SOURCE", source)
    with pytest.raises(RuntimeError, match="SOURCE"):
        runpy.run_path(str(FOLDER / "first_cell.py"))
    assert not bare[1]
