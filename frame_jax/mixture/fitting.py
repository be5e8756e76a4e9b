"""Fits a mixture: chooses the window, gathers its places, and runs EM on each factor."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax import pyramids
from frame_jax._base import (
    Callback,
    History,
    check_key,
    checkpoints,
    host_generator,
    pytree,
    refuse_tracing,
)
from frame_jax._plain.errors import InputError, check_kind
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare
from frame_jax._signal.windows import whole_windows
from frame_jax.filters import spectra
from frame_jax.mixture import em
from frame_jax.mixture.bands import Bands, factorise
from frame_jax.mixture.model import Model, grid_corners, on_grids, parameter_count, pixel_corners
from frame_jax.mixture.options import Options

LARGEST_SIDE = 2048
_PERIODS_A_WINDOW, _WINDOWS_A_SIDE = 1.15, 10
_MOST_PARAMETERS = 2**28


@pytree
class Checkpoint(checkpoints.Checkpoint):
    """A fit between two steps of expectation-maximisation (EM).

    Attributes:
        weights: The present weights of the components, as in `Model`.
        tables: The present parameters of the components, as in `Model`.
        log: For each step so far, each factor's mean log-likelihood of a window before it.
    """

    weights: np.ndarray
    tables: np.ndarray
    log: np.ndarray


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    callback: Callback | None = None,
    resume: Checkpoint | None = None,
) -> tuple[Model, History]:
    """Learns a mixture over a texture's windows. By default it keeps pieces of the exemplar.

    Args:
        key: Chooses the windows, and those that the components start from.
        image: One exemplar, or a list of exemplars of one texture, with any number of channels. Of
            one with a side over 2048, the middle is used.
        options: The settings of the fit. None stands for `Options()`.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        callback: A function that is called with a `Progress` after each step. Its `state` is a
            `Checkpoint`.
        resume: A checkpoint of a fit with the same other arguments. The fit continues from it, and
            gives the same model as if it had not been interrupted.

    Returns:
        The model and a history. `"log_likelihood"` holds the mean over the windows before each
        step, with the bands in units of the first one's standard deviation.

    Raises:
        InputError: If an exemplar is malformed or too small, or `resume` is of another fit.
    """
    refuse_tracing(key, image, valid)
    check_key(key)
    model, history = fit_whole(key, prepare(image, valid), options, callback, resume)
    return _with_small_atlas(model), history


def fit_whole(
    key: PRNGKeyArray,
    exemplars: Exemplars,
    options: Options | None,
    callback: Callback | None,
    resume: Checkpoint | None = None,
) -> tuple[Model, History]:
    """`fit`, with the cropped exemplars, one below another, as the atlas."""
    options, shape = options or Options(), exemplars.images[0].shape[:2]
    check_kind("options", options, Options, "mixture")
    exemplars.require()
    inputs = jax.random.key_data(key), exemplars.images, exemplars.valid, options
    exemplars, form = exemplars.cropped(LARGEST_SIDE), options.form
    pixels, levels = exemplars.pixels(2**18), options.levels or (16 if form == "discrete" else 256)
    bands = factorise(pixels, levels=levels, bands=options.bands)
    atlas, usable = _stacked(exemplars)
    size, scale = _geometry(exemplars, bands, usable, options)

    rng = host_generator(key)
    places = whole_windows(usable, (size[0] * scale, size[1] * scale))
    chosen = rng.permutation(np.flatnonzero(places))[: options.windows]
    canvas = on_grids(bands, form, options.joint, atlas, scale)
    corners = grid_corners(chosen, places.shape[1], canvas, scale).astype(np.int32)

    parameters = parameter_count(form, bands)
    count = options.components or (384 if options.keeps_pieces else 40)
    features = size[0] * size[1] * canvas.shape[3] * parameters
    if count * features * len(canvas) > _MOST_PARAMETERS:
        raise InputError("the mixture would exceed 1 GB; use fewer components, levels or bands.")
    chunks = jnp.asarray(em.in_chunks(corners[np.argsort(chosen)], features))
    factors = [em.Windows(each, chunks, size) for each in canvas]

    def first() -> Checkpoint:
        tables = np.stack([em.start(each, corners[:count], form, parameters) for each in factors])
        weights = np.full(tables.shape[:2], 1 / tables.shape[1], np.float32)
        return Checkpoint(weights, tables, np.zeros((0, len(factors)), np.float32))

    now = checkpoints.run(
        lambda now: expectation_maximisation(factors, now, options),
        first,
        lambda now: (len(now.log), options.steps, f"log-likelihood {now.log[-1].sum():.1f}"),
        inputs=inputs,
        resume=resume,
        callback=callback,
    )

    pieces: list = [None, None]
    if options.keeps_pieces:
        means = now.tables[0, ..., 0].reshape(now.tables.shape[1], -1)
        found = pixel_corners(np.asarray(em.nearest(factors[0], means)), canvas, scale)
        pieces = [atlas, found.astype(np.float32)]
    limits = np.stack([pixels.min(axis=0), pixels.max(axis=0)])
    leaves: list = [now.weights, now.tables, bands, limits, *pieces]
    model = Model(*leaves, form, scale, shape, exemplars.dtype, exemplars.metadata)  # type: ignore[call-arg]
    return jax.device_put(model), {"log_likelihood": now.log.sum(axis=1)}


def expectation_maximisation(
    factors: list[em.Windows], now: Checkpoint, options: Options
) -> Iterator[Checkpoint]:
    """Repeats `em.step` on each factor, until no likelihood rises by more than the tolerance."""
    least = options.tolerance * now.tables[0, 0, ..., 0].size
    while len(now.log) < options.steps:
        if len(now.log) > 1 and (now.log[-1] - now.log[-2] < least).all():
            break
        each = zip(factors, now.weights, now.tables, strict=True)
        steps = [em.step(*own, options.form) for own in each]
        weights, tables, likelihoods = map(np.stack, zip(*steps, strict=True))
        now = Checkpoint(weights, tables, np.vstack([now.log, likelihoods]))
        yield now


def _stacked(exemplars: Exemplars) -> tuple[np.ndarray, np.ndarray]:
    """The exemplars one below another, with a row that is not valid after each, and that mask."""
    width = max(each.shape[1] for each in exemplars.valid)

    def padded(array: np.ndarray, mode: str) -> np.ndarray:
        margins = [(0, 1), (0, width - array.shape[1]), (0, 0)][: array.ndim]
        return np.pad(array, margins, mode)  # type: ignore[call-overload]

    images = np.vstack([padded(each, "edge") for each in exemplars.images])
    return images[:-1], np.vstack([padded(each, "constant") for each in exemplars.valid])[:-1]


def _geometry(
    exemplars: Exemplars, bands: Bands, usable: np.ndarray, options: Options
) -> tuple[tuple[int, int], int]:
    """The window's cells, and their side: no more than leaves a good fraction of the places."""
    image, valid = max(exemplars.masked, key=lambda each: each[1].sum())
    scale, room = options.scale or 1, (np.array(valid.shape) + 1) // 2
    if options.scale is None and options.keeps_pieces:
        plane = image @ np.asarray(bands.axes[:, :1])
        # A fine weave hides a wide check, until it is blurred away.
        blurred = pyramids.low_pass(plane, 3, boundary="valid")[-1]
        length = max(
            spectra.feature_size(plane[..., 0], valid),
            4 * spectra.feature_size(blurred[..., 0], valid[::4, ::4]),
            min(valid.shape) // _WINDOWS_A_SIDE,
        )
        wanted = int(np.ceil(_PERIODS_A_WINDOW * length / options.window))
        scale = max(1, min(wanted, int(room.min()) // options.window))
    if scale > room.min():
        raise InputError(f"the exemplar is too small for a scale of {scale}; use a smaller one.")
    size = np.minimum(options.window, room // scale)
    while size.max() > 1 and whole_windows(usable, size * scale).sum() < usable.sum() / 20:
        if scale > 1 and options.scale is None:
            scale -= 1
        else:
            size = np.minimum(size, size.max() - 1)
    if not whole_windows(usable, size * scale).any():
        raise InputError(f"no {scale}x{scale} block of the exemplar is valid; use a smaller scale.")
    return (int(size[0]), int(size[1])), scale


def _with_small_atlas(model: Model) -> Model:
    """Keeps the pieces alone, if they are smaller than the exemplars that they lie in."""
    if model.atlas is None or model.corners is None:
        return model
    rows, columns = np.multiply(model.window, model.scale)
    atlas, corners = np.asarray(model.atlas), np.asarray(model.corners, int)
    if len(corners) * rows * columns >= atlas[..., 0].size:
        return model
    pieces = np.vstack([atlas[y : y + rows, x : x + columns] for y, x in corners])
    places = np.arange(len(corners))[:, None] * np.array([rows, 0])
    return dataclasses.replace(model, atlas=jnp.asarray(pieces), corners=jnp.float32(places))
