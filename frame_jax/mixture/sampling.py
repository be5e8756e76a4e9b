"""New pictures from a mixture, and the filling of holes."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._signal.images import Image, Mask, Shape, as_shape
from frame_jax.mixture import mosaic
from frame_jax.mixture.model import Model, decode, encode
from frame_jax.mixture.options import SampleOptions
from frame_jax.mixture.prediction import predict

# Makes the picture from the model's atlas, or from any image that is registered with that.
Painter = Callable[[Image | None], Image]


def sample(
    key: PRNGKeyArray, model: Model, shape: Shape, init: Image | None, options: SampleOptions
) -> Image:
    """A picture of any `(height, width)`. With `init`, the sweeps redraw that, tile by tile."""
    if init is None:
        return draft(key, model, shape, options)(model.atlas)
    return _draft(key, model, init, jnp.zeros(shape, bool), options, is_started=True)(model.atlas)


def draft(key: PRNGKeyArray, model: Model, shape: Shape, options: SampleOptions) -> Painter:
    """Samples the layout of a new picture, and returns a function that paints it from an atlas."""
    blank = jnp.zeros((*shape, model.channels), jnp.float32)
    return _draft(key, model, blank, jnp.zeros(shape, bool), options)


def inpaint(
    key: PRNGKeyArray, model: Model, image: Image, mask: Mask, options: SampleOptions
) -> Image:
    """Draws the pixels of `mask` given the rest."""
    return _draft(key, model, image, ~mask, dataclasses.replace(options, tile=False))(model.atlas)


def _draft(
    key: PRNGKeyArray,
    model: Model,
    image: Image,
    known: Mask,
    options: SampleOptions,
    *,
    is_started: bool = False,
) -> Painter:
    """Runs `predict` on a grid of cells and, if the model keeps pieces, aligns those."""
    window, scale, wanted = np.array(model.window), model.scale, np.array(known.shape)
    part, sweeps, temperature = (3, 0, 1.0) if model.atlas is None else (2, 3, 0.0)
    sweeps = sweeps if options.sweeps is None else options.sweeps
    temperature = temperature if options.temperature is None else options.temperature
    shift = np.minimum(options.shift or np.maximum(window // part, 1), (window + 1) // 2)
    if options.tile:
        cells, whole = np.maximum(np.rint(wanted / scale), 1).astype(int), wanted
        tiles = -(-cells // shift)
        lines = [np.arange(count) * side // count for count, side in zip(tiles, cells, strict=True)]
    else:
        # A gap of two windows, which nothing visits, keeps opposite edges from seeing each other.
        tiles = -(-wanted // (shift * scale))
        cells = tiles * shift + 2 * window
        whole, lines = cells * scale, [k * np.arange(n) for k, n in zip(shift, tiles, strict=True)]
    origins = np.stack(np.meshgrid(*lines, indexing="ij"), axis=2).reshape(-1, 2).astype(np.int32)
    margins = [(0, extra) for extra in (whole - wanted).tolist()]
    image, known = jnp.pad(image, [*margins, (0, 0)]), jnp.pad(known, margins)
    seen, cover = (_cells(each, cells, scale) for each in (image, jnp.float32(known[..., None])))
    planes, fixed = encode(model.bands, model.form, model.is_joint, seen), cover[..., 0] > 0.999
    tile = as_shape(shift.tolist())
    planes, labels = predict(
        key, model, planes, fixed, origins, tile, sweeps, temperature, options.balance, is_started
    )
    if model.atlas is None or model.corners is None:
        return lambda _: decode(model, planes)[: wanted[0], : wanted[1]]

    inset = (window - shift) // 2 * scale
    # Tiles of a torus that the cells do not divide lie up to this much further apart.
    stretch = np.maximum(np.ceil(shift * (whole / cells - scale)), 0).astype(int)
    border = np.minimum(np.maximum(shift * scale // 6, 1), inset)
    leeway = np.clip(inset - border - stretch, 0, max(2, 2 * scale))
    sides = np.minimum(shift * scale + 2 * border + stretch, model.atlas.shape[:2])
    cut = mosaic.Cut(*(tuple(each.tolist()) for each in (sides, border, leeway)))
    places = (origins * whole // cells - border).astype(np.int32)
    sources = (model.corners[labels[:, 0]].astype(int) + (inset - border)[None]).astype(jnp.int32)
    sources = mosaic.align(model.atlas, sources, places, image, known, cut)
    shape = as_shape(whole.tolist())
    return lambda atlas: mosaic.render(atlas, sources, places, shape, cut)[: wanted[0], : wanted[1]]


def _cells(image: Image, cells: np.ndarray, scale: int) -> Array:
    """The means of the blocks of an image, stretched if need be to a whole number of them."""
    if scale == 1:
        return image
    blocks = jax.image.resize(image, (*(cells * scale).tolist(), image.shape[2]), "nearest")
    return blocks.reshape(cells[0], scale, cells[1], scale, -1).mean(axis=(1, 3))
