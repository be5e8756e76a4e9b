"""Draws the pictures of the tasks' docs, from samples of the library.

    python -m experiments.task_pictures --out_dir docs/images

They are multiscale samples of scikit-image's CC0 brick, grass and gravel.
"""

from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments import study
from frame_jax.tasks import overlays

_OUT_DIR = flags.DEFINE_string("out_dir", "out", "Where to write the pictures.")


def _write(name: str, *images: np.ndarray) -> None:
    panels = [
        np.broadcast_to(x / 255 if x.dtype == np.uint8 else x, (*x.shape[:2], 3)) for x in images
    ]
    row = np.hstack([np.pad(each, [(0, 0), (0, 6), (0, 0)], constant_values=1) for each in panels])
    fj.write_image(Path(_OUT_DIR.value, f"{name}.jpg"), row[:, :-6])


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
    _write("segment", mosaic, overlays.regions(mosaic, fj.tasks.segment(mosaic, regions=3)))
    _write(
        "inpaint", gravel * (disc > 45), np.asarray(fj.inpaint(key, models[2], gravel, disc <= 45))
    )
    faulty = np.where(disc < 22, grass, brick[::-1, ::-1])
    found = fj.tasks.find_defects(fj.tasks.fit_detector(key, brick), faulty)
    _write("defects", faulty, overlays.defects(faulty, found.scores, found.threshold))


if __name__ == "__main__":
    app.run(main)
