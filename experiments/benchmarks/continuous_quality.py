"""Continuous FRAME on a folder of exemplars: constrained samples, and frozen chains.

    python -m experiments.benchmarks.continuous_quality --data FOLDER --out FOLDER

Each exemplar is fitted and sampled at the defaults. For a grey one, exact frozen chains then run
at 128x128: from a default sample, and for a quarter as long from white noise and from a constant
image. Their distance from the exemplar is half the L1 distance between histograms of 32 bins, as a
mean over 32 Gabor filters, which the model never saw.
"""

import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import commands, texture_score
from experiments.benchmarks.histogram_distance import distances
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string("data", None, "A folder of PNG exemplars.", required=True)
_NAMES = flags.DEFINE_list("names", None, "Those to use, without extensions; by default all.")
_STEPS = flags.DEFINE_integer("steps", 3200, "The leapfrog steps of a frozen chain; 0 for none.", 0)
_TIMED = flags.DEFINE_bool("timed", True, "Whether to time `synth` on the first grey exemplar.")
_OUT = flags.DEFINE_string("out", None, "A folder for each exemplar beside its chains.")

_SHAPE, _RISE = (128, 128), 0.04


def _frozen(seed: int, model: fj.continuous.Model, start: np.ndarray, steps: int) -> np.ndarray:
    options = fj.continuous.SampleOptions(frozen=True, steps=steps)
    # The drift is printed instead.
    with warnings.catch_warnings(action="ignore"):
        key = jax.random.key(seed)
        return np.asarray(fj.sample(key, model, _SHAPE, init=start, options=options))


def _measure(name: str, exemplar: np.ndarray) -> dict[str, float]:
    began = time.perf_counter()
    model, _ = fj.continuous.fit(jax.random.key(0), exemplar)
    sample = np.asarray(fj.sample(jax.random.key(1), model, model.shape))
    row = {"seconds": time.perf_counter() - began, **texture_score.score(exemplar, sample)}
    row["drift"], pictures = float(fj.continuous.drift(model, sample)), [exemplar, sample]
    if _STEPS.value and model.channels == 1:
        start = np.asarray(fj.sample(jax.random.key(1), model, _SHAPE))
        white = np.random.default_rng(0).uniform(*model.value_range, start.shape)
        chains = {
            "start": start,
            "frozen": _frozen(2, model, start, _STEPS.value),
            "from noise": _frozen(3, model, white, _STEPS.value // 4),
            "from constant": _frozen(4, model, 0 * white + exemplar.mean(), _STEPS.value // 4),
        }
        for label, image in chains.items():
            row[label] = float(distances(exemplar, [image])[0])
            row[f"{label}, drift"] = float(fj.continuous.drift(model, image))
        row["correlation"] = np.corrcoef(start.ravel(), chains["frozen"].ravel())[0, 1]
        square = np.vstack([np.hstack([*chains.values()][k : k + 2]) for k in (0, 2)])
        pictures.append(np.pad(square, [(0, len(exemplar)), (0, 0), (0, 0)])[: len(exemplar)])
    if _OUT.value:
        Path(_OUT.value).mkdir(parents=True, exist_ok=True)
        fj.write_image(Path(_OUT.value, f"{name}.png"), np.hstack(pictures))
    print(f"{name}:", ", ".join(f"{label} {x:.3g}" for label, x in row.items()), flush=True)
    return row


def main(_: Sequence[str]) -> None:
    """Prints a line for each exemplar, and then the rows of the table."""
    paths = sorted(Path(_DATA.value).glob("*.png"))
    paths = [each for each in paths if each.stem in (_NAMES.value or [each.stem])]
    if not paths:
        raise app.UsageError(f"{_DATA.value} holds no such PNG file.")
    for kind, is_grey in [("grey", True), ("colour", False)]:
        own = [each for each in paths if (fj.read_image(each).shape[2] == 1) == is_grey]
        if own and is_grey and _TIMED.value:
            figure = commands.synth(str(own[0]), 256, "--method=continuous")
            report("`synth --method continuous`, 256x256", figure)
        if not (rows := [_measure(each.stem, fj.read_image(each)) for each in own]):
            continue
        table = {label: np.array([row[label] for row in rows]) for label in rows[0]}
        figure = "; ".join(f"{table[label].mean():.3f}" for label in ("look", "copied", "seam"))
        report(f"Continuous, {len(rows)} {kind} textures: `look`; `copied`; `seam`", figure)
        if "frozen" in table:
            for label in ("frozen", "from noise", "from constant"):
                rises = table[label] - table["start"]
                figure = f"{rises.max():.3f}; {(rises <= _RISE).sum()}"
                report(f"Continuous, {label}: largest rise in distance; how many held", figure)


if __name__ == "__main__":
    app.run(main)
