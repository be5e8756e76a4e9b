"""Fits a model: a pyramid of the exemplars, then textons and filters from each level's windows.

Windows are drawn on the host, a bounded number from any exemplar. What is compiled therefore
never depends on the exemplar's size.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax import pyramids
from frame_jax._base import (
    Callback,
    History,
    InputError,
    Progress,
    check_key,
    check_kind,
    host_generator,
    refuse_tracing,
)
from frame_jax._signal.clustering import cluster_means, k_means
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare, whole_windows
from frame_jax.filters import lighting
from frame_jax.multiscale import tone
from frame_jax.multiscale.descent.transport import quantiles_of
from frame_jax.multiscale.features import SEARCH_DIRECTIONS, label_basis, whitening_scales
from frame_jax.multiscale.labels import statistics
from frame_jax.multiscale.long_range import ridges
from frame_jax.multiscale.long_range.finding import Level, evenly, find
from frame_jax.multiscale.model import MOST_OCTAVES, WINDOW, LongRange, Model, Octave, Tone
from frame_jax.multiscale.options import Options

_MOST_WINDOWS, _FILTER_WINDOWS = 32768, 16384
# An octave with fewer windows than this would memorise the exemplar's layout.
_FEWEST_WINDOWS = 280
# Textons that stand for few windows chain together into pieces of the exemplar. That gives detail
# its shape, but at the coarsest octave it would bring back the whole picture.
_WINDOWS_PER_TEXTON, _WINDOWS_PER_COARSEST_TEXTON = 4, 20
_FEWEST_TEXTONS = 16
# Where whole rows or columns hold this much of the power, ridges would only disturb them.
_MOSTLY_LINES = 0.5


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    callback: Callback | None = None,
) -> tuple[Model, History]:
    """Learns the statistics of a texture.

    Args:
        key: Chooses the windows to learn from.
        image: One exemplar, or a list of exemplars of one texture. They may differ in size.
        options: The settings of the fit. None stands for `Options()`.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        callback: A function that is called with a `Progress` after each octave.

    Returns:
        The model, and a history. `"texton_error"` and `"filter_error"` are `(octaves, iterations)`:
        the fraction of the windows' variance that the nearest texton or filter leaves unexplained.

    Raises:
        InputError: If an exemplar is malformed or too small, or no 8x8 window is wholly valid.
    """
    refuse_tracing(key, image, valid)
    check_key(key)
    exemplars = prepare(image, valid)
    return fit_parts(key, exemplars, [len(exemplars.images)], options, callback)


def fit_parts(
    key: PRNGKeyArray,
    exemplars: Exemplars,
    counts: Sequence[int],
    options: Options | None,
    callback: Callback | None,
) -> tuple[Model, History]:
    """`fit`, for exemplars that come in runs of those lengths: one run, or one for each plane."""
    options = Options() if options is None else options
    check_kind("options", options, Options, "multiscale")
    exemplars.require()
    if options.remove_lighting:
        if statistics.find_values(exemplars, options.phases) is not None:
            message = (
                "remove_lighting turns a label image's phases into greys; drop it to keep them."
            )
            warnings.warn(message, stacklevel=3)
        flat = tuple(map(lighting.flatten, exemplars.images, exemplars.valid))
        exemplars = dataclasses.replace(exemplars, images=flat)
    rng = host_generator(key)
    # The descent amplifies rounding, so grey that was saved as RGB gives the sample of the grey
    # picture only if its octaves are learnt from the very same numbers.
    pixels = exemplars.pixels(tone.MOST_PIXELS)
    kept, sources = tone.distinct_channels(pixels)
    if len(kept) < len(sources):
        images = tuple(each[..., kept] for each in exemplars.images)
        exemplars, pixels = dataclasses.replace(exemplars, images=images), pixels[:, kept]
    planes = exemplars.split(counts)
    if (values := statistics.find_values(exemplars, options.phases)) is None:
        # Flat 8-bit pictures are mostly drawings, whose greys are meant as greys.
        if exemplars.dtype != "uint8" and (
            cause := statistics.mistaken_for_greys(exemplars, options.phases)
        ):
            warnings.warn(f"the exemplar is no grey picture: {cause}.", stacklevel=3)
        colours = tone.learn(rng, pixels)
    else:
        colours = tone.of_phases(*statistics.learn(planes, values))
    pyramids = [_pyramid(each, colours, options.octaves or MOST_OCTAVES) for each in planes]
    depth = min(map(len, pyramids))
    structure, octaves, errors = _long_range(rng, pyramids[0][:depth]), [], []
    for pyramid, index in itertools.product(pyramids, range(depth)):
        rows, corners, distinct = _draw_windows(rng, pyramid[index])
        if structure.basis.any() and pyramid is pyramids[0]:
            rows = rows[evenly(rng, corners, np.asarray(structure.basis) * 2**index)]
        is_coarsest = 0 < index == depth - 1
        used = distinct // (_WINDOWS_PER_COARSEST_TEXTON if is_coarsest else _WINDOWS_PER_TEXTON)
        octave, error = _learn_octave(rows, max(used, min(distinct, _FEWEST_TEXTONS)), options)
        octaves.append(octave)
        errors.append(error)
        if callback is not None:
            callback(Progress(len(octaves), depth * len(planes), f"octave {index + 1}"))
    xy, *others = (tuple(octaves[k : k + depth]) for k in range(0, len(octaves), depth))
    origin = exemplars.dtype, exemplars.images[0].shape[:2], exemplars.metadata
    model = Model(xy, tone.repeated(colours, sources), *origin, structure, tuple(others) or None)
    curves = np.reshape(errors, (len(planes), depth, 2, -1)).mean(axis=0)
    return jax.device_put(model), {"texton_error": curves[:, 0], "filter_error": curves[:, 1]}


def _long_range(rng: np.random.Generator, pyramid: list[list[Level]]) -> LongRange:
    structure = find(pyramid)
    if structure.lines.max() > _MOSTLY_LINES:
        return structure
    return dataclasses.replace(structure, ridges=ridges.learn(rng, pyramid))  # type: ignore[arg-type]


def halve_valid(image: np.ndarray, valid: np.ndarray) -> Level:
    """Halves a photograph from its valid pixels alone. A thin gap closes."""
    if valid.all():
        half = pyramids.halve(image, boundary="valid")
        return half, np.ones(half.shape[:2], bool)
    weights = valid[..., None].astype(np.float32)
    cover = pyramids.halve(weights, boundary="valid")
    half = pyramids.halve(image * weights, boundary="valid") / np.maximum(cover, 0.25)
    return half, cover[..., 0] > 0.6


def encoded(colours: Tone, image: np.ndarray) -> np.ndarray:
    """`tone.encode` on the host, with wild values cut off."""
    if (phases := colours.phases) is not None:
        return np.asarray(phases.codes)[statistics.label(image, np.asarray(phases.values))]
    low, high = (each.astype(np.float32) for each in tone.limits(np.asarray(colours.quantiles)))
    return (image.clip(low, high) - np.asarray(colours.mean)) @ np.asarray(colours.analysis)


def _pyramid(exemplars: Exemplars, colours: Tone, most: int) -> list[list[Level]]:
    images = (encoded(colours, image) for image in exemplars.images)
    levels = [*zip(images, exemplars.valid, strict=True)]
    levels = [level for level in levels if _places(level[1]).any()]
    if not levels:
        raise InputError(
            f"no {WINDOW}x{WINDOW} window of the exemplar is wholly valid; "
            "give a larger solid area to learn from."
        )
    pyramid = [levels]
    while len(pyramid) < most:
        # A side that shrinks below the window would wrap, which a photograph does not.
        kept = [x for x in levels if not any(WINDOW <= side < 2 * WINDOW for side in x[1].shape)]
        levels = [halve_valid(image, valid) for image, valid in kept]
        counts = [np.count_nonzero(_places(valid)) for _, valid in levels]
        # One octave holds no structure larger than a window, so the second has a lower limit.
        needed = _FEWEST_WINDOWS if len(pyramid) > 1 else 0
        if max(counts, default=0) < _FEWEST_WINDOWS // 4 or sum(counts) < needed:
            break
        pyramid.append(levels)
    return pyramid


def _extend(array: np.ndarray) -> np.ndarray:
    """Repeats an exemplar along any side that is shorter than a window."""
    extra = [(0, WINDOW - 1 if side < WINDOW else 0) for side in array.shape[:2]]
    return np.pad(array, [*extra, (0, 0)][: array.ndim], "wrap") if np.any(extra) else array


def _places(valid: np.ndarray) -> np.ndarray:
    return whole_windows(_extend(valid), (WINDOW, WINDOW))


def _draw_windows(
    rng: np.random.Generator, levels: list[Level]
) -> tuple[np.ndarray, np.ndarray, int]:
    """Flattened windows in random order, their corners, and how many different ones exist."""
    places = [_places(valid) for _, valid in levels]
    # Fewer windows cover a pixel near the edge, so those windows count twice.
    margin = WINDOW // 2 - 1
    mirrored = [np.pad(each, margin, "symmetric") for each in places]
    ends = np.cumsum([0, *map(np.count_nonzero, mirrored)])
    chosen = rng.choice(ends[-1], min(ends[-1], _MOST_WINDOWS), replace=False)
    rows = np.empty((len(chosen), WINDOW**2 * levels[0][0].shape[2]), np.float32)
    corners = np.empty((len(chosen), 2), int)
    for index, (image, _) in enumerate(levels):
        mine = (ends[index] <= chosen) & (chosen < ends[index + 1])
        flat = np.flatnonzero(mirrored[index])[chosen[mine] - ends[index]]
        tops, lefts = (np.pad(np.arange(n), margin, "symmetric") for n in places[index].shape)
        y, x = np.divmod(flat, len(lefts))
        shape = (WINDOW, WINDOW, image.shape[2])
        windows = np.lib.stride_tricks.sliding_window_view(_extend(image), shape)
        rows[mine] = windows[tops[y], lefts[x]].reshape(-1, rows.shape[1])
        corners[mine] = np.transpose([tops[y], lefts[x]])
    return rows, corners, sum(map(np.count_nonzero, places))


def _learn_octave(rows: np.ndarray, used: int, options: Options) -> tuple[Octave, np.ndarray]:
    """The statistics of the windows in `rows`, and the errors of the two k-means at each iteration.

    The statistics are the mean, the covariance, the textons with their histogram, and the filters
    with the quantiles of their responses.
    """
    mean = rows.mean(axis=0, dtype=np.float64).astype(np.float32)
    rows = rows - mean
    variances, basis = np.linalg.eigh((rows.T @ rows).astype(np.float64) / len(rows))
    variances = np.maximum(variances[::-1], 0).astype(np.float32)
    basis = np.ascontiguousarray(basis[:, ::-1], np.float32)
    used = min(used, options.textons)
    *textons, texton_error = _learn_textons(rows, basis, options.textons, used)
    whitening = basis / whitening_scales(variances)
    *filters, filter_error = _learn_filters(rows, whitening, options.filters)
    octave = Octave(mean, basis, variances, *textons, *filters)  # type: ignore[arg-type]
    return jax.tree.map(np.float32, octave), np.stack([texton_error, filter_error])


def _learn_textons(
    rows: np.ndarray, basis: np.ndarray, count: int, used: int
) -> tuple[np.ndarray, ...]:
    """The centres of k-means, their probabilities, their spreads, and the relative errors."""
    projected = rows @ label_basis(basis)
    searched = projected[:, :SEARCH_DIRECTIONS]
    _, labels, errors = k_means(searched, count, used=used, capacity=_MOST_WINDOWS)
    sizes, textons = np.bincount(labels, minlength=count), cluster_means(rows, labels, count)
    squares = np.square(projected - (textons @ label_basis(basis))[labels]).sum(axis=1)
    # A texton with one window has no spread of its own, so each borrows a little of the mean.
    spreads = (np.bincount(labels, squares, count) + 0.3 * squares.mean()) / (sizes + 0.3)
    power = np.square(searched).sum(axis=1).mean() + 1e-12
    return textons, sizes / len(rows), np.maximum(spreads, 1e-4), errors / power


def _learn_filters(rows: np.ndarray, whitening: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Spherical k-means of whitened windows finds the directions with the heaviest tails."""
    white = rows[:_FILTER_WINDOWS] @ whitening
    atoms, _, errors = k_means(white, count, used=count, capacity=_FILTER_WINDOWS, spherical=True)
    # The first filters read one pixel, so the colours are matched along with the structure.
    components = rows.shape[1] // WINDOW**2
    centre = (WINDOW + 1) * (WINDOW // 2) * components
    pixels = whitening[centre : centre + components] / np.square(whitening).sum(axis=0)
    atoms = np.concatenate([pixels, atoms])[:count]
    filters = atoms / (np.linalg.norm(atoms, axis=1, keepdims=True) + 1e-9) @ whitening.T
    power = np.square(white).sum(axis=1).mean() + 1e-12
    return filters, quantiles_of(filters @ rows.T), errors / power
