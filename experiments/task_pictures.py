"""Draws the pictures of the tasks' docs, from samples of the library.

    python -m experiments.task_pictures --out_dir docs/images

They are made from scikit-image's CC0 brick, grass and gravel.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj

from . import study

_OUT_DIR = flags.DEFINE_string("out_dir", "out", "Where to write the pictures.")


def _write(name: str, *images: np.ndarray) -> None:
    panels = [np.broadcast_to(x, (*x.shape[:2], 3)) for x in images]
    row = np.hstack([np.pad(each, [(0, 0), (0, 6), (0, 0)], constant_values=1) for each in panels])
    fj.write_image(Path(_OUT_DIR.value, f"{name}.jpg"), row[:, :-6])


def _overlay(line: str, **pictures: np.ndarray) -> np.ndarray:
    """The `image.png` that a `frame-jax` command draws, given each picture as `NAME.tif`."""
    with tempfile.TemporaryDirectory() as folder:
        for name, picture in pictures.items():
            fj.write_image(Path(folder, f"{name}.tif"), picture, dtype="float32")
        # Each `{}` in the line stands for the folder.
        words = [word.format(folder) for word in line.split()]
        subprocess.run(
            [sys.executable, "-m", "frame_jax", *words], check=True, stdout=subprocess.DEVNULL
        )
        return fj.read_image(Path(folder, "image.png"))


def _draw_guide(key: jax.Array, models: list[fj.multiscale.Model], gravel: np.ndarray) -> None:
    """The pictures of the guide for artists."""
    y, x = np.indices((256, 256))
    painted = np.where(np.hypot(y - 128, x - 90) < 60, 1, (np.abs(x + y / 4 - 235) < 25) / 2)
    weights = fj.multiscale.layout_weights(painted, 3)
    photo = np.asarray(fj.multiscale.sample_layout(key, models, weights))
    _write("layout", painted[..., None], photo)
    ramp = np.tile(np.linspace(0, 1, 512), (192, 1))
    _write("blend", np.asarray(fj.multiscale.sample_layout(key, models[1:], ramp)))
    regions = [fj.multiscale.fit(key, photo, valid=weights[..., k] > 0.99)[0] for k in range(3)]
    other = np.digitize(y + 20 * np.sin(x * np.pi / 64), [85, 170]) / 2
    new = fj.multiscale.sample_layout(key, regions, fj.multiscale.layout_weights(other, 3))
    _write("numbers", photo, painted[..., None], other[..., None], np.asarray(new))
    piece = gravel[64:192, 64:192]
    wider = fj.extend(key, fj.multiscale.fit(key, piece)[0], piece, (256, 256))
    _write(
        "extend", np.pad(piece, [(64, 64), (64, 64), (0, 0)], constant_values=1), np.asarray(wider)
    )


def _draw_enlargement(key: jax.Array) -> None:
    """Learns from the top half of the photograph, and enlarges a reduced piece of the bottom."""
    top, bottom = np.vsplit(np.atleast_3d(study.photograph("gravel")), 2)
    truth, model = bottom[:, :256], fj.conditional.fit(key, top)[0]
    small = truth.reshape(64, 4, 64, 4, 1).mean(axis=(1, 3))
    cubic = fj.pyramids.enlarge(small, (256, 256), boundary="valid").clip(0, 1)
    _write("enlarge", truth, cubic, np.asarray(fj.conditional.enlarge(key, model, small, 4)))


def main(_: list[str]) -> None:
    """Writes one picture for each task."""
    Path(_OUT_DIR.value).mkdir(parents=True, exist_ok=True)
    key, (y, x) = jax.random.key(0), np.indices((256, 256))
    models = [
        fj.multiscale.fit(key, study.shrink(study.photograph(name), 2))[0]
        for name in ("brick", "grass", "gravel")
    ]
    brick, grass, gravel = (np.asarray(fj.sample(key, each, (256, 256))) for each in models)
    disc = np.hypot(y - 120, x - 130)[..., None]

    pieces = [each[k : k + 96, k : k + 96] for each in (brick, grass, gravel) for k in (0, 80, 160)]
    _write("search", *(pieces[k] for k in fj.tasks.search(pieces[4], pieces).argsort()))
    mosaic = np.where(disc < 65, brick, np.where((x + y < 256)[..., None], grass, gravel))
    line = "segment {}/image.tif --regions 3 --out {}/labels.png --overlay {}/image.png"
    _write("segment", mosaic, _overlay(line, image=mosaic))
    _write(
        "inpaint", gravel * (disc > 45), np.asarray(fj.inpaint(key, models[2], gravel, disc <= 45))
    )
    _draw_guide(key, models, gravel)
    _draw_enlargement(key)
    faulty = np.where(disc < 22, grass, brick[::-1, ::-1])
    line = "defects {}/image.tif --good {}/good.tif --out {}"
    _write("defects", faulty, _overlay(line, image=faulty, good=brick))


if __name__ == "__main__":
    app.run(main)
