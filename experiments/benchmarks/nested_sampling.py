"""The ways to sample a nested field, by `look` against a quantised 180x180 piece of the exemplar.

python -m experiments.benchmarks.nested_sampling EXEMPLAR... --out sheet.png
"""

from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import texture_score
from experiments.benchmarks.table import report

_OUT = flags.DEFINE_string("out", None, "A picture: a row for each exemplar, with its samples.")
SAMPLERS = {
    "default": fj.nested.SampleOptions(),
    "Almeida, untiled": fj.nested.SampleOptions(optimiser=fj.learning.almeida(), tile=False),
    "frozen": fj.nested.SampleOptions(settle=0, sweeps=120),
}


def main(argv: list[str]) -> None:
    """Prints a line for each exemplar."""
    rows = []
    for path in argv[1:]:
        image = fj.read_image(path)[200:380, 200:380]
        model, _ = fj.nested.fit(jax.random.key(0), image)
        palette = np.asarray(model.palette)
        target = palette[np.square(image[:, :, None] - palette).sum(axis=3).argmin(axis=2)]
        samples = [
            np.asarray(fj.sample(jax.random.key(1), model, model.shape, options=x))
            for x in SAMPLERS.values()
        ]
        scores = "; ".join(f"{texture_score.look(target, x):.2f}" for x in samples)
        report(f"Nested `look`, {Path(path).stem}: {'; '.join(SAMPLERS)}", scores)
        rows.append(np.hstack([target, *samples]))
    if _OUT.value:
        fj.write_image(_OUT.value, np.vstack(rows))


if __name__ == "__main__":
    app.run(main)
