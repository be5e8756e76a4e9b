"""Efros and Leung (1999): each pixel is copied from a place with a similar neighbourhood.

Pixels grow in layers. Those of a layer that lie outside each other's windows are drawn together, so
that their search is one matrix product.
"""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax._base import check_key, compiled, dot, is_traced, on_cpu, torus_window
from frame_jax._plain.errors import InputError, check_choice, check_integer, check_positive
from frame_jax._signal.images import Image, as_image, as_shape
from frame_jax._signal.masks import as_mask, warn_if_empty
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import Scale, check_scales
from frame_jax._signal.windows import whole_windows, windows_at
from frame_jax.classic.matches import as_exemplar, choose, standardised

Window = int | tuple[int, int]
Weighting = Literal["gaussian", "uniform"]

_LARGEST = 160


def efros_leung(
    key: PRNGKeyArray,
    image: ArrayLike,
    shape: tuple[int, int],
    *,
    window: Window = 11,
    weighting: Weighting = "gaussian",
    tolerance: float = 0.1,
) -> Image:
    """Synthesises a texture that tiles, by growing it pixel by pixel from a random seed patch.

    This is the method of Efros and Leung (1999). The distance from a new pixel `p` to a place `e`
    of the exemplar is

        d(p, e) = sum_s weight(s) |sample(p + s) - exemplar(e + s)|^2,

    over the offsets `s` at which the sample is already known. The pixel is copied from a random one
    of the places with `d <= (1 + tolerance) * min d`.

    Args:
        key: Source of the choices.
        image: The exemplar. Of one over 160x160, the middle is used, as time grows with its area.
        shape: The `(height, width)` of the sample, which may be any size.
        window: The side of the neighbourhood that is compared, or its `(height, width)`. Sides are
            odd. It should span the texture's largest element.
        weighting: The weights of the neighbours' squared differences: `"uniform"`, or `"gaussian"`
            with a standard deviation of a fifth of the window's side.
        tolerance: The fraction by which a match may be worse than the best.

    Returns:
        A float32 image of shape `(height, width, channels)`.
    """
    check_key(key)
    exemplar, shape = as_exemplar(image, _LARGEST), as_shape(shape)
    weights = _weights(window, weighting, tolerance, exemplar.shape)
    corners = np.indices([*np.subtract(exemplar.shape[:2], weights.shape) + 1]).reshape(2, -1)
    seed_key, key = jax.random.split(key)
    rows, columns = np.minimum(weights.shape, shape).tolist()
    top, left = (shape[0] - rows) // 2, (shape[1] - columns) // 2
    margins = [(top, shape[0] - top - rows), (left, shape[1] - left - columns)]
    hole = np.pad(np.zeros((rows, columns), bool), margins, constant_values=True)
    corner = jax.random.choice(seed_key, jnp.asarray(corners, jnp.int32), axis=1)
    seed = exemplar[torus_window(corner, (rows, columns), exemplar.shape)]
    canvas = jnp.pad(seed, [*margins, (0, 0)])
    if not hole.any():
        return canvas
    batches = _schedule(hole, weights.shape)
    return _grow(key, exemplar, corners, canvas, ~hole, batches, weights, tolerance)


