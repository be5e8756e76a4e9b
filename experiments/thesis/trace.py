"""The record of one fit, and the thesis's measures of it."""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

import frame_jax as fj

from .. import study

NOT_CONVERGED = "not converged"


@dataclasses.dataclass(frozen=True)
class Trace:
    """What a run saw at each step.

    Attributes:
        blank: The model, with the exemplar's histograms and zero potentials. It may be padded with
            idle filters, which the other arrays leave out.
        histograms: `(steps, filters, bins)`, of the chain.
        potentials: The same shape, after each update.
        levels: `(steps, height, width)` level numbers.
    """

    blank: fj.frame.Model
    histograms: np.ndarray
    potentials: np.ndarray
    levels: np.ndarray

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def observed(self) -> np.ndarray:
        """`(filters, bins)`: the exemplar's histograms."""
        return np.asarray(self.blank.observed)[: self.histograms.shape[1]]

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """`(steps, filters)`: the thesis's error, the summed squared error of the probabilities."""
        return np.square(self.histograms - self.observed).sum(axis=2)

    @property
    def best(self) -> int:
        """The step with the least total error, whose sample the thesis shows."""
        return int(self.errors.sum(axis=1).argmin())

    @property
    def stops(self) -> dict[str, float]:
        """How many steps each of the thesis's stopping rules takes to hold, or infinity.

        These are the rules of `fj.learning.Options.stop`, whose `done` does not tell them apart.
        """
        errors, levels = self.errors, self.levels
        return {
            "converged": steps_until((errors <= 0.05 * errors[0]).all(axis=1)),
            "diverged": 1 + steps_until((errors[1:] > 2 * errors[:-1]).any(axis=1)),
            "frozen": 1 + steps_until((levels[1:] == levels[:-1]).all(axis=(1, 2))),
        }

    @property
    def ending(self) -> str:
        """The first stopping rule to hold, or `NOT_CONVERGED`."""
        rule, steps = min(self.stops.items(), key=lambda item: item[1])
        return rule if math.isfinite(steps) else NOT_CONVERGED

    def until_stopped(self) -> "Trace":
        """The steps up to the first at which a stopping rule holds."""
        end = int(min(len(self), *self.stops.values()))
        return Trace(self.blank, self.histograms[:end], self.potentials[:end], self.levels[:end])

    def sample(self, step: int) -> np.ndarray:
        """The chain's image, in [0, 1]."""
        return self.levels[step] / np.float32(self.blank.levels - 1)

    def model(self) -> fj.frame.Model:
        """The model, with the last step's potentials."""
        potentials = np.zeros_like(self.blank.potentials)
        potentials[: self.potentials.shape[1]] = self.potentials[-1]
        return dataclasses.replace(self.blank, potentials=potentials)  # type: ignore[arg-type]

    def displacement(self) -> np.ndarray:
        """The thesis's equation 4.1 for each filter: its summed absolute potential, a step."""
        return np.abs(self.potentials[-1]).sum(axis=1) / len(self)


def steps_until(holds: np.ndarray) -> float:
    """The number of steps up to and with the first at which it holds, or infinity."""
    return float(holds.argmax() + 1) if holds.any() else math.inf


def describe_steps(steps: ArrayLike) -> str:
    """The spread of the finite step counts, and how many runs had one."""
    counts = np.asarray(steps, float).ravel()
    reached = counts[np.isfinite(counts)]
    if not len(reached):
        return "not reached"
    part = "" if len(reached) == len(counts) else f" in {len(reached)} of {len(counts)} runs"
    return study.spread(reached, 0) + part
