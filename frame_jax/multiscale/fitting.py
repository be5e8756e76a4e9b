"""Fits a model: a pyramid of the exemplars, then textons and filters from each level's windows.

Windows are drawn on the host, a bounded number from any exemplar. What is compiled therefore
never depends on the exemplar's size.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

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
    warn,
)
from frame_jax._signal.exemplars import Exemplars, OneOrMany, prepare
from frame_jax._signal.images import Boundary
from frame_jax._signal.windows import draw_windows, whole_windows
from frame_jax.filters import lighting
from frame_jax.multiscale.model import MOST_OCTAVES, MOST_WINDOWS, WINDOW, LongRange, Model, Octave
from frame_jax.multiscale.options import Options
from frame_jax.multiscale.statistics import covariance, filters, observing, ridges, textons
from frame_jax.multiscale.statistics.lattices import Level, evenly, find
from frame_jax.multiscale.statistics.protocol import Statistic
from frame_jax.multiscale.values import learning as values

# An octave with fewer windows than this would memorise the exemplar's layout.
_FEWEST_WINDOWS = 280
# Textons that stand for few windows chain together into pieces of the exemplar. That gives detail
# its shape, but at the coarsest octave it would bring back the whole picture.
_WINDOWS_PER_TEXTON, _WINDOWS_PER_COARSEST_TEXTON = 4, 20
_FEWEST_TEXTONS = 16
# Where whole rows or columns hold this much of the power, ridges would only disturb them.
_MOSTLY_LINES, _ONLY_LINES = 0.5, 0.8


def fit(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    options: Options | None = None,
    valid: OneOrMany | None = None,
    statistics: Sequence[Statistic] = (),
    callback: Callback | None = None,
) -> tuple[Model, History]:
    """Learns the statistics of a texture.

    Args:
        key: Chooses the windows to learn from.
        image: One exemplar, or a list of exemplars of one texture. They may differ in size.
        options: The settings of the fit. None stands for `Options()`.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
        statistics: Further statistics to match, each a `Statistic` such as `Means(function)`.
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
    return fit_parts(key, exemplars, [len(exemplars.images)], options, statistics, callback)


def fit_parts(
    key: PRNGKeyArray,
    exemplars: Exemplars,
    counts: Sequence[int],
    options: Options | None,
    statistics: Sequence[Statistic],
    callback: Callback | None,
) -> tuple[Model, History]:
    """`fit`, for exemplars that come in runs of those lengths: one run, or one for each plane."""
    options = Options() if options is None else options
    check_kind("options", options, Options, "multiscale")
    observing.check(statistics)
    exemplars.require()
    if options.remove_lighting:
        if values.phase_values(exemplars, options) is not None:
            message = (
                "remove_lighting turns a label image's phases into greys; drop it to keep them."
            )
            warn(message)
        elif values.has_categories(exemplars, options):
            raise InputError(
                "light does not fall on a channel of categories; drop remove_lighting."
            )
        flat = tuple(map(lighting.flatten, exemplars.images, exemplars.valid))
        exemplars = dataclasses.replace(exemplars, images=flat)
    rng, boundary = host_generator(key), options.boundary
    planes = exemplars.split(counts)
    colours, field, encode = values.learn(rng, exemplars, planes, options)
    pyramids = [_pyramid(each, encode, options) for each in planes]
    depth = min(map(len, pyramids))
    structure, octaves, errors = _long_range(rng, pyramids[0][:depth]), list[Octave](), []
    for pyramid, index in itertools.product(pyramids, range(depth)):
        pictures = [(_extend(x, boundary), _extend(y, boundary)) for x, y in pyramid[index]]
        windows, corners = draw_windows(rng, pictures, (WINDOW, WINDOW), MOST_WINDOWS)
        if structure.basis.any() and pyramid is pyramids[0]:
            windows = windows[evenly(rng, corners, np.asarray(structure.basis) * 2**index)]
        distinct = sum(int(_places(valid, boundary).sum()) for _, valid in pyramid[index])
        is_coarsest = 0 < index == depth - 1
        used = distinct // (_WINDOWS_PER_COARSEST_TEXTON if is_coarsest else _WINDOWS_PER_TEXTON)
        octave, error = _learn_octave(windows, max(used, min(distinct, _FEWEST_TEXTONS)), options)
        own = observing.observed(statistics, windows, index, octaves[0] if octaves else None)
        octaves.append(dataclasses.replace(octave, statistics=own))
        errors.append(error)
        if callback is not None:
            callback(Progress(len(octaves), depth * len(planes), f"octave {index + 1}"))
    xy, *others = (tuple(octaves[k : k + depth]) for k in range(0, len(octaves), depth))
    origin = exemplars.dtype, exemplars.images[0].shape[:2], exemplars.metadata
    # A lattice or long lines have a sharper spectrum than the bins in which a field's is kept.
    is_ordered = structure.basis.any() or structure.lines.max() > _ONLY_LINES
    field = None if is_ordered or structure.ridges is not None else field
    model = Model(xy, colours, *origin, structure, tuple(others) or None, field)
    curves = np.reshape(errors, (len(planes), depth, 2, -1)).mean(axis=0)
    return jax.device_put(model), {"texton_error": curves[:, 0], "filter_error": curves[:, 1]}


