"""The thesis's annealing: a temperature that multiplies the learning rate, and cools to a floor.

Each schedule {start, cooling, floor} is timed to the thesis's mean error of 0.1, taken in the
densities of its equation 3.1, beside Adam and the library's default update.
"""

import dataclasses
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import study
from experiments.thesis import learner, pursuit
from experiments.thesis.learner import DENSITY, READINGS
from experiments.thesis.trace import Trace, describe_steps, steps_until

TARGET = 0.1
STARTS, COOLINGS = (4, 16, 32, 64), (0.05, 0.001)

# Stability is judged on the second half of these steps, which every run takes.
_LEAST_STEPS = 60


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, the texture, and the length of a fit."""

    stand_in: str = study.flag(
        "patches", "The texture, without --images: patches or grid.", choices=pursuit.THESIS_PICKS
    )
    steps: int = study.flag(600, "The most steps that a fit may take to reach the error.")


def schedule(start: int, cooling: float, floor: float = 1, reading: str = "densities") -> str:
    """The name of one of the thesis's schedules."""
    return f"{reading} {{{start}, {cooling:g}, {floor:g}}}"


def updates(quick: bool) -> dict[str, dict[str, Any]]:
    """Each update to compare, by name, as the fields of a `Run`."""
    starts = (16,) if quick else STARTS
    grid = [(1, 0.0, 1.0, "densities")]
    grid += [(start, cooling, 1.0, "densities") for cooling in COOLINGS for start in starts]
    grid += [(1, 0.0, 1.0, "counts"), (32, 0.05, 1.0, "counts")]
    if not quick:
        grid += [(16, 0.05, floor, "densities") for floor in (0.1, 8)]
        grid += [(64, 0.001, 1.0, "shares")]
    found: dict[str, dict[str, Any]] = {
        schedule(start, cooling, floor, reading): dict(
            start=start, cooling=cooling, floor=floor, rate=READINGS[reading]
        )
        for start, cooling, floor, reading in grid
    }
    found["Adam, rate 0.03"] = dict(update="adam", rate=0.03)
    return found if quick else found | {"the library's default": dict(update="default")}


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture and update, the error curves of a model with fixed filters."""
    models = pursuit.fixed_models(settings, (settings.stand_in,), clock)
    groups = {
        (name, update): dataclasses.replace(run, **fields).repeated(settings.seeds)
        for name, run in models.items()
        for update, fields in updates(settings.quick).items()
    }

    def until(trace: Trace) -> bool:
        return len(trace) >= _LEAST_STEPS and _errors(trace).min() < TARGET

    steps = min(settings.steps, 100) if settings.quick else settings.steps
    numbers: study.Numbers = {name: {} for name in models}
    for (name, update), traces in learner.learn(groups, steps, clock, "updates", until).items():
        errors = np.stack([_errors(each) for each in traces])
        late = errors[:, :_LEAST_STEPS][:, min(errors.shape[1], _LEAST_STEPS) // 2 :]
        numbers[name][update] = {
            "errors": errors,
            "steps": [steps_until(each < TARGET) for each in errors],
            "late_error": late.mean(axis=1),
            "late_peak": late.max(axis=1),
            "endings": [each.ending for each in traces],
            "pictures": traces[0].sample(traces[0].best),
        }
    return numbers


def _errors(trace: Trace) -> np.ndarray:
    return DENSITY**2 * trace.errors.mean(axis=1)


def summarise(numbers: study.Numbers) -> list[str]:
    """A line for each texture and update."""
    return [
        f"{name}, {update}: steps to {TARGET}: {describe_steps(x['steps'])}; "
        f"mean error of steps {_LEAST_STEPS // 2 + 1} to {_LEAST_STEPS}: "
        f"{study.spread(x['late_error'])}, peak {study.spread(x['late_peak'])}; "
        f"the rule for divergence ends {x['endings'].count('diverged')} of {len(x['endings'])}"
        for name, own in numbers.items()
        for update, x in own.items()
    ]


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """Error curves by family of update, and the first seed's best samples."""
    families = {
        f"cooling {c}": [schedule(1, 0), *(schedule(t, c) for t in STARTS)] for c in COOLINGS
    }
    families["the floor"] = [schedule(16, 0.05, floor) for floor in (0.1, 1, 8)]
    every = list(next(iter(numbers.values())))
    families["other readings and updates"] = [x for x in every if not x.startswith("densities")]
    title = "Mean error: the median of the seeds, and their range"
    curves, axes = study.panels(len(numbers), len(families), title, (3.8, 3.2))
    for row, (name, own) in zip(axes, numbers.items(), strict=True):
        for panel, (family, members) in zip(row, families.items(), strict=True):
            for update in (each for each in members if each in own):
                errors = own[update]["errors"]
                study.plot_band(panel, np.arange(errors.shape[1]) + 1, errors, update)
            panel.axhline(TARGET, color="k", lw=0.6, label="target")
            panel.set(title=f"{name}: {family}", xlabel="step", xscale="log", yscale="log")
            panel.legend(fontsize=7)
    columns = -(-len(every) // 2)
    samples, axes = study.panels(2 * len(numbers), columns, "Best samples, tiled 2x2", (1.8, 2))
    for panels, own in zip(axes.reshape(len(numbers), -1), numbers.values(), strict=True):
        panels[-1].set_axis_off()
        for panel, (update, x) in zip(panels, own.items(), strict=False):
            study.show(panel, np.tile(x["pictures"], (2, 2)), update)
    return {"errors": curves, "samples": samples}


STUDY = study.Study("annealing", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
