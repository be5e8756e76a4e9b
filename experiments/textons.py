"""Circles and crosses from one 15x15 mask filter, with and without histogram diffusion.

Section 7 of the FRAME paper. It gives no rate and no schedule, so four updates are compared: its
own, as `fj.frame.Options.paper()` has it, the library's default, and two that take longer steps on
rare bins. Each of --images is one texton, light on dark.
"""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .paper import algorithm, textures, updates

SIDE = 15
SHAPES = "circle", "cross"
# Each update's key in the flags and the results, and its name in the summary and the figures.
UPDATES = {
    "slopes": "a rate for each slope",
    "bins": "a rate for each bin",
    "default": "the library's update",
    "paper": "the paper's update",
}

# The histogram runs from 128 wrong pixels, which is worse than noise, to none, with a knot every 4.
_MOST_WRONG, _BINS = 128, 33
_MOST_STRAY = 4
# The first diffusion, in squared bins. It spreads a peak by 16 pixels, a third of the empty gap.
_DIFFUSION = 8.0
_EXEMPLAR_SIDE, _EXEMPLAR_TEXTONS = 256, 128


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, the textons, the updates and diffusions, and the fits' sizes."""

    shapes: tuple[str, ...] = study.flag(
        SHAPES, "The textons, without --images.", quick=("circle",), choices=SHAPES
    )
    updates: tuple[str, ...] = study.flag(
        (), "The updates: by default all, or with --quick the first two.", choices=UPDATES
    )
    diffusions: tuple[float, ...] = study.flag(
        (0.0, _DIFFUSION), "First diffusion times, in squared bins; 0 is none.", least=0
    )
    side: int = study.flag(
        60, "The chain's side, in pixels.", quick=45, full=_EXEMPLAR_SIDE, least=2 * SIDE
    )
    steps: int = study.flag(1000, "The steps of each fit.", full=3000)