def _long_range(rng: np.random.Generator, pyramid: list[list[Level]]) -> LongRange:
    structure = find(pyramid)
    if structure.lines.max() > _MOSTLY_LINES:
        return structure
    return dataclasses.replace(structure, ridges=ridges.observe(rng, pyramid))  # type: ignore[arg-type]


def _pyramid(exemplars: Exemplars, encode: Callable, options: Options) -> list[list[Level]]:
    boundary = options.boundary
    levels = [(encode(x), valid) for x, valid in exemplars.masked if _places(valid, boundary).any()]
    if not levels:
        raise InputError(
            f"no {WINDOW}x{WINDOW} window of the exemplar is wholly valid; "
            "give a larger solid area to learn from."
        )
    pyramid = [levels]
    while len(pyramid) < (options.octaves or MOST_OCTAVES):
        # A side that shrinks below the window would wrap, which a photograph does not.
        kept = [x for x in levels if not any(WINDOW <= side < 2 * WINDOW for side in x[1].shape)]
        levels = [pyramids.halve_valid(image, valid, boundary) for image, valid in kept]
        counts = [np.count_nonzero(_places(valid, boundary)) for _, valid in levels]
        # One octave holds no structure larger than a window, so the second has a lower limit.
        needed = _FEWEST_WINDOWS if len(pyramid) > 1 else 0
        if max(counts, default=0) < _FEWEST_WINDOWS // 4 or sum(counts) < needed:
            break
        pyramid.append(levels)
    return pyramid


def _extend(array: np.ndarray, boundary: Boundary) -> np.ndarray:
    """Repeats a periodic exemplar, and any other along a side that is shorter than a window."""
    extra = [(0, (WINDOW - 1) * (n < WINDOW or boundary == "wrap")) for n in array.shape[:2]]
    return np.pad(array, [*extra, (0, 0)][: array.ndim], "wrap") if np.any(extra) else array


def _places(valid: np.ndarray, boundary: Boundary) -> np.ndarray:
    return whole_windows(_extend(valid, boundary), (WINDOW, WINDOW))


def _learn_octave(windows: np.ndarray, used: int, options: Options) -> tuple[Octave, np.ndarray]:
    """The built-in statistics of some windows, and the errors of the two k-means."""
    rows = windows.reshape(len(windows), -1)
    mean = rows.mean(axis=0, dtype=np.float64).astype(np.float32)
    basis, variances = covariance.observe(rows := rows - mean)
    used = min(used, options.textons)
    *of_textons, texton_error = textons.observe(rows, basis, options.textons, used)
    *of_filters, filter_error = filters.observe(rows, basis, variances, options.filters)
    octave = Octave(mean, basis, variances, *of_textons, *of_filters)  # type: ignore[arg-type]
    return jax.tree.map(np.float32, octave), np.stack([texton_error, filter_error])
