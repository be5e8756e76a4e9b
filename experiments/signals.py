"""The FRAME paper's three experiments on signals of 256 samples (its section 5).

Pulses under four choices of filters; a Gaussian field against designed marginals of the same
variance; and sines from one spectrum analyser. "Learnt" is the chain that ran while the potentials
were learnt, which the paper shows. "Fresh" is new white noise under those potentials alone.
The gradients along the rows of each of --images are learnt beside the designed ones. It learns by
the paper's method, unless --method=library.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .paper import algorithm, gradients

LENGTH, LEVELS, PULSE_PERIOD, PAPER_WEIGHT = 256, 16, 8, 0.40
PARTS = "pulses", "marginals", "sines"
PULSE_FILTERS = "impulse", "impulse+box", "analyser", "impulse+analyser"

_BINS, _SWEEPS = 31, 4
# Each measure's key in the results, and its name in the summary.
_MEASURES = {
    "pulses": "pulses",
    "regular": "fraction of gaps of one period",
    "period": "strongest period",
    "peak": "fraction of power in it",
    "band": "fraction of power near the true period",
    "variance": "variance of the gradient",
    "kurtosis": "its kurtosis",
    "turns": "fraction of steps that turn",
}
_CASES = {"gradient": "designed gradient", "and Laplacian": "designed gradient and Laplacian"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, the experiments and their cases, the method, and a fit's length."""

    parts: tuple[str, ...] = study.flag(PARTS, "The experiments to run.", choices=PARTS)
    filters: tuple[str, ...] = study.flag(
        PULSE_FILTERS, "The sets of filters for the pulses.", choices=PULSE_FILTERS
    )
    periods: tuple[int, ...] = study.flag((16, 32), "The periods of the sines.", least=4, most=64)
    method: str = study.flag("paper", algorithm.METHOD_HELP, choices=algorithm.METHODS)
    steps: int = study.flag(500, "The most steps of each fit.", quick=100, full=2000)


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """Runs the experiments."""
    for part, name in zip(PARTS, ("filters", "images", "periods"), strict=True):
        if part not in settings.parts:
            settings.refuse([name], f"is for the {part}; add them to --parts")
    for period in settings.periods:
        if LENGTH % period:
            raise fj.InputError(
                f"periods holds {period}; use a power of 2, so that the sine tiles."
            )
    pictures = study.read_textures(settings.images, 3)
    options = algorithm.options_of(settings.method, sweeps=_SWEEPS, ridge=0)
    fit = functools.partial(_fit, settings.keys(), settings.steps, clock)
    parts = {
        "pulses": lambda: _pulses(fit, options, settings.filters),
        "marginals": lambda: _marginals(fit, options, pictures),
        "sines": lambda: _sines(fit, options, settings.periods),
    }
    return {name: parts[name]() for name in clock.each(settings.parts, "experiments")}


def regularity(signals: np.ndarray) -> dict[str, np.ndarray]:
    """For each signal: its pulses, and the fraction with the next exactly a period later."""
    places = [np.flatnonzero(signal > 0.5) for signal in signals]
    gaps = [np.diff(each, append=each[:1] + LENGTH) for each in places]
    return {
        "pulses": np.array([len(each) for each in places]),
        "regular": np.array([(each == PULSE_PERIOD).sum() / max(len(each), 1) for each in gaps]),
    }


def periodicity(signals: np.ndarray, period: int) -> dict[str, np.ndarray]:
    """The strongest wave's period, and the fractions of power in it and within 25 % of `period`."""
    power = np.abs(np.fft.rfft(signals)[:, 1:]) ** 2
    power /= np.maximum(power.sum(axis=1, keepdims=True), 1e-12)
    periods = LENGTH / np.arange(1, power.shape[1] + 1)
    return {
        "period": periods[power.argmax(axis=1)],
        "peak": power.max(axis=1),
        "band": power[:, np.abs(period / periods - 1) <= 0.25].sum(axis=1),
    }


def moments(signals: np.ndarray) -> dict[str, np.ndarray]:
    """The gradient's variance and kurtosis, in levels, and how often its sign turns."""
    steps = np.rint((np.roll(signals, -1, axis=1) - signals) * (gradients.LEVELS - 1))
    variance = (steps**2).mean(axis=1)
    return {
        "variance": variance,
        "kurtosis": (steps**4).mean(axis=1) / np.maximum(variance, 1e-12) ** 2,
        "turns": (steps * np.roll(steps, 1, axis=1) < 0).mean(axis=1),
    }


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """For each experiment, the first seed's signals and the last filter's histogram."""
    figures = {}
    for part, cases in numbers.items():
        figure, axes = study.panels(len(cases), 3, part, (4.6, 1.6))
        for row, (name, case) in zip(axes, cases.items(), strict=True):
            for panel, kind in zip(row, ("learnt", "fresh"), strict=False):
                if "observed" in case["pictures"]:
                    panel.plot(case["pictures"]["observed"], color="0.8", linewidth=0.8)
                panel.plot(case["pictures"][kind][0], linewidth=0.8)
                panel.set_title(f"{_CASES.get(name, name)}: {kind} signal", fontsize=9)
                panel.set(ylim=(-0.05, 1.05), yticks=[])
            bins = np.arange(case["observed"].shape[1])
            row[2].fill_between(bins, case["observed"][-1], step="mid", color="0.8")
            row[2].step(bins, case["histograms"][0, -1], where="mid", color="C3", linewidth=1)
            row[2].set_title("last filter's histogram, over its target", fontsize=9)
        figures[part] = figure
    return figures