def masks(settings: Settings) -> dict[str, np.ndarray]:
    """The textons, as boolean 15x15 arrays."""
    if settings.images:
        settings.refuse(["shapes"], "names drawn textons; drop --images")
        pictures = study.read_textures(settings.images, SIDE)
        return {name: _as_mask(name, picture) for name, picture in pictures.items()}
    y, x = np.abs(np.mgrid[:SIDE, :SIDE] - SIDE // 2)
    drawn = {
        "circle": np.abs(np.hypot(y, x) - 5.5) < 0.7,
        "cross": (np.minimum(y, x) <= 1) & (np.maximum(y, x) <= 5),
    }
    return {name: drawn[name] for name in settings.shapes}


def count_whole(image: np.ndarray, mask: np.ndarray) -> int:
    """The places on a torus that have every pixel of the texton, and at most 4 others lit."""
    padded = np.pad(np.asarray(image) > 0.5, (0, SIDE - 1), "wrap")
    windows = np.lib.stride_tricks.sliding_window_view(padded, mask.shape)
    whole = windows[..., mask].all(axis=2) & (windows[..., ~mask].sum(axis=2) <= _MOST_STRAY)
    return int(whole.sum())


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """Learns each texton under each update, with and without diffusion."""
    side, steps, keys = settings.side, settings.steps, settings.keys()
    chosen = settings.updates or (("slopes", "bins") if settings.quick else tuple(UPDATES))
    learners = {
        name: algorithm.batched(functools.partial(_learn, name, side, steps)) for name in chosen
    }
    cases = [(name, time) for name in chosen for time in settings.diffusions]
    numbers: study.Numbers = {}
    for texton, mask in clock.each(masks(settings).items(), "textons"):
        exemplar = textures.scattered(mask, _EXEMPLAR_SIDE, _EXEMPLAR_TEXTONS)
        models = {name: algorithm.observing(_field(mask, name), exemplar) for name in chosen}
        runs = {}
        for name, time in clock.each(cases, texton):
            model = models[name]
            run = learners[name](keys, *algorithm.repeated((model, time), keys))
            kind = {0: "plain", _DIFFUSION: "diffused"}.get(time, f"diffused for {time:.12g}")
            runs[f"{name}, {kind}"] = {
                "label": f"{UPDATES[name]}, " + (f"diffusion {time:g}" if time else "no diffusion"),
                "observed": np.asarray(model.observed[0]),
                "whole": [count_whole(image, mask) for image in run.image],
                "distance": fj.histograms.distance(run.histograms[:, 0], model.observed),
                "histograms": run.histograms[:, 0],
                "potentials": run.potentials[:, 0],
                "pictures": run.image,
            }
        numbers[texton] = {
            "side": side,
            "expected": _EXEMPLAR_TEXTONS * (side / _EXEMPLAR_SIDE) ** 2,
            "observed": np.asarray(models[chosen[0]].observed[0]),
            "diffusion": max(settings.diffusions),
            "runs": runs,
            "pictures": exemplar[:side, :side],
        }
    return numbers


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """For each texton: the chains, their histograms and their potentials."""
    figures = {}
    matches = np.linspace(SIDE**2 - _MOST_WRONG, SIDE**2, _BINS)
    for place, (texton, found) in enumerate(numbers.items()):
        figure, axes = study.panels(4, len(found["runs"]) + 1, texton, (2.1, 2.1))
        study.show(axes[0, 0], found["pictures"], "observed")
        for time in dict.fromkeys(found["diffusion"] * x for x in (1, 1 / 4, 1 / 16, 0)):
            target = fj.histograms.diffuse(found["observed"], time)
            axes[2, 0].semilogy(matches, np.maximum(target, 1e-6), label=f"diffusion {time:g}")
        axes[2, 0].legend(fontsize=6)
        axes[2, 0].set(ylabel="fraction of sites", xlabel="pixels that match")
        axes[1, 0].set_axis_off()
        axes[3, 0].set_axis_off()
        for column, run in zip(axes.T[1:], found["runs"].values(), strict=True):
            heading = run["label"].replace(", ", ",\n") + "\n"
            for row, (seed, top) in enumerate([(0, heading), (-1, "")]):
                study.show(column[row], run["pictures"][seed], f"{top}{run['whole'][seed]} whole")
            column[2].semilogy(matches, np.maximum(run["observed"], 1e-6), color="0.6")
            study.plot_band(column[2], matches, np.maximum(run["histograms"], 1e-6), color="C3")
            study.plot_band(column[3], matches, run["potentials"])
        axes[3, 1].set_ylabel("potential")
        figures[textures.file_name(texton, place)] = figure
    return figures


def summarise(numbers: study.Numbers) -> list[str]:
    """The whole textons in each run, beside the exemplar's in the same area."""
    return [
        f"{texton}, {run['label']}: {study.spread(run['whole'], 1)} whole textons of "
        f"{found['expected']:.1f}; distance of the histogram {study.spread(run['distance'])}"
        for texton, found in numbers.items()
        for run in found["runs"].values()
    ]


def _options(update: str) -> fj.frame.Options:
    # The default ridge would hold the texton's bin within 20 of the others.
    return algorithm.options_of("paper" if update == "paper" else "library", ridge=0.0)


def _field(mask: np.ndarray, update: str) -> fj.frame.Model:
    """Its response is the number of pixels that match the mask, less the mask's dark ones."""
    kernel = fj.filters.Filter(np.where(mask[::-1, ::-1], 1, -1), "mask")
    ranges = [(mask.sum() - _MOST_WRONG, mask.sum())]
    return algorithm.blank_field([kernel], ranges, _options(update), levels=2, bins=_BINS)


def _learn(
    update: str, side: int, steps: int, key: PRNGKeyArray, model: fj.frame.Model, time: Array
) -> algorithm.Run:
    def diffusion(count: Array) -> Array:
        return time * jnp.square(jnp.maximum(1 - count / (0.7 * steps), 0))

    def target(count: Array) -> Array:
        return fj.histograms.diffuse(model.observed, diffusion(count))

    options = _options(update)
    own = {"slopes": updates.by_slopes(target), "bins": updates.by_bins(target)}
    optimiser = own.get(update, options.learning.optimiser)
    # The paper learns until its schedule of diffusion ends, so no rule stops a fit sooner.
    learning = dataclasses.replace(
        options.learning, optimiser=optimiser, diffusion=diffusion, stop=()
    )
    options = dataclasses.replace(options, learning=learning)
    return algorithm.learn_from_noise(key, model, (side, side), steps, options)


def _as_mask(name: str, picture: np.ndarray) -> np.ndarray:
    rows, columns = ((2 * np.arange(SIDE) + 1) * side // (2 * SIDE) for side in picture.shape)
    mask = picture[np.ix_(rows, columns)] > 0.5
    study.note(name, f"taken as one texton of {SIDE}x{SIDE} pixels, which are light or dark")
    if not _MOST_STRAY < mask.sum() <= mask.size // 2:
        raise fj.InputError(
            f"{name} lights {mask.sum()} of 15x15 pixels; give one light texton on a dark ground."
        )
    return mask


STUDY = study.Study("textons", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
