"""Where the descent's images live: a torus in the top left of a canvas, or a strip of it.

The torus has two axes, or three. Its size is a traced value, and it is worked on in blocks of a
fixed shape. So one program serves every octave and size, and its time does not grow with the
canvas.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax import pyramids
from frame_jax._base import fixed_point, look_up, on_cpu, parallel, repeat

# A step at one pixel depends on rows up to this far away, through the windows of the ridges.
HALO = 48
# The side of a block: of a picture and of a volume on a CPU, and on an accelerator.
BLOCK, _CUBE, _LARGEST_BLOCK = 64, 16, 512
# Changes are added up in fixed point, so that any order agrees. Up to 64 cannot overflow.
SCALE, _LIMIT = 2.0**20, 30.0

# An image on a canvas. Its components are folded into the columns, since a last axis of 3 would
# stop a CPU from vectorising.
Plane = Float[Array, "*depth rows values"]
# A plane of changes, in fixed point.
Totals = Int[Array, "*depth rows values"]


def capacity(shape: Sequence[int]) -> tuple[int, ...]:
    """The canvas for a torus: each side is 64, 128, 256, 384, 512, 768, 1024, 1536 and so on.

    Those of a volume are multiples of 16.
    """
    if len(shape) > 2:
        return tuple(-(-length // _CUBE) * _CUBE for length in shape)

    def side(length: int) -> int:
        power = max(BLOCK, 1 << (length - 1).bit_length())
        step = min(power // 4, _LARGEST_BLOCK) if power > 256 else power
        return -(-length // step) * step

    return side(shape[0]), side(shape[1])


def parent_room(canvas: Sequence[int], strips: parallel.Strips | None) -> tuple[int, ...]:
    """The greatest sides of a torus's parent. A strip's halos are not halved."""
    rows, *others = (side // 2 for side in canvas[:-1])
    return rows + BLOCK * (strips is not None), *others


def on_canvas(image: Array, room: Sequence[int]) -> Array:
    """An image in the top left of a canvas."""
    margins = [(0, n - side) for n, side in zip(room, image.shape, strict=False)]
    return jnp.pad(image, [*margins, (0, 0)])


def at_sizes(image: Array, sizes: Sequence[tuple[int, ...]]) -> list[Array]:
    """The image of a whole torus at the size of each octave. It already has the first."""
    levels = [image]
    for before, size in itertools.pairwise(sizes):
        levels.append(pyramids.resample(levels[-1], before, size, size, blur=2))
    return levels


def as_totals(changes: Array) -> Array:
    """Changes in the fixed point of `Totals`."""
    return fixed_point(changes, SCALE, _LIMIT)


@dataclasses.dataclass(frozen=True)
class Torus:
    """A torus on a canvas.

    Attributes:
        size: Its sides.
        canvas: The canvas's sides, and the number of components.
        strips: If given, the canvas holds only this device's rows and their halos.
        first: The row of a plane at which it begins. A `parent` lies below the canvas.
        is_parent: Whether it has only the room of a `parent`.
        region: If given, `own` and `area` weigh each pixel by this, and `added` fades outside it.
        share: The weight of a change in that region.
    """

    size: Int[Array, " axes"]
    canvas: tuple[int, ...]
    strips: parallel.Strips | None
    first: Array | int = 0
    is_parent: bool = False
    region: Float[Array, "rows columns"] | None = None
    share: Array | float = 1.0

    @property
    def components(self) -> int:
        """The numbers in a pixel."""
        return self.canvas[-1]

    @property
    def top(self) -> Array | int:
        """The row of the torus at the top of the canvas."""
        return 0 if self.strips is None else self.strips.top(self.size[0])

    @property
    def room(self) -> tuple[int, ...]:
        """The greatest sides that it may cover."""
        return parent_room(self.canvas, self.strips) if self.is_parent else self.canvas[:-1]

    def of_size(self, size: Array) -> "Torus":
        """Another torus in the same place."""
        return dataclasses.replace(self, size=size)

    def halved(self) -> "Torus":
        """The torus of the next coarser octave, in the same place."""
        return self.of_size((self.size + 1) >> 1)

    def parent(self) -> "Torus":
        """The `halved` torus, below the canvas. One plane can then hold both."""
        return dataclasses.replace(self.halved(), first=self.canvas[0], is_parent=True)

    def renewed(self, image: Plane) -> Plane:
        """An image whose halos are those of the neighbours."""
        return image if self.strips is None else self.strips.exchange(image, self.size[0])

    def total(self, sums: Any) -> Any:
        """Sums over this device's part, as sums over the whole torus."""
        return sums if self.strips is None else parallel.total(sums)

    def offsets(self, places: Array, axis: Array | int) -> Array:
        """For places along an axis, which wrap round, their part in a pixel's number in a plane."""
        is_down = jnp.equal(axis, 0)
        pitches = jnp.asarray(np.cumprod([1, *self.canvas[-2:0:-1]], dtype=np.int32)[::-1])
        places = (places - is_down * self.top) % self.size[axis]
        if self.strips is not None:
            places = jnp.where(is_down, jnp.minimum(places, self.room[0] - 1), places)
        return (places + is_down * self.first) * pitches[axis]

    def pixels(self, plane: Array) -> Array:
        """A plane as a list of pixels, in the order of their numbers."""
        return plane.reshape(-1, plane.shape[-1] // self.canvas[-2])

    def patch(self, plane: Plane, places: Sequence[Array]) -> Float[Array, "*places components"]:
        """The pixels at all the combinations of some places along each axis."""
        offsets = jnp.ix_(*(self.offsets(each, axis) for axis, each in enumerate(places)))
        return look_up(self.pixels(plane), functools.reduce(jnp.add, offsets))

    def each_block(self, function: Callable[["Block", Any], Any], total: Any) -> Any:
        """Passes a total through `function(block, total)`, for blocks that cover the torus."""
        most = _LARGEST_BLOCK if not on_cpu() else BLOCK if len(self.size) == 2 else _CUBE
        most >>= self.is_parent
        sides = tuple(x if x <= most else math.gcd(x, most) for x in self.room)
        counts: Any = np.array(self.room, np.int32) // (steps := np.array(sides, np.int32))
        blocks, extent = int(counts.prod()), self.size
        if self.strips is not None:
            extent = extent.at[0].set(self.strips.own(extent[0])[1] + 2 * HALO)
        if on_cpu():
            counts = lax.div(extent + steps - 1, steps)

        def add(number: Array, total: Any) -> Any:
            corner: list[Array] = []
            for axis in reversed(range(len(sides))):
                corner.insert(0, lax.rem(number, counts[axis]) * sides[axis])
                number = lax.div(number, counts[axis])
            return function(Block(self, corner, sides), total)

        return repeat(math.prod(counts), blocks, add, total)

    def summed(self, function: Callable[["Block"], Any]) -> Any:
        """The sum of a pytree over this device's blocks."""
        sums = jax.eval_shape(lambda: function(Block(self, [0, 0], (1, 1))))
        return self.each_block(
            lambda block, total: jax.tree.map(jnp.add, total, function(block)),
            jax.tree.map(jnp.zeros_like, sums),
        )

    def added(self, totals: Totals, function: Callable[["Block"], Array]) -> Totals:
        """The totals plus a change of each block's pixels, or of their first components."""

        def add(block: Block, totals: Totals) -> Totals:
            change = on_components(function(block), self.components)
            if self.region is not None:
                change *= self.share * block.of(self.region)[..., None]
            return block.put(totals, block.of(totals) + as_totals(change).reshape(len(change), -1))

        return self.each_block(add, totals)

    def resampled(self, plane: Plane, block: "Block", most: float = 1) -> Plane:
        """Another torus's block of an image of this one, which is up to `most` times as large.

        It is that of `pyramids.resample`, as products of small matrices.
        """
        blur, places, matrices = math.ceil(most), [], []
        for axis, own in enumerate(block.places()):
            centres = (own + 0.5) * (self.size[axis] / block.torus.size[axis]) - 0.5
            span = jnp.arange(math.ceil(most * len(own)) + 4 * blur + 2, dtype=jnp.int32)
            places.append(jnp.floor(centres[0]).astype(jnp.int32) + 1 - 2 * blur + span)
            matrices.append(pyramids.cubic(places[-1][:, None] - centres[None], blur))
        pixels = self.patch(plane, places)
        for matrix in matrices:
            pixels = jnp.tensordot(pixels, matrix, (0, 0), precision="highest")
        return jnp.moveaxis(pixels, 0, -1).reshape(*block.sides[:-1], -1)

    def resized(self, plane: Plane, other: "Torus", most: float = 1) -> Plane:
        """A whole image, `resampled`."""
        return other.each_block(
            lambda block, new: block.put(new, self.resampled(plane, block, most)),
            jnp.zeros_like(plane),
        )

    def reduce(self, plane: Plane) -> Plane:
        """An image on the `halved` torus."""
        return self.resized(plane, self.halved(), 2)

    def restore(self, plane: Plane) -> Plane:
        """An image of the `halved` torus, enlarged to this one."""
        return self.halved().resized(plane, self)

    # The rest is for pictures.

    def area(self) -> Array:
        """The number of pixels."""
        return self.size.prod(dtype=jnp.float32) if self.region is None else self.own().sum() + 1

    def own(self) -> Array:
        """How far this device counts each pixel of the canvas."""
        return Block(self, [0, 0], self.canvas[:2]).own()

    def shifted(self, plane: Array, step: int, axis: int) -> Array:
        """At each pixel of the canvas, the value that lies `step` pixels further along an axis."""
        places = jnp.arange(plane.shape[axis], dtype=jnp.int32) + step
        return jnp.take(plane, places % self.size[axis], axis, mode="clip")


class Block(NamedTuple):
    """A part of a torus's canvas: its first pixel, and its sides."""

    torus: Torus
    corner: Sequence[Any]
    sides: tuple[int, ...]

    def places(self) -> list[Array]:
        """The torus's places along each axis. Those past its ends are not wrapped."""
        starts = self.corner[0] + self.torus.top, *self.corner[1:]
        return [x + jnp.arange(n, dtype=jnp.int32) for x, n in zip(starts, self.sides, strict=True)]

    def of(self, plane: Array) -> Array:
        """That part of a plane."""
        return lax.dynamic_slice(plane, *self._box(plane), allow_negative_indices=False)

    def put(self, plane: Array, values: Array) -> Array:
        """The plane with new values there."""
        starts = self._box(plane)[0]
        return lax.dynamic_update_slice(plane, values, starts, allow_negative_indices=False)

    def own(self) -> Array:
        """How far this device counts each pixel of a picture's block."""
        torus, (rows, columns) = self.torus, self.places()
        height, width = torus.size
        first, count = (0, height) if torus.strips is None else torus.strips.own(height)
        inside = jnp.outer((rows >= first) & (rows < first + count), columns < width)
        return jnp.float32(inside if torus.region is None else inside * self.of(torus.region))

    def _box(self, plane: Array) -> tuple[list, tuple[int, ...]]:
        (row, *others, column), values = self.corner, plane.shape[-1] // self.torus.canvas[-2]
        starts = [jnp.int32(x) for x in (row + self.torus.first, *others, column * values)]
        return starts, (*self.sides[:-1], self.sides[-1] * values)


def on_components(change: Array, count: int) -> Array:
    """Pixels with that many components, of which the first are the given ones and the rest 0."""
    return jnp.pad(change, [*[(0, 0)] * (change.ndim - 1), (0, count - change.shape[-1])])
