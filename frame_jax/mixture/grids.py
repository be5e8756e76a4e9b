"""A picture as cells, at every offset of their grid, so that any window is one slice."""

import jax
import jax.numpy as jnp
import numpy as np

from frame_jax._base import compiled
from frame_jax._signal.images import Image
from frame_jax.mixture.bands import Bands
from frame_jax.mixture.forms import Form
from frame_jax.mixture.model import Planes, encode


@compiled("form", "joint", "scale")
def on_grids(bands: Bands, form: Form, joint: bool, image: Image, scale: int) -> Planes:
    """The planes of the cells on each of the `scale ** 2` grids, one below another."""
    extra = [(0, -side % scale + scale - 1) for side in image.shape[:2]]
    cells = jnp.pad(image, [*extra, (0, 0)], "edge")
    for window in ((scale, 1, 1), (1, scale, 1)) if scale > 1 else ():
        cells = jax.lax.reduce_window(cells, 0.0, jax.lax.add, window, (1, 1, 1), "VALID") / scale
    grid = cells.reshape(len(cells) // scale, scale, -1, scale, image.shape[2])
    return encode(bands, form, joint, grid.transpose(1, 3, 0, 2, 4).reshape(-1, *grid.shape[2::2]))


def grid_corners(y: np.ndarray, x: np.ndarray, grids: Planes, scale: int) -> np.ndarray:
    """Where on the grids the windows lie whose top left pixels are `(y, x)`."""
    first = (y % scale * scale + x % scale) * (grids.shape[1] // scale**2)
    return np.stack([first + y // scale, x // scale], axis=1)


def pixel_corners(corners: np.ndarray, grids: Planes, scale: int) -> np.ndarray:
    """The inverse of `grid_corners`."""
    grid, row = np.divmod(corners[:, 0], grids.shape[1] // scale**2)
    return np.stack([row * scale + grid // scale, corners[:, 1] * scale + grid % scale], axis=1)
