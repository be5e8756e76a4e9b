"""The thesis's annealing: a temperature that multiplies the learning rate, and cools to a floor.

Each schedule is timed to the thesis's mean error of 0.1, taken in the densities of its equation
3.1. By default, the thesis's schedules are compared with Adam and the library's default update.
Any of --starts, --coolings, --floors and --readings replaces that comparison by every combination
of their values.
"""

import dataclasses
import itertools
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .thesis import learner, pursuit, textures
from .thesis.learner import DENSITY, READ_AS, READINGS
from .thesis.trace import Trace, describe_steps, steps_until

# Start, cooling, floor, and a key of `READINGS`.
Schedule = tuple[float, float, float, str]

TARGET = 0.1
STARTS, COOLINGS = (4, 16, 32, 64), (0.05, 0.001)
OPTIMISERS: dict[str, tuple[str, dict[str, Any]]] = {
    "adam": ("Adam, rate 0.03", dict(update="adam", rate=0.03)),
    "default": ("the library's default", dict(update="default")),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(textures.Settings):
    """The common settings, the schedules, the texture, and the length of a fit."""

    starts: tuple[float, ...] = study.flag((), "First temperatures. In a grid without it, 16.")
    coolings: tuple[float, ...] = study.flag(
        (), "Fractions of the temperature lost a step. In a grid without it, 0.05.", least=0, most=1
    )
    floors: tuple[float, ...] = study.flag(
        (), "Lowest temperatures. In a grid without it, 1.", least=0
    )
    readings: tuple[str, ...] = study.flag(
        (), "The histograms' units. In a grid without it, densities.", choices=READ_AS.values()
    )
    optimisers: tuple[str, ...] = study.flag(
        (), "Other updates to run beside the schedules.", choices=OPTIMISERS
    )
    stand_in: str = study.flag(
        "patches", "The texture, without --images.", choices=pursuit.THESIS_PICKS
    )
    steps: int = study.flag(600, "The most steps that a fit may take.", quick=100)
    least_steps: int = study.flag(
        60, "Steps that a fit takes even past the target. Their second half shows its stability."
    )


def schedule(start: float, cooling: float, floor: float = 1, reading: str = "densities") -> str:
    """The key of a schedule in `results.numbers[texture]`."""
    return f"{reading} {{{start:.12g}, {cooling:.12g}, {floor:.12g}}}"


def updates(quick: bool) -> dict[str, dict[str, Any]]:
    """The default comparison: each update by its key, as the fields of a `Run`."""
    return _updates(Settings(quick=quick))


def _grid(settings: Settings) -> list[Schedule]:
    """The schedules that the user asks for. It is empty if they name none."""
    if not (settings.starts or settings.coolings or settings.floors or settings.readings):
        return []
    starts, floors = settings.starts or (16,), settings.floors or (1,)
    if max(floors) > min(starts):
        raise fj.InputError(
            f"the floor {max(floors):g} is above the start {min(starts):g}; "
            "lower --floors or raise --starts."
        )
    readings = [key for key, word in READ_AS.items() if word in settings.readings] or ["densities"]
    return list(itertools.product(starts, settings.coolings or (0.05,), floors, readings))


def _comparison(quick: bool) -> list[Schedule]:
    starts = (16,) if quick else STARTS
    grid: list[Schedule] = [(1, 0, 1, "densities")]
    grid += [(start, cooling, 1, "densities") for cooling in COOLINGS for start in starts]
    grid += [(1, 0, 1, "counts"), (32, 0.05, 1, "counts")]
    if not quick:
        grid += [(16, 0.05, floor, "densities") for floor in (0.1, 8)]
        grid += [(64, 0.001, 1, "shares")]
    return grid


def _updates(settings: Settings) -> dict[str, dict[str, Any]]:
    grid, others = _grid(settings), settings.optimisers
    if not grid:
        grid = _comparison(settings.quick)
        others = others or (("adam",) if settings.quick else tuple(OPTIMISERS))
    found: dict[str, dict[str, Any]] = {
        schedule(start, cooling, floor, reading): dict(
            start=start, cooling=cooling, floor=floor, rate=READINGS[reading]
        )
        for start, cooling, floor, reading in grid
    }
    return found | dict(OPTIMISERS[name] for name in others)


def _described(key: str, fields: dict[str, Any]) -> study.Numbers:
    """An update's label in words and, for a schedule, its start, cooling, floor and reading."""
    if "update" in fields:
        return {"label": key}
    own = {name: fields[name] for name in ("start", "cooling", "floor")}
    label = ", ".join(f"{name} {value:g}" for name, value in own.items())
    reading = READ_AS[key.split()[0]]
    unit = "" if reading == "densities" else f", histograms as {reading}"
    return own | {"reading": reading, "label": label + unit}


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture and update, the error curves of a model with fixed filters."""
    if settings.least_steps > settings.steps:
        settings.refuse(["least_steps"], f"is above {settings.steps}; raise --steps")
    compared = _updates(settings)
    models = pursuit.fixed_models(settings, (settings.stand_in,), clock)
    groups = {
        (name, update): dataclasses.replace(run, **fields).repeated(settings.seeds)
        for name, run in models.items()
        for update, fields in compared.items()
    }

    def until(trace: Trace) -> bool:
        return len(trace) >= settings.least_steps and _errors(trace).min() < TARGET

    numbers: study.Numbers = {name: {} for name in models}
    found = learner.learn(groups, settings.steps, clock, "updates", until)
    for (name, update), traces in found.items():
        errors = np.stack([_errors(each) for each in traces])
        end = min(errors.shape[1], settings.least_steps)
        late = errors[:, end // 2 : end]
        numbers[name][update] = {
            **_described(update, compared[update]),
            "late_steps": (end // 2 + 1, end),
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
        f"{name}, {x['label']}: steps to an error of {TARGET}: {describe_steps(x['steps'])}; "
        f"mean error of steps {x['late_steps'][0]} to {x['late_steps'][1]}: "
        f"{study.spread(x['late_error'])}, peak {study.spread(x['late_peak'])}, "
        f"and {np.max(x['late_peak']):.3f} in the worst seed; "
        f"{x['endings'].count('diverged')} of {len(x['endings'])} runs would stop as diverged"
        for name, own in numbers.items()
        for x in own.values()
    ]


def _families(own: study.Numbers) -> dict[str, list[str]]:
    """The keys of the updates that share each panel, by the panel's title."""
    if len(own) <= 6:
        return {"all updates": list(own)}
    families: dict[str, list[str]] = {}
    usual = {key: x for key, x in own.items() if x.get("reading") == "densities"}
    for key, x in usual.items():
        families.setdefault(f"cooling {x['cooling']:g}, floor {x['floor']:g}", []).append(key)
    alone = [keys[0] for keys in families.values() if len(keys) == 1]
    families = {title: keys for title, keys in families.items() if len(keys) > 1}
    families["other schedules"] = alone
    families["other units and updates"] = [key for key in own if key not in usual]
    return {title: keys for title, keys in families.items() if keys}


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """Error curves by family of update, and the first seed's best samples."""
    first = next(iter(numbers.values()))
    families = _families(first)
    title = "Mean error: the median of the seeds, and their range"
    curves, axes = study.panels(len(numbers), len(families), title, (4, 4.2))
    for row, (name, own) in zip(axes, numbers.items(), strict=True):
        for panel, (family, members) in zip(row, families.items(), strict=True):
            for x in (own[key] for key in members):
                steps = np.arange(x["errors"].shape[1]) + 1
                study.plot_band(panel, steps, x["errors"], x["label"])
            panel.axhline(TARGET, color="k", lw=0.6, label="target")
            panel.set(title=f"{name}: {family}", xlabel="step", xscale="log", yscale="log")
            panel.legend(fontsize=7, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=6)
        row[0].set_ylabel("mean squared error")
    rows = -(-len(first) // 6)
    columns = -(-len(first) // rows)
    samples, axes = study.panels(rows * len(numbers), columns, "Best samples, tiled 2x2", (2, 2.4))
    for panels, own in zip(axes.reshape(len(numbers), -1), numbers.values(), strict=True):
        for panel, x in zip(panels, own.values(), strict=False):
            study.show(panel, np.tile(x["pictures"], (2, 2)), textwrap.fill(x["label"], 24))
        for panel in panels[len(own) :]:
            panel.set_axis_off()
    return {"errors": curves, "samples": samples}


STUDY = study.Study("annealing", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
