"""Where on a torus the segments lie that are redrawn together."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


@dataclasses.dataclass(frozen=True)
class Pattern:
    """Segments of rows, of which no two share a narrow filter, nor two of one group any filter.

    The torus is cut into `across` columns of blocks, each `pitch` wide, with a segment at the left
    of each. Any translation of the pattern is as good.

    Attributes:
        shape: The torus.
        window: The rows and the columns of the largest filter.
        length: The most pixels of a segment.
        rows: `(groups, blocks)`: the row of each segment in one column.
        spacing: The rows from one group to the next.
        across: The number of columns.
    """

    shape: tuple[int, int]
    window: tuple[int, int]
    length: int
    rows: np.ndarray
    spacing: int
    across: int

    @property
    def pitch(self) -> int:
        """The pixels from one column to the next."""
        return self.shape[1] // self.across

    @property
    def span(self) -> int:
        """The sites of a row that a segment can touch."""
        return self.window[1] + self.length - 1

    def cut(self, planes: Array, first: int, count: int) -> Array:
        """That part of each column of `(..., height, width)` planes, as `(rows, count)`."""
        return self._columns(planes)[..., first : first + count].reshape(-1, count)

    def paste(self, planes: Array, first: int, parts: Array) -> Array:
        """The inverse of `cut`."""
        columns = self._columns(planes)
        parts = parts.reshape(*columns.shape[:-1], -1)
        columns = columns.at[..., first : first + parts.shape[-1]].set(parts)
        whole = columns.reshape(*planes.shape[:-1], -1)
        return planes.at[..., : whole.shape[-1]].set(whole)

    def row_of(self, plane: Array | int, y: Array, column: Array | np.ndarray) -> Array:
        """The place of a row in what `cut` gives. `y` is at most a height outside the torus."""
        height = self.shape[0]
        y = jnp.where(y < 0, y + height, jnp.where(y >= height, y - height, y))
        return (plane * height + y) * self.across + column

    def _columns(self, planes: Array) -> Array:
        used = planes[..., : self.across * self.pitch]
        return used.reshape(*planes.shape[:-1], self.across, self.pitch)


def plan(
    shape: tuple[int, int], window: tuple[int, int], reach: int, length: int, most: int
) -> Pattern:
    """The densest pattern of up to about `most` segments, for narrow filters of `reach` rows."""
    length = min(length, shape[1] - window[1] + 1)
    across, down = shape[1] // (window[1] + length - 1), shape[0] // window[0]
    room = max(1, most // across)
    down = min(down, max(1, room * reach // window[0]))
    height = shape[0] // down
    groups = max(1, min(height // reach, room // down))
    rows = np.add.outer(np.arange(groups) * (height // groups), np.arange(down) * height)
    return Pattern(shape, window, length, rows.astype(np.int32), height // groups, across)


def turned(planes: Array, steps: Array) -> Array:
    """The planes, moved that many pixels to the left round the torus."""
    doubled, width = jnp.concatenate([planes, planes], axis=-1), planes.shape[-1]
    return jax.lax.dynamic_slice_in_dim(doubled, steps % width, width, axis=-1)
