"""The thesis's histogram smoothing: a Gaussian of sigma bin widths, with the filters fixed.

Each sigma is fitted twice. The annealed fit has the thesis's best schedule (start 32, cooling 0.05,
floor 1) and takes histograms as densities. The steady fit has a rate of 1 and takes them as counts.
Displacements are in densities, like those of the thesis's Table 4.1.
"""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

from . import study
from .thesis import learner, pursuit, textures
from .thesis.trace import describe_steps, steps_until

SIGMAS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)
RATES: study.Numbers = {
    "annealed": dict(rate=learner.READINGS["densities"], start=32, cooling=0.05),
    "steady": dict(rate=learner.READINGS["counts"]),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(textures.Settings):
    """The common settings, the smoothing, and the length of a fit."""

    sigmas: tuple[float, ...] = study.flag(
        SIGMAS, "Smoothing, in bin widths; 0 is none.", quick=(0.0, 0.75, 1.25), least=0, most=64
    )
    steps: int = study.flag(100, "The steps of each fit.", quick=40)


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
        for sigma in settings.sigmas
    }
    numbers: study.Numbers = {
        name: {"filters": [each.name for each in run.filters], **{rate: {} for rate in RATES}}
        for name, run in models.items()
    }
    found = learner.learn(groups, settings.steps, clock, "sigmas")
    for (name, rate, sigma), traces in found.items():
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
            f"{name}, {rate} rate, sigma {sigma:g}: steps to a tenth of the mean error: "
            f"{describe_steps(x['steps_to_tenth'])}; to 5 % of each filter's error: "
            f"{describe_steps(x['steps_to_rule'])}; "
            f"distance over the whole bank {study.spread(x['bank_distance'])}"
            for rate in RATES
            for sigma, x in own[rate].items()
        ]
        # The thesis's table starts at 0.5.
        smooth = {sigma: x for sigma, x in own["annealed"].items() if sigma >= 0.5}
        smooth = smooth if len(smooth) > 1 else own["annealed"]
        sigmas, low, high = ", ".join(f"{sigma:g}" for sigma in smooth), min(smooth), max(smooth)
        for k, title in enumerate(own["filters"]):
            row = ", ".join(study.spread(x["displacement"][:, k], 2) for x in smooth.values())
            line = f"{name}, {title}: displacement at sigma {sigmas}: {row}"
            if low < high:
                ends = (smooth[sigma]["potentials"][:, k] for sigma in (low, high))
                likeness = [np.corrcoef(*pair)[0, 1] for pair in zip(*ends, strict=True)]
                line += f"; the potentials at {low:g} and {high:g} correlate at "
                line += study.spread(likeness, 2)
            lines.append(line)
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
            panel.set(title=f"{name}, {rate} rate", xlabel="step", yscale="log")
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
