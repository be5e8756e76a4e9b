"""Circles and crosses from one 15x15 mask filter, with and without histogram diffusion.

Section 7 of the FRAME paper. It gives no rate and no schedule, so four updates are compared: its
own, the library's default, and two that take longer steps on rare bins. The chains are 60x60, or
the paper's 256x256 with --full. Each of --images is one texton, light on dark.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray
from matplotlib.figure import Figure

import frame_jax as fj
from experiments import study
from experiments.paper import algorithm, textures, updates

SIDE = 15
UPDATES: dict[str, Callable[[updates.Target], optax.GradientTransformation | None]] = {
    "slopes": updates.by_slopes,
    "bins": updates.by_bins,
    "default": lambda _: None,
    "paper": lambda _: optax.sgd(1.0),
}

# The histogram runs from 128 wrong pixels, which is worse than noise, to none, with a knot every 4.
_MOST_WRONG, _BINS = 128, 33
_MOST_STRAY = 4
# The first diffusion, in squared bins. It spreads a peak by 16 pixels, a third of the empty gap.
_DIFFUSION = 8.0
_EXEMPLAR_SIDE, _EXEMPLAR_TEXTONS = 256, 128


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, and a choice of updates."""

    updates: tuple[str, ...] = study.flag(
        (), f"Some of {', '.join(UPDATES)}; by default all.", choices=UPDATES
    )


def masks(settings: Settings) -> dict[str, np.ndarray]:
    """The textons, as boolean 15x15 arrays."""
    if settings.images:
        pictures = study.read_textures(settings.images, SIDE)
        return {name: _as_mask(name, picture) for name, picture in pictures.items()}
    y, x = np.abs(np.mgrid[:SIDE, :SIDE] - SIDE // 2)
    drawn = {
        "circle": np.abs(np.hypot(y, x) - 5.5) < 0.7,
        "cross": (np.minimum(y, x) <= 1) & (np.maximum(y, x) <= 5),
    }
    return {"circle": drawn["circle"]} if settings.quick else drawn


def count_whole(image: np.ndarray, mask: np.ndarray) -> int:
    """The places on a torus that have every pixel of the texton, and at most 4 others lit."""
    padded = np.pad(np.asarray(image) > 0.5, (0, SIDE - 1), "wrap")
    windows = np.lib.stride_tricks.sliding_window_view(padded, mask.shape)
    whole = windows[..., mask].all(axis=2) & (windows[..., ~mask].sum(axis=2) <= _MOST_STRAY)
    return int(whole.sum())


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """Learns each texton under each update, with and without diffusion."""
    side = _EXEMPLAR_SIDE if settings.full else 45 if settings.quick else 60
    steps, keys = 3000 if settings.full else 1000, settings.keys()
    chosen = settings.updates or (("slopes", "bins") if settings.quick else tuple(UPDATES))
    learners = {
        name: algorithm.batched(functools.partial(_learn, name, side, steps)) for name in chosen
    }
    cases = [(name, time) for name in chosen for time in (0.0, _DIFFUSION)]
    numbers: study.Numbers = {}
    for texton, mask in clock.each(masks(settings).items(), "textons"):
        exemplar = textures.scattered(mask, _EXEMPLAR_SIDE, _EXEMPLAR_TEXTONS)
        model = algorithm.observing(_field(mask), exemplar)
        runs = {}
        for name, time in clock.each(cases, texton):
            run = learners[name](keys, *algorithm.repeated((model, time), keys))
            runs[f"{name}, {'diffused' if time else 'plain'}"] = {
                "whole": [count_whole(image, mask) for image in run.image],
                "distance": fj.histograms.distance(run.histograms[:, 0], model.observed),
                "histograms": run.histograms[:, 0],
                "potentials": run.potentials[:, 0],
                "pictures": run.image,
            }
        numbers[texton] = {
            "side": side,
            "expected": _EXEMPLAR_TEXTONS * (side / _EXEMPLAR_SIDE) ** 2,
            "observed": np.asarray(model.observed[0]),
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
        for time in (_DIFFUSION, _DIFFUSION / 4, _DIFFUSION / 16, 0):
            target = fj.histograms.diffuse(found["observed"], time)
            axes[2, 0].semilogy(matches, np.maximum(target, 1e-6), label=f"t = {time:g}")
        axes[2, 0].legend(fontsize=6)
        axes[2, 0].set(ylabel="fraction of sites", xlabel="pixels that match")
        axes[1, 0].set_axis_off()
        axes[3, 0].set_axis_off()
        for column, (name, run) in zip(axes.T[1:], found["runs"].items(), strict=True):
            for row, seed in enumerate((0, -1)):
                study.show(
                    column[row], run["pictures"][seed], f"{name}: {run['whole'][seed]} whole"
                )
            column[2].semilogy(matches, np.maximum(found["observed"], 1e-6), color="0.6")
            study.plot_band(column[2], matches, np.maximum(run["histograms"], 1e-6), color="C3")
            study.plot_band(column[3], matches, run["potentials"])
        axes[3, 1].set_ylabel("potential")
        figures[textures.file_name(texton, place)] = figure
    return figures


def summarise(numbers: study.Numbers) -> list[str]:
    """The whole textons in each run, beside the exemplar's in the same area."""
    return [
        f"{texton}, {name}: {study.spread(run['whole'], 1)} whole of {found['expected']:.1f}, "
        f"distance {study.spread(run['distance'])}"
        for texton, found in numbers.items()
        for name, run in found["runs"].items()
    ]


def _field(mask: np.ndarray) -> fj.frame.Model:
    """Its response is the number of pixels that match the mask, less the mask's dark ones."""
    kernel = fj.filters.Filter(np.where(mask[::-1, ::-1], 1, -1), "mask")
    best = mask.sum()
    return algorithm.blank_field([kernel], [(best - _MOST_WRONG, best)], levels=2, bins=_BINS)


def _learn(
    update: str, side: int, steps: int, key: PRNGKeyArray, model: fj.frame.Model, time: Array
) -> algorithm.Run:
    def diffusion(count: Array) -> Array:
        return time * jnp.square(jnp.maximum(1 - count / (0.7 * steps), 0))

    optimiser = UPDATES[update](lambda at: fj.histograms.diffuse(model.observed, diffusion(at)))
    # The default ridge would hold the texton's bin within 20 of the others.
    options = fj.learning.Options(optimiser=optimiser, diffusion=diffusion, ridge=0.0)
    return algorithm.learn_from_noise(key, model, (side, side), steps, options)


def _as_mask(name: str, picture: np.ndarray) -> np.ndarray:
    rows, columns = ((2 * np.arange(SIDE) + 1) * side // (2 * SIDE) for side in picture.shape)
    mask = picture[np.ix_(rows, columns)] > 0.5
    if not _MOST_STRAY < mask.sum() <= mask.size // 2:
        raise fj.InputError(
            f"{name} lights {mask.sum()} of 15x15 pixels; give one light texton on a dark ground."
        )
    return mask


STUDY = study.Study("textons", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
