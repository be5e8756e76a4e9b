"""The sampler's plan of work, and the one compiled program that carries it out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt32

from frame_jax import pyramids
from frame_jax.multiscale import matching, windows
from frame_jax.multiscale.matching import Gains
from frame_jax.multiscale.model import MOST_OCTAVES, Octave

Shape = tuple[int, int]
Canvas = Float[Array, "rows columns components"]

_MOST_PHASES = 2 * MOST_OCTAVES + 1
# A torus narrower than this cannot hold the variety of an octave.
_SMALLEST_SIDE = 12


class _Recipe(NamedTuple):
    """The work at one octave: steps that settle on textons, then steps that match everything."""

    settling: int
    matching: int
    noise: float
    bias: float
    multipliers: float


# Finest first, and the last serves every coarser octave. The layout is decided there, under
# strong noise. Many more steps would find the best match of all, which is the exemplar's layout.
_RECIPES = (
    _Recipe(settling=1, matching=16, noise=0.05, bias=0.7, multipliers=0.03),
    _Recipe(settling=4, matching=32, noise=0.1, bias=0.5, multipliers=0.06),
    _Recipe(settling=8, matching=48, noise=0.2, bias=0.3, multipliers=0.06),
    _Recipe(settling=16, matching=48, noise=0.4, bias=0.3, multipliers=0.06),
)
# The gains of a matching step sum to just under the limit at which momentum makes it unstable.
_MATCH = Gains(textons=0.45, filters=0.3, covariance=0.1)
_SETTLE = Gains(own=1.0, multipliers=0.06)
_POLISH = Gains(filters=0.45, covariance=0.22)
_MOMENTUM, _PARENT = 0.8, 0.6


class Phase(NamedTuple):
    """A run of like steps at one octave.

    Attributes:
        octave: Which octave.
        size: The image's height and width there.
        steps: How many steps.
        noise: What the first and the last step add, relative to the octave's deviation.
        momentum: The share of each move that carries over to the next.
        parent: The weight of the next coarser octave, which is matched at the same time.
        gains: The weights of the statistics.
    """

    octave: int
    size: Shape
    steps: int
    noise: tuple[float, float]
    momentum: float
    parent: float
    gains: Gains


class Known(NamedTuple):
    """Pixels that must stay: their `values`, wherever `free` is 0."""

    values: Canvas
    free: Float[Array, "rows columns 1"]


def octave_sizes(shape: Shape, most: int) -> list[Shape]:
    """The size of a torus at each octave that it has room for, finest first."""
    sizes = [shape]
    while len(sizes) < most and max(sizes[-1]) >= 2 * _SMALLEST_SIDE:
        height, width = (max(1, int(side / 2 ** len(sizes) + 0.5)) for side in shape)
        sizes.append((height, width))
    return sizes


def plan(sizes: Sequence[Shape], effort: float, *, from_noise: bool) -> list[Phase]:
    """The phases of a synthesis, coarsest first."""
    phases = []
    for octave, size in reversed(list(enumerate(sizes))):
        recipe = _RECIPES[min(octave, len(_RECIPES) - 1)]
        is_top = octave == len(sizes) - 1
        # A small exemplar has few octaves, yet its coarsest still has a layout to find.
        # A given start is treated gently instead, so that its layout survives.
        work = _RECIPES[-1 if from_noise else 0] if is_top else recipe
        settling, matching = (math.ceil(effort * n) for n in (work.settling, work.matching))
        noise = (1.5 if is_top and from_noise else 0.2, 0.07)
        phases.append(Phase(octave, size, settling, noise, 0.0, 0.0, _SETTLE))
        gains = _MATCH._replace(bias=recipe.bias, multipliers=recipe.multipliers)
        noise, parent = (work.noise, recipe.noise / 10), 0.0 if is_top else _PARENT
        phases.append(Phase(octave, size, matching, noise, _MOMENTUM, parent, gains))
    # Textons leave the finest grain a little weak; the filters and the covariance restore it.
    return [*phases, Phase(0, sizes[0], 2, (0.0, 0.0), 0.4, 0.0, _POLISH)]


def descend(
    seed: UInt32[Array, ""],
    octaves: Sequence[Octave],
    canvas: Canvas,
    size: Shape,
    phases: Sequence[Phase],
    known: Known | None = None,
) -> Canvas:
    """Runs phases on the image of `size` in the top left of a canvas, enlarging it as they ask."""
    # Padding to fixed lengths lets every model and every plan share the program.
    octaves = (*octaves, *[octaves[-1]] * (MOST_OCTAVES - len(octaves)))
    padded = (*phases, *[phases[-1]] * (_MOST_PHASES - len(phases)))
    table = jax.tree.map(_column, *padded)
    return _descend(seed, octaves, canvas, np.array(size, np.int32), table, len(phases), known)


def _column(*values: float) -> np.ndarray:
    return np.array(values, np.int32 if isinstance(values[0], int) else np.float32)


@jax.jit
def _descend(
    seed: Array,
    octaves: tuple[Octave, ...],
    canvas: Canvas,
    size: Array,
    table: Phase,
    count: Array,
    known: Known | None,
) -> Canvas:
    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *octaves)

    def run(number: Array, state: tuple[Canvas, Array]) -> tuple[Canvas, Array]:
        phase = jax.tree.map(lambda column: column[number], table)
        size = jnp.stack(phase.size)
        canvas = pyramids.resample(*state, size, state[0].shape[:2], blur=1)
        pair = jax.tree.map(
            lambda array: jnp.take(array, phase.octave + np.arange(2), 0, mode="clip"), stacked
        )
        own_seed = windows.scramble(seed, _MOST_PHASES * jnp.asarray(phase.octave) + number)
        return _run_phase(own_seed, canvas, size, pair, phase, known), size

    return lax.fori_loop(0, count, run, (canvas, size))[0]


def _run_phase(
    seed: Array, canvas: Canvas, size: Array, pair: Octave, phase: Phase, known: Known | None
) -> Canvas:
    """Nesterov's method, on the corrections of an octave and of its parent."""
    targets = jax.vmap(matching.as_target)(pair)
    deviation = jnp.sqrt(pair.variances[0].mean())
    rows, columns, _ = canvas.shape
    half = (size + 1) // 2

    # The loops keep planes, with the channels folded into the columns: a last axis of 3 would stop
    # a CPU from vectorising.
    def fold(image: Array) -> Array:
        return image.reshape(len(image), -1)

    def unfold(plane: Array) -> Array:
        return plane.reshape(rows, columns, -1)

    def hold(plane: Array) -> Array:
        if known is None:
            return plane
        return fold(jnp.where(known.free > 0, unfold(plane), known.values))

    def reduce(plane: Array) -> Array:
        small = fold(
            pyramids.resample(unfold(plane), size, half, (rows // 2, columns // 2), blur=2)
        )
        return jnp.pad(small, [(0, side) for side in small.shape])

    def restore(change: Array) -> Array:
        small = unfold(change)[: rows // 2]
        return phase.parent * fold(pyramids.resample(small, half, size, (rows, columns), blur=1))

    def step(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        image, velocity, multipliers = state
        progress = number / jnp.maximum(phase.steps - 1, 1)
        level = deviation * phase.noise[0] ** (1 - progress) * phase.noise[1] ** progress
        noise = windows.noise(windows.scramble(seed, 3 * number + 2), image.shape)
        image += level.astype(jnp.float32) * noise
        views = (
            hold(image + phase.momentum * velocity),
            None if known is None else fold(known.free),
        )

        def add(which: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            move, multipliers = sums
            coarse = which > 0
            view, free = lax.cond(coarse, lambda: jax.tree.map(reduce, views), lambda: views)
            change, moved = matching.correction(
                windows.scramble(seed, 3 * number + which),
                unfold(view),
                jnp.where(coarse, half, size),
                jax.tree.map(lambda array: array[which], targets),
                multipliers[which],
                phase.gains,
                None if free is None else unfold(free),
            )
            move += lax.cond(coarse, restore, lambda same: same, fold(change))
            return move, multipliers.at[which].set(moved)

        levels = jnp.where(phase.parent > 0, 2, 1)
        sums = (phase.momentum * velocity, multipliers)
        velocity, multipliers = lax.fori_loop(0, levels, add, sums)
        return hold(image + velocity), velocity, multipliers

    start = (fold(canvas), fold(jnp.zeros_like(canvas)), jnp.zeros_like(pair.shares))
    return unfold(lax.fori_loop(0, phase.steps, step, start)[0])
