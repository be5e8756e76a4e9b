"""Checks samples of physical fields by their spectrum and increments, and channels by crossing.

    python -m experiments.benchmarks.measured_data --fields FOLDER --pair I_1,Q_1
    python -m experiments.benchmarks.measured_data --channels FILE,FILE

The fields are periodic, square `.npy` arrays. Each figure is of the mean over the seeds, and is the
greatest relative error over the octaves of frequency, or over the lags 1, 2, 4, 8 and 16.
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from scipy import ndimage, stats

import frame_jax as fj
from experiments.benchmarks.table import report

_FIELDS = flags.DEFINE_string("fields", None, "A folder of fields.")
_PAIR = flags.DEFINE_list("pair", None, "The names of two of them, to be learnt as one's channels.")
_CHANNELS = flags.DEFINE_list("channels", [], "Pictures whose white phase crosses left to right.")
_BOUNDARY = flags.DEFINE_enum("boundary", "valid", ["valid", "wrap"], "That of the fits.")
_SEEDS = flags.DEFINE_integer("samples", 3, "Fits and samples of each exemplar.", lower_bound=1)


def spectrum(plane: np.ndarray) -> np.ndarray:
    """The mean power from 1 to 2 cycles, from 2 to 4, and so on."""
    waves = np.fft.fftfreq(len(plane)) * len(plane)
    octaves = np.log2(np.hypot(*np.meshgrid(waves, waves)).clip(0.5)) // 1
    power = np.abs(np.fft.fft2(plane)) ** 2
    return np.array([power[octaves == k].mean() for k in range(int(octaves.max()) + 1)])


def kurtoses(plane: np.ndarray) -> np.ndarray:
    """Those of the increments, down and across together, at each lag."""
    steps = ([np.roll(plane, lag, axis) - plane for axis in (0, 1)] for lag in (1, 2, 4, 8, 16))
    return np.array([stats.kurtosis(each, None, fisher=False) for each in steps])


def joint_gradients(image: np.ndarray) -> float:
    """The correlation of the magnitudes of two channels' gradients."""
    return np.corrcoef([np.hypot(*np.gradient(image[..., k])).ravel() for k in (0, 1)])[0, 1]


def crossing_share(image: np.ndarray) -> float:
    """The share of the white phase that is in clusters from the left edge to the right one."""
    clusters = ndimage.label(np.asarray(image)[..., 0] > 0.5)[0]
    is_crossing = np.isin(clusters, np.intersect1d(clusters[:, 0], clusters[:, -1]))
    return is_crossing[clusters > 0].mean()


def _samples(exemplar: np.ndarray) -> list[np.ndarray]:
    options, found = fj.multiscale.Options(boundary=_BOUNDARY.value), []  # type: ignore[arg-type]
    for seed in range(_SEEDS.value):
        fit_key, sample_key = jax.random.split(jax.random.key(seed))
        model, _ = fj.multiscale.fit(fit_key, exemplar, options=options)
        found.append(np.asarray(fj.sample(sample_key, model, model.shape), float))
    return found


def _score_field(name: str, field: np.ndarray) -> None:
    samples = _samples(field)
    errors = [
        max(
            np.abs(np.mean([of(x[..., k]) for x in samples], 0) / of(field[..., k]) - 1).max()
            for k in range(field.shape[2])
        )
        for of in (spectrum, kurtoses)
    ]
    report(f"{name}: error of the spectrum; of the kurtosis", f"{errors[0]:.3f}; {errors[1]:.3f}")
    if field.shape[2] == 2:
        found = np.mean([*map(joint_gradients, samples)])
        figure = f"{found:.3f}; {joint_gradients(field):.3f}"
        report(f"{name}: correlation of the gradients' magnitudes; the data's", figure)


def main(_: Sequence[str]) -> None:
    """Prints the errors of each field, and the share of each picture's channels that cross."""
    paths = sorted(Path(_FIELDS.value).glob("*.npy")) if _FIELDS.value else []
    if not (paths or _CHANNELS.value):
        raise app.UsageError("give --fields, a folder of .npy files, or --channels.")
    fields = {path.stem: np.load(path)[..., None] for path in paths}
    if _PAIR.value:
        fields[" and ".join(_PAIR.value)] = np.dstack([fields[name] for name in _PAIR.value])
    for name, field in fields.items():
        _score_field(name, field)
    for path in _CHANNELS.value:
        shares = [*map(crossing_share, _samples(fj.read_image(path)))]
        label = f"{Path(path).name}: share in channels that cross; the least"
        report(label, f"{np.mean(shares):.3f}; {min(shares):.3f}")


if __name__ == "__main__":
    app.run(main)