def fill(
    key: PRNGKeyArray,
    image: ArrayLike,
    mask: ArrayLike,
    *,
    source: ArrayLike | None = None,
    window: Window = 11,
    weighting: Weighting = "gaussian",
    tolerance: float = 0.1,
) -> Image:
    """Fills an image where `mask` is True, from the edge of each hole inward.

    The method is that of `efros_leung`.

    Args:
        key: Source of the choices.
        image: The image to fill. Pixels outside the mask are kept exactly. The values inside it are
            ignored, and may be NaN.
        mask: A `(height, width)` array that is True at the pixels to fill. It decides the order of
            the work, so it cannot be traced.
        source: The exemplar to copy from. By default, pixels are copied from the image's own known
            windows that are nearest to the holes.
        window: The side of the neighbourhood that is compared, or its `(height, width)`. Sides are
            odd.
        weighting: The weights of the neighbours' squared differences, as for `efros_leung`.
        tolerance: The fraction by which a match may be worse than the best.

    Returns:
        The filled image, as float32 `(height, width, channels)`.
    """
    check_key(key)
    if is_traced(mask):
        raise InputError("the mask is traced; give a NumPy array.")
    with jax.ensure_compile_time_eval():
        hole = np.asarray(as_mask(mask, np.shape(image)))
    warn_if_empty(hole)
    picture = as_image(image, ignore=jnp.asarray(hole))
    if hole.all():
        raise InputError("the mask covers everything; use `efros_leung` on an exemplar.")
    channels = picture.shape[2]
    exemplar = picture if source is None else as_image(as_exemplar(source, _LARGEST), channels)
    if source is not None and not is_traced(picture, exemplar):
        own = Scale.of(as_picture(picture), ~hole)
        check_scales({"the image": own, "the source": Scale.of(as_picture(exemplar))})
    weights = _weights(window, weighting, tolerance, exemplar.shape)
    if not hole.any():
        return picture
    usable = ~hole if source is None else np.ones(exemplar.shape[:2], bool)
    corners = np.argwhere(whole_windows(usable, weights.shape))
    if not len(corners):
        raise InputError("the mask leaves no whole window; give a source, or a smaller window.")
    if len(corners) > _LARGEST**2:
        middles = corners + np.array(weights.shape) // 2
        distances = scipy.ndimage.distance_transform_cdt(~hole)[*middles.T]
        corners = corners[np.argsort(distances, kind="stable")[: _LARGEST**2]]
    # A strip that is never known keeps opposite edges from seeing each other.
    strip = [(0, side // 2) for side in weights.shape]
    canvas, known = jnp.pad(picture, [*strip, (0, 0)]), np.pad(~hole, strip)
    batches = _schedule(hole, weights.shape)
    grown = _grow(key, exemplar, corners.T, canvas, known, batches, weights, tolerance)
    return grown[: hole.shape[0], : hole.shape[1]]


def _weights(
    window: Window, weighting: str, tolerance: float, shape: tuple[int, ...]
) -> np.ndarray:
    """The window's weights. It is cut to about half of a small exemplar."""
    check_choice("weighting", weighting, ("gaussian", "uniform"))
    check_positive("tolerance", tolerance, or_zero=True)
    sides = as_shape(window if isinstance(window, tuple | list) else (window, window))
    for side in sides:
        check_integer("window", side, 1, 101)
    if sides[0] % 2 == 0 or sides[1] % 2 == 0 or sides == (1, 1):
        raise InputError(f"window is {window!r}; use odd sides, and at least one of 3 or more.")
    lines = [np.arange(min(side, most // 2 | 1)) for side, most in zip(sides, shape, strict=False)]
    bells = [np.exp(-0.5 * ((x - x.mean()) * 5 / len(x)) ** 2) for x in lines]
    return (np.outer(*bells) ** (weighting == "gaussian")).astype(np.float32)


def _schedule(hole: np.ndarray, window: tuple[int, ...]) -> np.ndarray:
    """The `(batches, 2, width)` pixels to draw in parallel. A short batch repeats its last one."""
    y, x = np.nonzero(hole)
    period = (max(window) // 2 + 1) | 1
    # A layer is the pixels at one chessboard distance from those that are known.
    turns = scipy.ndimage.distance_transform_cdt(hole)[y, x] * period + (x + 2 * y) % period
    order = np.argsort(turns, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(turns[order])) + 1)
    most = 64 if on_cpu() else 1024
    width = int(np.clip(len(order) // len(groups) // 16 * 8, 8, most))
    parts = [each[k : k + width] for each in groups for k in range(0, len(each), width)]
    places = np.stack([np.pad(each, (0, width - len(each)), "edge") for each in parts])
    return np.stack([y[places], x[places]], axis=1).astype(np.int32)


@compiled()
def _grow(
    key: PRNGKeyArray,
    exemplar: Image,
    corners: Array,
    canvas: Image,
    known: Array,
    batches: Array,
    weights: Array,
    tolerance: float,
) -> Image:
    size, unit = weights.shape, standardised(exemplar, exemplar)
    sources, middle = windows_at(unit, corners[0], corners[1], size), np.array(size, np.int32) // 2
    table = jnp.hstack([-2 * sources.reshape(len(sources), -1), jnp.square(sources).sum(2)]).T
    # Beside the channels, the canvas holds their standardised values and whether they are known.
    centres = jnp.concatenate([exemplar, unit, jnp.ones_like(unit[..., :1])], axis=2)
    centres, channels = centres[*(corners + middle[:, None])], exemplar.shape[2]
    state = jnp.concatenate([canvas, standardised(canvas, exemplar), known[..., None]], axis=2)
    bits = jax.random.bits(key, (known.size,), jnp.uint32).reshape(known.shape)

    def step(state: Array, batch: Array) -> tuple[Array, None]:
        around = windows_at(state[..., channels:], batch[0] - middle[0], batch[1] - middle[1], size)
        counted = around[..., -1] * weights.reshape(1, -1)
        weighted = around[..., :-1] * counted[..., None]
        query = jnp.concatenate([weighted.reshape(len(counted), -1), counted], axis=1)
        costs = dot(query, table)
        least = costs.min(axis=1, keepdims=True)
        best = jnp.maximum(least + (weighted * around[..., :-1]).sum(axis=(1, 2))[:, None], 0)
        chosen = choose(bits[*batch], costs, least + tolerance * best)
        return state.at[*batch].set(centres[chosen]), None

    return jax.lax.scan(step, state, batches)[0][..., :channels]
