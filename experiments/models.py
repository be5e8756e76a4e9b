"""Every probability model, compared by held-out bits a pixel, likeness and time.

Each model learns, with its defaults, from the square at the top left of a picture, and draws a
sample of that size. It is scored on pixels to the right of that square, at 256 levels a channel.
The baselines are independent pixels, and the multiscale model, which is no probability. Times hold
the compilation of whatever an earlier texture or model has not compiled.

The likeness `histograms` is half the L1 distance between the exemplar's and the sample's responses,
averaged over Gabor filters that no model has seen. `look` needs the `studies` extra.
"""

import dataclasses
import itertools
import time

import jax
import numpy as np
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .benchmarks import texture_score
from .benchmarks.histogram_distance import distances
from .paper import textures
from .study.textures import read_pictures

MODELS = "independent", "gaussian", "frame", "nested", "continuous", "conditional", "multiscale"
LIKENESSES = "histograms", "look"
_LEVELS = 256
# The fewest steps with which each fit still learns something.
_BRIEF = {
    "frame": fj.frame.Options(filters=2, final_steps=20, chain_shape=(64, 64)),
    "nested": fj.nested.Options(rounds=2, final_steps=20, chain_shape=(64, 64)),
    "continuous": fj.continuous.Options(steps=30, size=64),
    "conditional": fj.conditional.Options(steps=200, width=32, teacher=False),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, with one seed, the models, the squares and the measures."""

    seeds: int = study.flag(1, "How many times to repeat each run.")
    minutes: float = study.flag(30.0, "The time cap. Models that it cuts off are left out.")
    models: tuple[str, ...] = study.flag(
        MODELS,
        "The models to compare. With --quick, their fits are short.",
        quick=("independent", "gaussian", "frame", "conditional"),
        choices=MODELS,
    )
    side: int = study.flag(256, "The side of the square to learn from.", quick=96, least=96)
    scored: int = study.flag(128, "The side of the held-out square.", quick=32)
    steps: int = study.flag(64, "The annealing steps of each bound.", quick=16, full=512)
    likeness: tuple[str, ...] = study.flag(
        LIKENESSES, "The measures of a sample.", quick=LIKENESSES[:1], choices=LIKENESSES
    )


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture and model, its figures for each seed."""
    images = read_pictures(settings.images) or _built_in(settings.quick)
    squares = {name: _squares(name, image, settings) for name, image in images.items()}
    numbers: study.Numbers = {x: {"pictures": seen} for x, (seen, _) in squares.items()}
    keys = settings.keys()
    for texture, name in clock.each(itertools.product(images, settings.models), "models"):
        runs = [_judge(key, name, *squares[texture], settings) for key in keys]
        numbers[texture][name] = {x: np.array([run[x] for run in runs]) for x in runs[0]}
    return numbers


def _built_in(is_quick: bool) -> dict[str, np.ndarray]:
    if is_quick:
        return {"fur": textures.fur()[..., None]}
    return {name: study.photograph(name)[..., None] for name in ("gravel", "brick")}


def _squares(name: str, image: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The pixels to learn from and those to score, rounded to their levels."""
    side, scored = settings.side, settings.scored
    if len(image) < max(side, scored) or image.shape[1] < side + scored:
        cause = f"{name} is {study.size_of(image)}, which does not hold both squares"
        raise fj.InputError(f"{cause}; lower --side or --scored.")
    if not 0 <= image.min() < image.max() <= 1:
        raise fj.InputError(f"{name} is flat or leaves [0, 1]; give a picture of 8 or 16 bits.")
    study.note(name, f"cut to squares of {side} and {scored} pixels (--side, --scored)")
    levels = np.rint(image * (_LEVELS - 1))
    if len(np.unique(levels)) < np.ptp(levels) * 0.75:
        study.note(name, "found to skip many greys, which rewards a model for the gaps")
    image = (levels / (_LEVELS - 1)).astype(np.float32)
    return image[:side, :side], image[:scored, side : side + scored]


def _judge(
    key: jax.Array, name: str, seen: np.ndarray, held_out: np.ndarray, settings: Settings
) -> study.Numbers:
    fit_key, sample_key, score_key = jax.random.split(key, 3)
    began, bits = time.perf_counter(), np.full(2, np.nan)
    if name == "independent":
        pixels = seen.reshape(-1, seen.shape[2])
        sample = np.asarray(jax.random.permutation(sample_key, pixels, independent=True))
        seconds, bits[:] = time.perf_counter() - began, independent_bits(seen, held_out)
    else:
        model = _fit(fit_key, name, seen, settings.quick)
        sample = np.asarray(fj.sample(sample_key, model, seen.shape[:2]))
        seconds = time.perf_counter() - began
        if name != "multiscale":
            bits[:] = fj.bits_per_pixel(
                score_key, model, held_out, levels=_LEVELS, steps=settings.steps
            )
    sample = sample.reshape(seen.shape).clip(0, 1)
    measures = {"histograms": lambda own, new: distances(own, [new])[0], "look": texture_score.look}
    likeness = {x: measures[x](seen, sample) for x in settings.likeness}
    return {"bits": bits, **likeness, "seconds": seconds, "pictures": sample}


def _fit(key: jax.Array, name: str, image: np.ndarray, is_quick: bool) -> object:
    if name == "gaussian":
        return fj.mrf.fit_gaussian(image)
    shared = {} if name == "multiscale" else {"devices": study.cluster.devices()}
    options = _BRIEF.get(name) if is_quick else None
    return getattr(fj, name).fit(key, image, options=options, **shared)[0]


def independent_bits(seen: np.ndarray, held_out: np.ndarray) -> float:
    """The code length under each channel's histogram, with half a count added to each level."""
    own, others = (np.rint(x * (_LEVELS - 1)).astype(int).T for x in (seen, held_out))
    counts = (np.bincount(x.ravel(), minlength=_LEVELS) + 0.5 for x in own)
    return sum(-np.log2(n / n.sum())[x].mean() for n, x in zip(counts, others, strict=True))


def summarise(numbers: study.Numbers) -> list[str]:
    """A line for each texture and model, then each model's mean over the textures."""
    rows = {
        f"{texture}, {name}": [own[name]]
        for texture, own in numbers.items()
        for name in MODELS
        if name in own
    }
    for name in MODELS:
        if len(runs := [own[name] for own in numbers.values() if name in own]) > 1:
            rows[f"mean of {len(runs)}, {name}"] = runs
    return [f"{title}: {_figures(runs)}" for title, runs in rows.items()]


def _figures(runs: list[study.Numbers]) -> str:
    means = {x: np.mean([y[x] for y in runs], axis=(0, 1)) for x in runs[0] if x != "pictures"}
    low, high = means["bits"]
    bits = f"{low:.2f}" if low == high else f"{low:.2f} to {high:.2f}"
    likeness = (f"{x} {means[x]:.3f}" for x in LIKENESSES if x in means)
    bits = "no probability" if np.isnan(low) else f"{bits} bits a pixel"
    return ", ".join([bits, *likeness, f"{means['seconds']:.0f} s to learn and draw"])


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """Each exemplar beside the first seed's samples, and each model's interval of bits."""
    names = [x for x in MODELS if any(x in own for own in numbers.values())]
    samples, axes = study.panels(len(numbers), len(names) + 1, "", (1.9, 2.1))
    bits, intervals = study.panels(1, len(numbers), "Held-out bits a pixel; lower is better")
    for row, panel, (texture, own) in zip(axes, intervals[0], numbers.items(), strict=True):
        study.show_picture(row[0], own["pictures"], texture)
        for place, name in enumerate(names):
            row[place + 1].set_axis_off()
            if name in own:
                study.show_picture(row[place + 1], own[name]["pictures"][0], name)
                panel.plot(own[name]["bits"].mean(axis=0), [place] * 2, "o-", color="C0")
        panel.set_title(texture)
        panel.set_yticks(range(len(names)), names)
    return {"samples": samples, "bits": bits}


STUDY = study.Study("models", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
