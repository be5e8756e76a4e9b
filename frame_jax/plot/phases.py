"""Whether a model holds its texture: frozen chains from several starts, and a verdict on them."""

import dataclasses
import textwrap
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from matplotlib.figure import SubFigure

from frame_jax import continuous, frame
from frame_jax._base import InputError, check_integer
from frame_jax.continuous.model import drift_of
from frame_jax.field.model import margins
from frame_jax.maxent.convergence import r_hat
from frame_jax.maxent.diagnostics import STARTS, diagnose
from frame_jax.plot.pictures import show_image

_SIDE, _MOST_DRAWS, _FEWEST_STEPS = 64, 50, 10
_SWEEPS, _MOVES = 300, 60
# A field's chain has left the texture when its mean distance is this far above a default sample's.
_RISE = 0.05
# Chains of a field without an exemplar disagree above this R-hat. Those in one phase, but slow,
# can pass the 1.01 that estimates need.
_MOST_R_HAT = 1.5


@dataclasses.dataclass(frozen=True)
class Phases:
    """Frozen chains, one from each of `STARTS`.

    Attributes:
        steps: The number of the sampler's steps before each draw.
        unit: What a step is called.
        energies: `(chains, draws)`: the energy of a pixel.
        distances: `(chains, draws)`: how far the statistics are from the exemplar's, or NaN.
        measure: What that distance is called.
        limit: The distance above which a chain is in another phase.
        last: Each chain's last image.
        r_hat: That of the energy, over the second half of the draws.
    """

    steps: np.ndarray
    unit: str
    energies: np.ndarray
    distances: np.ndarray
    measure: str
    limit: float
    last: np.ndarray
    r_hat: float

    def verdict(self) -> str:
        """What the last quarter of the draws shows, in a sentence or two."""
        late, run = np.s_[:, -len(self.steps) // 4 :], f"{self.steps[-1]} frozen {self.unit}"
        energies, distances = self.energies[late].mean(axis=1), self.distances[late].mean(axis=1)
        if np.isnan(self.limit):
            outcome = "agree" if self.r_hat <= _MOST_R_HAT else "do not agree"
            return f"The model has no exemplar. In {run}, its chains {outcome} in energy."
        is_away = ~(distances <= self.limit)
        if is_away[0]:
            return f"The model does not hold: in {run}, a default sample leaves the texture."
        if not is_away.any():
            return f"The model holds: in {run}, the chains from all starts end in the texture."
        kept = f"a default sample keeps the texture for {run}"
        if (is_lower := is_away & (energies < energies[0])).any():
            return (
                f"The model may not hold: {kept}, but from {_either(is_lower)} a chain ends in "
                "another phase, which has less energy and may be the more probable."
            )
        return (
            f"The model holds so far: {kept}. From {_either(is_away)} a chain has not yet reached "
            "the texture, and has more energy."
        )


def find(key: PRNGKeyArray, model: Any, steps: int | None) -> Phases | None:
    """Runs the chains for about that many steps. None if there are to be none, or can be none."""
    if steps is not None and steps != 0:
        check_integer("steps", steps, _FEWEST_STEPS)
    is_field = isinstance(model, frame.Model)
    if not is_field and not isinstance(model, continuous.Model):
        if steps:
            raise InputError("this model is not sampled by a Markov chain; give no steps.")
        return None
    if steps == 0:
        return None
    steps = steps or (_SWEEPS if is_field else _MOVES)
    # A feature that spans more than half of a torus meets itself.
    side = max(_SIDE, 2 * max(margins(model))) if is_field else _SIDE
    shape = (1, side**2) if model.shape[0] == 1 else (side, side)
    thin = -(-steps // _MOST_DRAWS)
    draws = steps // thin + 1
    found = jax.device_get(diagnose(key, model, shape, draws=draws, warmup=0, thin=thin))
    energies = found.traces["energy"] / side**2
    if is_field:
        distances = found.traces["distance"].mean(axis=2)
        unit, measure, limit = "sweeps", "mean histogram distance", distances[0, 0] + _RISE
    else:
        statistics = tuple(found.traces[f"statistics_{k}"] for k in range(len(model.features)))
        drifts = jax.vmap(jax.vmap(lambda each: drift_of(model, each, shape).max()))
        distances = np.asarray(jax.jit(drifts)(statistics))
        unit, measure, limit = "steps", "drift", 1.0
    late = float(r_hat(energies[:, draws // 2 :]))
    times, last = thin * np.arange(draws), found.last.clip(*model.value_range)
    return Phases(times, unit, energies, distances, measure, limit, last, late)


def show(part: SubFigure, phases: Phases) -> None:
    """The verdict, over the chains' curves and their last images."""
    part.suptitle(textwrap.fill(phases.verdict(), 130), fontsize=11, fontweight="bold")
    grid = part.add_gridspec(2, 4, width_ratios=[2, 2, 1, 1])
    energy, distance = part.add_subplot(grid[:, 0]), part.add_subplot(grid[:, 1])
    energy.plot(phases.steps, phases.energies.T, linewidth=1)
    energy.set(xlabel=phases.unit, ylabel="energy of a pixel")
    energy.set_title(f"R-hat of the second half: {phases.r_hat:.2f}", fontsize=10)
    # A start can have so much energy that it would hide the rest.
    settled = phases.energies[:, len(phases.steps) // 10 :]
    low, high = min(settled.min(), phases.energies[0, 0]), max(settled.max(), phases.energies[0, 0])
    if 0 < high - low < np.inf:
        energy.set_ylim(low - (high - low) / 10, high + (high - low) / 4)
    if np.isnan(phases.limit):
        distance.set_axis_off()
    else:
        shown = np.maximum(phases.distances.T, phases.limit / 10)
        distance.semilogy(phases.steps, shown, linewidth=1)
        distance.axhline(phases.limit, color="black", linewidth=0.8, linestyle="--")
        distance.set(xlabel=phases.unit, ylabel=phases.measure)
        distance.set_title("Under the dashes is the texture", fontsize=10)
    for place, (start, image) in enumerate(zip(STARTS, phases.last, strict=True)):
        axes = part.add_subplot(grid[place // 2, 2 + place % 2])
        show_image(axes, image[:, :256], "")
        axes.set_title(f"from {start}", fontsize=8, color=f"C{place}")


def _either(chosen: np.ndarray) -> str:
    *others, last = np.array(STARTS)[chosen]
    return f"{', '.join(others)} or {last}" if others else str(last)
