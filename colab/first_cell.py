# @title Find or install frame-jax
import importlib
import importlib.metadata
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# A folder, a .zip or .tar.gz of one, or a git URL. If it is empty, a checkout around the notebook
# or an installed package is used; failing those, Colab asks for an archive.
SOURCE = ""  # @param {type: "string"}
# Small settings, to see that the notebook works.
QUICK = False  # @param {type: "boolean"}


def is_installed(name: str) -> bool:
    return any(importlib.metadata.distributions(name=name))


def fetch(source: str) -> Path:
    """A folder with the source's files."""
    path = Path(source).expanduser()
    if path.is_dir():
        return path.resolve()
    folder = Path(tempfile.mkdtemp(prefix="frame-jax-"))
    if path.is_file():
        shutil.unpack_archive(path, folder)
    elif subprocess.run(["git", "clone", "--quiet", "--depth=1", "--", source, folder]).returncode:
        raise RuntimeError(f"{source} is no folder, archive or git repository; correct SOURCE.")
    return folder


def checkout_among(folders: list[Path]) -> Path | None:
    marks = "pyproject.toml", "frame_jax/__init__.py"
    return next((each for each in folders if all((each / x).is_file() for x in marks)), None)


def set_up(source: str) -> None:
    """Makes `frame_jax` importable and, given a checkout, `experiments` too."""
    root = checkout_among([Path.cwd(), *Path.cwd().parents])
    if not (source or root):
        if is_installed("frame-jax"):
            return
        if "google.colab" in sys.modules:
            print("Upload a .zip or .tar.gz of the frame-jax repository.")
            source = next(iter(importlib.import_module("google.colab.files").upload()), "")
        if not source:
            raise RuntimeError("frame-jax was not found; set SOURCE at the top of this cell.")
    if source:
        folder = fetch(source)
        root = checkout_among([folder, *folder.iterdir()])
    if root is None:
        raise RuntimeError(f"{source} does not hold frame-jax; correct SOURCE.")
    if not (is_installed("frame-jax") and is_installed("scikit-image")):
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "-q", f"{root}[photos]"], check=True
        )
    sys.path.insert(0, str(root))
    importlib.invalidate_caches()


QUICK = QUICK or os.environ.get("FRAME_JAX_QUICK") == "1"
set_up(SOURCE or os.environ.get("FRAME_JAX_SOURCE", ""))
