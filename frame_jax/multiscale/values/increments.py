"""What scientists check in a measured field: its power spectrum, and its increments' moments.

The descent matches 8x8 windows in tamed coordinates, and down to about a hundredth of the
deviation. That leaves ripples on a smooth field, and rounds off the rare sharp features that make
its increments' tails. A picture of fine values therefore gets a last stage, which mends both.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float

from frame_jax._base import compiled, dot, pytree
from frame_jax._signal.images import Boundary, Image, Pixels, namespace
from frame_jax.multiscale.data.search import lowered
from frame_jax.multiscale.values import kinds

LAGS = 1, 2, 4, 8, 16
# The spectrum is kept in rings of half an octave. The finest rings are cut into sectors.
_RINGS, _CUT_RINGS, _SECTORS = 28, 7, 8
_BINS = _RINGS * _SECTORS
_ROUNDS, _STEPS = 8, 5
# The part of each round's errors by which the next ones aim beyond the target, and its limit.
_SUM_GAIN, _MOST_BEYOND = 0.5, 0.5
# The weight of an error in a correlation, beside one in a logarithm.
_CORRELATION = 8.0
# The power of the descent's ripples, where the first component's variance is 1.
_RIPPLES = 6e-4
# Added to each power. The error in the logarithm of a fainter one would drown all the others.
_FAINT = 1e-5
# The deviation, in pixels, of the blur by which an exemplar fades toward its edges and its gaps.
_FADE = 1.5
# Opposite edges join if the squared step between them is at most this many times the mean one.
_SEAM = 2.0


@pytree
class Increments:
    """The spectrum and the structure functions of a field. A 0 stands for one that is not known.

    Attributes:
        spectrum: The mean power of the coordinates in each ring and sector of frequencies.
        rings: That of the values in each ring. Values are in units of their deviation.
        moments: The mean powers 2 and 4 of the values' increments, down and across, at each lag.
        slopes: The mean products of 1 and the magnitudes of each channel's gradient.
        units: The deviation of each channel's values.
    """

    spectrum: Float[Array, "224 coordinates"]
    rings: Float[Array, "28 coordinates"]
    moments: Float[Array, "2 2 5 coordinates"]
    slopes: Float[Array, "factors factors"]
    units: Float[Array, " coordinates"]


def observe(
    own: kinds.Kinds, images: Sequence[np.ndarray], masks: Sequence[np.ndarray], boundary: Boundary
) -> Increments:
    """Those of exemplars in their coordinates, where they are valid."""
    values = [kinds.values(own, x.astype(float)) for x in images]
    units = np.concatenate([x[valid] for x, valid in zip(values, masks, strict=True)]).std(axis=0)
    sums = []
    for image, value, valid in zip(images, values, masks, strict=True):
        # A margin that is not valid parts opposite edges, if their step would leak power.
        inside = valid & ((boundary == "wrap") | _is_inner(image))
        fade = scipy.ndimage.minimum_filter(1.0 * inside, 7, mode="wrap")
        fade = scipy.ndimage.gaussian_filter(fade, _FADE, mode="wrap")[..., None]
        bins, weight = _bins(np, valid.shape), np.square(fade).mean()
        spectrum, rings = (_power(x, fade) for x in (image.astype(float), value / units))
        spectra = _binned(bins, spectrum, _BINS), _binned(bins // _SECTORS, rings, _RINGS)
        pairs = _pairs(valid, boundary)
        sums.append([*((x, weight * n) for x, n in spectra), *_structure(value / units, pairs)])
    totals = jax.tree.map(lambda *each: sum(each), *sums)
    means = [total / np.maximum(count, 1e-9) * (count > 1e-9) for total, count in totals]
    return jax.tree.map(np.float32, Increments(*[*means, units]))


def polished(
    target: Increments, own: kinds.Kinds, image: Image, equalised: Callable[[Image], Image]
) -> Image:
    """A periodic picture in coordinates, with the target's statistics and with its histogram.

    As in iterated amplitude-adjusted surrogates (Schreiber and Schmitz, 1996), each round scales
    the Fourier coefficients and ends with the histogram. Between the two, a few steps lower the sum
    of the squared errors of the values' statistics. The histogram undoes a part of that, so each
    round aims beyond the target by the errors that the earlier rounds left.
    """
    bins, scales = _bins(jnp, image.shape[:2]), image.std(axis=(0, 1), keepdims=True) + 1e-30
    is_held = _is_held(image.shape[:2], target.rings)
    wanted = _summary(target.rings * is_held, target.moments, target.slopes)

    def errors(image: Image) -> Array:
        values = kinds.values(own, image) / target.units[None, None]
        rings = _binned(bins // _SECTORS, _power(values), _RINGS)
        sums = rings, *_structure(values, lambda *_: 1.0)
        found = _summary(*(total / jnp.maximum(count, 1) for total, count in sums))
        return (found[0] - wanted[0]) * found[1] * wanted[1]

    def improve(_: int, state: tuple[Image, Array]) -> tuple[Image, Array]:
        image, beyond = state
        # A gradient hardly moves the slow waves, so their spectrum itself aims beyond.
        aims = beyond[: target.rings.size].reshape(_RINGS, -1).at[:_CUT_RINGS].set(0)
        spectrum = target.spectrum * jnp.exp(-aims).repeat(_SECTORS, 0)
        start = _filtered(dataclasses.replace(target, spectrum=spectrum), image)
        change = lowered(
            lambda x: jnp.square(errors(start + scales * x) + beyond).sum(), 0 * start, _STEPS
        )
        image = equalised(start + scales * change)
        return image, (beyond + _SUM_GAIN * errors(image)).clip(-_MOST_BEYOND, _MOST_BEYOND)

    return lax.fori_loop(0, _ROUNDS, improve, (equalised(image), 0 * wanted[0]))[0]


def _filtered(target: Increments, image: Image) -> Image:
    """A periodic picture with the target's spectrum. The slowest waves keep up its variance."""
    bins, scales = _bins(jnp, image.shape[:2]), image.std(axis=(0, 1), keepdims=True) + 1e-30
    mean = image.mean(axis=(0, 1), keepdims=True)
    sums, counts = _binned(bins, _power(plain := (image - mean) / scales), _BINS)
    is_held = _is_held(image.shape[:2], target.rings).repeat(_SECTORS, 0) & (target.spectrum > 0)
    wanted = target.spectrum / jnp.square(scales[0]) * counts
    excess = (is_held * (sums - wanted)).sum(axis=0, keepdims=True)
    rest = 1 + excess / ((~is_held * sums).sum(axis=0, keepdims=True) + 1e-30)
    gains = jnp.where(is_held, (wanted / (sums + 1e-30)).clip(max=4), rest.clip(0.25, 4))
    waves = jnp.fft.rfft2(plain, axes=(0, 1)) * jnp.sqrt(gains)[bins]
    return mean + scales * jnp.fft.irfft2(waves, image.shape[:2], axes=(0, 1))


