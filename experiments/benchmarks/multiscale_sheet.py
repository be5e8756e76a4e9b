"""A contact sheet: each exemplar, with a sample of the multiscale model on its right.

    python -m experiments.benchmarks.multiscale_sheet EXEMPLAR... --out SHEET.png

Scores miss faults that the eye finds at once. Exemplars are reduced to the size of a cell first.
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from PIL import Image, ImageDraw

import frame_jax as fj

_OUT = flags.DEFINE_string("out", None, "The picture to write.", required=True)
_CELL = flags.DEFINE_integer("cell", 256, "The side of each sample.", lower_bound=8)
_COLUMNS = flags.DEFINE_integer("columns", 3, "Pairs in a row.", lower_bound=1)
_CAPTION, _GAP = 14, 4


def main(argv: Sequence[str]) -> None:
    """Writes the sheet."""
    paths, side = argv[1:], _CELL.value
    if not paths:
        raise app.UsageError("give at least one exemplar.")
    width, height = 2 * side + 3 * _GAP, side + _CAPTION
    rows = -(-len(paths) // _COLUMNS.value)
    sheet = Image.new("RGB", (width * _COLUMNS.value, height * rows), "white")
    for number, path in enumerate(paths):
        exemplar = Image.open(path).convert("RGB")
        exemplar.thumbnail((side, side), Image.Resampling.LANCZOS)
        fit_key, sample_key = jax.random.split(jax.random.key(number))
        model, _ = fj.multiscale.fit(fit_key, np.asarray(exemplar))
        sample = np.rint(255 * np.asarray(fj.sample(sample_key, model, (side, side))))
        row, column = divmod(number, _COLUMNS.value)
        left, top = column * width, row * height
        ImageDraw.Draw(sheet).text((left, top + 1), Path(path).stem, "black")
        sheet.paste(exemplar, (left, top + _CAPTION))
        sheet.paste(Image.fromarray(sample.astype(np.uint8)), (left + side + _GAP, top + _CAPTION))
    sheet.save(_OUT.value)


if __name__ == "__main__":
    app.run(main)
