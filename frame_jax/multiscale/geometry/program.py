"""The one compiled program that takes the steps of any stages on a canvas."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt32

from frame_jax._base import compiled, parallel
from frame_jax.multiscale import descent
from frame_jax.multiscale.data.protocol import Data
from frame_jax.multiscale.descent import State
from frame_jax.multiscale.geometry.slices import Planes
from frame_jax.multiscale.geometry.torus import HALO, Torus, on_canvas
from frame_jax.multiscale.geometry.windows import Parts, Whole
from frame_jax.multiscale.goals import Goal
from frame_jax.multiscale.model import MOST_OCTAVES
from frame_jax.multiscale.schedule import Stage

Canvas = Float[Array, "*depth rows columns components"]

# The windows between two reports, which take a CPU about a second.
_WINDOWS_A_REPORT = 500_000


class _Span(NamedTuple):
    """A piece of the work: a range of the stages, and a range of the steps of each."""

    first_stage: Any
    end_stage: Any
    first_step: Any
    end_step: Any


def descend(
    seed: UInt32[Array, "2"],
    goal: Goal,
    canvas: Canvas,
    room: tuple[int, ...],
    size: Any,
    stages: Sequence[Stage],
    *,
    data: Data | None = None,
    regions: Parts | None = None,
    devices: parallel.DeviceTuple = (),
    report: Callable[[Stage, int], None] | None = None,
) -> tuple[Canvas, Array]:
    """Runs stages on the image in the top left of a canvas, enlarging it as they ask.

    Args:
        seed: The seed of the noise that each step adds.
        goal: The statistics of a picture, of each plane of a volume, or of each region's texture.
        canvas: The array that holds the image.
        room: The sides of the canvas on which to work.
        size: The image's sides.
        stages: Part of a schedule.
        data: What the image must fit.
        regions: Where each texture lies. There must then be only one stage.
        devices: They divide the rows. In every stage, each must get at least `2 * HALO`.
        report: It is called now and then, with the stage and the windows that were corrected since
            the last call. It does not change the result.

    Returns:
        The canvas, and the size of the image on it.
    """
    parts = (Whole() if len(room) == 2 else Planes()) if regions is None else regions
    # Padding to a fixed length lets every schedule share the program.
    table = jax.tree.map(_column, *stages, *[stages[-1]] * (MOST_OCTAVES - len(stages)))
    state, size = _at_rest(canvas, goal, room, parts.number), jnp.asarray(size, jnp.int32)
    state = state if data is None else state._replace(start=jnp.zeros_like(state.image))
    for span in _spans(stages) if report else [_Span(0, len(stages), 0, table.steps.max())]:
        work = jax.tree.map(np.int32, span)
        state, size = _run(
            (seed, parts, goal, data, table, work), state, size, canvas.shape[-1], devices
        )
        if report is not None:
            jax.block_until_ready(state)
            stage = stages[span.first_stage]
            report(stage, stage.windows * (span.end_step - span.first_step))
    return state.image.reshape(*room, -1), size


def _column(*values: float) -> np.ndarray:
    return np.array(values, np.int32 if isinstance(values[0], int | np.integer) else np.float32)


def _spans(stages: Sequence[Stage]) -> Iterator[_Span]:
    for place, stage in enumerate(stages):
        length = max(1, _WINDOWS_A_REPORT // stage.windows)
        for first in range(0, stage.steps, length):
            yield _Span(place, place + 1, first, min(first + length, stage.steps))


@compiled("room", "parts")
def _at_rest(canvas: Canvas, goal: Goal, room: tuple[int, ...], parts: int) -> State:
    image = on_canvas(canvas, room).reshape(*room[:-1], -1)
    zeros = tuple(each.multipliers() for each in goal.at(0, 0)[0])
    stacked = jax.tree.map(lambda x: jnp.broadcast_to(x, (parts, 2, *jnp.shape(x))), zeros)
    return State(image, jnp.zeros_like(image), stacked)


@compiled("components", "devices", donate="state")
def _run(
    task: tuple, state: State, size: Array, components: int, devices: parallel.DeviceTuple
) -> tuple:
    strips = parallel.Strips(len(devices), HALO) if devices else None
    rows, *others, values = state.image.shape
    canvas = strips.capacity(rows) if strips else rows, *others, values // components, components

    def run(task: tuple, state: State, size: Array) -> tuple[State, Array]:
        seed, parts, goal, data, table, span = task

        def run_stage(number: Array, before: tuple[State, Array]) -> tuple[State, Array]:
            (state, size), stage = before, jax.tree.map(lambda column: column[number], table)
            torus = Torus(jnp.stack(stage.size), canvas, strips)
            state = lax.cond(span.first_step > 0, lambda: state, lambda: _begun(state, size, torus))
            step = functools.partial(descent.step, seed, torus, parts.on(torus), goal, data, stage)
            end = jnp.minimum(span.end_step, stage.steps)
            state = lax.fori_loop(span.first_step, end, step, state)
            return state._replace(image=torus.renewed(state.image)), torus.size

        if strips is not None:
            state = _on_planes(lambda x: strips.cut(x, size[0], canvas[0]), state)
        state, size = lax.fori_loop(span.first_stage, span.end_stage, run_stage, (state, size))
        if strips is not None:
            state = _on_planes(lambda x: strips.join(x, size[0], rows), state)
        return state, size

    return (parallel.on_each(run, devices) if devices else run)(task, state, size)


def _begun(state: State, size: Array, torus: Torus) -> State:
    """The state at the start of a stage: the image of that size on the stage's torus, at rest."""
    image = torus.of_size(size).resized(state.image, torus)
    start = None if state.start is None else image
    return jax.tree.map(jnp.zeros_like, state)._replace(image=image, start=start)


def _on_planes(function: Callable[[Array], Array], state: State) -> State:
    planes = jax.tree.map(function, state._replace(multipliers=()))
    return planes._replace(multipliers=state.multipliers)
