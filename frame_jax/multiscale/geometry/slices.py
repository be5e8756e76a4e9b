"""The windows of a volume: those of all its slices that are parallel to one plane."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax import pyramids
from frame_jax.multiscale.geometry.torus import Plane, Torus
from frame_jax.multiscale.geometry.windows import (
    LEAST_STRIDE,
    AddPart,
    Grid,
    Jitter,
    shifts_of,
    to_paste,
)
from frame_jax.multiscale.model import PLANES, WINDOW, Octave


class Planes(NamedTuple):
    """The `Parts` of a volume: its slices along each axis, with the statistics of that plane."""

    @property
    def number(self) -> int:
        return len(PLANES)

    def on(self, torus: Torus) -> "Planes":
        return self

    def each(self, grid: Grid, level: Array | int, add: AddPart, total: Any) -> Any:
        def add_plane(plane: Array, total: Any) -> Any:
            return add(plane, plane, Slices(grid.torus, grid.stride, grid.jitter, plane), total)

        return lax.fori_loop(0, len(PLANES), add_plane, total)


@dataclasses.dataclass(frozen=True)
class Slices:
    """`Windows` whose `extended` volume is flat, so that all planes share one program.

    Attributes:
        torus: The volume's torus, which has three axes.
        stride: The side of a cell of a slice.
        jitter: The random bits, from `draw`, that place the windows.
        plane: The number of the slices' plane in `PLANES`.
    """

    torus: Torus
    stride: Array | int
    jitter: Jitter
    plane: Array | int
    side = WINDOW

    @property
    def count(self) -> Array:
        """The number of windows in all the slices."""
        size = self.torus.size[jnp.asarray(PLANES)[self.plane]]
        return size[0] * jnp.prod(-(-size[1:] // self.stride), dtype=jnp.int32)

    @property
    def room(self) -> int:
        """The most windows that the canvas can hold."""
        return int(np.prod(self.torus.canvas[:3])) // LEAST_STRIDE**2

    def to_correct(self) -> tuple[int, Array]:
        """The number of the first window, and how many there are."""
        return 0, self.count

    def is_own(self, numbers: Array) -> bool:
        """A volume is on one device."""
        return True

    def weights(self, numbers: Array) -> float:
        """A volume's correction is the mean of those of its planes."""
        return 1 / len(PLANES)

    def of_first_component(self, side: int, stride: int) -> "Slices":
        """A volume holds no structure that needs other windows."""
        raise NotImplementedError

    def locate(self, numbers: Array) -> Int[Array, "windows 8 1"]:
        """Where each row of the numbered windows begins in an `extended` volume."""
        size, numbers = self.torus.size[jnp.asarray(PLANES)[self.plane]], numbers % self.count
        down, across = -(-size[1:] // self.stride)
        depth, cell = jnp.divmod(numbers, down * across)
        # Each slice has its own origin, or the cells of all would line up.
        mixed = (self.jitter[0] + depth.astype(jnp.uint32)) * np.uint32(0x9E3779B1)
        origins = jnp.stack([mixed >> 20, mixed >> 8 & 0xFFF], axis=1).astype(jnp.int32)
        corners = jnp.stack(jnp.divmod(cell, across), axis=1) * self.stride + origins
        top, left = ((corners + shifts_of(self.jitter, numbers)) % size[None, 1:]).T
        _, rows, pitch = jnp.asarray(self._layouts, jnp.int32)[self.plane]
        starts = (depth * rows + top) * pitch + left * self.torus.components
        return (starts[:, None] + pitch * jnp.arange(WINDOW, dtype=jnp.int32)[None])[..., None]

    def extended(self, image: Plane) -> Float[Array, " values"]:
        """The slices one after another, each with a margin in which the torus goes on."""

        def stacked(plane: int) -> Array:
            slices = image.reshape(self.torus.canvas).transpose(*PLANES[plane], 3)
            flat = jax.vmap(self._in_slice(plane).extended)(slices).ravel()
            return jnp.pad(flat, (0, np.prod(self._layouts, axis=1).max() - flat.size))

        return self._for_plane(stacked)

    def cut(self, extended: Array, starts: Array) -> Float[Array, "windows size"]:
        """The windows whose rows begin there, flattened."""
        axes, size = lax.GatherDimensionNumbers((2,), (), (0,)), WINDOW * self.torus.components
        return lax.gather(extended, starts, axes, (size,), mode="clip").reshape(len(starts), -1)

    def paste(self, totals: Array, starts: Array, rows: Array) -> Array:
        """Adds flattened windows to `extended` totals."""
        values = to_paste(rows).reshape(len(rows), WINDOW, -1)
        axes = lax.ScatterDimensionNumbers((2,), (), (0,))
        return lax.scatter_add(totals, starts, values, axes, mode="clip")

    def average(self, totals: Array) -> Plane:
        """Pasted totals as a volume, over the mean number of windows that cover a voxel."""

        def unstacked(plane: int) -> Plane:
            layout, order = self._layouts[plane], (*PLANES[plane], 3)
            stack = totals[: np.prod(layout)].reshape(layout)
            slices = jax.vmap(self._in_slice(plane).average)(stack)
            volume = slices.reshape(*slices.shape[:2], -1, self.torus.components)
            return volume.transpose(np.argsort(order)).reshape(*self.torus.canvas[:2], -1)

        return self._for_plane(unstacked)

    @property
    def _layouts(self) -> list[tuple[int, int, int]]:
        """For each plane: the slices of an `extended` volume, their rows, and a row's values."""
        sides, components = self.torus.canvas, self.torus.components
        return [
            (sides[a], sides[b] + WINDOW, (sides[c] + WINDOW) * components) for a, b, c in PLANES
        ]

    def _in_slice(self, plane: int) -> Grid:
        axes = PLANES[plane][1:]
        canvas = tuple(self.torus.canvas[axis] for axis in (*axes, 3))
        return Grid(Torus(self.torus.size[np.array(axes)], canvas, None), self.stride, self.jitter)

    def _for_plane(self, function: Any) -> Array:
        return lax.switch(self.plane, [functools.partial(function, k) for k in range(len(PLANES))])


def contrasts(planes: Sequence[Sequence[Octave]]) -> Float[Array, "planes octaves"]:
    """The contrast of each plane at each octave of a volume, relative to that of its slices.

    Halving a volume also blurs across its slices, which halving a picture does not. The two planes
    that contain that direction tell, by their covariance, how much of the variance this leaves.
    """
    found = []
    for across in range(len(PLANES)):
        others = [(planes[k], x.index(across) - 1) for k, x in enumerate(PLANES) if k != across]
        left = sum(jnp.stack([_left_by_halving(x, axis) for x in own]) for own, axis in others) / 2
        found.append(jnp.sqrt(jnp.cumprod(left) / left))
    return jnp.stack(found)


def _left_by_halving(octave: Octave, axis: int) -> Array:
    """The fraction of the variance that a blur for halving leaves, along one axis of a window."""
    taps = pyramids.halve(np.eye(2 * WINDOW, dtype=np.float32)[:, None])[3, 0, 3 : 3 + WINDOW]
    lines = jnp.moveaxis(octave.basis.reshape(WINDOW, WINDOW, -1, len(octave.basis)), axis, 0)
    powers = jnp.square((lines * taps[:, None, None, None]).sum(axis=0)).sum(axis=(0, 1)) * WINDOW
    return ((powers * octave.variances).sum() / (octave.variances.sum() + 1e-12)).clip(0.05, 1)
