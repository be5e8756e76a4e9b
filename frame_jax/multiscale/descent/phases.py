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
from frame_jax._base import compiled, parallel
from frame_jax.multiscale.descent import matching, windows
from frame_jax.multiscale.descent.matching import Gains
from frame_jax.multiscale.model import MOST_OCTAVES, Octave

Shape = tuple[int, int]
Canvas = Float[Array, "rows columns components"]

_MOST_PHASES = 2 * MOST_OCTAVES + 1
# A torus narrower than this cannot hold the variety of an octave.
_SMALLEST_SIDE = 12
# A step at one pixel depends on rows up to this far away, through the windows of the parent octave.
HALO = 32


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
    """A run of similar steps at one octave.

    Attributes:
        number: Its place in the plan, which decides its noise.
        octave: Which octave.
        size: The image's height and width there.
        steps: How many steps.
        noise: What the first and the last step add, relative to the octave's deviation.
        momentum: The fraction of each move that carries over to the next.
        parent: The weight of the next coarser octave, which is matched at the same time.
        gains: The weights of the statistics.
    """

    number: int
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
    phases: list[Phase] = []
    for octave, size in reversed(list(enumerate(sizes))):
        recipe = _RECIPES[min(octave, len(_RECIPES) - 1)]
        is_top = octave == len(sizes) - 1
        # A small exemplar has few octaves, yet its coarsest still has a layout to find.
        # A given start is treated gently instead, so that its layout survives.
        work = _RECIPES[-1 if from_noise else 0] if is_top else recipe
        settling, matching = (math.ceil(effort * n) for n in (work.settling, work.matching))
        noise = (1.5 if is_top and from_noise else 0.2, 0.07)
        phases.append(Phase(len(phases), octave, size, settling, noise, 0.0, 0.0, _SETTLE))
        gains = _MATCH._replace(bias=recipe.bias, multipliers=recipe.multipliers)
        noise, parent = (work.noise, recipe.noise / 10), 0.0 if is_top else _PARENT
        phases.append(Phase(len(phases), octave, size, matching, noise, _MOMENTUM, parent, gains))
    # Textons leave the finest grain a little weak; the filters and the covariance restore it.
    return [*phases, Phase(len(phases), 0, sizes[0], 2, (0.0, 0.0), 0.4, 0.0, _POLISH)]


def descend(
    seed: UInt32[Array, "2"],
    octaves: Sequence[Octave],
    canvas: Canvas,
    size: Shape,
    phases: Sequence[Phase],
    known: Known | None = None,
    devices: parallel.DeviceTuple = (),
) -> Canvas:
    """Runs phases on the image of `size` in the top left of a canvas, enlarging it as they ask.

    The `devices` divide the rows among them. In every phase, each must get at least `2 * HALO`.
    """
    # Padding to fixed lengths lets every model and every plan share the program.
    octaves = (*octaves, *[octaves[-1]] * (MOST_OCTAVES - len(octaves)))
    padded = (*phases, *[phases[-1]] * (_MOST_PHASES - len(phases)))
    table = jax.tree.map(_column, *padded)
    sides = np.array(size, np.int32)
    return _descend(seed, octaves, canvas, sides, table, len(phases), known, devices)


def _column(*values: float) -> np.ndarray:
    return np.array(values, np.int32 if isinstance(values[0], int) else np.float32)


