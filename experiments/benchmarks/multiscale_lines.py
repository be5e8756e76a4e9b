"""Whether the multiscale model keeps lines straight and whole, at sizes that their period ignores.

    python -m experiments.benchmarks.multiscale_lines EXEMPLAR... --out FOLDER

Each exemplar is sampled at 1.5 times its size and at 700x450. Both measures are of the rows or the
columns, in the slightly blurred brightness. `straight` is the fraction of the variance that lies in
the lines' means. `broken` is the fraction of the lines' area where, over 24 pixels of their length,
they have under a third of their mean contrast.
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from scipy import ndimage

import frame_jax as fj
from experiments.benchmarks.table import report

_SEEDS = flags.DEFINE_integer("seeds", 3, "Fits and samples of each exemplar.", 1)
_OUT = flags.DEFINE_string("out", None, "A folder for the samples.")

# Lines that hold less of the exemplar's variance than this are not measured.
_FAINTEST = 0.1


def lines(image: np.ndarray, axis: int) -> tuple[float, float]:
    """`straight` and `broken`, for the lines that run along an axis."""
    plane = ndimage.gaussian_filter(np.moveaxis(image.mean(axis=2), axis, 1), 1, mode="wrap")
    variance = plane.var()
    # The lines that cross these are taken out, and the ground between the lines becomes 0.
    plane -= np.median(plane, axis=0)
    plane -= np.median(plane.mean(axis=1))
    profile = plane.mean(axis=1, keepdims=True)
    found, whole = (
        ndimage.uniform_filter(x * profile, (5, 24), mode="wrap")
        for x in (plane, profile + 0 * plane)
    )
    is_line = whole > whole.mean() / 2
    return float(profile.var() / variance), float(np.mean((3 * found < whole)[is_line]))


def main(argv: Sequence[str]) -> None:
    """Prints a row for each exemplar."""
    if len(argv) < 2:
        raise app.UsageError("give one exemplar or more.")
    for path in map(Path, argv[1:]):
        exemplar, rows = fj.read_image(path), []
        axes = [axis for axis in (0, 1) if lines(exemplar, axis)[0] > _FAINTEST]
        if not axes:
            raise app.UsageError(f"{path} has no lines along its rows or its columns.")
        for seed in range(_SEEDS.value):
            fit_key, key = jax.random.split(jax.random.key(seed))
            model, _ = fj.multiscale.fit(fit_key, exemplar)
            for shape in (tuple(3 * side // 2 for side in model.shape), (450, 700)):
                sample = np.asarray(fj.sample(key, model, shape))
                rows += [lines(sample, axis) for axis in axes]
                if _OUT.value:
                    Path(_OUT.value).mkdir(parents=True, exist_ok=True)
                    fj.write_image(Path(_OUT.value, f"{path.stem}_{shape[1]}_{seed}.png"), sample)
        own = np.mean([lines(exemplar, axis) for axis in axes], axis=0)
        figure = "{:.2f} ({:.2f}); {:.3f} ({:.3f})".format(*np.ravel([np.mean(rows, 0), own], "F"))
        report(f"{path.stem}: `straight`; `broken` (the exemplar's)", figure)


if __name__ == "__main__":
    app.run(main)