@compiled("is_isotropic")
def smoothed(target: Increments, analysis: Array, components: Array, is_isotropic: bool) -> Array:
    """A torus that is damped where the target has less power than the descent's ripples.

    It serves where the sample's own spectrum cannot be measured, or need not be the target's. The
    target is that of a volume's plane xy or, if it `is_isotropic`, of all three.
    """
    powers = dot(target.spectrum, jnp.square(analysis).mean(axis=1))
    gains = jnp.where(powers > 0, jnp.sqrt((powers / _RIPPLES).clip(max=1)), 1)
    sides, axes = components.shape[:-1], range(components.ndim - 1)
    waves = np.ix_(*map(np.fft.fftfreq, sides[:-1]), np.fft.rfftfreq(sides[-1]))
    planes = [*itertools.combinations(waves, 2)][0 if is_isotropic else -1 :]
    least = functools.reduce(jnp.minimum, (gains[_bins_of(jnp, *each)] for each in planes))
    return jnp.fft.irfftn(jnp.fft.rfftn(components, axes=axes) * least[..., None], sides, axes)


def _summary(rings: Array, moments: Array, slopes: Array) -> tuple[Array, Array]:
    """The logarithms of the powers and kurtoses, and the correlations; and which are known."""
    rings += _FAINT * (rings > 0)
    sizes = jnp.concatenate([rings, moments[0], moments[1] / (moments[0] ** 2 + 1e-18)], axis=None)
    covariances = slopes[1:, 1:] - jnp.outer(slopes[0, 1:], slopes[0, 1:])
    deviations = jnp.sqrt(jnp.abs(jnp.diag(covariances)) + 1e-12)
    correlations = (covariances / jnp.outer(deviations, deviations)).ravel()
    logs = jnp.log(jnp.where(sizes > 0, sizes, 1))
    return jnp.append(logs, _CORRELATION * correlations), jnp.append(sizes, correlations) != 0


def _is_held(shape: Sequence[int], rings: Array) -> Array:
    """Whether each ring has at least two cycles, both in a sample and in the exemplar."""
    is_known = (rings > 0)[::-1].cumsum(axis=0)[::-1] > 1
    return is_known & (2.0 ** (-np.arange(_RINGS) / 2 - 1) * max(shape) >= 2)[:, None]


