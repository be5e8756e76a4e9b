"""The thesis's test of the impulse filter: pursuit with it forced into the model, and without.

Each fit is judged by its sample's grey-level histogram, and by its histograms over the whole bank.
"""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .thesis import pursuit, textures
from .thesis.learner import Run

ARMS = {"without": (), "with": (fj.filters.impulse(),)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(textures.Settings):
    """The common settings, the numbers of filters, and the length of a fit."""

    filters: tuple[int, ...] = study.flag(
        (4,), "Numbers of filters to pursue, not counting the impulse.", quick=(2,)
    )
    steps: int = study.flag(60, "Steps after each filter, at a rate of 1 for each site.", quick=30)


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture and arm, the grey levels and the distances of each seed's best sample.

    `numbers[texture]["by_filters"][count][arm]` holds them for each number of filters, and
    `numbers[texture][arm]` repeats those of the largest.
    """
    images = textures.exemplars(settings, ("fur", "froth") if settings.quick else textures.NAMES)
    groups = {
        (name, arm): Run(exemplar=image, levels=settings.levels, filters=given).repeated(
            settings.seeds
        )
        for name, image in images.items()
        for arm, given in ARMS.items()
    }
    # Pursuit must not hand the impulse to the arm that goes without.
    bank = tuple(each for each in pursuit.bank(settings.quick) if each.kernel.size > 1)
    stages = pursuit.pursue(groups, bank, max(settings.filters), settings.steps, clock)
    numbers: study.Numbers = {}
    for name, image in images.items():
        by_filters = {
            count: {arm: _record(image, stages[count - 1][name, arm]) for arm in ARMS}
            for count in sorted(settings.filters)
        }
        numbers[name] = {
            "greys": _greys(image, settings.levels),
            "pictures": image,
            "by_filters": by_filters,
        }
        numbers[name] |= by_filters[max(by_filters)]
    return numbers


def _record(image: np.ndarray, fits: pursuit.Fits) -> study.Numbers:
    samples = [trace.sample(trace.best) for _, trace in fits]
    levels = fits[0][0].levels
    greys = np.stack([_greys(each, levels) for each in samples])
    return {
        "filters": [[each.name for each in run.filters] for run, _ in fits],
        "greys": greys,
        "grey_distance": np.asarray(fj.histograms.distance(greys, _greys(image, levels))),
        "bank_distance": np.array([pursuit.bank_distance(image, x) for x in samples]),
        "pictures": samples[0],
    }


def _cases(numbers: study.Numbers) -> list[tuple[str, study.Numbers, study.Numbers]]:
    """For each texture and number of filters: a title, the texture's numbers, and both arms."""
    return [
        (f"{name}, {count} filter{'s' * (count > 1)}", own, arms)
        for name, own in numbers.items()
        for count, arms in own["by_filters"].items()
    ]


def _greys(image: np.ndarray, levels: int) -> np.ndarray:
    return np.asarray(fj.histograms.histogram(image, (0, 1), levels))


def summarise(numbers: study.Numbers) -> list[str]:
    """Both distances in both arms, and any lean of the free models to black or to white."""
    lines = []
    for case, _, arms in _cases(numbers):
        for title, key in (("grey levels", "grey_distance"), ("whole bank", "bank_distance")):
            both = [f"{study.spread(arms[arm][key])} {arm} the impulse" for arm in ARMS]
            lines.append(f"{case}: distance of the {title}: {', '.join(both)}")
    excess = np.mean([own["without"]["greys"] - own["greys"] for own in numbers.values()], axis=0)
    ends = f"black {study.spread(excess[:, 0])}, white {study.spread(excess[:, -1])}"
    return [*lines, f"Excess probability of a level without the impulse, over all textures: {ends}"]


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The first seed's samples, beside the grey-level histograms of all seeds."""
    title = "With and without the impulse filter: means and deviations of the seeds"
    cases = _cases(numbers)
    figure, axes = study.panels(len(cases), 4, title, (2.5, 2.2))
    levels = np.arange(len(cases[0][1]["greys"]))
    for (first, *panels, bars), (name, own, arms) in zip(axes, cases, strict=True):
        study.show(first, own["pictures"], name)
        bars.bar(levels - 0.27, own["greys"], 0.27, color="0.6", label="observed")
        for place, (panel, arm) in enumerate(zip(panels, ARMS, strict=True)):
            study.show(panel, arms[arm]["pictures"], label := f"{arm} the impulse")
            greys = arms[arm]["greys"]
            bars.bar(levels + 0.27 * place, greys.mean(0), 0.27, yerr=greys.std(0), label=label)
        bars.set(xticks=levels, xlabel="grey level", ylabel="probability")
    figure.legend(*bars.get_legend_handles_labels(), loc="outside lower right", ncols=3)
    return {"greys": figure}


STUDY = study.Study("impulse", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
