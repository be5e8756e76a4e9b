"""Learns a volume's model from its slices. `fj.sample` with three sides then draws the volume."""

import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import Callback, History, InputError, check_key, refuse_tracing, warn
from frame_jax._signal.exemplars import Exemplars, OneOrMany, as_list, prepare
from frame_jax.multiscale.fitting import fit_parts
from frame_jax.multiscale.model import PLANES, Model
from frame_jax.multiscale.options import Options
from frame_jax.multiscale.statistics.protocol import Statistic
from frame_jax.multiscale.values.learning import encoded

_NAMES = "xy", "xz", "yz"
# Slices differ if their means lie this many deviations, and this many standard errors, apart.
_MEAN_GAP, _ERRORS = 0.25, 4.0
# Or if their mean squared steps along one axis have this ratio.
_STEP_RATIO = 1.6


def fit_planes(
    key: PRNGKeyArray,
    xy: OneOrMany,
    xz: OneOrMany | None = None,
    yz: OneOrMany | None = None,
    *,
    options: Options | None = None,
    statistics: Sequence[Statistic] = (),
    callback: Callback | None = None,
) -> tuple[Model, History]:
    """Learns the statistics of each plane of a volume. It warns of slices that do not agree.

    Args:
        key: Chooses the windows to learn from.
        xy: One or more slices whose rows lie along x, one below another in y. Given alone, they
            serve all three planes. A picture that is sampled from the model is of this plane.
        xz: Slices whose rows lie along x, one below another in z.
        yz: Slices whose rows lie along y, one below another in z.
        options: The settings of the fit. None stands for `Options()`.
        statistics: Further statistics to match, each a `Statistic` such as `Means(function)`.
        callback: A function that is called with a `Progress` after each octave.

    Returns:
        The model, and a history as from `fit`, with the mean of the planes.

    Raises:
        InputError: If only one of `xz` and `yz` is given, or a list of slices is empty.
    """
    refuse_tracing(key, xy, xz, yz)
    check_key(key)
    if (xz is None) != (yz is None):
        raise InputError("only one of xz and yz was given; give both, which may be the same.")
    groups = [as_list(each) for each in (xy, xz, yz) if each is not None]
    if not all(groups):
        raise InputError("a plane's list of slices is empty; give at least one image.")
    exemplars, counts = prepare([x for group in groups for x in group]), [*map(len, groups)]
    model, history = fit_parts(key, exemplars, counts, options, statistics, callback)
    if cause := _disagreement(model, exemplars.split(counts)):
        warn(f"{cause}, so no volume has these slices; expect a compromise.")
    return model, history


def _disagreement(model: Model, planes: Sequence[Exemplars]) -> str | None:
    """Why the slices cannot be of one volume: their means, or their grain along a shared axis."""
    images = [
        [np.where(keep[..., None], encoded(model.tone, x), np.nan) for x, keep in e.masked]
        for e in planes
    ]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        means, errors = np.stack([_mean_and_error(x) for plane in images for x in plane], axis=1)
        steps = [[_mean_squared_step(plane, axis) for axis in (0, 1)] for plane in images]
    # One small slice may be even by chance, so the largest error stands for all.
    gaps, chance = np.ptp(means, axis=0), np.sqrt(2) * errors.max(axis=0)
    if ((gaps > _MEAN_GAP) & (gaps > _ERRORS * chance)).any():
        return f"the slices differ much in {'tone' if model.phases is None else 'phase fractions'}"
    for axis, name in enumerate("zyx"):
        sharing = [k for k, plane in enumerate(PLANES) if axis in plane[1:]]
        found = [steps[k % len(steps)][PLANES[k].index(axis) - 1] for k in sharing]
        if max(found) > _STEP_RATIO * min(found):
            if len(planes) == 1:
                return "the slices have a direction, and serve all three planes"
            return f"the planes {' and '.join(_NAMES[k] for k in sharing)} differ along {name}"
    return None


def _mean_and_error(image: np.ndarray) -> np.ndarray:
    """The mean of each component, and its standard error by the means of 16 blocks."""
    rows = np.array_split(image, 4)
    blocks = [np.nanmean(x, axis=(0, 1)) for row in rows for x in np.array_split(row, 4, axis=1)]
    return np.stack([np.nanmean(image, axis=(0, 1)), np.nanstd(blocks, axis=0) / 4])


def _mean_squared_step(images: Sequence[np.ndarray], axis: int) -> float:
    squares = [np.square(np.diff(each, axis=axis)).ravel() for each in images]
    return float(np.nanmean(np.concatenate(squares)))