def summarise(numbers: study.Numbers) -> list[str]:
    """The measures of each case's two kinds of signal, and the Gaussian field's weight."""
    lines = [
        f"{part}, {_CASES.get(name, name)}, {kind} signal: "
        + ", ".join(f"{_MEASURES[key]} {study.spread(x, 2)}" for key, x in case[kind].items())
        for part, cases in numbers.items()
        for name, case in cases.items()
        for kind in ("learnt", "fresh")
    ]
    if "marginals" in numbers:
        found = numbers["marginals"]["Gaussian"]
        lines.append(
            f"The weight for variance 12 is {study.spread(found['weight'], 4)}, and exactly "
            f"{found['exact_weight']:.4f}; the paper's {PAPER_WEIGHT:.2f} gives a variance of "
            f"{found['paper_variance']:.2f}."
        )
    return lines


def _pulses(
    fit: functools.partial, options: fj.frame.Options, sets: tuple[str, ...]
) -> study.Numbers:
    signal = (np.arange(LENGTH) % PULSE_PERIOD == 0).astype(np.float32)
    impulse = fj.filters.impulse(), (0, 1)
    box = fj.filters.Filter(np.ones(PULSE_PERIOD), "box"), (0, 10)
    named = {"impulse": impulse, "box": box, "analyser": _analyser(PULSE_PERIOD)}
    choices: list[list] = [[named[name] for name in each.split("+")] for each in sets]
    models = {" + ".join(x.name for x, _ in own): _field(own, signal, options) for own in choices}
    cases = fit(models, lambda _, x: regularity(x) | periodicity(x, PULSE_PERIOD), options)
    for case in cases.values():
        case["pictures"]["observed"] = signal
    return cases


def _marginals(
    fit: functools.partial, options: fj.frame.Options, pictures: dict[str, np.ndarray]
) -> study.Numbers:
    targets = gradients.designed()
    field = functools.partial(gradients.field, options=options)
    models = {"gradient": field(targets[:1]), "and Laplacian": field(targets)}
    # The Gaussian field has one weight and no histogram to match, under either method.
    quadratic = algorithm.options_of(
        "library", optimiser=gradients.quadratic_update(), sweeps=_SWEEPS, ridge=0
    )
    cases = fit({"Gaussian": models["gradient"]}, lambda _, x: moments(x), quadratic)
    cases["Gaussian"] |= {
        "weight": cases["Gaussian"]["potentials"][:, 0, -1] / gradients.STEPS[-1] ** 2,
        "exact_weight": gradients.exact_weight(),
        "paper_variance": gradients.exact_variance(PAPER_WEIGHT),
    }
    for name, picture in pictures.items():
        study.note(name, f"read as one signal a row, at {gradients.LEVELS} grey levels")
        observed = fj.frame.histograms(models["and Laplacian"], picture, boundary="valid")
        models[f"rows of {name}"] = field(np.asarray(observed))
    return cases | fit(models, lambda _, x: moments(x), options)


def _sines(
    fit: functools.partial, options: fj.frame.Options, given: tuple[int, ...]
) -> study.Numbers:
    periods = {f"period {period}": period for period in given}
    places = np.arange(LENGTH, dtype=np.float32)
    waves = {name: (1 + np.sin(2 * np.pi * places / each)) / 2 for name, each in periods.items()}
    models = {name: _field([_analyser(x)], waves[name], options) for name, x in periods.items()}
    cases = fit(models, lambda name, x: periodicity(x, periods[name]), options)
    for name, case in cases.items():
        case["pictures"]["observed"] = waves[name]
    return cases


def _analyser(period: int) -> tuple[fj.filters.Filter, tuple[float, float]]:
    return fj.filters.spectrum_analyser(period, dimensions=1), (0, 0.5)


def _field(choice: list, signal: np.ndarray, options: fj.frame.Options) -> fj.frame.Model:
    filters, ranges = zip(*choice, strict=True)
    model = algorithm.blank_field(filters, ranges, options, levels=LEVELS, bins=_BINS)
    return algorithm.observing(model, signal[None])


def _fit(
    keys: PRNGKeyArray,
    steps: int,
    clock: study.Clock,
    models: dict[str, fj.frame.Model],
    judge: Callable[[str, np.ndarray], dict[str, np.ndarray]],
    options: fj.frame.Options,
) -> study.Numbers:
    """Learns each model under each key. They are padded alike, to share one compiled program."""

    @algorithm.batched
    def learn_and_sample(key: PRNGKeyArray, model: fj.frame.Model) -> tuple[algorithm.Run, Array]:
        learn_key, noise_key, chain_key = jax.random.split(key, 3)
        run = algorithm.learn_from_noise(learn_key, model, (1, LENGTH), steps, options)
        noise = algorithm.white_noise(noise_key, (1, LENGTH), model.levels)
        model = dataclasses.replace(model, potentials=run.potentials)
        return run, fj.gibbs.run(chain_key, model, noise, steps)[..., 0]

    stacked, cases = jax.device_get(fj.frame.stack([*models.values()])), {}
    for place, (name, model) in clock.each(enumerate(models.items()), "signals"):
        padded = jax.tree.map(operator.itemgetter(place), stacked)
        run, fresh = learn_and_sample(keys, algorithm.repeated(padded, keys))
        signals, count = {"learnt": run.image[:, 0], "fresh": fresh[:, 0]}, len(model.names)
        cases[name] = {kind: judge(name, each) for kind, each in signals.items()} | {
            "observed": np.asarray(model.observed),
            "histograms": run.histograms[:, :count],
            "potentials": run.potentials[:, :count],
            "steps": run.steps,
            "pictures": signals,
        }
    return cases


STUDY = study.Study("signals", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
