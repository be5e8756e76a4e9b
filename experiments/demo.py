"""Learns a photograph that scikit-image ships, and writes it beside a new, larger sample."""

import runpy
import sys
from pathlib import Path

from absl import app, flags
from skimage import data

import frame_jax as fj

_PHOTO = flags.DEFINE_enum("photo", "gravel", ["brick", "grass", "gravel"], "The texture.")
_OUT_DIR = flags.DEFINE_string("out_dir", "out", "Where to write the pictures.")


def main(argv: list[str]) -> None:
    """Runs `frame-jax synth` on the photograph. Words after `--` go to that command."""
    folder = Path(_OUT_DIR.value)
    folder.mkdir(parents=True, exist_ok=True)
    photo, new = (folder / f"{_PHOTO.value}{ending}.png" for ending in ("", "_new"))
    fj.write_image(photo, getattr(data, _PHOTO.value)()[:256, :256])
    sys.argv[1:] = ["synth", str(photo), "--out", str(new), "--size", "384x256", *argv[1:]]
    runpy.run_module("frame_jax", run_name="__main__")


if __name__ == "__main__":
    app.run(main)
