"""The colour-major buffer: an image stored colour by colour.

No two pixels of one colour interact. The pixels are numbered `y * pitch + x`, and a pixel's colour
is its number modulo `count`. The colours are then fewer than the offsets, however long those are.
The pixels at any one offset from a batch lie side by side, so it reads them as whole runs.

The torus is stored twice, one copy below the other, and so every offset down is in range. An offset
to the right reads two runs, of which the second serves the pixels for which it wraps.
"""

import itertools
from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt8

from frame_jax._base import pytree, static
from frame_jax.field.features.cliques import Offset
from frame_jax.field.features.responses import Levels

Buffer = UInt8[Array, " places"]

# Shared programs have room for a multiple of this many batches. An accelerator runs the spare ones.
_BATCH_ROOM = 1024, 64
# The sizes that batches have where programs are to be shared. They also fill a CPU's vectors.
_COMMON_SIZES = sorted(first << power for first in (32, 48) for power in range(25))
# To start a batch costs a CPU about as much as this many more pixels.
_OVERHEAD = 64
# The pitch may exceed the width by this fraction. Each column beyond the width is wasted work.
_SLACK = 0.08


@pytree
class Order:
    """The order of the pixels, and the batches of a sweep.

    Attributes:
        pixels: The row and the column at each place.
        places: The place of each pixel's first copy.
        batches: The colour, the first place and the length of each batch.
        steps: How many of the batches are in use.
        sizes: The number of colours, the places of each, and the pitch.
        batch_size: The most pixels of a batch.
    """

    pixels: Int[Array, "2 places"]
    places: Int[Array, "height width"]
    batches: Int[Array, "room 3"]
    steps: Int[Array, ""]
    sizes: Int[Array, "3"]
    batch_size: int = static()


def colour(shape: tuple[int, int], offsets: Collection[Offset]) -> tuple[int, int]:
    """The least `count`, and its `pitch`, at which pixels an offset apart differ in colour."""
    down, across = _in_the_plane(shape, offsets)
    pitches = shape[1] + np.arange(2 + min(int(_SLACK * shape[1]), 16))
    gaps = np.abs(across[None] + pitches[:, None] * down[None])
    taken = np.zeros((len(pitches), gaps.max(initial=0) + 1), bool)
    np.put_along_axis(taken, gaps, True, axis=1)
    for count in itertools.count(1):
        fails = taken[:, ::count].any(axis=1)
        if not fails.all():
            break
    return count, int(pitches[fails.argmin()])


def _in_the_plane(shape: tuple[int, int], offsets: Collection[Offset]) -> np.ndarray:
    """The differences of coordinates that the offsets can make, across the edges too."""
    wrapped = np.array([*offsets], int).reshape(-1, 1, 2) % shape
    pairs = (wrapped - np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * shape).reshape(-1, 2)
    return pairs[pairs.any(axis=1) & (np.abs(pairs) < shape).all(axis=1)].T


def plan(
    shape: tuple[int, int],
    offsets: Collection[Offset],
    most: int | None,
    batch_size: int | None,
    *,
    is_padded: bool,
) -> Order:
    """An order, on the host. Without a `batch_size`, a batch is a colour or at `most` that many.

    If it `is_padded`, it has common sizes, so that its shapes seldom depend on the offsets.
    """
    count, pitch = colour(shape, offsets)
    size = shape[0] * pitch
    longest = -(-size // count)
    batch_size = batch_size or _batch_size(longest, most, is_padded)
    margin = shape[1] // count + 1
    length = margin + 2 * longest + batch_size + 2
    batches = [
        (number, number * length + margin + first, min(batch_size, total - first))
        for number in range(count)
        for total in [len(range(number, size, count))]
        for first in range(0, total, batch_size)
    ]
    numbers = (np.arange(count)[:, None] + count * (np.arange(length) - margin)).ravel()
    spare = -len(numbers) % (5 * shape[0] * shape[1]) if is_padded else 0
    own = np.arange(shape[0])[:, None] * pitch + np.arange(shape[1])
    room = _BATCH_ROOM[most is None] if is_padded else 1
    arrays = (
        np.pad(np.divmod(numbers % size, pitch), [(0, 0), (0, spare)]),
        own % count * length + margin + own // count,
        batches + [(*batches[-1][:2], 0)] * (-len(batches) % room),
        len(batches),
        (count, length, pitch),
    )
    leaves: list = [np.asarray(each, np.int32) for each in arrays]
    return Order(*leaves, batch_size=batch_size)  # type: ignore[misc]


def _batch_size(longest: int, most: int | None, is_padded: bool) -> int:
    if not is_padded or (most or longest) < _COMMON_SIZES[0]:
        return -(-longest // -(-longest // (most or longest)))
    if most is None:
        return next(size for size in _COMMON_SIZES if size >= longest)
    allowed = (size for size in _COMMON_SIZES if size <= most)
    return min(allowed, key=lambda size: -(-longest // size) * (size + _OVERHEAD))


def pack(order: Order, levels: Levels) -> Buffer:
    """An image in the buffer. `buffer[order.places]` takes it back."""
    places = order.pixels[0] * levels.shape[1] + order.pixels[1]
    return levels.astype(jnp.uint8).ravel().at[places].get(mode="clip")


def moves(
    order: Order, offsets: Int[Array, "*count 2"], wraps: bool
) -> Int[Array, "2 runs *count"]:
    """What `read` needs to find the offsets' two runs, or their one if they never wrap."""
    (count, _, pitch), (height, width) = order.sizes, order.places.shape
    down = offsets[..., 0] % height * pitch
    across = offsets[..., 1] % width
    runs = [across, across - width] if wraps else [across - width * (offsets[..., 1] < 0)]
    return jnp.stack(jnp.divmod(down[None] + jnp.stack(runs), count))


def read(order: Order, buffer: Buffer, batch: Array, moves: Array) -> Array:
    """The run of `batch_size` levels that lies at each of the `moves` from a batch."""
    numbers = jax.lax.GatherDimensionNumbers((moves.ndim - 1,), (), (0,))
    starts = _moved(order, batch, moves)[..., None]
    return jax.lax.gather(buffer, starts, numbers, (order.batch_size,), mode="promise_in_bounds")


def write(order: Order, buffer: Buffer, batch: Array, levels: Array) -> Buffer:
    """Replaces a batch's run, in both copies."""
    below = jnp.stack(jnp.divmod(len(order.places) * order.sizes[2], order.sizes[0]))
    for start in (batch[1], _moved(order, batch, below)):
        buffer = jax.lax.dynamic_update_slice_in_dim(buffer, levels.astype(jnp.uint8), start, 0)
    return buffer


def _moved(order: Order, batch: Array, moves: Array) -> Array:
    (along, turn), (count, length, _) = moves, order.sizes
    wrapped = jnp.where(batch[0] + turn >= count, 1 - count * length, 0)
    return batch[1] + along + turn * length + wrapped