def _is_inner(image: np.ndarray) -> np.ndarray:
    """False in the first row and the first column, unless they go on from the last ones."""
    lines = []
    for axis in (0, 1):
        steps = np.square(image - np.roll(image, 1, axis), dtype=float).mean(axis=1 - axis)
        joins = (steps[0] <= _SEAM * steps.mean(axis=0)).all()
        lines.append((np.arange(len(steps)) > 0) | joins)
    return np.outer(*lines)


def _bins(xp: Any, shape: Sequence[int]) -> Any:
    """The bin of each frequency of a real transform."""
    return _bins_of(xp, np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])[None])


def _bins_of(xp: Any, down: np.ndarray, across: np.ndarray) -> Any:
    """The ring and the sector of frequencies, as one number. Ring 0 is the finest."""
    down, across = down.astype(np.float32), across.astype(np.float32)
    if xp is jnp:
        # The compiler would take long to work out every bin as a constant.
        down, across = lax.optimization_barrier((down, across))
    rings = xp.ceil(-xp.log2(down**2 + across**2 + 1e-30) - 2.001).clip(0, _RINGS - 1)
    sectors = xp.round(xp.arctan2(down, across) * (_SECTORS / np.pi)) % _SECTORS
    return (rings * _SECTORS + sectors * (rings < _CUT_RINGS)).astype("int32")


def _power(image: Pixels, fade: np.ndarray | None = None) -> tuple[Pixels, np.ndarray]:
    """The power at each frequency of a real transform, and how many frequencies that stands for.

    Under a `fade` it is found from the gradient, whose flatter spectrum leaks far less.
    """
    xp, (height, width) = namespace(image), image.shape[:2]
    down, across = np.fft.fftfreq(height)[:, None, None], np.fft.rfftfreq(width)[None, :, None]
    copies = np.asarray(1 + (across % 0.5 > 0), np.float32)
    if fade is None:
        planes, gain = [image - image.mean(axis=(0, 1), keepdims=True)], np.ones((1, 1, 1), "f")
    else:
        planes = [fade * (np.roll(image, -1, axis) - image) for axis in (0, 1)]
        gain = 4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2)
        copies, gain = copies * (gain > 0), gain + (gain == 0)
    waves = [xp.fft.rfft2(x, axes=(0, 1)) for x in planes]
    return sum(x.real**2 + x.imag**2 for x in waves) / (gain * (height * width)), copies


def _binned(bins: Any, power: tuple, count: int) -> tuple:
    """The sum of a `_power` in each bin, and the number of its frequencies."""
    values, copies = power
    copies = namespace(values).broadcast_to(copies, values.shape)
    if isinstance(values, np.ndarray):
        both = np.zeros((count, 2 * values.shape[2]))
        np.add.at(both, bins, np.dstack([values * copies, copies]))
        return tuple(np.split(both, 2, axis=1))
    zeros = jnp.zeros((count, values.shape[2]), jnp.float32)
    return zeros.at[bins].add(values * copies), zeros.at[bins].add(copies)


def _pairs(valid: np.ndarray, boundary: Boundary) -> Callable[[int, int], np.ndarray]:
    def are_valid(axis: int, lag: int) -> np.ndarray:
        is_inside = (np.indices(valid.shape, sparse=True)[axis] >= lag) | (boundary == "wrap")
        return (valid & np.roll(valid, lag, axis) & is_inside)[..., None]

    return are_valid


def _structure(values: Pixels, pairs: Callable) -> tuple[tuple, tuple]:
    """The sums and the counts of `Increments.moments`, and of `Increments.slopes`."""
    xp, sums, counts, squares, inside = namespace(values), [], [], 1e-12, 1.0
    for axis in (0, 1):
        for lag in LAGS:
            kept = xp.broadcast_to(pairs(axis, lag) * (2 * lag < values.shape[axis]), values.shape)
            square = kept * (values - xp.roll(values, lag, axis)) ** 2
            sums.append(xp.stack([square.sum(axis=(0, 1)), (square**2).sum(axis=(0, 1))]))
            counts.append(kept[..., 0].sum())
            if lag == 1 and values.shape[axis] > 2:
                squares, inside = squares + square, inside * kept[..., :1]
    ones = xp.ones_like(values[..., :1])
    rows = inside * xp.concatenate([ones, xp.sqrt(squares * xp.ones_like(values))], 2)
    rows = rows.reshape(-1, rows.shape[2])
    moments = xp.stack(sums, axis=1).reshape(2, 2, len(LAGS), -1)
    slopes = rows.T @ rows if xp is np else dot(rows.T, rows)
    return (moments, xp.stack(counts).reshape(1, 2, -1, 1)), (slopes, slopes[0, 0])
