"""Pixel accuracy on the Outex mosaics, and on mosaics of other shapes, beside Gabors with k-means.

    python -m experiments.benchmarks.segment_accuracy --data FOLDER

The other mosaics have 2 to 7 warped Voronoi cells of Brodatz textures, of one mean and variance.
"""

import functools
import time
from pathlib import Path

import numpy as np
from absl import app, flags
from PIL import Image
from scipy import fft, ndimage, optimize
from sklearn import cluster

import frame_jax as fj
from experiments.benchmarks.table import report

_TEXTURES = 4, 6, 9, 16, 17, 19, 21, 24, 29, 34, 52, 53, 55, 57, 68, 77, 82, 84


def accuracy(labels: np.ndarray, truth: np.ndarray) -> float:
    """The fraction of the pixels that agree under the best matching of labels."""
    counts = np.zeros((int(truth.max()) + 1, int(labels.max()) + 1))
    np.add.at(counts, (truth, labels), 1)
    return counts[optimize.linear_sum_assignment(-counts)].sum() / truth.size


@functools.cache
def log_gabors(height: int, width: int) -> np.ndarray:
    """The spectra of complex filters an octave wide, for 4 periods and 6 orientations."""
    down, across = np.meshgrid(fft.fftfreq(height), fft.fftfreq(width), indexing="ij")
    radius, angle = np.hypot(down, across) + 1e-12, np.arctan2(down, across)
    rings = [np.log(radius * period) / 0.38 for period in (3, 6, 12, 24)]
    wedges = [((angle - k * np.pi / 6 + np.pi) % (2 * np.pi) - np.pi) / 0.35 for k in range(6)]
    return np.array([np.exp(-(r**2 + w**2) / 2) for r in rings for w in wedges], np.float32)


def baseline(image: np.ndarray, regions: int) -> np.ndarray:
    """K-means of smoothed Gabor amplitudes, at every fourth pixel."""
    height, width = image.shape
    margins = [(16, fft.next_fast_len(side + 32, real=True) - side - 16) for side in image.shape]
    whole = np.pad(image.astype(np.float32), margins, "symmetric")
    responses = fft.ifft2(fft.fft2(whole) * log_gabors(*whole.shape))
    amplitudes = np.abs(responses[:, 16 : 16 + height, 16 : 16 + width])
    # As two matrix products, the blur is quick, and gives only the rows and columns to keep.
    down, across = (
        ndimage.gaussian_filter1d(np.eye(side, dtype=np.float32), 10, mode="constant")[::2]
        for side in image.shape
    )
    smooth = down @ amplitudes @ across.T / np.outer(down.sum(axis=1), across.sum(axis=1))
    rows = smooth.reshape(len(smooth), -1).T
    labels = cluster.KMeans(regions, n_init=3, random_state=0).fit_predict(rows / rows.std(axis=0))
    return labels.reshape(len(image) // 2, -1).repeat(2, 0).repeat(2, 1)


def mosaic(rng: np.random.Generator, textures: list[np.ndarray], shape: tuple[int, int]) -> tuple:
    """A picture with a cell of each texture, and its labels."""
    warp = ndimage.gaussian_filter(rng.normal(size=(2, *shape)), (0, 25, 25))
    places = np.indices(shape) + 15 * warp / warp.std()
    centres = [rng.uniform(0, shape)]
    for _ in textures[1:]:
        options = rng.uniform(0, shape, (4, 2))
        centres.append(max(options, key=lambda x: np.linalg.norm(centres - x, axis=1).min()))
    truth = np.square(places - np.array(centres)[..., None, None]).sum(axis=1).argmin(axis=0)
    pieces = [each[-shape[0] :, -shape[1] :] for each in textures]
    return np.choose(truth, [(x - x.mean()) / x.std() for x in pieces]), truth


def _report(title: str, cases: list[tuple[np.ndarray, np.ndarray]]) -> None:
    rows = []
    for image, truth in cases:
        count, times = int(truth.max()) + 1, [time.perf_counter()]
        ours = fj.tasks.segment(image, regions=count)
        times.append(time.perf_counter())
        plain = baseline(image, count)
        times.append(time.perf_counter())
        is_counted = fj.tasks.segment(image).max() + 1 == count
        rows.append([accuracy(ours, truth), accuracy(plain, truth), *np.diff(times), is_counted])
    ours, plain, own, other, counted = np.mean(rows, axis=0)
    worst = np.min(rows, axis=0)[0]
    report(f"Segment {title}: accuracy; worst; baseline", f"{ours:.1%}; {worst:.1%}; {plain:.1%}")
    report(
        "Its time over the baseline's; count estimated right", f"{own / other:.1f}x; {counted:.0%}"
    )


def main(_: list[str]) -> None:
    """Prints a line for each set."""
    folder, rng = Path(flags.FLAGS.data), np.random.default_rng(0)
    truth = np.asarray(Image.open(folder / "mosaics/truth.png"))
    _report(
        "Outex", [(fj.read_image(x)[..., 0], truth) for x in sorted(folder.glob("mosaics/0*.png"))]
    )
    textures = [fj.read_image(folder / f"brodatz/D{k}.png")[:-20, :-20, 0] for k in _TEXTURES]
    picks = [rng.permutation(len(textures))[:count] for count in 2 * [*range(2, 8)]]
    _report("Brodatz", [mosaic(rng, [textures[k] for k in each], (384, 512)) for each in picks])


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "The folder with mosaics/ and brodatz/.", required=True)
    app.run(main)
