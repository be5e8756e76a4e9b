"""Scores the multiscale or the conditional model, at its defaults, on a folder of exemplars.

    python -m experiments.benchmarks.multiscale_quality --data FOLDER

Beside the measures of `texture_score`, it asks whether pictures share a layout. `layout` is the
highest correlation, over all shifts, between a sample and the exemplar at the coarsest octave.
`seeds` is the same between two samples. `chance` is the same between the exemplar and noise with
its spectrum, which shares nothing else with it. A shifted copy would score 1.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from absl import app, flags

import frame_jax as fj
from experiments.benchmarks import texture_score
from experiments.benchmarks.table import report

_DATA = flags.DEFINE_string("data", None, "A folder of PNG or JPEG exemplars.", required=True)
_SEEDS = flags.DEFINE_integer("seeds", 3, "Fits and samples of each exemplar.", lower_bound=1)
_OUT = flags.DEFINE_string("out", None, "A folder for each exemplar beside its samples.")
_METHOD = flags.DEFINE_enum("method", "multiscale", ["multiscale", "conditional"], "The model.")
_EFFORT = flags.DEFINE_float("effort", None, "Of a multiscale model's samples.")
_SIZE = flags.DEFINE_integer("size", None, "Also give the `look` of crops of samples this large.")
_NETWORK = flags.DEFINE_string("second_network", None, "Also give `look` by this timm ResNet.")


def shared_layout(first: np.ndarray, second: np.ndarray) -> float:
    """The highest correlation of two planes of one size, over all cyclic shifts."""
    one, other = (np.fft.fft2((x - x.mean()) / (x.std() + 1e-12)) for x in (first, second))
    return float(np.fft.ifft2(one * other.conj()).real.max() / first.size)


def _random_phase(plane: np.ndarray, seed: int) -> np.ndarray:
    noise = np.fft.fft2(np.random.default_rng(seed).standard_normal(plane.shape))
    return np.fft.ifft2(np.fft.fft2(plane) * noise / np.abs(noise)).real


def _crops(image: np.ndarray, shape: tuple[int, int]) -> list[np.ndarray]:
    """Pieces of that shape, side by side along the diagonal."""
    rows, columns = shape
    count = max(1, min(image.shape[0] // rows, image.shape[1] // columns))
    return [image[k * rows :, k * columns :][:rows, :columns] for k in range(count)]


def _measure(name: str, exemplar: np.ndarray) -> dict[str, float]:
    samples, rows = [], []
    for seed in range(_SEEDS.value):
        fit_key, sample_key = jax.random.split(jax.random.key(seed))
        model, _ = getattr(fj, _METHOD.value).fit(fit_key, exemplar)
        options = _EFFORT.value and fj.multiscale.SampleOptions(effort=_EFFORT.value)
        sample = (
            np.rint(np.asarray(fj.sample(sample_key, model, model.shape, options=options)) * 255)
            / 255
        )
        samples.append(sample)
        rows.append(texture_score.score(exemplar, sample))
        if _NETWORK.value:
            rows[-1]["second"] = texture_score.look(exemplar, sample, _NETWORK.value)
        if _SIZE.value:
            large = np.asarray(fj.sample(sample_key, model, (_SIZE.value,) * 2, options=options))
            looks = [texture_score.look(exemplar, x) for x in _crops(large, model.shape)]
            rows[-1]["crops"] = float(np.mean(looks))
    if _OUT.value:
        Path(_OUT.value).mkdir(parents=True, exist_ok=True)
        fj.write_image(Path(_OUT.value, f"{name}.png"), np.hstack([exemplar, *samples]))
    own, *new = (
        fj.pyramids.low_pass(image, len(model.octaves))[-1].mean(axis=2)
        for image in (exemplar, *samples)
    )
    values = {measure: [row[measure] for row in rows] for measure in rows[0]}
    values["layout"] = [shared_layout(own, each) for each in new]
    values["seeds"] = [shared_layout(*pair) for pair in itertools.combinations(new, 2)] or [np.nan]
    values["chance"] = [shared_layout(own, _random_phase(own, seed)) for seed in range(20)]
    return {measure: float(np.mean(each)) for measure, each in values.items()}


def _print_row(name: str, cells: Sequence[object]) -> None:
    text = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"{name:<16}" + "".join(f"{each:>8}" for each in text), flush=True)


def main(_: Sequence[str]) -> None:
    """Prints a row for each exemplar, then the means of the grey and the colour ones."""
    paths = sorted(Path(_DATA.value).glob("*.[pj][np]g"))
    if not paths:
        raise app.UsageError(f"{_DATA.value} holds no PNG or JPEG file.")
    groups: dict[str, list[list[float]]] = {}
    for path in paths:
        exemplar = fj.read_image(path)
        row = _measure(path.stem, exemplar)
        if not groups:
            _print_row("exemplar", list(row))
        _print_row(path.stem, list(row.values()))
        groups.setdefault("grey" if exemplar.shape[2] == 1 else "colour", []).append(
            [*row.values()]
        )
    for name, rows in groups.items():
        _print_row(f"mean, {name}", np.mean(rows, axis=0).tolist())
        figure = "; ".join(f"{each:.3f}" for each in np.mean(rows, axis=0)[[0, 2, 3]])
        report(
            f"{_METHOD.value.title()}, {len(rows)} {name} textures: `look`; `copied`; `seam`",
            figure,
        )


if __name__ == "__main__":
    app.run(main)
