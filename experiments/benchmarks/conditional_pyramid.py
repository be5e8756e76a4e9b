"""The conditional pyramid's code lengths, enlargements, speed, and worth in the tasks.

    python -m experiments.benchmarks.conditional_pyramid --data FOLDER --parts bits,speed

bits     It learns the top half of Brodatz pages, resized to 512x512, and codes the bottom half.
         The baseline is lossless JPEG XL at effort 9.
enlarge  It learns the top half of each bench picture. The bottom half is reduced 4 times, enlarged
         again, and scored by `look` against what it was. The baseline is bicubic.
speed    In colour, beside the multiscale model. Commands have an empty compilation cache, and
         then a full one.
tasks    Its likelihood as a classifier and as a detector of planted defects, on the even pages.

`multiscale_quality --method conditional` scores its samples.
"""

import tempfile
import time
import warnings
from pathlib import Path

import imagecodecs
import jax
import numpy as np
from absl import app, flags
from PIL import Image
from scipy import ndimage
from sklearn import metrics

import frame_jax as fj
from experiments.benchmarks import commands, plain_gibbs, texture_score
from experiments.benchmarks.defect_accuracy import KINDS, planted
from experiments.benchmarks.table import report

_PAGES = "D2 D12 D24 D29 D38 D57 D77 D92"
_DATA = flags.DEFINE_string("data", None, "The folder with brodatz/ and bench/.", required=True)
_PARTS = flags.DEFINE_list("parts", ["bits", "enlarge", "speed", "tasks"], "Those to run.")
_NAMES = flags.DEFINE_list("pages", _PAGES.split(), "The pages of `bits` and `tasks`.")
_SIZE = flags.DEFINE_integer("size", 4096, "The side of both models' commands' samples.", 64)
_HUGE = flags.DEFINE_integer("huge", 16384, "The side of the largest sample.", 64)
_OUT = flags.DEFINE_string("out", None, "A picture of the truth and the two enlargements.")


def _halves(name: str) -> list[np.ndarray]:
    """The files use only about 100 greys, which a codec would exploit. Resizing fills the gaps."""
    with Image.open(Path(_DATA.value, "brodatz", f"{name}.png")) as page:
        resized = page.convert("L").resize((512, 512), Image.Resampling.LANCZOS)
    return np.vsplit(np.asarray(resized), 2)


def _fit(image: np.ndarray) -> fj.conditional.Model:
    return fj.conditional.fit(jax.random.key(0), image)[0]


def _bits(models: dict) -> None:
    rows = []
    for name, model in models.items():
        bottom = _halves(name)[1]
        codec = 8 * len(imagecodecs.jpegxl_encode(bottom, lossless=True, effort=9)) / bottom.size
        rows.append((float(fj.bits_per_pixel(jax.random.key(0), model, bottom).low), codec))
        print(name, np.round(rows[-1], 2), flush=True)
    ours, codec = np.transpose(rows)
    figure = f"{ours.mean():.2f}; {codec.mean():.2f}; {np.min(codec - ours):.2f}"
    report(f"Held-out bits a pixel, {len(rows)} pages: ours; JPEG XL; the least saving", figure)


