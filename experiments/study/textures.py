"""Grey textures for the studies: the user's files, or photographs that scikit-image ships."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import frame_jax as fj

from .files import as_path
from .settings import check_choice

PHOTOGRAPHS = ("brick", "grass", "gravel")
_SUFFIXES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
# For each of the user's pictures in the study that is running: what has been done to it.
_CHANGES: contextvars.ContextVar[dict[str, list[str]]] = contextvars.ContextVar("changes")


@contextlib.contextmanager
def recording() -> Iterator[dict[str, list[str]]]:
    """Collects what `note` is told, by the name of the picture."""
    before = _CHANGES.set({})
    try:
        yield _CHANGES.get()
    finally:
        _CHANGES.reset(before)


def note(name: str, change: str) -> None:
    """Has the findings say what was done to a user's picture. A built-in one is passed over."""
    changes = _CHANGES.get({}).get(name)
    if changes is not None and change not in changes:
        changes.append(change)


def size_of(image: np.ndarray) -> str:
    """A picture's size, as `WIDTHxHEIGHT`."""
    return f"{image.shape[1]}x{image.shape[0]}"


def read_textures(paths: Iterable[str], smallest: int = 1) -> dict[str, np.ndarray]:
    """The images in files or folders, by name, as `(height, width)` greys stretched over [0, 1].

    Raises:
        InputError: If one is unreadable, flat, or has a side under `smallest`.
    """
    textures = {}
    for name, image in read_pictures(paths, smallest).items():
        grey = image[..., :3].mean(axis=2) if image.shape[2] >= 3 else image[..., 0]
        if not np.ptp(grey) > 0:
            raise fj.InputError(f"{name} has one grey level; give a texture.")
        if image.shape[2] >= 3:
            note(name, "made grey")
        if (grey.min(), grey.max()) != (0, 1):
            note(name, "stretched from black to white")
        textures[name] = (grey - grey.min()) / np.ptp(grey)
    return textures


def read_pictures(paths: Iterable[str], smallest: int = 1) -> dict[str, np.ndarray]:
    """The images in files or folders, by name, in their own colours and without alpha."""
    pictures: dict[str, np.ndarray] = {}
    for file in (each for path in paths for each in _files(as_path(path))):
        image = np.asarray(fj.read_image(file))
        if min(image.shape[:2]) < smallest:
            size = size_of(image)
            raise fj.InputError(f"{file} is {size}; this study needs {smallest} pixels a side.")
        name = str(file) if file.stem in pictures else file.stem
        _CHANGES.get({}).setdefault(name, [])
        if image.shape[2] not in (1, 3):
            note(name, "used without its last channel" + "s" * (image.shape[2] > 4))
        pictures[name] = image[..., : 3 if image.shape[2] > 2 else 1]
    return pictures


def photograph(name: str) -> np.ndarray:
    """One of `PHOTOGRAPHS`: 512x512 greys in [0, 1]. It needs no network."""
    check_choice("the photograph", name, PHOTOGRAPHS)
    try:
        from skimage import data
    except ImportError:
        raise fj.InputError("scikit-image is missing; pip install it, or give --images.") from None
    return getattr(data, name)().astype(np.float32) / 255


def equalise(grey: np.ndarray) -> np.ndarray:
    """Contrast-limited adaptive histogram equalisation (CLAHE), within the texture's own range."""
    try:
        from skimage import exposure
    except ImportError:
        raise fj.InputError("scikit-image is missing; install it, or drop --clahe.") from None
    low, span = grey.min(), np.ptp(grey)
    return low + span * exposure.equalize_adapthist((grey - low) / span, 64, clip_limit=0.03)


def shrink(image: ArrayLike, factor: int) -> np.ndarray:
    """The means of `factor` x `factor` blocks, over the last two axes."""
    pixels = np.asarray(image, np.float32)
    rows, columns = (side // factor for side in pixels.shape[-2:])
    kept = pixels[..., : rows * factor, : columns * factor]
    return kept.reshape(*pixels.shape[:-2], rows, factor, columns, factor).mean(axis=(-3, -1))


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(each for each in path.iterdir() if each.suffix.lower() in _SUFFIXES)
    if not files:
        raise fj.InputError(f"the folder {path} holds no images; give image files.")
    return files
