"""Pseudo-likelihood, the shortcut in the FRAME paper's discussion, against learning by sampling.

Both fit the same six filters to the top half of a texture. Each model is judged by how well it
predicts the pixels of the bottom half, and by the histograms of its samples: "free" ones under its
potentials alone, and "constrained" ones, which `fj.sample` holds to the observed histograms. The
textures are a draw from a known field of those filters, and two photographs. The paper only
proposes this shortcut, so both fits are the library's own.
"""

import dataclasses
import functools
import time
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .paper import algorithm, textures
from .paper.textures import LARGEST, LARGEST_HELP, SMALLEST

METHODS = "pseudo-likelihood", "sampling", "both"
CLOSE = 0.03
BANK = (
    fj.filters.impulse(),
    fj.filters.Filter(np.array([[1, -1]]), "across"),
    fj.filters.Filter(np.array([[1], [-1]]), "down"),
    fj.filters.laplacian_of_gaussian(1),
    fj.filters.gabor(4, 0),
    fj.filters.gabor(4, 90),
)

_FREE = fj.frame.SampleOptions(settle=0, sweeps=100)
_PATIENCE = 5
# Each kind of sample: its key in the results, and its name in a figure.
_SAMPLES = {"free": "free", "steered": "constrained"}
_LABELS = {"both": "pseudo-likelihood, then sampling"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, the ways of learning, and the sizes of the fits."""

    methods: tuple[str, ...] = study.flag(
        METHODS, "Ways to learn; both is sampling from the other's result.", choices=METHODS
    )
    side: int = study.flag(64, "The side of the chains and the samples.", full=128, least=16)
    largest: int = study.flag(LARGEST, LARGEST_HELP, least=2 * SMALLEST)
    steps: int = study.flag(150, "The steps of each fit.", quick=40, full=300, least=_PATIENCE)


def known_texture(side: int) -> np.ndarray:
    """A draw from a field that the bank can express exactly."""
    knots = np.linspace(-1, 1, 15)
    potentials = [0.5 * knots**2, 5 * np.abs(knots), 2 * np.abs(knots)]
    model = fj.frame.from_filters(BANK[:3], potentials, [(0, 1), (-1, 1), (-1, 1)])
    return np.asarray(fj.sample(jax.random.key(0), model, (side, side), options=_FREE))[..., 0]


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """Fits each texture in each way."""
    side, steps, methods = settings.side, settings.steps, settings.methods
    images = textures.from_files(settings.images, settings.largest)
    if not images:
        settings.refuse(["largest"], "is for your own pictures; give --images")
        names = ["brick"] if settings.quick else ["brick", "gravel"]
        images = {"known field": known_texture(256)}
        images |= {name: study.shrink(study.photograph(name), 2) for name in names}
    options = fj.frame.Options(
        bank=BANK, pursue=False, final_steps=steps, chain_shape=(side, side), bins=15
    )
    numbers = {}
    for name, image in clock.each(images.items(), "textures"):
        seen, unseen = np.array_split(image, 2)
        study.note(name, "learnt from its top half, at 8 grey levels, and judged on the rest")
        # Fits are driven from Python, so seeds take turns. This one compiles before any is timed.
        _fit_all(jax.random.key(0), seen, dataclasses.replace(options, final_steps=1), methods)
        fits = [_fit_all(key, seen, options, methods) for key in clock.each(settings.keys(), name)]
        numbers[name] = {
            "methods": {
                method: _judge([each[method] for each in fits], unseen, side) for method in methods
            },
            "pictures": textures.stretched(seen)[:side, :side],
        }
    return numbers


def steps_to_reach(curves: np.ndarray) -> np.ndarray:
    """For each curve, the steps before it first stays under `CLOSE` for 5; all if it never does."""
    views = np.lib.stride_tricks.sliding_window_view(curves < CLOSE, _PATIENCE, axis=1)
    windows = np.asarray(views.all(axis=2))
    return np.where(windows.any(axis=1), windows.argmax(axis=1), curves.shape[1])


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """For each texture: the first seed's samples and potentials, and the learning curves."""
    figures = {}
    for place, (name, found) in enumerate(numbers.items()):
        figure, axes = study.panels(3, 4, name, (2.7, 2.6))
        study.show(axes[0, 0], found["pictures"], "observed")
        for column, (key, run) in enumerate(found["methods"].items(), 1):
            method = _LABELS.get(key, key)
            for row, (kind, title) in enumerate(_SAMPLES.items()):
                study.show(
                    axes[row, column], run["pictures"][kind][0], f"{method},\n{title} sample"
                )
            style = {"label": method, "color": f"C{column}"}
            if "curve" in run:
                study.plot_band(axes[1, 0], np.arange(run["curve"].shape[1]), run["curve"], **style)
            for panel, potential, each in zip(axes[2], run["potentials"][0], BANK, strict=False):
                panel.plot(potential - np.median(potential), **style)
                panel.set_title(f"potential of {each.name}", fontsize=9)
        axes[1, 0].set(yscale="log", xlabel="step", ylabel="the chain's mean distance")
        axes[2, 0].legend(fontsize=7)
        for panel in axes.flat:
            panel.set_visible(panel.has_data())
        figures[textures.file_name(name, place)] = figure
    return figures


def summarise(numbers: study.Numbers) -> list[str]:
    """Time and fit for each texture and method."""
    lines = []
    for name, found in numbers.items():
        for method, run in found["methods"].items():
            line = (
                f"{name}, {_LABELS.get(method, method)}: "
                f"{study.spread(run['cpu_seconds'], 2)} CPU s; "
                f"{study.spread(run['held_out'])} nats a pixel held out; distance of samples "
                f"{study.spread(run['free'])} free, {study.spread(run['steered'])} constrained"
            )
            if "steps" in run:
                line += f"; {study.spread(run['steps'], 0)} steps to a distance of {CLOSE}"
                never = np.sum(run["steps"] == run["curve"].shape[1])
                line += f" ({never} never got there)" if never else ""
            lines.append(line)
    return lines


def _fit_all(
    key: PRNGKeyArray, image: np.ndarray, options: fj.frame.Options, methods: tuple[str, ...]
) -> dict[str, dict]:
    def timed(fit: Callable, **arguments: object) -> dict:
        wall, cpu = time.perf_counter(), time.process_time()
        model, history = jax.block_until_ready(fit(key, image, options=options, **arguments))
        times = np.array([time.perf_counter() - wall, time.process_time() - cpu])
        return {"key": key, "model": model, "history": history, "times": times}

    fits = {"sampling": timed(fj.frame.fit)} if "sampling" in methods else {}
    if {"pseudo-likelihood", "both"} & set(methods):
        alone = fits["pseudo-likelihood"] = timed(fj.frame.fit_pseudolikelihood)
    if "both" in methods:
        fits["both"] = timed(fj.frame.fit, start=alone["model"])
        fits["both"]["times"] += alone["times"]
    return fits


def _judge(fits: list[dict], unseen: np.ndarray, side: int) -> study.Numbers:
    models = fj.frame.stack([fit["model"] for fit in fits])
    keys = jax.numpy.stack([jax.random.fold_in(fit["key"], 1) for fit in fits])
    # The pixels whose neighbours are all in the crop are those that "valid" sums over.
    crop = unseen[:80, :80]
    reach = np.max([each.kernel.shape for each in BANK], axis=0) - 1
    pixels = np.prod(crop.shape - 2 * reach)
    scores = [fj.frame.log_pseudolikelihood(fit["model"], crop, boundary="valid") for fit in fits]
    seconds, cpu_seconds = np.transpose([fit["times"] for fit in fits])
    found: study.Numbers = {
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "held_out": -np.array(scores) / pixels,
        "potentials": np.asarray(models.potentials),
        "pictures": {},
    }
    for kind, options in (("free", _FREE), ("steered", fj.frame.SampleOptions())):
        found["pictures"][kind], found[kind] = _sampler(side, options)(keys, models)
    if "distance" in fits[0]["history"]:
        found["curve"] = np.array([fit["history"]["distance"].mean(axis=1) for fit in fits])
        found["steps"] = steps_to_reach(found["curve"])
    return found


@functools.cache
def _sampler(side: int, options: fj.frame.SampleOptions) -> Callable:
    def one(key: PRNGKeyArray, model: fj.frame.Model) -> tuple[Array, Array]:
        image = fj.sample(key, model, (side, side), options=options)
        distances = fj.histograms.distance(fj.frame.histograms(model, image), model.observed)
        return (image - model.palette.min()) / jax.numpy.ptp(model.palette), distances.mean()

    return algorithm.batched(one)


STUDY = study.Study("pseudolikelihood", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
