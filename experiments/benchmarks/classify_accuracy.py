"""Accuracy over random splits of a folder with a subfolder a class, such as KTH-TIPS.

    python -m experiments.benchmarks.classify_accuracy --data FOLDER

The baseline is local binary patterns with an SVM. `confidence` is the mean probability of the
chosen label, which for a calibrated classifier is near its accuracy.

It uses the private parts of `fit_classifier` and `classify`, to describe each picture once. The
public functions would describe it again for each of the 40 fits.
"""

from pathlib import Path

import jax
import numpy as np
from absl import app, flags
from sklearn import pipeline, preprocessing, svm

import frame_jax as fj
from experiments.benchmarks.table import report
from frame_jax.tasks import classification, descriptors

_DATA = flags.DEFINE_string("data", None, "The folder.", required=True)
_METHODS = flags.DEFINE_list("methods", ["scattering", "lbp", "lbp_invariant"], "Of the library.")
_SPLITS = flags.DEFINE_integer("splits", 20, "Random splits for each training size.", 1)


def main(_: list[str]) -> None:
    """Prints a line for each method and training size."""
    paths = sorted(Path(_DATA.value).glob("*/*.png"))
    labels, numbers = np.unique([each.parent.name for each in paths], return_inverse=True)
    pictures = [descriptors.middle(fj.read_image(each)) for each in paths]
    for name in ("svm", *_METHODS.value):
        method: classification.Method = "lbp" if name == "svm" else name  # type: ignore[assignment]
        found = np.array([classification.describe(each, method) for each in pictures])
        figures = []
        for count in (40, 5):
            rows = []
            for rng in map(np.random.default_rng, range(_SPLITS.value)):
                own = (rng.permutation(np.flatnonzero(numbers == k)) for k in range(len(labels)))
                train = np.concatenate([each[:count] for each in own])
                test = np.setdiff1d(np.arange(len(paths)), train)
                if name == "svm":
                    peer = pipeline.make_pipeline(preprocessing.StandardScaler(), svm.SVC(C=100))
                    right = peer.fit(found[train, 0], numbers[train]).score(
                        found[test, 0], numbers[test]
                    )
                    rows.append((right, np.nan))
                    continue
                model = classification.from_descriptions(
                    jax.random.key(0), found[train], numbers[train], (*labels,), method
                )
                chances = np.array([classification.probabilities(model, x) for x in found[test]])
                rows.append(((chances.argmax(1) == numbers[test]).mean(), chances.max(1).mean()))
            (right, sure), spread = 100 * np.mean(rows, axis=0), 100 * np.std(rows, axis=0)[0]
            print(f"{name}, {count} a class: confidence {sure:.1f} %")
            figures.append(f"{right:.1f} ± {spread:.1f} %")
        report(f"Classify by `{name}`, from 40 pictures a class; from 5", "; ".join(figures))


if __name__ == "__main__":
    app.run(main)