@compiled("devices")
def _descend(
    seed: Array,
    octaves: tuple[Octave, ...],
    canvas: Canvas,
    size: Array,
    table: Phase,
    count: Array,
    known: Known | None,
    devices: parallel.DeviceTuple,
) -> Canvas:
    strips = parallel.Strips(len(devices), HALO) if devices else None

    def run(
        seed: Array, stacked: Octave, whole: Canvas, size: Array, table: Phase, count: Array
    ) -> Canvas:
        def one(number: Array, state: tuple[Canvas, Array]) -> tuple[Canvas, Array]:
            (canvas, before), phase = state, jax.tree.map(lambda column: column[number], table)
            size = jnp.stack(phase.size)
            tops = _top(strips, before), _top(strips, size)
            canvas = pyramids.resample(canvas, before, size, canvas.shape[:2], blur=1, tops=tops)
            both = phase.octave + np.arange(2)
            pair = jax.tree.map(lambda array: jnp.take(array, both, 0, mode="clip"), stacked)
            canvas = _run_phase(seed, canvas, size, pair, phase, known, strips)
            return canvas if strips is None else strips.exchange(canvas, size[0]), size

        canvas = strips.cut(whole, size[0], strips.capacity(len(whole))) if strips else whole
        canvas, size = lax.fori_loop(0, count, one, (canvas, size))
        return canvas if strips is None else strips.join(canvas, size[0], len(whole))

    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *octaves)
    program = parallel.on_each(run, devices) if devices else run
    return program(seed, stacked, canvas, size, table, count)


def _top(strips: parallel.Strips | None, size: Array) -> Array | int:
    return 0 if strips is None else strips.top(size[0])


def _run_phase(
    seed: Array,
    canvas: Canvas,
    size: Array,
    pair: Octave,
    phase: Phase,
    known: Known | None,
    strips: parallel.Strips | None,
) -> Canvas:
    """Runs one phase: Nesterov's method, on the corrections of an octave and of its parent.

    With the image `x`, its velocity `v` and the momentum `m`, each step is

        x <- x + noise
        v <- m v + correction(x + m v) + parent * enlarge(correction(halve(x + m v)))
        x <- x + v,

    where the deviation of the noise falls geometrically from the first step to the last.
    """
    # Not vmap: a batched solve waits for the CPU's other threads, which other devices may hold.
    targets = lax.map(matching.as_target, pair)
    deviation = jnp.sqrt(pair.variances[0].mean())
    rows, columns, _ = canvas.shape
    half = (size + 1) // 2
    tops = _top(strips, size), _top(strips, half)
    room = rows // 2 + (0 if strips is None else HALO), columns // 2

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
        small = fold(pyramids.resample(unfold(plane), size, half, room, blur=2, tops=tops))
        return jnp.pad(small, [(0, rows - room[0]), (0, small.shape[1])])

    def restore(change: Array) -> Array:
        small = unfold(change)[: room[0]]
        large = pyramids.resample(small, half, size, (rows, columns), blur=1, tops=tops[::-1])
        return phase.parent * fold(large)

    def step(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        image, velocity, multipliers = state
        progress = number / jnp.maximum(phase.steps - 1, 1)
        level = deviation * phase.noise[0] ** (1 - progress) * phase.noise[1] ** progress
        counter = number * _MOST_PHASES + phase.number
        noise, jitter = windows.draw(seed, counter, canvas.shape, size, strips)
        image += level.astype(jnp.float32) * noise
        view = hold(image + phase.momentum * velocity)
        view = view if strips is None else strips.exchange(view, size[0])
        views = view, None if known is None else fold(known.free)

        def add(which: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            move, multipliers = sums
            coarse = which > 0
            view, free = lax.cond(coarse, lambda: jax.tree.map(reduce, views), lambda: views)
            change, moved = matching.correction(
                jitter[:, which],
                unfold(view),
                jnp.where(coarse, half, size),
                jax.tree.map(lambda array: array[which], targets),
                multipliers[which],
                phase.gains,
                None if free is None else unfold(free),
                strips,
            )
            move += lax.cond(coarse, restore, lambda same: same, fold(change))
            return move, multipliers.at[which].set(moved)

        levels = jnp.where(phase.parent > 0, 2, 1)
        sums = (phase.momentum * velocity, multipliers)
        velocity, multipliers = lax.fori_loop(0, levels, add, sums)
        return hold(image + velocity), velocity, multipliers

    start = (fold(canvas), fold(jnp.zeros_like(canvas)), jnp.zeros_like(pair.shares))
    return unfold(lax.fori_loop(0, phase.steps, step, start)[0])
