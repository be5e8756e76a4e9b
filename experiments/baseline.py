"""The thesis's baseline: FRAME with 1 to 4 filters, by default on 32x32 textures of 4 levels.

Filters are pursued at a rate of 1, with the histograms read as counts. The last models are then
fitted again with them read as densities and as probabilities, which makes that rate slower. Each
fit records where the stopping rules hold, and runs on.
"""

import collections
import dataclasses

import numpy as np
from matplotlib.figure import Figure

from . import study
from .thesis import learner, pursuit, textures
from .thesis.learner import READ_AS, READINGS, Run

_SNAPSHOTS = 6
_SLOWER = "densities", "probabilities"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(textures.Settings):
    """The common settings, the model's size, the readings, and the length of a fit."""

    filters: int = study.flag(4, "How many filters to add, one at a time.", quick=3)
    readings: tuple[str, ...] = study.flag(
        _SLOWER, "The histograms' units to compare with counts.", choices=_SLOWER
    )
    steps: int = study.flag(100, "The most steps after each filter; the thesis has 5000.", quick=30)
    stop: bool = study.flag(False, "End each fit of the pursuit when a stopping rule holds.")


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture, the fits after each filter, and the last fit under each reading."""
    names = textures.NAMES[:2] if settings.quick else textures.NAMES
    count, steps = settings.filters, settings.steps
    images = textures.exemplars(settings, names)
    groups = {
        name: Run(exemplar=x, levels=settings.levels).repeated(settings.seeds)
        for name, x in images.items()
    }
    bank = pursuit.bank(settings.quick)
    stages = pursuit.pursue(groups, bank, count, steps, clock, stop=settings.stop)
    slower = {
        (name, reading): [dataclasses.replace(run, rate=READINGS[reading]) for run, _ in fits]
        for name, fits in stages[-1].items()
        for reading, word in READ_AS.items()
        if word in settings.readings
    }
    traces = learner.learn(slower, steps, clock, "slower readings")
    numbers: study.Numbers = {}
    for name, image in images.items():
        numbers[name] = {
            "stages": [_record(stage[name]) for stage in stages],
            "slower": {},
            "pictures": image,
        }
    for (name, reading), runs in slower.items():
        fits = list(zip(runs, traces[name, reading], strict=True))
        numbers[name]["slower"][reading] = _record(fits)
    return numbers


def _record(fits: pursuit.Fits) -> list[study.Numbers]:
    """One entry for each seed."""
    entries = []
    for run, trace in fits:
        times = np.unique(np.geomspace(1, len(trace), _SNAPSHOTS).round().astype(int))
        best, stopped = trace.sample(trace.best), trace.until_stopped()
        entries.append(
            {
                "filters": [each.name for each in run.filters],
                "errors": trace.errors,
                "ending": trace.ending,
                "stops": trace.stops,
                "error_left": trace.errors[-5:].mean() / trace.errors[0].mean(),
                "error_left_at_stop": stopped.errors[-1].mean() / trace.errors[0].mean(),
                "bank_distance": pursuit.bank_distance(run.exemplar, best),
                "displacement": trace.displacement() / run.rate,
                "observed": trace.observed,
                "histograms": trace.histograms[trace.best],
                "potentials": trace.potentials[-1],
                "pictures": {"best": best, "snapshots": {t: trace.sample(t - 1) for t in times}},
            }
        )
    return entries


def summarise(numbers: study.Numbers) -> list[str]:
    """The gain from each filter, the readings of the rate, and what the stopping rules do."""
    lines = []
    for name, own in numbers.items():
        first = own["stages"][-1][0]
        moves = zip(first["filters"], first["displacement"], strict=True)
        distances = [study.spread([x["bank_distance"] for x in each]) for each in own["stages"]]
        left = [
            f"{READ_AS[reading]} {study.spread([100 * x['error_left'] for x in each], 1)} %"
            for reading, each in _readings(own).items()
        ]
        lines += [
            f"{name}: seed 0 picks (displacement) {', '.join(f'{f} ({d:.2f})' for f, d in moves)}",
            f"{name}: distance over the whole bank after each filter: {', '.join(distances)}",
            f"{name}: error left at the end, with histograms as {', '.join(left)}",
        ]
    for reading in _readings(next(iter(numbers.values()))):
        fits = [x for own in numbers.values() for x in _readings(own)[reading]]
        endings = collections.Counter(x["ending"] for x in fits)
        steps = np.median([min(len(x["errors"]), *x["stops"].values()) for x in fits])
        left = [100 * x["error_left_at_stop"] for x in fits]
        lines.append(
            f"Stopping rules, with histograms as {READ_AS[reading]}: "
            f"{', '.join(f'{n} {k}' for k, n in endings.items())}; "
            f"median step {steps:.0f}, with {study.spread(left, 0)} % of the error left"
        )
    return lines


def _readings(own: study.Numbers) -> study.Numbers:
    return {"counts": own["stages"][-1], **own["slower"]}


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The first seed's samples, error curves with snapshots, and histograms with potentials."""
    return {
        "samples": _draw_samples(numbers),
        "errors": _draw_errors(numbers),
        "potentials": _draw_potentials(numbers),
    }


