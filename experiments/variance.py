"""The thesis's histogram smoothing: sigma from 0.0001 to 1.25 bin widths, with the filters fixed.

Each sigma is fitted under the thesis's best schedule, {32, 0.05, 1} in densities, and at a steady
rate of 1 for each site. Displacements are in densities, like those of its Table 4.1.
"""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

from experiments import study
from experiments.thesis import learner, pursuit
from experiments.thesis.trace import describe_steps, steps_until

SIGMAS = (0.0001, 0.25, 0.5, 0.75, 1.0, 1.25)
RATES: study.Numbers = {
    "annealed": dict(rate=learner.READINGS["densities"], start=32, cooling=0.05),
    "steady": dict(rate=learner.READINGS["counts"]),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, and the length of a fit."""

    steps: int = study.flag(100, "The steps of each fit.")


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture, rate and sigma: convergence, potentials and displacements."""
    names = ("patches",) if settings.quick else ("grid", "patches")
    models = pursuit.fixed_models(settings, names, clock)
    groups = {
        (name, rate, sigma): dataclasses.replace(run, sigma=sigma, **fields).repeated(
            settings.seeds
        )
        for name, run in models.items()
        for rate, fields in RATES.items()
        for sigma in ((0.0001, 0.75, 1.25) if settings.quick else SIGMAS)
    }
    steps = min(settings.steps, 40) if settings.quick else settings.steps
    numbers: study.Numbers = {
        name: {"filters": [each.name for each in run.filters], **{rate: {} for rate in RATES}}
        for name, run in models.items()
    }
    for (name, rate, sigma), traces in learner.learn(groups, steps, clock, "sigmas").items():
        errors = np.stack([each.errors.mean(axis=1) for each in traces])
        samples = [each.sample(each.best) for each in traces]
        scale = learner.DENSITY / RATES[rate]["rate"]
        numbers[name][rate][sigma] = {
            "errors": errors,
            "steps_to_rule": [each.stops["converged"] for each in traces],
            "steps_to_tenth": [steps_until(each < each[0] / 10) for each in errors],
            "bank_distance": [pursuit.bank_distance(models[name].exemplar, x) for x in samples],
            "displacement": scale * np.stack([each.displacement() for each in traces]),
            "potentials": np.stack([each.potentials[-1] for each in traces]),
            "pictures": samples[0],
        }
    return numbers


def summarise(numbers: study.Numbers) -> list[str]:
    """Convergence for each sigma, then the thesis's Table 4.1 and the likeness of potentials."""
    lines = []
    for name, own in numbers.items():
        lines += [
            f"{name}, {rate}, sigma {sigma:g}: steps to a tenth of the mean error: "
            f"{describe_steps(x['steps_to_tenth'])}; to the 5 % rule: "
            f"{describe_steps(x['steps_to_rule'])}; "
            f"distance over the whole bank {study.spread(x['bank_distance'])}"
            for rate in RATES
            for sigma, x in own[rate].items()
        ]
        smooth = {sigma: x for sigma, x in own["annealed"].items() if sigma >= 0.5}
        sigmas = ", ".join(f"{sigma:g}" for sigma in smooth)
        for k, title in enumerate(own["filters"]):
            row = ", ".join(study.spread(x["displacement"][:, k], 2) for x in smooth.values())
            ends = (smooth[pick(smooth)]["potentials"][:, k] for pick in (min, max))
            likeness = [np.corrcoef(*pair)[0, 1] for pair in zip(*ends, strict=True)]
            lines.append(
                f"{name}, {title}: displacement at sigma {sigmas}: {row}; "
                f"the first and last potentials correlate at {study.spread(likeness, 2)}"
            )
    return lines


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """Error curves, the annealed potentials, and the first seed's best samples."""
    first = next(iter(numbers.values()))
    title = "Mean error over its first value: the median of the seeds, and their range"
    curves, curve_axes = study.panels(len(numbers), len(RATES), title, (4.5, 3))
    title = "Potentials under the thesis's schedule"
    potentials, potential_axes = study.panels(len(numbers), len(first["filters"]), title)
    title = "Best samples at the steady rate"
    samples, sample_axes = study.panels(len(numbers), len(first["steady"]), title, (1.9, 2.1))
    for row, (name, own) in enumerate(numbers.items()):
        for panel, rate in zip(curve_axes[row], RATES, strict=True):
            for sigma, x in own[rate].items():
                ratios = x["errors"] / x["errors"][:, :1]
                study.plot_band(panel, np.arange(ratios.shape[1]) + 1, ratios, f"sigma {sigma:g}")
            panel.set(title=f"{name}, {rate}", xlabel="step", yscale="log")
        for k, panel in enumerate(potential_axes[row]):
            for sigma, x in own["annealed"].items():
                study.plot_band(panel, learner.CENTRES, x["potentials"][:, k], f"sigma {sigma:g}")
            panel.set(title=f"{name}: {own['filters'][k]}", xlabel="response")
        for panel, (sigma, x) in zip(sample_axes[row], own["steady"].items(), strict=True):
            study.show(panel, x["pictures"], f"{name}, sigma {sigma:g}")
    for axes in (curve_axes, potential_axes):
        axes[0, 0].legend(fontsize=7)
    return {"errors": curves, "potentials": potentials, "samples": samples}


STUDY = study.Study("variance", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
