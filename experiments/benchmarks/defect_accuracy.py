"""Defects planted in Brodatz textures, and real ones in magnetic tiles, beside a plain baseline.

    python -m experiments.benchmarks.defect_accuracy --data FOLDER

The baseline is the Mahalanobis distance of the local mean and deviation. A Brodatz texture is
learnt from its top half; the bottom half gives 8 good pieces, and 3 with a defect each.
"""

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from scipy import ndimage
from sklearn import metrics

import frame_jax as fj
from experiments.benchmarks.table import report

TEXTURES = 1, 4, 6, 9, 16, 17, 19, 20, 21, 24, 29, 34, 52, 53, 55, 57, 68, 77, 82, 84
KINDS, RATE = ("scratch", "hole", "patch"), 0.1


def planted(rng: np.random.Generator, image: np.ndarray, other: np.ndarray) -> Iterator[tuple]:
    """Each of `KINDS`, and its mask. The patch has the mean and the variance of what it hides."""
    y, x = np.indices(image.shape)
    for kind in KINDS:
        middle = rng.uniform(0.25, 0.75, 2) * image.shape
        place = (x - middle[1] + 1j * (y - middle[0])) * np.exp(1j * rng.uniform(0, np.pi))
        if kind == "scratch":
            mask = (np.abs(place.real) < 50) & (np.abs(place.imag) < 1.5)
            fill = np.quantile(image, rng.choice([0.01, 0.99]))
        elif kind == "hole":
            mask, fill = np.abs(place) < 10, np.quantile(image, 0.02)
        else:
            mask = np.abs(place) < 24
            own, foreign = image[mask], other[: len(image), : image.shape[1]]
            fill = own.mean() + (foreign - foreign[mask].mean()) * own.std() / foreign[mask].std()
        yield np.where(mask, fill, image), mask


def baseline(good: list[np.ndarray], image: np.ndarray) -> np.ndarray:
    """The scores of the plain method."""

    def moments(plane: np.ndarray) -> np.ndarray:
        mean = ndimage.gaussian_filter(plane, 4)
        return np.dstack([mean, np.sqrt(ndimage.gaussian_filter((plane - mean) ** 2, 4))])

    rows = np.vstack([moments(each).reshape(-1, 2)[::16] for each in good[:8]])
    gaps = moments(image) - rows.mean(axis=0)
    return ((gaps @ np.linalg.inv(np.cov(rows.T))) * gaps).sum(axis=2)


def _auroc(masks: list[np.ndarray], scores: list[np.ndarray]) -> float:
    return metrics.roc_auc_score(
        *(np.concatenate([x.ravel()[::3] for x in each]) for each in (masks, scores))
    )


def brodatz(folder: Path) -> None:
    """Prints the mean over the textures of each kind's pixel AUROC, and the false alarms."""
    images = [fj.read_image(folder / f"D{number}.png")[16:-16, 16:-16, 0] for number in TEXTURES]
    rng, rows, alarms = np.random.default_rng(0), [], []
    for image, other in zip(images, np.roll(images, 7, axis=0), strict=True):
        top, bottom = np.vsplit(image, 2)
        detector = fj.tasks.fit_detector(jax.random.key(0), top)
        cases = [*planted(rng, bottom[:, 150:450], other)]
        found = [(fj.tasks.find_defects(detector, x).scores, baseline([top], x)) for x, _ in cases]
        rows.append(
            [[_auroc([m], [s]) for s in own] for (_, m), own in zip(cases, found, strict=True)]
        )
        pieces = [x for half in np.vsplit(bottom, 2) for x in np.hsplit(half, 4)]
        alarms += [
            fj.tasks.find_defects(detector, x, false_alarms=RATE).is_defective for x in pieces
        ]
    for kind, (ours, plain) in zip(KINDS, np.transpose(rows, (1, 2, 0)), strict=True):
        figure = f"{ours.mean():.3f}; {ours.min():.3f}; {plain.mean():.3f}"
        report(f"Defects, a planted {kind}: pixel AUROC; worst texture; baseline", figure)
    report(f"Good pieces flagged, when asked for {RATE:.0%}", f"{np.mean(alarms):.1%}")


def tiles(folder: Path) -> None:
    """Learns from half of the good tiles, and tries the others; then the halves change places."""
    good, bad = (sorted(folder.glob(each)) for each in ("good/*.jpg", "[bc]*/*.jpg"))
    pictures, faulty = ([fj.read_image(x)[..., 0] for x in paths] for paths in (good, bad))
    masks, alarms = [fj.read_image(x.with_suffix(".png"))[..., 0] > 0.5 for x in bad], []
    for half in (0, 1):
        detector = fj.tasks.fit_detector(jax.random.key(0), pictures[half::2])
        alarms += [
            fj.tasks.find_defects(detector, x, false_alarms=RATE).is_defective
            for x in pictures[1 - half :: 2]
        ]
    found = [fj.tasks.find_defects(detector, each, false_alarms=RATE) for each in faulty]
    plain = _auroc(masks, [baseline(pictures[1::2], each) for each in faulty])
    ours = _auroc(masks, [each.scores for each in found])
    report("Defects in magnetic tiles: pixel AUROC; baseline", f"{ours:.3f}; {plain:.3f}")
    figure = f"{np.mean(alarms):.1%}; {np.mean([each.is_defective for each in found]):.0%}"
    report(f"Tiles flagged, when asked for {RATE:.0%}: good; faulty", figure)


def main(_: list[str]) -> None:
    """Runs both."""
    brodatz(Path(flags.FLAGS.data, "brodatz"))
    tiles(Path(flags.FLAGS.data, "defects"))


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "The folder with brodatz/ and defects/.", required=True)
    app.run(main)
