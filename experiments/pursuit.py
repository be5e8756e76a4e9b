"""The FRAME paper's experiments on pictures (its section 6), on stand-ins that are drawn here.

Fur, mud and cheetah blobs take filters one at a time from the linear ones of the paper's bank, and
a fabric is given two spectrum analysers. Each picture is the learning chain, begun as white noise.
It learns by the paper's method, unless --method=library.
"""

import dataclasses
import functools

import numpy as np
from jaxtyping import PRNGKeyArray
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .paper import algorithm, selection, textures
from .paper.textures import LARGEST, LARGEST_HELP, SMALLEST

SHOWN = 0, 1, 2, 3, 6
PAPER_ERRORS = 0.611, 0.424, 0.207, 0.132, 0.157, 0.059
# Each stand-in, and the filters that the paper gives its texture.
PURSUED = {"fur": (textures.fur, 6), "mud": (textures.mud, 5), "cheetah": (textures.cheetah, 6)}
TEXTURES = (*PURSUED, "fabric")

_FABRICS = {"without": "without analysers"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, the stand-ins, the method, and the sizes of the fits."""

    textures: tuple[str, ...] = study.flag(
        (), "The stand-ins: by default all, or none with --images.", choices=TEXTURES
    )
    method: str = study.flag("paper", algorithm.METHOD_HELP, choices=algorithm.METHODS)
    filters: int = study.flag(6, "How many to pursue. If not given, mud has 5.", quick=2)
    side: int = study.flag(80, "The chain's side, in pixels.", quick=48, full=128, least=24)
    largest: int = study.flag(LARGEST, LARGEST_HELP, least=2 * SMALLEST)
    steps: int = study.flag(
        40, "The most steps after each filter. The fabric has 3 times as many.", quick=25, full=200
    )


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """Pursues filters for each texture, and fits the fabric."""
    side, steps = settings.side, settings.steps
    options = algorithm.options_of(settings.method)
    usual = () if settings.images else ("fur", "fabric") if settings.quick else TEXTURES
    names = settings.textures or usual
    cases = {name: (draw(), count) for name, (draw, count) in PURSUED.items() if name in names}
    if not settings.images:
        settings.refuse(["largest"], "is for your own pictures; give --images")
    for name, image in textures.from_files(settings.images, settings.largest).items():
        study.note(name, f"rounded to the paper's {selection.LEVELS} grey levels")
        cases[name] = image, 6
    bank, keys = fj.filters.paper_bank(analysers=False), settings.keys()
    if settings.quick:
        bank = tuple(each for each in bank if max(each.kernel.shape) <= 11)
    if not cases:
        settings.refuse(["filters"], "does not apply to the fabric; add others to --textures")
    if settings.filters >= len(bank):
        raise fj.InputError(
            f"filters is {settings.filters}; use fewer than the bank's {len(bank)}."
        )
    if settings.quick or "filters" in settings.given():
        cases = {name: (image, settings.filters) for name, (image, _) in cases.items()}
    numbers: study.Numbers = {"textures": {}}
    for name, (image, count) in clock.each(cases.items(), "textures"):
        field = selection.observed_field(bank, image, options)
        found = selection.pursue(keys, field, count, side, steps, options, clock)
        found["pictures"]["observed"] = image[:side, :side]
        levels = np.rint(image * (selection.LEVELS - 1))
        numbers["textures"][name] = (
            found
            | shape_of_potentials(found)
            | {
                "skew": [_skew(each) for each in found["pictures"]["chains"][:, -1]],
                "observed_skew": _skew(levels),
            }
        )
    if "fabric" in names and not clock.out_of_time("fabric"):
        # The threads can only line up on a torus that holds a whole number of both periods.
        whole = int(np.lcm(*textures.FABRIC_PERIODS))
        numbers["fabric"] = _fabric(keys, side // whole * whole, 3 * steps, options, clock)
    return numbers


def shape_of_potentials(found: study.Numbers) -> study.Numbers:
    """Each potential's deviation under its histogram, and the fraction that is a parabola.

    The best straight line is taken off first: under a filter that sums to 0 it changes no energy.
    """
    place = np.linspace(-1, 1, selection.BINS)

    def residual(potential: np.ndarray, probabilities: np.ndarray, degree: int) -> float:
        weights = np.sqrt(probabilities)
        basis = np.vander(place, degree + 1) * weights[:, None]
        best = np.linalg.lstsq(basis, potential * weights)[0]
        return float(np.square(basis @ best - potential * weights).sum())

    each = np.vectorize(residual, signature="(n),(n),()->()")
    line, parabola = (each(found["potentials"], found["observed"], degree) for degree in (1, 2))
    return {"strength": np.sqrt(line), "parabola": 1 - parabola / np.maximum(line, 1e-12)}


def thread_power(images: np.ndarray) -> dict[str, np.ndarray]:
    """The fraction of each image's power in the fabric's two waves, and in bands around them."""
    power = np.abs(np.fft.fft2(images - images.mean(axis=(1, 2), keepdims=True))) ** 2
    power /= power.sum(axis=(1, 2), keepdims=True)
    y, x = np.abs(np.meshgrid(*map(np.fft.fftfreq, images.shape[1:]), indexing="ij"))
    across, down = textures.FABRIC_PERIODS
    gap = np.minimum(np.hypot(x * across - 1, y * across), np.hypot(y * down - 1, x * down))
    return {"peaks": power[:, gap < 1e-6].sum(axis=1), "bands": power[:, gap < 0.3].sum(axis=1)}


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The first seed's pictures, histograms and potentials, and every seed's errors."""
    figures = {}
    for place, (name, found) in enumerate(numbers["textures"].items()):
        figures[textures.file_name(name, place)] = _draw_pursuit(name, found)
    if "fabric" in numbers:
        cases = numbers["fabric"]
        figures["fabric"], axes = study.panels(2, len(cases), "fabric", (3, 3))
        for column, (name, case) in zip(axes.T, cases.items(), strict=True):
            for panel, seed in zip(column, (0, -1), strict=True):
                study.show(panel, case["pictures"][seed], _FABRICS.get(name, name))
    return figures


def summarise(numbers: study.Numbers) -> list[str]:
    """The picks and their errors, and the fabric's periodicity."""
    labels = {
        "error_at_pick": "error of each pick",
        "error_after": "error of each pick once it is learnt",
        "unpicked_error": "mean error of the filters never picked, from 0 filters on",
        "strength": "deviation of each potential",
        "parabola": "fraction of each potential that is a parabola",
    }
    lines = []
    for name, found in numbers["textures"].items():
        lines += [f"{name}, seed {k}: {'; '.join(each)}" for k, each in enumerate(found["picks"])]
        for key, label in labels.items():
            lines.append(f"{name}, {label}: {', '.join(map(study.spread, found[key].T))}")
        taken = ", ".join(study.spread(each, 0) for each in found["steps"].T)
        lines.append(f"{name}, steps after each pick: {taken}")
        skews = f"{study.spread(found['skew'], 2)}, observed {found['observed_skew']:.2f}"
        lines.append(f"{name}, skew of the greys: {skews}")
    for name, case in numbers.get("fabric", {}).items():
        peaks, bands = (study.spread(case[key], 2) for key in ("peaks", "bands"))
        title = f"fabric, {_FABRICS.get(name, name)}"
        lines.append(f"{title}: {peaks} of the power in its two waves, {bands} near them")
    return lines


def _fabric(
    keys: PRNGKeyArray, side: int, steps: int, options: fj.frame.Options, clock: study.Clock
) -> study.Numbers:
    image = textures.fabric()
    local = [fj.filters.impulse(), fj.filters.laplacian_of_gaussian(0.5**0.5)]
    analysers = map(fj.filters.spectrum_analyser, textures.FABRIC_PERIODS, (0, 90))
    banks = {"with analysers": [*local, *analysers], "without": local}
    learn = algorithm.batched(
        functools.partial(
            algorithm.learn_from_noise, shape=(side, side), steps=steps, options=options
        )
    )
    pictures = {"observed": image[None, :side, :side]}
    for name, bank in clock.each(banks.items(), "fabric"):
        model = selection.observed_field(bank, image, options)
        pictures[name] = learn(keys, algorithm.repeated(model, keys)).image
    return {name: thread_power(each) | {"pictures": each} for name, each in pictures.items()}


def _draw_pursuit(name: str, found: study.Numbers) -> Figure:
    picks, chains = found["picks"][0], found["pictures"]["chains"][0]
    figure, axes = study.panels(4, max(6, len(picks)), name, (2.4, 2.3))
    shown = sorted({*(k for k in SHOWN[:-1] if k < len(picks)), len(picks)})
    study.show(axes[0, 0], found["pictures"]["observed"], "observed")
    for panel, count in zip(axes[0, 1:], shown, strict=False):
        study.show(panel, chains[count], f"{count} filters")
    for k, pick in enumerate(picks):
        bins = np.arange(selection.BINS)
        axes[1, k].fill_between(bins, found["observed"][0, k], color="0.8")
        axes[1, k].plot(found["histograms"][0, k], color="C3", linewidth=1)
        axes[1, k].set_title(pick, fontsize=9)
        axes[2, k].plot(found["potentials"][0, k])
    axes[1, 0].set_ylabel("histogram, over the observed")
    axes[2, 0].set_ylabel("potential")
    counts = np.arange(len(picks) + 1)
    study.plot_band(axes[3, 0], counts[1:], found["error_at_pick"], "at the pick")
    study.plot_band(axes[3, 0], counts[1:], found["error_after"], "learnt")
    axes[3, 0].plot(range(1, 7), PAPER_ERRORS, "k:", label="the paper's fur")
    axes[3, 0].set(xlabel="pick", ylabel="error")
    axes[3, 0].legend(fontsize=7)
    study.plot_band(axes[3, 1], counts, found["unpicked_error"])
    axes[3, 1].set(xlabel="filters", ylabel="error of those never picked")
    for panel in axes.flat:
        panel.set_visible(panel.has_data())
    return figure


def _skew(image: np.ndarray) -> float:
    return float(np.mean((image - image.mean()) ** 3) / max(image.std() ** 3, 1e-12))


STUDY = study.Study("pursuit", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