def _draw_samples(numbers: study.Numbers) -> Figure:
    count = len(next(iter(numbers.values()))["stages"])
    figure, axes = study.panels(len(numbers), count + 2, "The best sample of each fit", (1.9, 2.1))
    for row, (name, own) in zip(axes, numbers.items(), strict=True):
        study.show(row[0], own["pictures"], name)
        for panel, (fit, *_) in zip(row[1:-1], own["stages"], strict=True):
            study.show(panel, fit["pictures"]["best"], f"+ {fit['filters'][-1]}")
        study.show(row[-1], np.tile(fit["pictures"]["best"], (2, 2)), "tiled 2x2")
    return figure


def _draw_errors(numbers: study.Numbers) -> Figure:
    figure = Figure((13, 2.4 * len(numbers)), layout="constrained")
    widths = [3, 3] + [1] * _SNAPSHOTS
    axes = figure.subplots(len(numbers), len(widths), squeeze=False, width_ratios=widths)
    for (curves, rates, *rest), (name, own) in zip(axes, numbers.items(), strict=True):
        fit = own["stages"][-1][0]
        curves.semilogy(
            np.arange(len(fit["errors"])) + 1, fit["errors"], lw=1, label=fit["filters"]
        )
        curves.set(title=f"{name}: each filter", xlabel="step", ylabel="squared error")
        curves.legend(fontsize=7, ncols=2)
        for reading, fits in _readings(own).items():
            length = min(len(x["errors"]) for x in fits)
            means = [x["errors"][:length].mean(axis=1) for x in fits]
            study.plot_band(rates, np.arange(length) + 1, means, READ_AS[reading])
        rates.set(title="the histograms' units", xlabel="step", yscale="log")
        rates.legend(fontsize=7)
        for panel in rest:
            panel.set_axis_off()
        for panel, (step, image) in zip(rest, fit["pictures"]["snapshots"].items(), strict=False):
            study.show(panel, image, f"step {step}")
    return figure


def _draw_potentials(numbers: study.Numbers) -> Figure:
    fits = {name: own["stages"][-1][0] for name, own in numbers.items()}
    title = "Observed histogram (grey), the best sample's (blue), and the potential (red)"
    figure, axes = study.panels(len(fits), len(next(iter(fits.values()))["filters"]), title)
    for row, (name, fit) in zip(axes, fits.items(), strict=True):
        for k, panel in enumerate(row):
            panel.fill_between(learner.CENTRES, fit["observed"][k], color="0.8")
            panel.plot(learner.CENTRES, fit["histograms"][k], lw=1)
            panel.set(title=f"{name}: {fit['filters'][k]}", xlabel="response")
            panel.twinx().plot(learner.CENTRES, fit["potentials"][k], "C3", lw=1)
    return figure


STUDY = study.Study("baseline", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
