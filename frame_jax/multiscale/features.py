"""Every window of an image at every octave, differentiably: for scoring and for figures."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from frame_jax import pyramids
from frame_jax._base import check_choice
from frame_jax._signal.images import BOUNDARIES, Boundary, Image
from frame_jax.multiscale import tone
from frame_jax.multiscale.model import WINDOW, Model, Octave

# A window is anchored at `WINDOW // 2`, as the library's kernels are.
MARGINS = (WINDOW // 2, (WINDOW - 1) // 2)
# Textons are compared in this many principal directions, so colour costs no more than grey.
_LABEL_DIRECTIONS = 64
# The fit and the descent search among them in fewer still.
SEARCH_DIRECTIONS = 32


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


def all_windows(level: Image) -> Float[Array, "rows columns size"]:
    """Each window that lies wholly inside, flattened."""
    rows, columns = (side - WINDOW + 1 for side in level.shape[:2])
    lines = jnp.concatenate([level[:, x : x + columns] for x in range(WINDOW)], axis=2)
    return jnp.concatenate([lines[y : y + rows] for y in range(WINDOW)], axis=2)


def label_basis(basis: pyramids.Pixels) -> pyramids.Pixels:
    """The directions in which a window is compared with textons."""
    return basis[:, :_LABEL_DIRECTIONS]


def whitening_scales(variances: pyramids.Pixels) -> pyramids.Pixels:
    """The deviation along each direction, raised so that empty directions are not amplified."""
    return (variances + 0.02 * variances.mean() + 1e-9) ** 0.5


def whitened_variances(octave: Octave) -> Array:
    """The variance along each principal direction of the windows, once they are whitened."""
    return octave.variances / jnp.square(whitening_scales(octave.variances))


def covariance_gap(octave: Octave, moments: Array) -> Array:
    """The model's covariance of whitened windows, less the given one."""
    return jnp.diag(whitened_variances(octave)) - moments
