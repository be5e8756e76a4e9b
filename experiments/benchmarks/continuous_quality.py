"""Continuous FRAME on a folder of exemplars: constrained samples, and frozen chains.

    python -m experiments.benchmarks.continuous_quality --data FOLDER --out FOLDER

Each exemplar is fitted and sampled at the defaults. A frozen chain then runs on from the sample,
for 2000 leapfrog steps and then twice as many in all, and so on, until its correlation with the
sample is under 0.2. Another frozen chain starts from white noise.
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
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string("data", None, "A folder of PNG exemplars.", required=True)
_NAMES = flags.DEFINE_list("names", None, "Those to use, without extensions; by default all.")
_MOST = flags.DEFINE_integer("most_steps", 16000, "Of a frozen chain; 0 for none.", 0)
_TIMED = flags.DEFINE_bool("timed", True, "Whether to time `synth` on the first grey exemplar.")
_OUT = flags.DEFINE_string("out", None, "A folder for each exemplar beside its three chains.")

_FIRST_STEPS, _FORGOTTEN, _RISE = 2000, 0.2, 0.1


def _frozen(seed: int, model: fj.continuous.Model, start: np.ndarray, steps: int) -> np.ndarray:
    options = fj.continuous.SampleOptions(frozen=True, steps=steps)
    # The drift is printed instead.
    with warnings.catch_warnings(action="ignore"):
        key = jax.random.key(seed)
        return np.asarray(fj.sample(key, model, model.shape, init=start, options=options))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(first.mean(axis=2).ravel(), second.mean(axis=2).ravel())[0, 1])


def _measure(name: str, exemplar: np.ndarray) -> dict[str, float]:
    began = time.perf_counter()
    model, _ = fj.continuous.fit(jax.random.key(0), exemplar)
    sample = np.asarray(fj.sample(jax.random.key(1), model, model.shape))
    row = {"seconds": time.perf_counter() - began, **texture_score.score(exemplar, sample)}
    row["drift"], pictures = float(fj.continuous.drift(model, sample)), [exemplar, sample]
    if _MOST.value and model.channels == 1:
        last, steps = _frozen(2, model, sample, _FIRST_STEPS), _FIRST_STEPS
        while _correlation(sample, last) >= _FORGOTTEN and 2 * steps <= _MOST.value:
            last, steps = _frozen(steps, model, last, steps), 2 * steps
        row |= {"steps": steps, "correlation": _correlation(sample, last)}
        white = np.random.default_rng(0).uniform(*model.value_range, exemplar.shape)
        pictures += [last, _frozen(3, model, white, _FIRST_STEPS)]
        for label, image in zip(("frozen", "from noise"), pictures[2:], strict=True):
            row[label] = texture_score.look(exemplar, image)
            row[f"{label}, drift"] = float(fj.continuous.drift(model, image))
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
            held, mixed = (
                table["frozen"] - table["look"] <= _RISE,
                table["correlation"] < _FORGOTTEN,
            )
            figure = f"{table['frozen'].mean():.3f}; {held.sum()}; {(held & mixed).sum()}"
            report("Frozen: `look`; how many rose by at most 0.1; and forgot their start", figure)
            report("Frozen, from white noise: `look`", f"{table['from noise'].mean():.3f}")


if __name__ == "__main__":
    app.run(main)
