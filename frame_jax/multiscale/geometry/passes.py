"""The two passes over a set of windows, which all statistics share.

The first measures the image. The second corrects each window, and averages the corrections where
windows overlap. Both take the windows in batches that fit a CPU's cache or fill an accelerator.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from frame_jax._signal.clustering import chunk_size
from frame_jax.multiscale.geometry.torus import Plane
from frame_jax.multiscale.geometry.windows import Windows
from frame_jax.multiscale.model import MOST_MEASURED, WINDOW
from frame_jax.multiscale.statistics.protocol import Tally


def correction(
    windows: Windows,
    image: Plane,
    statistics: Sequence[Any],
    multipliers: Sequence[Any],
    weights: Sequence[Any] | None = None,
) -> tuple[Plane, tuple]:
    """The sum of the statistics' corrections of an image, and their next multipliers.

    Args:
        windows: Those of this step. Of many, only some are measured, but all are corrected.
        image: The canvas on which they lie.
        statistics: Each a `Statistic`.
        multipliers: Those of each statistic.
        weights: A factor on the correction of each. By default it is 1.
    """
    extended, size = windows.extended(image), chunk_size() * WINDOW // windows.side
    spacing = jnp.where(windows.count <= MOST_MEASURED, 1, 2 * windows.count // MOST_MEASURED)
    shape = size, windows.side, windows.side, windows.torus.components

    def places(batch: Array) -> Array:
        return batch * size + jnp.arange(size, dtype=jnp.int32)

    def measure(pixels: Array, counted: Array) -> tuple[tuple, ...]:
        pairs = zip(statistics, multipliers, strict=True)
        return tuple(zip(*(x.measure(pixels, counted, y) for x, y in pairs), strict=True))

    def add_measures(batch: Array, before: tuple) -> tuple:
        own = places(batch)
        # An uneven spacing cannot fall in step with the rows.
        numbers = own * spacing + (own * 2027 >> 5) % spacing
        counted = (own < windows.count // spacing) & windows.is_own(numbers)
        # Spare windows keep their pixels. Blank ones would all wait for the same bin on a GPU.
        sums, notes = measure(
            windows.cut(extended, windows.locate(numbers)).reshape(shape), counted
        )
        totals = jax.tree.map(jnp.add, before[0], (sums, counted.sum(dtype=jnp.int32)))
        return totals, jax.tree.map(lambda kept, new: kept.at[batch].set(new), before[1], notes)

    none, batches = jnp.zeros(size, bool), -(-min(windows.room, MOST_MEASURED) // size)
    sums, notes = jax.eval_shape(measure, jnp.zeros(shape, jnp.float32), none)
    start = (
        (jax.tree.map(jnp.zeros_like, sums), jnp.int32(0)),
        jax.tree.map(lambda x: jnp.zeros((batches, *x.shape), x.dtype), notes),
    )
    totals, kept = lax.fori_loop(0, -(-(windows.count // spacing) // size), add_measures, start)
    sums, count = windows.torus.total(totals)
    tallies = (Tally(each, jnp.float32(jnp.maximum(count, 1)), spacing) for each in sums)
    compared = [x.compare(y, z) for x, y, z in zip(statistics, tallies, multipliers, strict=True)]
    first, count = windows.to_correct()

    def notes_of(batch: Array, pixels: Array) -> tuple:
        """Those of the first pass, if it saw the same windows."""
        recall, repeat = (
            lambda: jax.tree.map(lambda x: x[batch], kept),
            lambda: measure(pixels, none)[1],
        )
        if windows.torus.strips is not None:
            return repeat()
        return recall() if windows.room <= MOST_MEASURED else lax.cond(spacing > 1, repeat, recall)

    def add_changes(batch: Array, totals: Array) -> Array:
        corners = windows.locate(first + (own := places(batch)))
        pixels = windows.cut(extended, corners).reshape(shape)
        terms = zip(statistics, notes_of(batch, pixels), compared, strict=True)
        changes = [x.correct(pixels, note, plan).reshape(size, -1) for x, note, (plan, _) in terms]
        change = sum(changes if weights is None else map(jnp.multiply, weights, changes))
        shares = (own < count) * windows.weights(own)
        return windows.paste(totals, corners, change * shares[:, None])

    totals = lax.fori_loop(0, -(-count // size), add_changes, jnp.zeros(extended.shape, jnp.int32))
    return windows.average(totals), tuple(each for _, each in compared)
