"""The one compiled program that takes the steps of any stages on a canvas."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from frame_jax._base import Callback, Progress, compiled, on_cpu, parallel, when
from frame_jax.multiscale import descent
from frame_jax.multiscale.data.protocol import Data
from frame_jax.multiscale.descent import State
from frame_jax.multiscale.geometry.regions import Regions
from frame_jax.multiscale.geometry.slices import Planes
from frame_jax.multiscale.geometry.torus import BLOCK, HALO, Torus, on_canvas, parent_room
from frame_jax.multiscale.geometry.windows import Grid, Parts, Seed, Whole
from frame_jax.multiscale.goals import Goal
from frame_jax.multiscale.schedule import Shape, Stage, Step, steps_of

Canvas = Float[Array, "*depth rows columns components"]

# The windows between two reports, which take a CPU about a second.
_WINDOWS_A_REPORT = 500_000


def descend(
    seed: Seed,
    goal: Goal,
    canvas: Canvas,
    stages: Sequence[Stage],
    *,
    data: Data | None = None,
    regions: Sequence[Regions] = (),
    callback: Callback | None = None,
) -> Canvas:
    """Runs stages on the image in the top left of a canvas, enlarging it as they ask.

    Args:
        seed: The seed of the noise that each step adds.
        goal: The statistics of a picture, of each plane of a volume, or of each region's texture.
        canvas: The array that holds the image.
        stages: A schedule that is `placed`, or part of one.
        data: What the image must fit.
        regions: Where each texture lies, at each octave.
        callback: It is told now and then how many thousands of windows have been corrected. It
            does not change the result.

    Returns:
        The canvas, with an image of the last stage's size.
    """
    done, total = 0, sum(stage.steps * stage.windows for stage in stages)
    # The stages on one canvas run as one loop, unless each has regions of its own.
    runs = itertools.groupby(stages, lambda x: (x.room, x.devices, x.octave if regions else None))
    for (room, devices, octave), group in runs:
        run = [*group]
        parts: Parts = Whole() if len(room) == 2 else Planes()
        parts = parts if octave is None else regions[octave].on(run[0].size, room)
        state = _at_rest(canvas, goal, room, parts.number, data is not None, bool(devices))
        # An accelerator always visits all the windows that there is room for.
        stride = 2 if on_cpu(seed, goal) else run[-1].strides[0]
        task, count = (seed, parts, goal, data, steps_of(run)), sum(x.steps for x in run)
        for first, end, stage in _spans(run) if callback else [(0, count, run[0])]:
            state = _run(task, np.int32(first), np.int32(end), state, stride, devices)
            if callback is not None:
                jax.block_until_ready(state)
                done += stage.windows * (end - first)
                thousands = -(-done // 1000), -(-total // 1000)
                callback(Progress(*thousands, f"octave {stage.octave + 1}"))
        canvas = state.image
        # The other planes are freed before the next ones are made.
        del state
    return canvas


def _spans(stages: Sequence[Stage]) -> Iterator[tuple[int, int, Stage]]:
    """Ranges of the steps of all the stages, none of which takes long."""
    end = 0
    for stage in stages:
        start, end, length = end, end + stage.steps, max(1, _WINDOWS_A_REPORT // stage.windows)
        yield from ((first, min(first + length, end), stage) for first in range(start, end, length))


@compiled("room", "parts", "has_data", "is_split", small_kernels=True)
def _at_rest(
    canvas: Canvas, goal: Goal, room: Shape, parts: int, has_data: bool, is_split: bool
) -> State:
    image = on_canvas(canvas, room)
    zeros = tuple(each.multipliers() for each in goal.at(0, 0)[0])
    stacked = jax.tree.map(lambda x: jnp.broadcast_to(x, (parts, 2, *jnp.shape(x))), zeros)
    blank = jnp.zeros((*room[:-1], room[-1] * image.shape[-1]), jnp.float32)
    # Each device makes the planes for its own strip.
    work: Any = (None, None) if is_split else _work_planes(image.shape, None)
    return State(image, blank, stacked, *work, start=blank if has_data else None)  # type: ignore[misc]


def _work_planes(canvas: Shape, strips: parallel.Strips | None) -> tuple[Array, Array]:
    rows, *others, columns, components = canvas
    shape = rows + parent_room(canvas, strips)[0], *others, columns * components
    return jnp.zeros(shape, jnp.float32), jnp.zeros(shape, jnp.int32)


@compiled("stride", "devices", small_kernels=True, is_chaotic=True, donate="state")
def _run(
    task: tuple, first: Array, end: Array, state: State, stride: int, devices: parallel.DeviceTuple
) -> State:
    strips, shape = parallel.Strips(len(devices), HALO) if devices else None, state.image.shape
    canvas = -(-strips.capacity(shape[0]) // BLOCK) * BLOCK if strips else shape[0], *shape[1:]

    def run(task: tuple, first: Array, end: Array, state: State) -> State:
        seed, parts, goal, data, steps = task

        def one(number: Array, state: State) -> State:
            step = jax.tree.map(lambda column: column[number], steps)
            grid = Grid(Torus(step.size, canvas, strips), stride, seed, stride)
            begun = when(step.is_first, lambda x: _begun(x, step, grid.torus), state[:3])
            start = state.start
            if start is not None:
                start = jnp.where(step.is_first, begun[0], start)
            state = State(*begun, state.ahead, state.totals, start)  # type: ignore[call-arg]
            return descent.advance(seed, grid, parts, goal, data, step, state)

        if strips is None:
            return lax.fori_loop(first, end, one, state)
        state = _on_planes(lambda x: strips.cut(x, steps.before[first, 0], canvas[0]), state)
        ahead, totals = _work_planes(canvas, strips)
        state = lax.fori_loop(first, end, one, state._replace(ahead=ahead, totals=totals))
        return _on_planes(lambda x: strips.join(x, steps.size[end - 1, 0], shape[0]), state)

    # In a caller's program, constants would be folded into arithmetic that rounds differently.
    if on_cpu():
        task, first, end = lax.optimization_barrier((task, first, end))
    state = state._replace(image=state.image.reshape(state.velocity.shape))
    state = (parallel.on_each(run, devices) if devices else run)(task, first, end, state)
    return state._replace(image=state.image.reshape(shape))


def _begun(before: tuple, step: Step, torus: Torus) -> tuple:
    """The image on the stage's torus, with no velocity and no multipliers."""
    old = torus.of_size(step.before)
    return old.resized(old.renewed(before[0]), torus), *jax.tree.map(jnp.zeros_like, before[1:])


def _on_planes(function: Callable[[Array], Array], state: State) -> State:
    planes = jax.tree.map(function, state._replace(multipliers=(), ahead=None, totals=None))  # type: ignore[arg-type]
    return planes._replace(multipliers=state.multipliers)
