"""One exact Gibbs sweep, with incremental responses.

On a CPU, each lane carries the responses that its pixel touches. A step to the right keeps all of
them but one in each run, so only those go back to the response planes and come from them. An
accelerator's time goes into starting kernels, so it reads and writes them all, in fewer kernels.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, UInt32

from frame_jax._base.backend import on_cpu
from frame_jax._signal.images import Mask
from frame_jax.field.features.responses import Features, Levels, Responses
from frame_jax.field.gibbs import blocks as batches
from frame_jax.field.gibbs.draws import draw_levels, rounds
from frame_jax.field.gibbs.stencil import Stencil, conditional_energies, sites

# A CPU is fastest when a batch's taps stay in its cache; an accelerator wants every lane.
_CPU_BATCH_TAPS = 2**17
_ACCELERATOR_UNROLL = 4

_Planes = Int[Array, "parts sites"]


def plan_batches(features: Features, shape: tuple[int, ...]) -> batches.Batches:
    """The batches of a sweep on the default backend."""
    most = max(1, _CPU_BATCH_TAPS // features.capacity[0]) if on_cpu() else None
    return batches.plan(shape, features.taps.shape[2:], most)


def sweep(
    key: PRNGKeyArray,
    features: Features,
    stencil: Stencil,
    table: Float[Array, " entries"],
    levels: Levels,
    responses: Responses,
    temperature: ArrayLike,
    mask: Mask | None,
) -> tuple[Levels, Responses]:
    """Resamples each pixel of the mask once, and brings the responses up to date."""
    height, width = levels.shape
    plan = plan_batches(features, levels.shape)
    down, across = plan.steps
    i, j = jnp.arange(down)[:, None, None], jnp.arange(across)[None, :, None]
    top, left, tall, wide = (x[None, None] for x in (plan.top, plan.left, plan.height, plan.width))
    # A resting lane points past the image: its reads are clipped and its writes are dropped.
    in_block = (i < tall) & (j < wide)
    places = jnp.where(in_block, (top + i) * width + left + j, levels.size)
    may_change = in_block if mask is None else in_block & _read(mask.ravel(), places)
    # One long row for each step down: a generator of a deeper shape takes seconds to compile.
    bits = jax.random.bits(key, (down, places[0].size * len(rounds(features.levels))), jnp.uint32)
    old, planes = _read(levels.ravel(), places), responses.swapaxes(0, 1)
    columns = (plan.left[:, None] + stencil.dx[None]) % width

    def draw(windows: Array, old: Array, may_change: Array, bits: Array) -> Array:
        energies = functools.partial(conditional_energies, stencil, table, windows)
        new = draw_levels(bits, old, energies, features.levels, temperature)
        return jnp.where(may_change, new, old)

    def walk(planes: _Planes, inputs: tuple[Array, ...]) -> tuple[_Planes, Array]:
        y, *row = inputs
        starts = (stencil.filter[None] * height + (y[:, None] + stencil.dy[None]) % height) * width
        return _walk_across(stencil, draw, _Sites(starts, columns, width), planes, *row)

    def visit(planes: _Planes, inputs: tuple[Array, ...]) -> tuple[_Planes, Array]:
        y, x, old, *rest = inputs
        touched = sites(stencil, y, x, levels.shape)
        new = draw(_read(planes, touched), old, *rest)
        touched = jnp.where((new != old)[:, None], touched, planes.shape[1])
        changes = stencil.weights[:, None] * (new - old)[None, :, None]
        return planes.at[:, touched].add(changes, mode="drop", wrap_negative_indices=False), new

    flat = planes.reshape(len(planes), -1)
    if on_cpu():
        flat, new = jax.lax.scan(walk, flat, ((top + i)[:, 0], old, may_change, bits))
    else:
        steps = [
            x.reshape(down * across, -1) for x in (*jnp.divmod(places, width), old, may_change)
        ]
        inputs = *steps, bits.reshape(down * across, -1, len(plan.top))
        flat, new = jax.lax.scan(visit, flat, inputs, unroll=_ACCELERATOR_UNROLL)
    levels = _write(levels.ravel(), places, new.reshape(places.shape)).reshape(levels.shape)
    return levels, flat.reshape(planes.shape).swapaxes(0, 1)


class _Sites:
    """Where in the flattened planes the lanes' responses lie, as the lanes move right."""

    def __init__(self, row_starts: Array, columns: Array, width: int) -> None:
        self.row_starts, self.columns, self.width = row_starts, columns, width

    def after(self, steps: ArrayLike) -> Int[Array, "lanes taps"]:
        x = self.columns + steps
        return self.row_starts + jnp.where(x >= self.width, x - self.width, x)

    def of(self, taps: Array, nowhere: int) -> "_Sites":
        starts = self.row_starts.at[:, taps].get(mode="fill", fill_value=nowhere)
        return _Sites(starts, _read(self.columns, taps), self.width)


def _walk_across(
    stencil: Stencil,
    draw: Callable[..., Array],
    moving: _Sites,
    planes: _Planes,
    pixels: Int[Array, "steps lanes"],
    may_change: Array,
    bits: UInt32[Array, " draws"],
) -> tuple[_Planes, Int[Array, "steps lanes"]]:
    """Walks every lane along one row of its block. Gives the planes and the new levels."""
    (steps, lanes), taps = pixels.shape, len(stencil.filter)
    leaving, entering = (moving.of(x, planes.shape[1]) for x in (stencil.first, stencil.last))

    def step(carry: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[tuple, Array]:
        # At step j the windows are `belt[..., j : j + taps]`, so nothing has to shift. They are
        # carried too, since a CPU does not vectorise a loop that reads through a moving slice.
        windows, belt, planes = carry
        j, old, may_change, bits = inputs
        new = draw(windows, old, may_change, bits)
        windows += stencil.weights[:, None] * (new - old)[None, :, None]
        belt = jax.lax.dynamic_update_slice_in_dim(belt, windows, j, axis=2)
        # Out before in: the response that enters one lane may have just left its neighbour.
        planes = _write(planes, leaving.after(j), _read(belt, stencil.first + j))
        belt = _write(belt, stencil.last + j + 1, _read(planes, entering.after(j + 1)))
        return (jax.lax.dynamic_slice_in_dim(belt, j + 1, taps, axis=2), belt, planes), new

    windows = _read(planes, moving.after(0))
    belt = jnp.zeros((len(planes), lanes, taps + steps + 1), jnp.int32)
    inputs = jnp.arange(steps), pixels, may_change, bits.reshape(steps, -1, lanes)
    (windows, _, planes), new = jax.lax.scan(step, (windows, belt, planes), inputs)
    return _write(planes, moving.after(steps), windows), new


def _read(array: Array, places: Array) -> Array:
    return array.at[..., places].get(mode="clip", wrap_negative_indices=False)


def _write(array: Array, places: Array, values: Array) -> Array:
    return array.at[..., places].set(values, mode="drop", wrap_negative_indices=False)
