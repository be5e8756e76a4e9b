"""The thesis's parallel sampler, whose random batches overlap, beside the library's exact batches.

It times a sweep against pixels per batch, levels and filters. It measures each sampler's bias on
Ising rings, whose answer is known, and on a texture model, and then learns that model with each.
"""

import dataclasses
import functools
import itertools
import time

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from matplotlib.figure import Figure

import frame_jax as fj

from . import study
from .thesis import learner, pursuit, textures
from .thesis.random_batches import Levels, Sweep, make_sweep
from .thesis.textures import SIDE

EXACT = "exact"
PARTS = ("timing", "bias")
BOND = 2.0

_TIMED_FILTERS = (*pursuit.THESIS_PICKS["patches"], "Gcos(3, 0)")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(study.Settings):
    """The common settings, the parts to run, and the samplers and models to compare."""

    parts: tuple[str, ...] = study.flag(
        PARTS, "What to measure. Timing needs an idle machine.", choices=PARTS
    )
    batches: tuple[int, ...] = study.flag(
        (), "Pixels in a random batch, to compare with exact batches. By default, 1 to 128."
    )
    levels: tuple[int, ...] = study.flag(
        (), "Numbers of grey levels to time. By default, 2 to 8.", least=2, most=256
    )
    filters: tuple[int, ...] = study.flag(
        (), "Numbers of filters to time. By default, 1 to 5.", most=len(_TIMED_FILTERS)
    )
    side: int = study.flag(SIDE, "The side of the texture and its chains, in pixels.", least=16)
    texture_levels: int = study.flag(textures.LEVELS, "Its grey levels.", least=2, most=256)
    steps: int = study.flag(50, "The steps of each fit to the texture.", quick=20)
    sweeps: int = study.flag(2000, "The sweeps of each Ising ring.", quick=400)


def measure(settings: Settings, clock: study.Clock) -> study.Numbers:
    """The parts that were asked for. Samplers are named `EXACT`, or by their batch size."""
    for batch in settings.batches:
        if SIDE**2 % batch:
            raise fj.InputError(f"batches holds {batch}; use a power of 2, up to {SIDE**2}.")
    for_bias = "steps", "sweeps", "images", "side", "texture_levels"
    for part, names in (("timing", ("levels", "filters")), ("bias", for_bias)):
        if part not in settings.parts:
            settings.refuse(names, f"is for the {part} part; add that to --parts")
    numbers: study.Numbers = {}
    if "bias" in settings.parts:
        numbers["textures"] = _texture_bias(settings, clock)
        numbers["ising"] = _ising_bias(settings, clock)
    if "timing" in settings.parts:
        numbers["timing"] = _timing(settings, clock)
    return numbers


def _sampler(model: fj.frame.Model, batch: int | str) -> Sweep:
    if isinstance(batch, int):
        return make_sweep(model, batch)

    def sweep(key: PRNGKeyArray, potentials: Array, levels: Levels) -> Levels:
        own = dataclasses.replace(model, potentials=potentials)
        return fj.gibbs.step(key, own, fj.gibbs.init(own, levels / (model.levels - 1))).levels

    return sweep


def _chain(
    sweep: Sweep, potentials: Array, sweeps: int, key: PRNGKeyArray, levels: Levels
) -> Array:
    """The level numbers after each sweep."""

    def one(levels: Levels, key: PRNGKeyArray) -> tuple[Levels, Levels]:
        return (sweep(key, potentials, levels),) * 2

    return jax.lax.scan(one, levels, jax.random.split(key, sweeps))[1]


def _noise(settings: Settings, levels: int, side: int = SIDE) -> np.ndarray:
    return np.random.default_rng(0).integers(0, levels, (settings.seeds, side, side), np.int32)


def _timing(settings: Settings, clock: study.Clock) -> list[study.Numbers]:
    """Milliseconds a sweep of one chain.

    By default it changes one thing at a time from batches of 64, 4 levels and 4 filters. Values
    that the user gives are timed in every combination.
    """
    cases: list[tuple]
    if settings.batches or settings.levels or settings.filters:
        batches = (*(settings.batches or (64,)), EXACT)
        cases = [*itertools.product(batches, settings.levels or (4,), settings.filters or (4,))]
    elif settings.quick:
        cases = [(1, 2, 1), (64, 2, 1), (64, 2, 5)]
    else:
        sizes = [(levels, 4) for levels in (2, 4, 8)] + [(4, count) for count in (1, 2, 3, 5)]
        cases = [(batch, 4, 4) for batch in (1, 16, 128)]
        cases += [(batch, *size) for batch in (64, EXACT) for size in sizes]
    rows, sweeps = [], 10
    for batch, levels, count in clock.each(cases, "timing"):
        model = learner.blank_model(pursuit.named(_TIMED_FILTERS[:count]), levels=levels)
        # An argument, since the compiler could fold a constant table of zeros away.
        potentials = 0.01 * np.square(np.tile(learner.CENTRES, (count, 1)), dtype=np.float32)
        chain = jax.jit(_chain, static_argnums=(0, 2))
        timed = functools.partial(chain, _sampler(model, batch), potentials, sweeps)
        keys, starts, times = settings.keys(), _noise(settings, levels), []
        timed(keys[0], starts[0]).block_until_ready()
        for key, start in zip(keys, starts, strict=True):
            began = time.perf_counter()
            timed(key, start).block_until_ready()
            times.append(1000 * (time.perf_counter() - began) / sweeps)
        rows.append({"batch": batch, "levels": levels, "filters": count, "milliseconds": times})
    return rows


