"""The notebooks' first cell, with a repository that is small enough to install in a moment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from nbclient.exceptions import CellExecutionError

CELL = Path(__file__).parents[2] / "colab/first_cell.py"
SOURCE = CELL.read_text(encoding="utf-8")
PROJECT = """
[project]
name = "frame-jax"
version = "0.1"
dependencies = {}
optional-dependencies.photos = []

[tool.setuptools]
packages = ["frame_jax"]
"""


def small_repository(folder, requires=()):
    root = folder / "source/frame-jax"
    for name in ("frame_jax", "experiments"):
        (root / name).mkdir(parents=True)
        (root / name / "__init__.py").touch()
    (root / "pyproject.toml").write_text(PROJECT.format(list(requires)))
    return root


def packed(root, form="zip"):
    return Path(shutil.make_archive(root.parent.with_name("upload"), form, root.parent))


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """The cell's names, in an empty folder."""
    (tmp_path / "content").mkdir()
    monkeypatch.chdir(tmp_path / "content")
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delenv("FRAME_JAX_SOURCE", raising=False)
    for name in [each for each in os.environ if each.startswith("GIT_")]:
        monkeypatch.delenv(name)
    return names_of(SOURCE)


def names_of(source):
    exec(source[: source.rindex("set_up(")], names := {"__name__": "cell"})
    return names


@pytest.mark.parametrize("way", ["folder", "parent", "zip", "renamed tar", "git"])
def test_a_source_is_found_and_a_copy_is_kept(way, cell, tmp_path):
    source = root = small_repository(tmp_path)
    if way == "parent":
        source = root.parent
    elif way == "zip":
        source = packed(root)
    elif way == "renamed tar":
        source = packed(root, "gztar").rename(tmp_path / "upload.tar (1).gz")
    elif way == "git":
        git = ["git", "-C", root, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Start"]):
            subprocess.run([*git, *words], check=True)
        source = root.as_uri()
    found = cell["find"](str(source))
    assert (found / "experiments/__init__.py").is_file()
    assert cell["find"](str(source)) == found
    if way not in ("folder", "parent"):
        shutil.rmtree(root)
        assert cell["find"]("") == found


def test_a_checkout_around_the_notebook_is_found(cell, tmp_path, monkeypatch):
    root = small_repository(tmp_path)
    monkeypatch.chdir(root / "experiments")
    assert cell["find"]("") == root


def test_an_installed_package_is_enough(cell):
    cell["installed"] = lambda: {"frame-jax": "0.1"}
    assert cell["find"]("") is None
    cell["installed"] = dict
    with pytest.raises(RuntimeError, match="Set SOURCE"):
        cell["find"]("")


@pytest.mark.parametrize("fault", ["missing", "other folder", "cut short", "empty", "no studies"])
def test_a_bad_source_names_the_fix_and_is_not_kept(fault, cell, tmp_path):
    root = small_repository(tmp_path)
    if fault == "no studies":
        shutil.rmtree(root / "experiments")
    archive = packed(root, "gztar")
    if fault in ("cut short", "empty"):
        archive.write_bytes(archive.read_bytes()[: 0 if fault == "empty" else 200])
    source = {"missing": tmp_path / "missing", "other folder": root / "frame_jax"}
    with pytest.raises(RuntimeError, match="Give another SOURCE"):
        cell["find"](str(source.get(fault, archive)))
    assert not [*Path.cwd().iterdir()]


@pytest.mark.slow
def test_a_replaced_package_asks_for_a_restart_and_jax_is_kept(colab, tmp_path):
    colab.add_wheel("jax-cuda13-plugin", "1", installed=True)
    # Left alone, pip would take the newest `checks`, and upgrade JAX for it.
    colab.add_wheel("jax", "99")
    colab.add_wheel("checks", "2", requires=["jax>=99"])
    colab.add_wheel("checks", "1", requires=["jax"])
    for name in ("pictures", "unused"):
        colab.add_wheel(name, "1", installed=True)
        colab.add_wheel(name, "2")
    colab.imported.append("pictures")
    colab.choose(packed(small_repository(tmp_path, ["checks", "pictures>=2", "unused>=2"])))
    with colab.session() as run:
        for _ in range(2):
            with pytest.raises(CellExecutionError) as caught:
                run(SOURCE)
            assert "old version of pictures. Choose Runtime > Restart" in caught.value.evalue
    with colab.session() as run:
        versions = "assert (checks.__version__, pictures.__version__) == ('1', '2')"
        assert not run(SOURCE, "import checks, frame_jax, pictures", versions)
    assert colab.uploads == 1
    assert not [*colab.packages.glob("jax-99*")]


@pytest.mark.slow
def test_a_jax_that_is_too_old_for_the_package_is_not_parted_from_its_plugin(colab, tmp_path):
    colab.add_wheel("jax-cuda13-plugin", "1", installed=True)
    colab.add_wheel("jax", "99")
    colab.choose(packed(small_repository(tmp_path, ["jax>=99"])))
    with colab.session() as run, pytest.raises(CellExecutionError) as caught:
        run(SOURCE)
    assert "upgrade JAX together with its plugin" in caught.value.evalue
    assert not [*colab.packages.glob("jax-99*")]


@pytest.mark.slow
def test_a_cancelled_or_wrong_upload_is_asked_for_again(colab, tmp_path):
    (tmp_path / "photo.png").write_bytes(b"not an archive")
    with colab.session() as run:
        for message in ("No file was uploaded", "photo.png is not a folder"):
            with pytest.raises(CellExecutionError) as caught:
                run(SOURCE)
            assert message in caught.value.evalue
            colab.choose(tmp_path / "photo.png")
    assert colab.uploads == 2
