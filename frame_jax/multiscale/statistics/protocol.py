"""What the descent asks of a statistic."""

import dataclasses
from typing import Any, Protocol

import numpy as np
from jaxtyping import Array, Bool, Float

from frame_jax._base import dot

# Windows of one octave, in the model's colour components.
Batch = Float[Array, "count rows columns components"]


@dataclasses.dataclass(frozen=True)
class Tally:
    """What a step has measured in the whole image.

    Attributes:
        sums: The total of all that `Statistic.measure` gave.
        count: The number of windows that were counted. It is a float, and at least 1.
        spacing: In a large image, only one window in this many is measured.
    """

    sums: Any
    count: Array
    spacing: Array


class Statistic(Protocol):
    """Something that a sample's 8x8 windows must share with the exemplar's, at one octave.

    It is a `pytree` that holds its target and its gains. At each step the descent calls `measure`
    on batches of windows, `compare` once, and then `correct` on batches. The windows may be those
    of a picture, of a volume's slices or of a region. They hold the model's colour components, of
    which the first has a mean of 0 and a variance of 1 at the finest octave.

    `Means` is the simplest statistic. To be saved, a class must be registered.
    """

    def observe(self, windows: np.ndarray, octave: int) -> "Statistic":
        """A copy that holds the exemplar's target. Its arrays have the same shapes at each octave.

        Args:
            windows: Up to 32,768 of the exemplar's, as `(count, 8, 8, components)`.
            octave: The level of the pyramid, where 0 is the finest.
        """

    def multipliers(self) -> Any:
        """Arrays of zeros, in the shapes of what it remembers from step to step, or None."""

    def measure(self, windows: Batch, counted: Bool[Array, " count"], multipliers: Any) -> tuple:
        """Gives `(sums, notes)`: sums over the counted windows, and rows for `correct`, or None.

        Args:
            windows: A batch, as `(count, 8, 8, components)`.
            counted: Whether each window counts. The others only fill the batch.
            multipliers: Those from the last step.
        """

    def compare(self, tally: Tally, multipliers: Any) -> tuple:
        """Gives `(plan, multipliers)`: what `correct` needs, and what the next step gets.

        Args:
            tally: It has the total `sums` of the image, the `count` of their windows, and their
                `spacing`, which is over 1 if only one window in so many was measured.
            multipliers: Those from the last step.
        """

    def correct(self, windows: Batch, notes: Any, plan: Any) -> Batch:
        """The change that each window should get. Those of overlapping windows are averaged.

        Under momentum, a change of over about a quarter of the error can make the descent unstable.

        Args:
            windows: A batch, as `(count, 8, 8, components)`.
            notes: What `measure` gives for these windows.
            plan: The result of `compare`.
        """

    def loss(self, windows: Batch, weights: Float[Array, " count"]) -> Float[Array, ""]:
        """A differentiable distance from the target, which is near 0 for the exemplar.

        Args:
            windows: All those of an image at this octave, as `(count, 8, 8, components)`.
            weights: How far each window counts. They sum to 1.
        """


class Structure(Protocol):
    """A statistic of the whole picture, such as its lattice. It holds every texture and octave."""

    def correction(
        self, windows: Any, image: Array, totals: Array, texture: Any, octave: Any
    ) -> Array:
        """The `Totals` plus its change of an image, in the part where a `Grid` of windows lies."""

    def loss(self, level: Array, octave: int, boundary: str) -> Float[Array, ""]:
        """The distance of a `(height, width, components)` level from the first texture's target."""


def remembered(multipliers: Array, error: Array) -> Array:
    """Adds an error to a sum that fades, since it would grow where no image has the statistics."""
    return 0.9 * multipliers + error


def projected(windows: Batch, mean: Array, matrix: Array) -> Float[Array, "count columns"]:
    """`as_rows` times a matrix, without another copy of the windows."""
    return dot(windows.reshape(len(windows), -1), matrix) - dot(mean, matrix)[None]


def as_rows(windows: Batch, mean: Array) -> Float[Array, "count size"]:
    """Flattened windows, less the exemplar's mean window."""
    return windows.reshape(len(windows), -1) - mean[None]
