"""Where the descent's images live: a torus in the top left of a canvas, or a strip of it.

The torus has two axes, or three. Its size is a traced value, so one compiled program serves every
octave and many sizes.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from frame_jax import pyramids
from frame_jax._base import parallel

# A step at one pixel depends on rows up to this far away, through the windows of the ridges.
HALO = 48

# An image on a canvas. Its components are folded into the columns, since a last axis of 3 would
# stop a CPU from vectorising.
Plane = Float[Array, "*depth rows values"]


def capacity(shape: Sequence[int]) -> tuple[int, ...]:
    """The canvas for a torus: each side is 64, 128, 256, 384, 512, 768, 1024, 1536 and so on.

    Those of a volume are multiples of 16.
    """
    if len(shape) > 2:
        return tuple(-(-length // 16) * 16 for length in shape)

    def side(length: int) -> int:
        power = max(64, 1 << (length - 1).bit_length())
        step = min(power // 4, 512) if power > 256 else power
        return -(-length // step) * step

    return side(shape[0]), side(shape[1])


def on_canvas(image: Array, room: Sequence[int]) -> Array:
    """An image in the top left of a canvas."""
    return jnp.pad(
        image, [*((0, n - side) for n, side in zip(room, image.shape, strict=False)), (0, 0)]
    )


@dataclasses.dataclass(frozen=True)
class Torus:
    """A torus on a canvas.

    Attributes:
        size: Its sides.
        canvas: The canvas's sides, and the number of components.
        strips: If given, the canvas holds only this device's rows and their halos.
        region: If given, `own`, `area` and `mean_along` weigh each pixel by this.
        share: The weight of a change in that region.
    """

    size: Int[Array, " axes"]
    canvas: tuple[int, ...]
    strips: parallel.Strips | None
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

    def of_size(self, size: Array) -> "Torus":
        """Another torus on the same canvas."""
        return dataclasses.replace(self, size=size)

    def halved(self) -> "Torus":
        """The torus of the parent octave."""
        return self.of_size((self.size + 1) // 2)

    def renewed(self, image: Plane) -> Plane:
        """An image whose halos are those of the neighbours."""
        return image if self.strips is None else self.strips.exchange(image, self.size[0])

    def total(self, sums: Any) -> Any:
        """Sums over this device's part, as sums over the whole torus."""
        return sums if self.strips is None else parallel.total(sums)

    def reduce(self, image: Plane) -> Plane:
        """An image on the `halved` torus."""
        small = self._resample(image, self.halved(), self._room_for_half(), blur=2)
        return jnp.pad(small, [(0, n - k) for n, k in zip(image.shape, small.shape, strict=True)])

    def restore(self, image: Plane) -> Plane:
        """An image of the `halved` torus, enlarged to this one."""
        return self.halved().resized(image[: self._room_for_half()[0]], self)

    def resized(self, image: Plane, other: "Torus") -> Plane:
        """An image interpolated onto another torus."""
        return self._resample(image, other, self.canvas[:-1], blur=1)

    # The rest of the public methods are for pictures.

    def first_component(self, image: Plane) -> Float[Array, "rows columns"]:
        """The first of each pixel's components."""
        return image[:, :: self.canvas[2]]

    def as_first_component(self, plane: Float[Array, "rows columns"]) -> Plane:
        """An image whose other components are 0."""
        margins = (0, 0), (0, 0), (0, self.canvas[2] - 1)
        return jnp.pad(plane[..., None], margins).reshape(len(plane), -1)

    def confined(self, change: Plane) -> Plane:
        """A change that fades outside the region."""
        if self.region is None:
            return change
        return change * jnp.repeat(self.region * self.share, self.components, axis=1)

    def places(self) -> tuple[Array, Array]:
        """The torus's row at each row of the canvas, and likewise its column."""
        rows, columns = (jnp.arange(side, dtype=jnp.int32) for side in self.canvas[:2])
        return (rows + self.top) % self.size[0], columns % self.size[1]

    def area(self) -> Array:
        """The number of pixels."""
        return self.size.prod(dtype=jnp.float32) if self.region is None else self.own().sum() + 1

    def own(self) -> Array:
        """How far this device counts each pixel of the canvas."""
        rows, columns = (jnp.arange(side, dtype=jnp.int32) for side in self.canvas[:2])
        first, count = (0, self.size[0]) if self.strips is None else self.strips.own(self.size[0])
        rows += self.top - first
        inside = jnp.outer((rows >= 0) & (rows < count), columns < self.size[1])
        return inside if self.region is None else inside * self.region

    def shifted(self, plane: Array, step: int, axis: int) -> Array:
        """At each pixel, the value that lies `step` pixels further along an axis."""
        places = jnp.arange(plane.shape[axis], dtype=jnp.int32) + step
        return jnp.take(plane, places % self.size[axis], axis, mode="clip")

    def mean_along(self, image: Plane, axis: int) -> Plane:
        """An image in which each column (axis 0) or each row (axis 1) is replaced by its mean."""
        pixels = image.reshape(*self.canvas[:2], -1)
        if self.region is not None:
            weights = self.own()[..., None]
            sums = (pixels * weights).sum(axis, keepdims=True) * self.size[axis]
            sums /= weights.sum(axis, keepdims=True) + 1e-3
        elif axis == 0:
            sums = self.total((pixels * self.own()[..., None]).sum(axis=0, keepdims=True))
        else:
            inside = jnp.arange(self.canvas[1]) < self.size[1]
            sums = (pixels * inside[None, :, None]).sum(axis=1, keepdims=True)
        return jnp.broadcast_to(sums / self.size[axis], pixels.shape).reshape(image.shape)

    def _room_for_half(self) -> tuple[int, ...]:
        rows, *others = (side // 2 for side in self.canvas[:-1])
        return rows + (0 if self.strips is None else HALO), *others

    def _resample(self, image: Plane, other: "Torus", room: tuple[int, ...], blur: int) -> Plane:
        pixels, tops = image.reshape(len(image), *self.canvas[1:-1], -1), (self.top, other.top)
        found = pyramids.resample(pixels, self.size, other.size, room, blur=blur, tops=tops)
        return found.reshape(*room[:-1], -1)