def _enlarge() -> None:
    rows, sheet = [], []
    for path in sorted(Path(_DATA.value, "bench").glob("*.png")):
        top, truth = np.vsplit(np.asarray(fj.read_image(path)), 2)
        small = truth.reshape(len(truth) // 4, 4, -1, 4, truth.shape[2]).mean(axis=(1, 3))
        ours = np.asarray(fj.conditional.enlarge(jax.random.key(1), _fit(top), small, 4))
        cubic = fj.pyramids.enlarge(small, truth.shape[:2], boundary="valid").clip(0, 1)
        rows.append([texture_score.look(truth, each) for each in (ours, cubic)])
        sheet.append(np.hstack([truth, cubic, ours]) * np.ones(3))
        print(path.stem, np.round(rows[-1], 3), flush=True)
    ours, cubic = np.transpose(rows)
    figure = f"{ours.mean():.3f}; {cubic.mean():.3f}; {np.max(ours / cubic):.2f}"
    report("`look` of an enlargement by 4: ours; bicubic; the worst ratio", figure)
    if _OUT.value:
        fj.write_image(_OUT.value, np.vstack(sheet), dtype="uint8")


def _speed(folder: Path) -> None:
    sweep, seconds = plain_gibbs.sweep_seconds(), {}
    for name in ("reptile", "leaf_litter"):
        fit = [
            "fit",
            Path(_DATA.value, "bench", f"{name}.png"),
            "--out",
            folder / "conditional.npz",
        ]
        times = [commands.frame_jax([*fit, "--method=conditional"], folder / name)[0] for _ in "12"]
        figure = "; ".join(f"{x:.0f} s, {x / sweep:.0f} C sweeps" for x in times)
        report(f"`fit` of {name}, 256x256: empty cache; full", figure)
    commands.frame_jax([*fit[:3], folder / "multiscale.npz"], folder / name)
    for method in ("conditional", "multiscale"):
        model, times = fj.load(path := folder / f"{method}.npz"), []
        for _ in range(3):
            start = time.perf_counter()
            fj.sample(jax.random.key(0), model, (1024, 1024)).block_until_ready()
            times.append(time.perf_counter() - start)
        words = ["sample", path, "--out", folder / "new.tif", "--size"]
        own = [commands.frame_jax([*words, _SIZE.value], folder / method)[0] for _ in "12"]
        seconds[method] = min(times), *own
    labels = "`fj.sample`, 1024x1024, compiled", f"`sample --size {_SIZE.value}`", "The same again"
    for label, ours, other in zip(labels, *seconds.values(), strict=True):
        report(f"{label}: ours; multiscale", f"{ours:.2f} s; {other:.1f} s, {other / ours:.1f}x")
    words[1] = folder / "conditional.npz"
    took, memory = commands.frame_jax([*words, _HUGE.value], folder / "conditional")
    report(f"`sample --size {_HUGE.value}`", f"{took:.0f} s, {memory:.2f} GB")


def _classes(models: dict) -> None:
    """Both learn from the top halves, and name 64x64 crops of the bottom halves."""
    key, rng = jax.random.key(0), np.random.default_rng(0)

    def crops(half: np.ndarray) -> list[np.ndarray]:
        return [x for row in np.vsplit(half / 255, 4) for x in np.hsplit(row, 8)]

    classifier = fj.tasks.fit_classifier(key, {x: crops(_halves(x)[0]) for x in models})
    for label, change in (("the same", 0), ("changing", 0.5)):
        errors = []
        for name in models:
            for crop in crops(_halves(name)[1]):
                lit = np.rint(255 * crop * np.exp(-change * rng.random())) / 255
                likeliest = max(models, key=lambda x: fj.log_prob(models[x], lit))
                errors.append(
                    [x != name for x in (likeliest, next(iter(fj.tasks.classify(classifier, lit))))]
                )
        figure = "{:.1%}; {:.1%}".format(*np.mean(errors, axis=0))
        report(f"Errors among {len(models)} classes in {label} light: ours; `scattering`", figure)


def _defects(models: dict) -> None:
    """A hole is too predictable, so the score is the local surprise's distance from its median."""
    rng, names, rows = np.random.default_rng(0), [*models], []
    for name, other in zip(names, np.roll(names, 1), strict=True):
        top, bottom = (half / 255 for half in _halves(name))
        with warnings.catch_warnings(action="ignore"):
            detector = fj.tasks.fit_detector(jax.random.key(0), top)
        for image, mask in planted(rng, bottom, _halves(other)[1] / 255):
            surprise = fj.energy_map(models[name], np.rint(255 * image) / 255, boundary="valid")
            local = ndimage.gaussian_filter(surprise, 4)
            scores = np.abs(local - np.median(local)), fj.tasks.find_defects(detector, image).scores
            rows.append([metrics.roc_auc_score(mask.ravel(), np.ravel(x)) for x in scores])
    for kind, means in zip(KINDS, np.reshape(rows, (-1, len(KINDS), 2)).mean(0), strict=True):
        report(f"Pixel AUROC of a {kind}: ours; `defects`", "{:.3f}; {:.3f}".format(*means))


def main(_: list[str]) -> None:
    """Prints the figures of each part."""
    if unknown := set(_PARTS.value) - {"bits", "enlarge", "speed", "tasks"}:
        raise app.UsageError(f"there is no part {min(unknown)}.")
    if "speed" in _PARTS.value:
        with tempfile.TemporaryDirectory() as folder:
            _speed(Path(folder))
    if {"bits", "tasks"} & {*_PARTS.value}:
        models = {name: _fit(_halves(name)[0]) for name in _NAMES.value}
        if "bits" in _PARTS.value:
            _bits(models)
        if "tasks" in _PARTS.value:
            _classes(models)
            _defects(models)
    if "enlarge" in _PARTS.value:
        _enlarge()


if __name__ == "__main__":
    app.run(main)
