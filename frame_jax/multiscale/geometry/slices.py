"""The windows of a volume: those of all its slices that are parallel to one plane."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax import pyramids
from frame_jax._base import dot
from frame_jax.multiscale.geometry.windows import AddPart, Grid, hashed
from frame_jax.multiscale.model import PLANES, WINDOW, Octave


class Planes(NamedTuple):
    """The `Parts` of a volume: its slices along each axis, with the statistics of that plane."""

    @property
    def number(self) -> int:
        return len(PLANES)

    def each(self, grid: Grid, level: Array | int, add: AddPart, total: Any) -> Any:
        def add_plane(plane: Array, total: Any) -> Any:
            return add(plane, plane, Slices(**vars(grid), plane=plane), total)

        return lax.fori_loop(0, len(PLANES), add_plane, total)


@dataclasses.dataclass(frozen=True)
class Slices(Grid):
    """A `Grid` in each slice. The number of their `plane` in `PLANES` may be traced."""

    plane: Array | int = 0

    @property
    def count(self) -> Array:
        size = self.torus.size[self._axes]
        return size[0] * jnp.prod(self._cells(size[1:]), dtype=jnp.int32)

    @property
    def room(self) -> int:
        sides = np.array(self.torus.canvas)[np.array(PLANES)].tolist()
        return max(x * math.prod(-(-n // self.least_stride) for n in rest) for x, *rest in sides)

    def weights(self, numbers: Array) -> Array:
        """A volume's correction is the mean of those of its planes."""
        return Grid.weights(self, numbers) / len(PLANES)

    def locate(self, numbers: Array) -> Int[Array, "windows 8 8"]:
        size, numbers = self.torus.size[self._axes], lax.rem(numbers, self.count)
        depths, cells = jnp.divmod(numbers, lax.div(self.count, size[0]))
        # Each slice has its own origin, or the cells of all would line up.
        corners = self._corners(numbers, cells, size[2], hashed(self.seed, ~depths))
        across = self.torus.offsets(depths, self._axes[0])
        return across[:, None, None] + self._pixels(corners, self._axes[1:])

    @property
    def _axes(self) -> Array:
        return jnp.asarray(PLANES, jnp.int32)[self.plane]


def contrasts(octaves: Octave) -> Float[Array, "planes octaves"]:
    """The contrast of each plane at each octave of a volume, relative to that of its slices.

    Halving a volume also blurs across its slices, which halving a picture does not. The two planes
    that contain that direction tell, by their covariance, how much of the variance this leaves.
    The `octaves` are stacked by plane and by octave.
    """
    found, parts = [], lax.map(lambda x: lax.map(_left_by_halving, x), octaves)
    for across in range(len(PLANES)):
        others = [(k, x.index(across) - 1) for k, x in enumerate(PLANES) if k != across]
        left = sum(parts[plane, :, axis] for plane, axis in others) / 2
        found.append(jnp.sqrt(jnp.cumprod(left) / left))
    return jnp.stack(found)


def _left_by_halving(octave: Octave) -> Float[Array, "2"]:
    """The fraction of the variance that a blur for halving leaves, along each axis of a window."""
    taps = pyramids.halve(np.eye(2 * WINDOW, dtype=np.float32)[:, None])[3, 0, 3 : 3 + WINDOW]
    same, variances = np.eye(WINDOW, dtype=np.float32), octave.variances
    blurs = np.vstack([np.kron(taps, same), np.kron(same, taps)])
    lines = dot(blurs, octave.basis.reshape(WINDOW**2, -1)).reshape(-1, len(variances))
    powers = dot(jnp.square(lines), variances).reshape(2, -1).sum(axis=1) * WINDOW
    return (powers / (variances.sum() + 1e-12)).clip(0.05, 1)
