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

from frame_jax._base import add_at, apart, look_up, on_cpu, repeat
from frame_jax.multiscale.geometry.torus import Plane, Totals, as_totals, on_components
from frame_jax.multiscale.geometry.windows import Grid
from frame_jax.multiscale.model import MOST_MEASURED, WINDOW
from frame_jax.multiscale.statistics.protocol import Tally

# The windows of a batch.
_CPU_BATCH, _ACCELERATOR_BATCH = 256, 65536


def correction(
    windows: Grid,
    image: Plane,
    totals: Totals,
    statistics: Sequence[Any],
    multipliers: Sequence[Any],
    weights: Any = (1,),
    contrast: Array | float = 1.0,
    components: int | None = None,
    taper: Any = 1,
    anchor: Array | None = None,
) -> tuple[Totals, tuple]:
    """The totals plus the statistics' corrections of an image, and their next multipliers.

    Args:
        windows: Those of this step. Of many, only some are measured, but all are corrected.
        image: The plane on which they lie.
        totals: The changes so far.
        statistics: Each a `Statistic`.
        multipliers: Those of each statistic.
        weights: A factor on the correction of each.
        contrast: The statistics see the image divided by this.
        components: They see only so many of the components. By default they see all.
        taper: A factor on each value of a flattened window's change.
        anchor: The fraction of the change in each window's mean that is left out.
    """
    torus, room = windows.torus, windows.room
    size = (_CPU_BATCH if on_cpu() else _ACCELERATOR_BATCH) * WINDOW // windows.side
    size = size if on_cpu() else min(size, room)
    spacing = jnp.where(windows.count <= MOST_MEASURED, 1, 2 * windows.count // MOST_MEASURED)
    measured, measured_size = lax.div(windows.count, spacing), min(size, MOST_MEASURED)

    def cut(places: Array) -> Array:
        def read() -> Array:
            # Given a list of grey pixels, a branch would copy them all to change their layout.
            return look_up(torus.pixels(image), places)[..., :components] * (1 / contrast)

        return apart(spacing > 0, read)

    def measure(pixels: Array, counted: Array) -> tuple[tuple, ...]:
        pairs = zip(statistics, multipliers, strict=True)
        return tuple(zip(*(x.measure(pixels, counted, y) for x, y in pairs), strict=True))

    @jax.jit
    def of_batch(batch: Array) -> tuple:
        own = batch * measured_size + jnp.arange(measured_size, dtype=jnp.int32)
        # An uneven spacing cannot fall in step with the rows.
        numbers = own * spacing + lax.rem(own * 2027 >> 5, spacing)
        counted = (own < measured) & windows.is_own(numbers)
        # Spare windows keep their pixels. Blank ones would all wait for the same bin on a GPU.
        sums, notes = measure(cut(windows.locate(numbers)), counted)
        return (sums, None if torus.strips is None else counted.sum(dtype=jnp.int32)), notes

    def add_measures(batch: Array, before: tuple) -> tuple:
        sums, notes = of_batch(batch)
        kept = jax.tree.map(lambda old, new: old.at[batch].set(new), before[1], notes)
        return jax.tree.map(jnp.add, before[0], sums), kept

    # The measured windows are numbered over the whole torus, also on a strip.
    whole = room * (torus.strips.count if torus.strips else 1)
    batches = -(-min(whole, MOST_MEASURED) // measured_size)
    sums, notes = jax.eval_shape(of_batch, jnp.int32(0))
    blank = jax.tree.map(lambda x: jnp.zeros((batches, *x.shape), x.dtype), notes)
    start = jax.tree.map(jnp.zeros_like, sums), blank
    sums, kept = repeat(_batches(measured, measured_size), batches, add_measures, start)
    sums, count = (sums[0], measured) if torus.strips is None else torus.total(sums)
    tallies = (Tally(each, jnp.float32(jnp.maximum(count, 1)), spacing) for each in sums)
    compared = [x.compare(y, z) for x, y, z in zip(statistics, tallies, multipliers, strict=True)]
    first, count = windows.to_correct()

    def notes_of(batch: Array, pixels: Array) -> tuple:
        """Those of the first pass, if it saw the same windows."""

        def recall() -> tuple:
            return jax.tree.map(lambda x: x[batch], kept)

        def again() -> tuple:
            return measure(pixels, jnp.zeros(size, bool))[1]

        if torus.strips is None and room <= MOST_MEASURED:
            return recall()
        return lax.cond(spacing > 1, again, recall) if on_cpu() and not torus.strips else again()

    def add_changes(batch: Array, totals: Array) -> Array:
        own = batch * size + jnp.arange(size, dtype=jnp.int32)
        pixels = cut(places := windows.locate(first + own))
        terms = [*zip(statistics, notes_of(batch, pixels), compared, strict=True)]
        shares = (own < count) * windows.weights(own) * contrast

        def summed() -> Array:
            changes = (x.correct(pixels, y, plan).reshape(size, -1) for x, y, (plan, _) in terms)
            change = sum(map(jnp.multiply, weights, changes)) * shares[:, None] * taper
            if anchor is not None:
                means = change.reshape(size, -1, pixels.shape[-1]).mean(axis=1)
                change -= anchor * jnp.tile(means, (1, windows.side**2))
            return as_totals(change)

        change = on_components(apart(count > 0, summed).reshape(pixels.shape), torus.components)
        return add_at(torus.pixels(totals), places, change).reshape(totals.shape)

    totals = repeat(_batches(count, size), -(-room // size), add_changes, totals)
    return totals, tuple(each for _, each in compared)


def _batches(count: Array, size: int) -> Array:
    return lax.div(count + size - 1, jnp.int32(size))
