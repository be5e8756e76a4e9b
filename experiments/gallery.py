"""Makes the README's gallery: one sample of the multiscale model for each photograph.

    python -m experiments.gallery PHOTOGRAPH... --out docs/images/gallery.jpg

With no photographs it uses four that come with the `photos` extra: scikit-image's gravel and grass
(CC0), its stained tissue (no known copyright restrictions) and NASA's Hubble deep field (public
domain). Only samples are shown.
"""

from collections.abc import Sequence

import jax
import numpy as np
from absl import app, flags
from PIL import Image

import frame_jax as fj

_OUT = flags.DEFINE_string("out", "gallery.jpg", "The picture to write.")
_COLUMNS = flags.DEFINE_integer("columns", 4, "Samples in a row.", lower_bound=1)
_SIDE, _EXEMPLAR_SIDE, _GAP = 256, 384, 6


def _photographs(paths: Sequence[str]) -> list[Image.Image]:
    if paths:
        return [Image.open(path) for path in paths]
    from skimage import data

    tissue, galaxies = data.immunohistochemistry()[:320, :320], data.hubble_deep_field()
    return [Image.fromarray(each) for each in (data.gravel(), tissue, data.grass(), galaxies)]


def main(argv: Sequence[str]) -> None:
    """Writes the gallery."""
    photographs = _photographs(argv[1:])
    columns, pitch = min(_COLUMNS.value, len(photographs)), _SIDE + _GAP
    rows = -(-len(photographs) // columns)
    gallery = np.ones((rows * pitch - _GAP, columns * pitch - _GAP, 3), np.float32)
    for number, photograph in enumerate(photographs):
        exemplar = photograph.convert("RGB")
        exemplar.thumbnail((_EXEMPLAR_SIDE, _EXEMPLAR_SIDE), Image.Resampling.LANCZOS)
        fit_key, sample_key = jax.random.split(jax.random.key(number))
        model, _ = fj.multiscale.fit(fit_key, np.asarray(exemplar))
        top, left = (pitch * each for each in divmod(number, columns))
        gallery[top : top + _SIDE, left : left + _SIDE] = fj.sample(
            sample_key, model, (_SIDE, _SIDE), devices=jax.devices()
        )
    fj.write_image(_OUT.value, gallery)
    print(_OUT.value)


if __name__ == "__main__":
    app.run(main)
