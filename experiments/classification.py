"""The thesis's FRAME classifier on small crops, and its comparison with a 20-texton classifier.

`--images` replaces the four distinct textures. The thesis's five classes of froth are not public:
drawn froths of five bubble sizes stand in for them, unless `--similar` gives others. Training crops
come from the top half of each image and test crops from the bottom half.
"""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .study.textures import PHOTOGRAPHS
from .thesis import classifiers, pursuit, textures
from .thesis.learner import Run

SHRINK = 4
BUBBLES = (14, 18, 23, 30, 39)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(textures.Settings):
    """The common settings, the second set of textures, and the sizes of both classifiers."""

    similar: tuple[str, ...] = study.flag((), "Files or folders: textures to use as the froths.")
    shrink: int = study.flag(SHRINK, "The factor of the lower resolution.", least=2, most=8)
    filters: int = study.flag(4, "The filters of each class's FRAME model.", quick=3)
    textons: int = study.flag(classifiers.TEXTONS, "The textons of the dictionary.", most=256)
    crops: int = study.flag(100, "Training crops, and test crops, a class.", quick=20, least=2)
    steps: int = study.flag(40, "Steps after each filter, at a rate of 1 for each site.", quick=10)


@dataclasses.dataclass(frozen=True)
class _Crops:
    """Each seed has its own training crops, and so its own observations. All share the test."""

    names: list[str]
    train: list[classifiers.Crops]
    test: classifiers.Crops


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each set of crops and each classifier, a confusion matrix for each seed."""
    crop, factor = settings.side, settings.shrink
    distinct = _read("--images", settings.images, crop)
    similar = _read("--similar", settings.similar, crop * factor)
    distinct = distinct or {
        "fur": textures.draw("fur", 512),
        **{name: study.photograph(name) for name in PHOTOGRAPHS},
    }
    random, side = np.random.default_rng(0), 512 if settings.quick else 1024
    similar = similar or {f"{size} px": textures.froth(random, side, size) for size in BUBBLES}
    fraction = "quarter" if factor == 4 else f"1/{factor}"
    sets = {
        "distinct": _cut(distinct, crop, 1, settings),
        f"similar, {fraction} size": _cut(similar, crop * factor, factor, settings),
        "similar, full size": _cut(similar, crop * factor, 1, settings),
    }
    groups = {
        (title, name): [
            Run(exemplar=x[k, 0], levels=settings.levels, seed=seed)
            for seed, x in enumerate(crops.train)
        ]
        for title, crops in sets.items()
        for k, name in enumerate(crops.names)
        if crops.test.shape[-1] == crop
    }
    bank = pursuit.bank(settings.quick)
    fits = pursuit.pursue(groups, bank, settings.filters, settings.steps, clock)[-1]
    numbers: study.Numbers = {}
    for title, crops in clock.each(sets.items(), "classifying"):
        keys, count = settings.keys(), settings.textons
        labels = {"textons": classifiers.by_textons(keys, bank, crops.train, crops.test, count)}
        if (title, crops.names[0]) in fits:
            models = [[trace.model() for _, trace in fits[title, name]] for name in crops.names]
            by_seed = zip(zip(*models, strict=True), crops.train, strict=True)
            labels["FRAME"] = np.stack(
                [classifiers.by_energy(own, train, crops.test) for own, train in by_seed]
            )
        numbers[title] = {
            "classes": crops.names,
            "confusion": {
                method: np.stack([classifiers.confusion(each) for each in found])
                for method, found in labels.items()
            },
            "pictures": crops.train[0][:, 0],
        }
    return numbers


def _read(flag: str, paths: tuple[str, ...], crop: int) -> dict[str, np.ndarray]:
    images = study.read_textures(paths, 2 * crop)
    if len(images) == 1:
        raise fj.InputError(f"{flag} has one texture; give one for each of two or more classes.")
    return images


def _cut(images: dict[str, np.ndarray], side: int, shrink: int, settings: Settings) -> _Crops:
    """The places do not depend on `shrink`, so both resolutions show the same crops."""
    count, levels = settings.crops, settings.levels
    for name, image in images.items():
        if min(image.shape) < 2 * side:
            raise fj.InputError(
                f"{name} is too small for crops of {side}; lower --side or --shrink."
            )
        study.note(name, f"{textures.CLIPPED}; rounded to {levels} grey levels (--levels)")
        study.note(name, f"cut into {2 * count} crops of {side}x{side} (--crops, --side)")
    stretched = [textures.stretch(each) for each in images.values()]

    def crops(half: int, seed: int) -> np.ndarray:
        random, classes = np.random.default_rng([half, seed]), []
        for image in stretched:
            part = np.array_split(image, 2)[half]
            windows = np.lib.stride_tricks.sliding_window_view(part, (side, side))
            classes.append(windows[*random.integers(0, windows.shape[:2], (count, 2)).T])
        return textures.quantise(study.shrink(np.stack(classes), shrink), levels)

    return _Crops(list(images), [crops(0, seed) for seed in range(settings.seeds)], crops(1, 0))


def accuracy(confusion: np.ndarray) -> np.ndarray:
    """The percentage on the diagonal of each seed's matrix."""
    return 100 * np.trace(confusion, axis1=1, axis2=2) / confusion.sum(axis=(1, 2))


def summarise(numbers: study.Numbers) -> list[str]:
    """Each classifier's accuracy on each set."""
    return [
        f"{title} ({', '.join(own['classes'])}), {method}: {study.spread(accuracy(counts), 1)} %"
        for title, own in numbers.items()
        for method, counts in own["confusion"].items()
    ]


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The mean confusion matrices, and the first seed's observations."""
    matrices, axes = study.panels(2, len(numbers), "Crops, as a mean of the seeds", (4, 3.6))
    widest = max(len(own["classes"]) for own in numbers.values())
    crops, pictures = study.panels(len(numbers), widest, "Each class's observation", (2, 2.2))
    for panel in (*axes.flat, *pictures.flat):
        panel.set_axis_off()
    for column, row, (title, own) in zip(axes.T, pictures, numbers.items(), strict=True):
        for panel, name, image in zip(row, own["classes"], own["pictures"], strict=False):
            study.show(panel, image, f"{title}\n{name}")
        for panel, (method, counts) in zip(column, own["confusion"].items(), strict=False):
            mean, places = counts.mean(axis=0), range(len(own["classes"]))
            panel.set_axis_on()
            panel.imshow(mean, cmap="Blues", vmin=0, vmax=1.6 * mean[0].sum())
            for (y, x), value in np.ndenumerate(mean):
                panel.text(x, y, f"{value:.0f}", ha="center", va="center")
            panel.set_title(f"{title}: {method}, {accuracy(counts).mean():.1f} %", fontsize=10)
            panel.set_xticks(places, own["classes"], rotation=30)
            panel.set_yticks(places, own["classes"])
            panel.set(xlabel="assigned", ylabel="actual")
    return {"confusion": matrices, "crops": crops}


STUDY = study.Study("classification", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
