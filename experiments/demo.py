"""Learns a photograph that scikit-image ships, and writes it beside a new, larger sample."""

from pathlib import Path

from absl import app, flags
from skimage import data

import frame_jax as fj
from frame_jax.cli.main import main as frame_jax

_PHOTO = flags.DEFINE_enum("photo", "gravel", ["brick", "grass", "gravel"], "The texture.")
_OUT_DIR = flags.DEFINE_string("out_dir", "out", "Where to write the pictures.")


def main(argv: list[str]) -> int:
    """Runs `frame-jax synth` on the photograph. Words after `--` go to that command."""
    folder = Path(_OUT_DIR.value)
    folder.mkdir(parents=True, exist_ok=True)
    photo, new = (folder / f"{_PHOTO.value}{ending}.png" for ending in ("", "_new"))
    fj.write_image(photo, getattr(data, _PHOTO.value)()[:256, :256])
    return frame_jax(["synth", str(photo), "--out", str(new), "--size", "384x256", *argv[1:]])


if __name__ == "__main__":
    app.run(main)
