"""Every synthesis method of the library, compared; and the textbook chapter's exercises.

Each method makes one sample, of the exemplar's size, at its defaults. `look` needs the `studies`
extra. Times hold the compilation of whatever an earlier texture has not compiled. The exercises, on
the first texture, vary Efros and Leung's window and Heeger and Bergen's orientations.
"""

import dataclasses
import functools
import time
from collections.abc import Callable

import jax
import numpy as np
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .benchmarks import texture_score
from .study.textures import read_pictures

MODELS = "multiscale", "mixture", "conditional", "continuous", "nested", "frame"
CLASSIC = "heeger_bergen", "de_bonet", "efros_leung", "quilt"
METHODS = (*CLASSIC, *MODELS)
EXERCISES: dict[str, list[dict]] = {
    "efros_leung": [
        *({"window": each} for each in (3, 7, 11, 21, (3, 21), (21, 3))),
        {"weighting": "uniform"},
    ],
    "heeger_bergen": [{"pyramid": "laplacian"}, *({"orientations": k} for k in (2, 4, 8, 16))],
}
_EXERCISE_SIDE, _COLUMNS = 96, 6


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, with one seed, the methods, and the exercises."""

    seeds: int = study.flag(1, "How many times to repeat each run.")
    methods: tuple[str, ...] = study.flag(
        METHODS,
        "The methods to compare.",
        quick=("heeger_bergen", "quilt"),
        choices=METHODS,
        or_empty=True,
    )
    windows: tuple[int, ...] = study.flag(
        (), "Odd sides of Efros and Leung's window, in place of the usual exercises.", least=3
    )
    orientations: tuple[int, ...] = study.flag(
        (), "Heeger and Bergen's orientations, in place of the usual exercises."
    )


def _exercises(settings: Settings) -> list[tuple[str, dict]]:
    """Each exercise's method and keywords."""
    for side in settings.windows:
        if side % 2 == 0:
            raise fj.InputError(f"windows holds {side}; use odd sides.")
    own = [("efros_leung", {"window": side}) for side in settings.windows]
    own += [("heeger_bergen", {"orientations": count}) for count in settings.orientations]
    usual = [(name, each) for name, cases in EXERCISES.items() for each in cases]
    return own or (usual[:3:2] if settings.quick else usual)


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each method and exercise, its scores on each texture and seed."""
    images = read_pictures(settings.images, 32) or {
        name: study.shrink(study.photograph(name), 2)[..., None] for name in ("gravel", "brick")
    }
    methods, keys = settings.methods, settings.keys()
    if settings.quick:
        kept = [*images] if settings.images else ["gravel"]
        images = {name: _corner(name, images[name], 48, "(--quick)") for name in kept}
    first = _corner(*next(iter(images.items())), _EXERCISE_SIDE, "for the exercises")
    numbers: study.Numbers = {"pictures": images, "methods": {}, "exercises": {}}
    for name, keywords in clock.each(_exercises(settings), "exercises"):
        make = functools.partial(_make, name, keywords)
        jax.block_until_ready(make(keys[0], first))
        title = "{}, {} {}".format(name, *next(iter(keywords.items())))
        numbers["exercises"][title] = _judge(make, first, keys)
    for name in clock.each(methods, "methods"):
        make = functools.partial(_make, name, {})
        numbers["methods"][name] = {
            x: _judge(make, images[x], keys) for x in clock.each(images, name)
        }
    return numbers


def _corner(name: str, image: np.ndarray, side: int, purpose: str) -> np.ndarray:
    if (corner := image[:side, :side]).shape != image.shape:
        study.note(name, f"cut to its top left {study.size_of(corner)} {purpose}")
    return corner


def _make(name: str, keywords: dict, key: jax.Array, image: np.ndarray) -> tuple[jax.Array, int]:
    """A sample, and the bytes that must be kept to make more."""
    if name in CLASSIC:
        return getattr(fj.classic, name)(key, image, image.shape[:2], **keywords), image.nbytes
    fit_key, sample_key = jax.random.split(key)
    # These are the fits, and the samples, that several devices can share.
    devices = study.cluster.devices()
    fit_devices = {} if name in ("multiscale", "mixture") else {"devices": devices}
    sample_devices = devices if name in ("multiscale", "nested", "frame") else None
    model, _ = getattr(fj, name).fit(fit_key, image, **fit_devices)
    new = fj.sample(sample_key, model, model.shape, devices=sample_devices)
    return new, sum(x.nbytes for x in jax.tree.leaves(model))


def _judge(make: Callable, image: np.ndarray, keys: jax.Array) -> study.Numbers:
    rows = []
    for key in keys:
        began = time.perf_counter()
        sample, size = jax.device_get(make(key, image))
        seconds = time.perf_counter() - began
        scores = [each(image, sample) for each in (texture_score.look, texture_score.copied)]
        rows.append([*scores, texture_score.seam(sample), seconds, size / 1e6])
    found = dict(
        zip(("look", "copied", "seam", "seconds", "megabytes"), np.transpose(rows), strict=True)
    )
    return found | {"pictures": sample}


def summarise(numbers: study.Numbers) -> list[str]:
    """Each method's means over the grey textures and over the others, then each exercise's."""
    groups = {}
    for name, own in numbers["methods"].items():
        for title in ("grey", "colour"):
            runs = [x for x in own.values() if (x["pictures"].shape[2] == 1) == (title == "grey")]
            groups[f"{name}, {len(runs)} {title}"] = runs
    groups |= {title: [run] for title, run in numbers["exercises"].items()}
    return [
        f"{title}: "
        + ", ".join(f"{x} {np.mean([r[x] for r in runs]):.3f}" for x in runs[0] if x != "pictures")
        for title, runs in groups.items()
        if runs
    ]


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The last seed's samples."""
    images, methods, exercises = (numbers[x] for x in ("pictures", "methods", "exercises"))
    rows = len(methods) // _COLUMNS + 1
    columns = min(len(methods) + 1, _COLUMNS)
    compared, axes = study.panels(rows * len(images), columns, "", (1.9, 2.1))
    varied, others = study.panels(2, -(-len(exercises) // 2), "", (2.6, 2.8))
    for panel in (*axes.flat, *others.flat):
        panel.set_axis_off()
    for row, (texture, image) in zip(axes.reshape(len(images), -1), images.items(), strict=True):
        study.show_picture(row[0], image, texture)
        for panel, (name, own) in zip(row[1:], methods.items(), strict=False):
            if texture in own:
                study.show_picture(panel, own[texture]["pictures"], name)
    for panel, (title, run) in zip(others.flat, exercises.items(), strict=False):
        study.show_picture(panel, run["pictures"], title)
    return {"methods": compared, "exercises": varied}


STUDY = study.Study("classic", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
