"""One step of the sampler. It knows neither which statistics there are, nor where windows lie."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt32

from frame_jax.multiscale.data.protocol import Data
from frame_jax.multiscale.geometry import passes
from frame_jax.multiscale.geometry.torus import Plane, Torus
from frame_jax.multiscale.geometry.windows import Grid, Parts, Windows, draw
from frame_jax.multiscale.goals import Goal
from frame_jax.multiscale.model import MOST_OCTAVES
from frame_jax.multiscale.schedule import MOMENTUM, Stage


class State(NamedTuple):
    """The image, its velocity, and each statistic's multipliers for each part at two octaves.

    Under data, it also keeps the image with which the stage began.
    """

    image: Plane
    velocity: Plane
    multipliers: tuple
    start: Plane | None = None


def step(
    seed: UInt32[Array, "2"],
    torus: Torus,
    parts: Parts,
    goal: Goal,
    data: Data | None,
    stage: Stage,
    number: Array,
    state: State,
) -> State:
    """A step of Nesterov's method, under noise that falls through the stage.

    With the image `x`, its velocity `v` and the momentum `m`:

        x <- x + noise
        y = x + m v
        v <- m v + correction(y) + parent * enlarge(correction(halve(y))) + structures(y)
        x <- fitted(x + v).

    A correction is the sum of those of the octave's statistics, over the parts of the image. They
    see the image divided by the goal's contrast. The change that fits the data is added to `v`.
    """
    noise, jitter = draw(seed, number * MOST_OCTAVES + stage.octave, torus)
    image = state.image + stage.noise_at(number) * goal.deviations[stage.octave] * noise
    ahead = torus.renewed(image + MOMENTUM * state.velocity)

    # The octave and its parent take turns in a loop, so that their correction is compiled once.
    def add_level(level: Array, before: tuple[Plane, tuple]) -> tuple[Plane, tuple]:
        view = lax.cond(level > 0, torus.reduce, lambda same: same, ahead)
        place = torus.of_size(jnp.where(level > 0, torus.halved().size, torus.size))
        grid = Grid(place, jnp.stack(stage.strides)[level], jitter[:, level])
        add = functools.partial(_add_statistics, goal, stage.octave + level, level, view)
        change, multipliers = parts.each(grid, level, add, (jnp.zeros_like(view), before[1]))
        change = lax.cond(level > 0, lambda: stage.parent * torus.restore(change), lambda: change)
        return before[0] + change, multipliers

    def add_structures(_: Any, texture: Any, windows: Windows, total: Plane) -> Plane:
        changes = (x.correction(windows, ahead, texture, stage.octave) for x in goal.structures)
        return sum(changes, total)

    start = MOMENTUM * state.velocity, state.multipliers
    velocity, multipliers = lax.fori_loop(0, jnp.where(stage.parent > 0, 2, 1), add_level, start)
    if goal.structures:
        velocity = parts.each(
            Grid(torus, stage.strides[0], jitter[:, 0]), 0, add_structures, velocity
        )
    if data is None or state.start is None:
        return State(image + velocity, velocity, multipliers)
    fitted = data.fitted(torus, stage.octave, state.start, image + velocity)
    return State(fitted, fitted - image, multipliers, state.start)


def _add_statistics(
    goal: Goal,
    octave: Array,
    level: Array,
    image: Plane,
    part: Any,
    texture: Any,
    windows: Windows,
    before: tuple[Plane, tuple],
) -> tuple[Plane, tuple]:
    """Adds one part's correction of the octave (`level` is 0) or of its parent (1)."""
    (total, multipliers), (statistics, weights, contrast) = before, goal.at(texture, octave)
    old = jax.tree.map(lambda x: x[part, level], multipliers)
    change, new = passes.correction(windows, image / contrast, statistics, old, weights)
    multipliers = jax.tree.map(lambda x, y: x.at[part, level].set(y), multipliers, new)
    return total + contrast * change, multipliers
