"""Features that are made to suit an exemplar: learnt filters, and given banks."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax._base import (
    InputError,
    check_choice,
    check_integer,
    check_key,
    compiled,
    host_generator,
    refuse_tracing,
)
from frame_jax._signal.clustering import FILTER_WINDOWS, learn_filters, whitening
from frame_jax._signal.exemplars import OneOrMany, prepare
from frame_jax._signal.windows import draw_windows
from frame_jax.continuous import observing, pooling
from frame_jax.continuous.features import Bank, Filters, components
from frame_jax.continuous.spectrum import Spectrum, estimate
from frame_jax.filters.kernels import Filter, as_bank, on_canvas
from frame_jax.maxent.features import Feature

FILTERS = (96, 96, 64, 32)
_WINDOW = 8
_FEWEST_WINDOWS, _WINDOWS_PER_FILTER, _RIDGE = 200, 8, 0.02
_MOST_COMPONENTS, _MOST_OCTAVES = 6, 8
_DEGREE, _COLOUR_DEGREE = 4, 8


def learnt_features(
    key: PRNGKeyArray,
    image: OneOrMany,
    *,
    filters: Sequence[int] = FILTERS,
    valid: OneOrMany | None = None,
) -> list[Feature]:
    """The default features: the pixels' colours, and 8x8 filters that are learnt at each octave.

    The filters are the directions along which whitened windows have the heaviest tails, as found by
    spherical k-means (Coates and Ng, 2012).

    Args:
        key: Chooses the windows to learn from.
        image: One exemplar, or a list of exemplars of one texture.
        filters: The largest number of filters at each octave, finest first. A small exemplar gets
            fewer filters and fewer octaves. With an empty list, only the colours are left.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.

    Returns:
        The features, to pass to `fit`.
    """
    refuse_tracing(key, image, valid)
    check_key(key)
    if np.ndim(filters) != 1 or len(filters) > _MOST_OCTAVES:
        raise InputError(f"filters is {filters!r}; give a count for each of up to 8 octaves.")
    for count in filters:
        check_integer("a count of filters", count, 1, 512)
    return learn(key, *estimate(prepare(image, valid)), filters)


def bank_features(
    image: OneOrMany,
    bank: Iterable[Filter | ArrayLike],
    *,
    octaves: int = 1,
    rectify: bool = False,
    pool: int = 1,
    valid: OneOrMany | None = None,
) -> list[Feature]:
    """A feature for each octave from given filters, such as `fj.filters.paper_bank()`.

    The filters are applied to the first principal component of the colours. Their responses are
    scaled to have a standard deviation of 1 on the exemplar.

    Args:
        image: One exemplar, or a list of exemplars of one texture.
        bank: The `filters.Filter`s or kernels. A spectrum analyser is always rectified.
        octaves: The number of pyramid levels at which the filters are applied.
        rectify: Whether to take a smooth modulus of each response.
        pool: The side of the squares over which the responses are then averaged.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.

    Returns:
        The features, finest octave first, to pass to `fit`.
    """
    check_integer("octaves", octaves, 1, _MOST_OCTAVES)
    check_integer("pool", pool, 1, 64)
    check_choice("rectify", rectify, (False, True))
    filters, (spectrum, images) = as_bank(bank), estimate(prepare(image, valid))
    kernels, count = jnp.asarray(on_canvas([each.kernel for each in filters])), len(filters)
    rectified = tuple(rectify or each.is_analyser for each in filters)
    plain = jnp.ones(count, jnp.float32), jnp.zeros(count, jnp.float32)
    colours = spectrum.mean, spectrum.analysis[:, :1]
    features: list[Feature] = []
    for octave in range(octaves):
        linear = Bank(kernels, *plain, *colours, (False,) * count, octave, 1, _DEGREE)
        scaled = kernels / _moments(linear, images)[1][:, None, None, None]
        feature = dataclasses.replace(linear, kernels=scaled, rectified=rectified, pool=pool)
        means, deviations = _moments(feature, images)
        gains, biases = 1 / deviations, -means / deviations
        features.append(dataclasses.replace(feature, gains=gains, biases=biases))
    return features


def learn(
    key: PRNGKeyArray, spectrum: Spectrum, images: list[np.ndarray], counts: Sequence[int]
) -> list[Feature]:
    """`learnt_features`, from the results of `spectrum.estimate`."""
    rng, used = host_generator(key), min(max(spectrum.rank, 1), _MOST_COMPONENTS)
    # Weak components count for less than the first, but for more than their variance.
    deviations = np.linalg.norm(np.asarray(spectrum.synthesis, float), axis=1)[:used]
    balance = ((deviations / deviations[0]) ** 0.7).astype(np.float32)
    colours = spectrum.mean, jnp.asarray(np.asarray(spectrum.analysis)[:, :used] * balance)

    def feature(rows: np.ndarray, directions: np.ndarray, *settings: int) -> Filters:
        responses = rows.reshape(len(rows), -1) @ directions
        scales = 1 / np.maximum(responses.std(axis=0), 1e-3 * np.linalg.norm(directions, axis=0))
        kernels = (directions * scales).T.reshape(-1, *rows.shape[1:])
        biases = -responses.mean(axis=0) * scales
        bounds = np.abs(responses * scales + biases).max(axis=0)
        arrays = (jnp.asarray(x, jnp.float32) for x in (kernels, biases, bounds))
        return Filters(*arrays, *colours, *settings)  # type: ignore[arg-type, call-arg]

    pixels = _draw_windows(rng, [(x - np.asarray(colours[0])) @ colours[1] for x in images], (1, 1))
    # The diagonals of each component with the first tie hue to brightness.
    axes = np.diag(1 / balance)
    directions = np.hstack([axes, axes[:, :1] + axes[:, 1:], axes[:, :1] - axes[:, 1:]])
    features = [feature(pixels, directions, 0, 1, _COLOUR_DEGREE)]
    sides = np.max([each.shape[:2] for each in images], axis=0)
    size = tuple(int(_WINDOW if side >= 2 * _WINDOW else max(side // 2, 1)) for side in sides)
    for octave, count in enumerate(counts):
        rows = _draw_windows(rng, [_level(x, *colours, octave) for x in images], size)
        if len(rows) < (_FEWEST_WINDOWS if octave else _WINDOWS_PER_FILTER):
            break
        count = min(count, len(rows) // _WINDOWS_PER_FILTER, 2 * rows[0].size)
        stride = 2 if octave < 2 and size == (_WINDOW, _WINDOW) else 1
        centred = (rows - rows.mean(axis=0)).reshape(len(rows), -1)
        kernels, _ = learn_filters(centred, whitening(centred, _RIDGE), count, rounds=3)
        features.append(feature(rows, kernels.T, octave, stride, _DEGREE))
    return [*features]


@compiled("octave")
def _level(image: Array, mean: Array, analysis: Array, octave: int) -> Array:
    return components(pooling.cut(image), mean, analysis, octave)


def _draw_windows(rng: np.random.Generator, levels: list[Any], size: tuple) -> np.ndarray:
    """Windows that hold no NaN, in random order, as `(count, rows, columns, components)`."""
    pictures = [(np.asarray(x), ~np.isnan(x).any(axis=2)) for x in levels]
    return draw_windows(rng, pictures, size, FILTER_WINDOWS)[0]


def _moments(feature: Bank, images: list[np.ndarray]) -> tuple[Array, Array]:
    """The mean and the deviation of each filter's responses."""
    found = [observing.known_responses(feature, x) for x in images]
    rows = np.concatenate([np.reshape(each, (-1, each.shape[2])) for each in found])
    if not len(rows := rows[~np.isnan(rows).any(axis=1)]):
        raise InputError(
            f"the bank does not fit in the exemplar at octave {feature.octave + 1}; "
            "use smaller filters or fewer octaves."
        )
    return jnp.asarray(rows.mean(axis=0)), jnp.asarray(np.maximum(rows.std(axis=0), 1e-6))
