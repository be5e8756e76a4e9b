"""Statistics that hold in only a part of a picture: a hole, or a region of a layout."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax._base import compiled, look_up, when
from frame_jax.multiscale.geometry.torus import Torus, on_canvas
from frame_jax.multiscale.geometry.windows import AddPart, Grid
from frame_jax.multiscale.model import WINDOW

# A window that has less of a region than this is left alone. Every window that is corrected must
# also be open to measuring, or nothing would check its correction.
_LEAST = 0.2
# A region that makes up no more of any window than this is passed over.
_EMPTY = 0.02


class Regions(NamedTuple):
    """The regions of a layout or of a hole. A part is one texture in one region.

    Attributes:
        planes: How far each pixel of an octave belongs to each region, from 0 to 1.
        places: The region of each part.
        textures: The texture of each part.
        shares: A window's correction by a part is weighted by this times the mean of the region
            over the window, up to 1.
    """

    planes: Float[Array, "rows columns regions"]
    places: Int[Array, " parts"]
    textures: Int[Array, " parts"]
    shares: Float[Array, " parts"]

    @property
    def number(self) -> int:
        return len(self.places)

    def on(self, size: tuple[int, ...], room: tuple[int, ...]) -> "Regions":
        """The `Parts` of a torus on a canvas: for each region, `window_means` at two octaves."""
        planes = on_canvas(self.planes, room)
        return self._replace(planes=_at_two_octaves(planes, np.array(size, np.int32)))

    def each(self, grid: Grid, level: Array | int, add: AddPart, total: Any) -> Any:
        def add_region(part: Array, total: Any) -> Any:
            means, share = self.planes[self.places[part], level], self.shares[part]
            return when(
                means.max() > _EMPTY,
                lambda x: add(part, self.textures[part], Selected.of(grid, means, share), x),
                total,
            )

        return lax.fori_loop(0, self.number, add_region, total)


@compiled()
def _at_two_octaves(planes: Array, size: Array) -> Float[Array, "regions 2 rows columns"]:
    torus = Torus(size, (*planes.shape[:2], 1), None)

    def both(plane: Array) -> Array:
        pairs = (torus, plane), (torus.halved(), torus.reduce(plane))
        return jnp.stack([window_means(level, x) * level.own() for level, x in pairs])

    return lax.map(both, planes.transpose(2, 0, 1))


def window_means(torus: Torus, plane: Array) -> Array:
    """At each pixel, the mean of a plane over the window that has its top left corner there."""
    for axis in (0, 1):
        for power in range(WINDOW.bit_length() - 1):
            plane = (plane + torus.shifted(plane, 1 << power, axis)) / 2
    return plane


@dataclasses.dataclass(frozen=True, kw_only=True)
class Selected(Grid):
    """The windows that touch a region, numbered anew.

    Their `torus` weighs each pixel by the part of the window round it that lies in the region.

    Attributes:
        grid: All the windows of the torus.
        region: The region's `window_means`.
        numbers: Those of the selected windows, and then spare ones.
        selected: How many are selected.
        means: For each window of the grid, how much of it lies in the region.
    """

    grid: Grid
    region: Float[Array, "rows columns"]
    numbers: Int[Array, " room"]
    selected: Array
    means: Float[Array, " room"]

    @classmethod
    def of(cls, grid: Grid, region: Array, share: Array | float) -> "Selected":
        """Those of a grid's windows, with a region's `share`. A wide one counts by its middle."""
        numbers = jnp.arange(grid.room, dtype=jnp.int32)
        corners, inset = grid.corners(numbers), (grid.side - WINDOW) // 2
        y, x = ((corners[k] + inset) % grid.torus.size[k] for k in (0, 1))
        means = jnp.where(numbers < grid.count, region[y, x], 0)
        is_kept = means * jnp.maximum(share, 1) > _LEAST
        kept = jnp.flatnonzero(is_kept, size=len(numbers)).astype(jnp.int32)
        torus, back, count = grid.torus, -WINDOW // 2, is_kept.sum(dtype=jnp.int32)
        middles = torus.shifted(torus.shifted(region, back, 0), back, 1).clip(0, 1)
        weighted = dataclasses.replace(torus, region=middles, share=share)
        cells = vars(dataclasses.replace(grid, torus=weighted))
        return cls(**cells, grid=grid, region=region, numbers=kept, selected=count, means=means)

    @property
    def count(self) -> Array:
        return self.selected

    def weights(self, numbers: Array) -> Float[Array, " windows"]:
        means = look_up(self.means, self._in_grid(numbers))
        return jnp.minimum(self.torus.share * means, 1) * self.grid.weights(numbers)

    def locate(self, numbers: Array) -> Array:
        return self.grid.locate(self._in_grid(numbers))

    def widened(self, side: int, spread: int) -> Grid:
        return self.of(self.grid.widened(side, spread), self.region, self.torus.share)

    def _in_grid(self, numbers: Array) -> Array:
        return look_up(self.numbers, numbers % jnp.maximum(self.count, 1))
