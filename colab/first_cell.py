# @title Find or install frame-jax
import hashlib
import importlib
import importlib.metadata
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

# @markdown `SOURCE` is the frame-jax repository: a folder, a .zip or .tar.gz file, or a git URL.
# @markdown If it is empty and frame-jax is not found, Colab asks you to upload the archive.
SOURCE = ""  # @param {type: "string"}
# @markdown `QUICK` uses very small settings, to check that the notebook runs.
QUICK = False  # @param {type: "boolean"}

# Copies of the repository are kept here, where a restarted session finds them.
KEPT = Path("frame-jax-source").resolve()
ON_COLAB = "google.colab" in sys.modules


class SetUpError(RuntimeError):
    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [str(self)]


def checkout_among(folders: list[Path]) -> Path | None:
    marks = "pyproject.toml", "frame_jax/__init__.py", "experiments/__init__.py"
    return next((each for each in folders if all((each / x).is_file() for x in marks)), None)


def checkout_in(folder: Path, name: str) -> Path:
    if root := checkout_among([folder, *folder.iterdir()]):
        return root
    raise SetUpError(f"{name} is not the whole frame-jax repository. Give another SOURCE or file.")


def unpack(archive: bytes, folder: Path) -> None:
    """Goes by the content, since a browser may rename `a.tar.gz` to `a.tar (1).gz`."""
    if zipfile.is_zipfile(io.BytesIO(archive)):
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        return
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)


def keep(name: str, archive: bytes | None = None) -> Path:
    """The kept copy of an archive or, without one, of the git repository at the URL `name`."""
    place = KEPT / hashlib.sha256(archive or name.encode()).hexdigest()[:12]
    if place.is_dir():
        return checkout_in(place, name)
    with tempfile.TemporaryDirectory() as folder:
        try:
            if archive is None:
                clone = ["git", "clone", "--quiet", "--depth=1", "--", name, folder]
                # Nobody could answer a request for a password.
                subprocess.run(clone, env=os.environ | {"GIT_TERMINAL_PROMPT": "0"}, check=True)
            else:
                unpack(archive, Path(folder))
        except (subprocess.SubprocessError, tarfile.TarError, zipfile.BadZipFile, EOFError):
            raise SetUpError(
                f"{name} is not a folder, a complete .zip or .tar.gz file, or a git repository "
                "that opens without a password. Give another SOURCE or file."
            ) from None
        shutil.copytree(checkout_in(Path(folder), name), place)
    return place


def find(source: str) -> Path | None:
    """The repository's folder, or None if the installed package is enough."""
    if source:
        path = Path(source).expanduser()
        if path.is_dir():
            return checkout_in(path.resolve(), source)
        return keep(source, path.read_bytes() if path.is_file() else None)
    kept = sorted(KEPT.glob("*"), key=lambda each: -each.stat().st_ctime)
    if root := checkout_among([Path.cwd(), *Path.cwd().parents, *kept]):
        return root
    if "frame-jax" in installed():
        return None
    if not ON_COLAB:
        raise SetUpError("The frame-jax repository was not found. Set SOURCE in this cell.")
    print("Upload the frame-jax repository as a .zip or .tar.gz file.")
    for name, archive in importlib.import_module("google.colab.files").upload().items():
        return keep(name, archive)
    raise SetUpError("No file was uploaded. Run all the cells again and choose one, or set SOURCE.")


def normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.lower())


def installed() -> dict[str, str]:
    """Each package's version. A checkout's .egg-info folder is not an installation."""
    importlib.invalidate_caches()
    found = {}
    for each in importlib.metadata.distributions():
        if each.read_text("SOURCES.txt") is None and (about := each.metadata)["Name"]:
            found.setdefault(normalised(about["Name"]), about["Version"])
    return found


def install(root: Path, before: dict[str, str]) -> list[str]:
    """Runs pip. Gives the packages that it replaced after this session had imported them."""
    # A GPU or TPU plugin works only with its own version of JAX, so pip must keep that version.
    has_plugin = any(re.match(r"jax-.*-plugin|libtpu", name) for name in before)
    held = [f"{x}=={before[x]}" for x in ("jax", "jaxlib") if has_plugin and x in before]
    owners = importlib.metadata.packages_distributions()
    loaded = {normalised(x) for module in [*sys.modules] for x in owners.get(module, []) if x}
    print("Installing frame-jax.")
    command = [sys.executable, "-m", "pip", "install", "--quiet", f"{root}[photos]", *held]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        advice = "Its messages are above."
        if held:
            advice += f" It had to keep {held[0]}, for the GPU or TPU. If that version is too old,"
            advice += " choose a newer runtime, or upgrade JAX together with its plugin."
        print(done.stdout + done.stderr)
        raise SetUpError(f"pip could not install frame-jax. {advice}")
    after = installed()
    return sorted(name for name in loaded & before.keys() if after.get(name) != before[name])


def set_up(source: str) -> None:
    """Makes `frame_jax` importable, with its studies."""
    root, before = find(source), installed()
    if root and not {"frame-jax", "scikit-image"} <= before.keys():
        # The variable lasts as long as the process, so only a restart clears it.
        os.environ["FRAME_JAX_REPLACED"] = ", ".join(install(root, before))
    if replaced := os.environ.get("FRAME_JAX_REPLACED"):
        raise SetUpError(
            f"frame-jax is installed, but this session still uses the old version of {replaced}. "
            "Choose Runtime > Restart session and run all. You need not upload anything again."
        )
    if root is None and "scikit-image" not in before:
        raise SetUpError("The photographs come from scikit-image. Run: %pip install scikit-image")
    if root and str(root) not in sys.path:
        sys.path.insert(0, str(root))


QUICK = QUICK or os.environ.get("FRAME_JAX_QUICK") == "1"
set_up(SOURCE.strip() or os.environ.get("FRAME_JAX_SOURCE", ""))
