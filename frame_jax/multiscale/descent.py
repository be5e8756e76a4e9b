"""One step of the sampler. It knows neither which statistics there are, nor where windows lie."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax._base.backend import repeat
from frame_jax.multiscale.data.protocol import Data
from frame_jax.multiscale.geometry import passes
from frame_jax.multiscale.geometry.torus import SCALE, Block, Plane, Totals
from frame_jax.multiscale.geometry.windows import Grid, Parts, Seed, hashed, white_noise
from frame_jax.multiscale.goals import Goal
from frame_jax.multiscale.model import WINDOW
from frame_jax.multiscale.schedule import MOMENTUM, Step

# A window's change fades toward its edges, which would otherwise fray the outlines of objects.
_TAPER = np.sin(np.pi * (np.arange(WINDOW, dtype=np.float32) + 0.5) / WINDOW) ** 0.5
_TAPER /= _TAPER.mean()


class State(NamedTuple):
    """The image, its velocity, and each statistic's multipliers for each part at two octaves.

    A step does its work in `ahead` and `totals`, which hold the octave and below it its parent.
    Under data, the state also keeps the image with which the stage began.
    """

    image: Plane
    velocity: Plane
    multipliers: tuple
    ahead: Plane
    totals: Totals
    start: Plane | None = None


def seeds_of(seed: Seed, step: Step) -> Seed:
    """A step's three seeds: of the octave's windows, of its parent's, and of the noise."""
    return hashed(seed, 6 * step.number + jnp.arange(6, dtype=jnp.int32).reshape(3, 2))


def advance(
    seed: Seed, grid: Grid, parts: Parts, goal: Goal, data: Data | None, step: Step, state: State
) -> State:
    """A step of Nesterov's method, under noise that falls through the stage.

    With the image `x`, its velocity `v` and the momentum `m`:

        y = x + noise + m v
        c = correction(y) + parent * enlarge(correction(halve(y))) + structures(y)
        v <- m v + c
        x <- fitted(y + c).

    A correction is the sum of those of the octave's statistics, over the parts of the image. The
    change that fits the data is added to `v`. The `grid` gives the torus and the room for windows.
    """
    torus, parent, seeds = grid.torus, grid.torus.parent(), seeds_of(seed, step)
    deviation = step.noise * goal.deviations[step.octave]
    taper = np.outer(_TAPER, _TAPER).repeat(torus.components)[None]

    def put(block: Block, planes: tuple, values: Plane) -> tuple[Plane, Totals]:
        return block.put(planes[0], values), block.put(planes[1], jnp.zeros_like(values, jnp.int32))

    def look_ahead(block: Block, planes: tuple) -> tuple[Plane, Totals]:
        noisy = block.of(state.image) + deviation * white_noise(seeds[2], block)
        return put(block, planes, noisy + MOMENTUM * block.of(state.velocity))

    def halve(block: Block, planes: tuple) -> tuple[Plane, Totals]:
        return put(block, planes, torus.resampled(planes[0], block, 2))

    ahead, totals = torus.each_block(look_ahead, (state.ahead, state.totals))
    ahead, totals = parent.each_block(halve, (torus.renewed(ahead), totals))

    def windows_at(level: Any) -> Grid:
        size = jnp.where(level > 0, parent.size, torus.size)
        place = dataclasses.replace(torus, size=size, first=level * parent.first)
        return dataclasses.replace(grid, torus=place, stride=step.strides[level], seed=seeds[level])

    def add_structures(_: Any, texture: Any, windows: Grid, totals: Totals) -> Totals:
        for each in goal.structures:
            totals = each.correction(windows, ahead, totals, texture, step.octave)
        return totals

    def add_statistics(level: Array, part: Any, texture: Any, windows: Grid, sums: tuple) -> tuple:
        """Adds one part's correction of the octave (`level` is 0) or of its parent (1)."""
        totals, multipliers = sums
        statistics, weights, contrast = goal.at(texture, step.octave + level)
        old = jax.tree.map(lambda x: x[part, level], multipliers)
        anchor = goal.anchors[texture, step.octave + level] if goal.structures else None
        totals, new = passes.correction(
            windows, ahead, totals, statistics, old, weights, contrast, taper=taper, anchor=anchor
        )
        return totals, jax.tree.map(lambda x, y: x.at[part, level].set(y), multipliers, new)

    # The octave and its parent take turns in a loop, so that their correction is compiled once.
    def add_level(level: Array, sums: tuple[Totals, tuple]) -> tuple[Totals, tuple]:
        return parts.each(windows_at(level), level, functools.partial(add_statistics, level), sums)

    if goal.structures:
        totals = parts.each(windows_at(0), 0, add_structures, totals)
    levels = jnp.where(step.parent > 0, 2, 1)
    totals, multipliers = repeat(levels, 2, add_level, (totals, state.multipliers))

    def move(block: Block, planes: tuple) -> tuple[Plane, Plane]:
        change = (block.of(totals) + step.parent * parent.resampled(totals, block, 0.5)) / SCALE
        velocity = MOMENTUM * block.of(planes[1]) + change
        return block.put(planes[0], block.of(ahead) + change), block.put(planes[1], velocity)

    image, velocity = torus.each_block(move, (state.image, state.velocity))
    if data is not None and state.start is not None:
        fitted = data.fitted(torus, step.octave, state.start, image)
        image, velocity = fitted, velocity + (fitted - image)
    return State(image, velocity, multipliers, ahead, totals, state.start)