def _ising_bias(settings: Settings, clock: study.Clock) -> study.Numbers:
    """The fraction of unequal neighbours in 32 rings of 32 spins. Each such pair costs `BOND`."""
    model = fj.frame.from_filters([[[1, -1]]], [[BOND, 0, BOND]], [(-1, 1)], levels=2)
    # The transfer matrix has eigenvalues 1 + odds and 1 - odds.
    odds = np.exp(-BOND)
    ratio = (1 - odds) / (1 + odds)
    truth = odds / (1 + odds) * (1 - ratio ** (SIDE - 1)) / (1 + ratio**SIDE)
    found, sweeps = {}, settings.sweeps
    batches: list = [
        EXACT,
        *(settings.batches or ((1, 128) if settings.quick else (1, 16, 64, 128))),
    ]
    for batch in clock.each(batches, "Ising rings"):
        chain = functools.partial(_chain, _sampler(model, batch), model.potentials, sweeps)  # type: ignore[arg-type]
        spins = np.asarray(study.together(chain, (0, 0))(settings.keys(), _noise(settings, 2)))
        kept = spins[:, sweeps // 4 :]
        found[batch] = (kept != np.roll(kept, 1, axis=3)).mean(axis=(1, 2, 3))
    return {"truth": truth, "found": found}


def _texture_bias(settings: Settings, clock: study.Clock) -> study.Numbers:
    """For each texture and sampler: the energy of a fixed model's samples, and a fit's errors."""
    steps = settings.steps
    batches: list = [EXACT, *(settings.batches or ((128,) if settings.quick else (16, 64, 128)))]
    numbers: study.Numbers = {}
    side, count = settings.side, settings.texture_levels
    if side**2 % (largest := max(batches[1:])):
        raise fj.InputError(
            f"batches of {largest} must divide {side}x{side} pixels; change --side."
        )
    common = {name: getattr(settings, name) for name in ("images", "seeds", "quick", "side")}
    own = textures.Settings(**common, levels=count)
    for name, run in pursuit.fixed_models(own, ("patches",), clock, "texture_levels").items():
        model = learner.blank_model(run.filters, levels=count)
        model = dataclasses.replace(model, observed=fj.frame.histograms(model, run.exemplar))
        keys, numbers[name] = settings.keys(), {}
        noise, zeros = _noise(settings, count, side), np.zeros_like(model.potentials)
        for batch in clock.each(batches, name):
            alone = functools.partial(_learn, model, _sampler(model, batch), steps)
            together = study.together(alone, (0, 0, None, None))
            levels, potentials, found = jax.device_get(together(keys, noise, zeros, 1.0))
            if batch == EXACT:
                fixed, settled = potentials[0], levels
            # The same program at a rate of 0 samples the exact fit's model.
            samples, _, seen = jax.device_get(together(keys, settled, fixed, 0.0))
            errors = np.square(found - np.asarray(model.observed)).sum(axis=3).mean(axis=2)
            numbers[name][batch] = {
                "errors": errors,
                "error_left": errors[:, -10:].mean(axis=1) / errors[:, 0],
                "energy": (seen[:, steps // 2 :] * fixed).sum(axis=(2, 3)).mean(axis=1),
                "pictures": np.stack([levels[0], samples[0]]) / (model.levels - 1),
            }
    return numbers


def _learn(
    model: fj.frame.Model,
    sweep: Sweep,
    steps: int,
    key: PRNGKeyArray,
    levels: Levels,
    potentials: Array,
    rate: float,
) -> tuple[Levels, Array, Array]:
    """The thesis's update around any sampler: the last chain and potentials, and all histograms."""

    def step(state: tuple[Levels, Array], key: PRNGKeyArray) -> tuple[tuple, Array]:
        levels = _chain(sweep, state[1], learner.SWEEPS, key, state[0])[-1]
        found = fj.frame.histograms(model, levels / (model.levels - 1))
        return (levels, state[1] + rate * (found - model.observed)), found

    state, found = jax.lax.scan(step, (levels, potentials), jax.random.split(key, steps))
    return state[0], jnp.asarray(state[1]), found


def _title(batch: int | str) -> str:
    return "exact batches" if batch == EXACT else f"random batches of {batch}"


def summarise(numbers: study.Numbers) -> list[str]:
    """A line for each timing, and for each sampler on each model."""
    lines = [
        f"{_title(x['batch'])}, {x['levels']} levels, {x['filters']} filters: "
        f"{study.spread(x['milliseconds'], 2)} ms a sweep"
        for x in numbers.get("timing", [])
    ]
    if "ising" in numbers:
        truth = numbers["ising"]["truth"]
        lines += [
            f"Ising rings, {_title(batch)}: unequal neighbours are off the true probability of "
            f"{truth:.4f} by {study.spread(100 * (found / truth - 1), 1)} %"
            for batch, found in numbers["ising"]["found"].items()
        ]
    return lines + [
        f"{name}, {_title(batch)}: a fixed model's energy a site is {study.spread(x['energy'])}; "
        f"learning leaves {study.spread(100 * x['error_left'], 1)} % of the error"
        for name, own in numbers.get("textures", {}).items()
        for batch, x in own.items()
    ]


def draw(numbers: study.Numbers) -> dict[str, Figure]:
    """The figures of the parts that ran."""
    figures = {"timing": _draw_timing(numbers["timing"])} if "timing" in numbers else {}
    return figures | (_draw_bias(numbers) if "ising" in numbers else {})


def _draw_timing(rows: list[study.Numbers]) -> Figure:
    figure, axes = study.panels(1, 3, "One sweep of a 32x32 image", (3.6, 3))
    keys = ("batch", "levels", "filters")
    middle = max(rows, key=lambda x: sum(x[k] == other[k] for other in rows for k in keys))
    held = {key: middle[key] for key in keys}
    for panel, key in zip(axes[0], keys, strict=True):
        for batch in (held["batch"], EXACT):
            fixed = {k: value for k, value in (held | {"batch": batch}).items() if k != key}
            own = [x for x in rows if fixed.items() <= x.items()]
            own = [x for x in own if (x["batch"] == EXACT) == (batch == EXACT)]
            if own and batch == EXACT == own[0][key]:
                panel.axhline(np.median(own[0]["milliseconds"]), color="C1", label=_title(EXACT))
            elif own:
                own.sort(key=lambda x: x[key])
                times = np.transpose([x["milliseconds"] for x in own])
                label = "random batches" if key == "batch" else _title(batch)
                study.plot_band(panel, [x[key] for x in own], times, label, marker="o")
        panel.set(xlabel="pixels a batch" if key == "batch" else key, ylabel="ms", ylim=(0, None))
        panel.legend(fontsize=8)
    return figure


def _draw_bias(numbers: study.Numbers) -> dict[str, Figure]:
    textures, ising = numbers["textures"], numbers["ising"]
    bias, axes = study.panels(len(textures), 3, "Exact batches, and random ones", (3.8, 3))
    for batch, found in ising["found"].items():
        axes[0, 0].plot([str(batch)] * len(found), found, "C0.")
    axes[0, 0].axhline(ising["truth"], color="k", lw=0.6)
    axes[0, 0].set(title="Ising rings; the line is the truth", ylabel="unequal neighbours")
    for panel in axes[1:, 0]:
        panel.set_axis_off()
    count = max(map(len, textures.values()))
    title = "The end of learning with each sampler (above), and the exact fit sampled by it (below)"
    samples, pictures = study.panels(2 * len(textures), count, title, (2.3, 2.3))
    for row, (name, own) in enumerate(textures.items()):
        _, energies, curves = axes[row]
        for column, (batch, x) in enumerate(own.items()):
            energies.plot([str(batch)] * len(x["energy"]), x["energy"], "C0.")
            study.plot_band(curves, np.arange(x["errors"].shape[1]) + 1, x["errors"], _title(batch))
            for panel, image in zip(pictures[2 * row :, column], x["pictures"], strict=False):
                study.show(panel, image, _title(batch))
        energies.set(
            title=f"{name}: one fixed model", xlabel="pixels a batch", ylabel="energy a site"
        )
        curves.set(title=f"{name}: learning", xlabel="step", ylabel="mean error", yscale="log")
        curves.legend(fontsize=8)
    return {"bias": bias, "samples": samples}


STUDY = study.Study("parallel", __doc__, measure, draw, summarise, Settings)
run = STUDY.run

if __name__ == "__main__":
    STUDY.main()
