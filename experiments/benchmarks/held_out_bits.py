"""Held-out bits a pixel of every model that has a density, on a folder of grey exemplars.

    python -m experiments.benchmarks.held_out_bits --data FOLDER

Each model learns, with its defaults, from the square at the top left of a picture, and is scored on
the square beside it. The pictures should use all their 256 greys. Brodatz's files use only about
100, which rewards a model for the gaps, so resize them first.
"""

import time
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string("data", None, "A folder of 8-bit PNG exemplars.", required=True)
_NAMES = flags.DEFINE_list("names", None, "Those to use, without extensions; by default all.")
_SIDE = flags.DEFINE_integer("side", 128, "The side of each square.", lower_bound=32)
_STEPS = flags.DEFINE_integer("steps", None, "Those of `fj.bits_per_pixel`.", lower_bound=1)
_COARSE = flags.DEFINE_bool("coarse", False, "Score on FRAME's 8 levels, not on the stored 256.")


def independent_bits(seen: np.ndarray, held_out: np.ndarray, levels: np.ndarray) -> float:
    """The code length under the histogram of `seen`, with half a count added to each level."""
    edges = (levels[1:] + levels[:-1]) / 2
    counts = np.bincount(np.digitize(seen.ravel(), edges), minlength=len(levels)) + 0.5
    return float(-np.log2(counts / counts.sum())[np.digitize(held_out, edges)].mean())


def _intervals(name: str, image: np.ndarray) -> dict[str, tuple[float, float]]:
    side, (fit_key, key) = _SIDE.value, jax.random.split(jax.random.key(0))
    seen, held_out = image[:side, :side], image[:side, side : 2 * side]
    models: dict = {
        "Gaussian field": fj.mrf.fit_gaussian(seen),
        "FRAME": fj.frame.fit(fit_key, seen)[0],
        "Nested field": fj.nested.fit(fit_key, seen)[0],
        "Continuous FRAME": fj.continuous.fit(fit_key, seen)[0],
        "Conditional pyramid": fj.conditional.fit(fit_key, seen)[0],
    }
    levels = np.ravel(models["FRAME"].palette) if _COARSE.value else np.linspace(0, 1, 256)
    found = {"Independent pixels": (independent_bits(seen, held_out, levels),) * 2}
    for kind, model in models.items():
        start = time.perf_counter()
        low, high = fj.bits_per_pixel(key, model, held_out, levels=levels, steps=_STEPS.value)
        found[kind] = float(low), float(high)
        seconds = time.perf_counter() - start
        print(f"{name}, {kind}: {_figure(*found[kind])} in {seconds:.0f} s", flush=True)
    return found


def _figure(low: float, high: float) -> str:
    return f"{low:.2f}" if low == high else f"{low:.2f} to {high:.2f}"


def main(_: Sequence[str]) -> None:
    """Prints each interval, then a row of them for each picture, and then each model's mean."""
    images = {path.stem: fj.read_image(path) for path in sorted(Path(_DATA.value).glob("*.png"))}
    names = [x for x in images if images[x].shape[2] == 1 and x in (_NAMES.value or [x])]
    if not names:
        raise app.UsageError(f"{_DATA.value} holds no such grey PNG file.")
    for name in names:
        if len(images[name]) < _SIDE.value or images[name].shape[1] < 2 * _SIDE.value:
            raise app.UsageError(f"{name} does not hold two squares; give a smaller --side.")
    table = {name: _intervals(name, images[name]) for name in names}
    for name, row in table.items():
        print(name, *(_figure(*each) for each in row.values()), sep=" | ")
    for kind in table[names[0]]:
        mean = np.mean([row[kind] for row in table.values()], axis=0)
        report(f"{kind}: held-out bits a pixel, mean of {len(names)} textures", _figure(*mean))


if __name__ == "__main__":
    app.run(main)
