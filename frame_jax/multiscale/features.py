"""Every window of an image at every octave, differentiably: for scoring and for figures."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from frame_jax import pyramids
from frame_jax._base import check_choice
from frame_jax._signal.images import BOUNDARIES, Boundary, Image
from frame_jax._signal.windows import all_windows
from frame_jax.multiscale.model import WINDOW, Model
from frame_jax.multiscale.values import tone

# A window is anchored at `WINDOW // 2`, as the library's kernels are.
MARGINS = (WINDOW // 2, (WINDOW - 1) // 2)


def levels(model: Model, image: Image, boundary: Boundary) -> list[Image]:
    """The image's components at each octave of the model that it is large enough for."""
    check_choice("boundary", boundary, BOUNDARIES)
    found = [tone.encode(model.tone, image)]
    while len(found) < len(model.octaves):
        sides = [side for side in found[-1].shape[:2] if side > 1]
        if min(sides, default=0) < 2 * WINDOW:
            break
        found.append(pyramids.halve(found[-1], boundary=boundary))
    return found


def extend(level: Image, boundary: Boundary) -> Image:
    """Wraps a torus so that each pixel has a window. A side shorter than a window always wraps."""
    margins = [MARGINS if boundary == "wrap" or n < WINDOW else (0, 0) for n in level.shape[:2]]
    return jnp.pad(level, (*margins, (0, 0)), "wrap")


def windows_of(level: Image, boundary: Boundary) -> Float[Array, "count 8 8 components"]:
    """The window of every pixel, or with `"valid"` all those that lie inside."""
    windows = all_windows(extend(level, boundary), (WINDOW, WINDOW))
    return windows.reshape(-1, WINDOW, WINDOW, level.shape[2])
