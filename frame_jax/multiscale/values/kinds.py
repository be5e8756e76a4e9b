"""The kind of each channel, and the coordinates in which its statistics are matched.

A linear channel is its own coordinate, and its kind is stored as None.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from jaxtyping import Array, Float

from frame_jax._base import InputError, pytree
from frame_jax._signal.images import Pixels, namespace

NAMES = "auto", "linear", "heavy_tailed", "category"
MOST_CATEGORIES = 16
# A channel with no more values spans too few decades to lose any, and rounding hides its ripples.
_FEW_LEVELS = 256
# Tails are heavy if the kurtosis is over the first and, after a transform, the normal quantiles
# leave under the second share of the variance unexplained. Two populations, such as objects and
# their ground, stay apart under any transform, and get one only if they lie this many times apart.
_KURTOSIS, _LEFT, _DECADES = 5.0, 0.02, 100
# A field has one population, and so leaves less than this unexplained.
_ONE_POPULATION = 0.15
# The transform is chosen at these ranks, which leave out any hot pixels.
_RANKS = np.linspace(0.002, 0.998, 499)


@pytree
class HeavyTailed:
    """A number `x` whose coordinate is `asinh((x - centre) / scale)` (Johnson, 1949).

    Far from the centre this is a logarithm, so it tames one tail or both.

    Attributes:
        centre: The value whose coordinate is 0.
        scale: The distance from the centre within which the coordinate is about linear.
        ends: The exemplar's lowest and highest value.
    """

    centre: Float[Array, ""]
    scale: Float[Array, ""]
    ends: Float[Array, " 2"]

    name, width = "heavy_tailed", 1

    def coordinates(self, values: Pixels) -> Pixels:
        return namespace(values).arcsinh((values - self.centre) / self.scale)

    def values(self, coordinates: Pixels) -> Pixels:
        return self.centre + self.scale * namespace(coordinates).sinh(coordinates.clip(-80, 80))

    def nearest(self, coordinates: Pixels) -> Pixels:
        return self.values(coordinates).clip(*self.ends)


@pytree
class Category:
    """Labels with no order. The coordinates say how far a pixel has each of them.

    Attributes:
        labels: The channel's values, in rising order. Of two, only the second has a coordinate.
    """

    labels: Float[Array, " labels"]

    name = "category"

    @property
    def width(self) -> int:
        return 1 if len(self.labels) == 2 else len(self.labels)

    @property
    def ends(self) -> Array:
        return self.labels[np.array([0, -1])]

    def coordinates(self, values: Pixels) -> Pixels:
        """A value between labels has each by the inverse of its distance."""
        gaps = (values - self._like(values)) / (self.labels[-1] - self.labels[0])
        weights = (gaps**2 + 1e-16) ** -0.5
        return (weights / weights.sum(axis=-1, keepdims=True))[..., -self.width :]

    def values(self, coordinates: Pixels) -> Pixels:
        steps = (self._like(coordinates) - self.labels[0])[..., -self.width :]
        return self.labels[0] + (coordinates * steps).sum(axis=-1, keepdims=True)

    def nearest(self, coordinates: Pixels) -> Pixels:
        best = coordinates > 0.5 if self.width == 1 else coordinates.argmax(axis=-1, keepdims=True)
        return namespace(coordinates).asarray(self.labels)[best.astype("int32")]

    def _like(self, array: Pixels) -> Array:
        return self.labels.reshape(*[1] * (array.ndim - 1), -1)


Kinds = tuple[HeavyTailed | Category | None, ...] | None


def is_fine(channel: np.ndarray) -> bool:
    """Whether a channel has more values than 8 bits hold."""
    return any(len(np.unique(x)) > _FEW_LEVELS for x in (channel[:1024], channel))


def is_field(coordinate: np.ndarray) -> bool:
    """Whether a coordinate has values of one population, as a measured field does."""
    quantiles = np.quantile(_inner(coordinate).astype(float), _RANKS)
    return bool(_unexplained(quantiles) < _ONE_POPULATION)


def find(pixels: np.ndarray, asked: Sequence[str], most_categories: int) -> Kinds:
    """The kinds of `(count, channels)` pixels, or None if all are linear.

    Raises:
        InputError: If a channel that was asked to be a category has too many values.
    """
    found: list = []
    for place, (channel, name) in enumerate(zip(pixels.T, asked, strict=True)):
        levels = np.unique(channel)
        if name == "category" and len(levels) > MOST_CATEGORIES:
            cause = f"channel {place} has {len(levels)} values, too many for a category"
            raise InputError(f"{cause}; merge them into at most {MOST_CATEGORIES}.")
        if len(levels) == 1 or name == "linear":
            found.append(None)
        elif name == "category" or (name == "auto" and len(levels) <= most_categories):
            found.append(Category(levels))  # type: ignore[arg-type]
        elif name == "heavy_tailed" or len(levels) > _FEW_LEVELS:
            kind, misfit = _best_transform(channel.astype(float))
            is_heavy = _is_heavy(channel.astype(float), misfit)
            found.append(kind if is_heavy or name == "heavy_tailed" else None)
        else:
            found.append(None)
    return tuple(found) if any(found) else None


def _is_heavy(channel: np.ndarray, misfit: float) -> bool:
    quantiles = np.quantile(_inner(channel), _RANKS)
    squares = np.square(quantiles - quantiles.mean())
    low, high = np.quantile(quantiles, [0.05, 0.95])
    has_tail = np.mean(squares**2) > _KURTOSIS * np.mean(squares) ** 2 and misfit < _LEFT
    return bool(has_tail or (0 < _DECADES * low < high and _unexplained(quantiles) > _LEFT))


def _best_transform(channel: np.ndarray) -> tuple[HeavyTailed, float]:
    """That with the straightest normal probability plot, and what that leaves unexplained."""
    quantiles = np.quantile(_inner(channel), _RANKS)
    ends, gaps = np.array([channel.min(), channel.max()]), np.diff(quantiles)
    if not gaps.any():
        return HeavyTailed(*map(np.float32, (quantiles[0], np.ptp(ends), ends))), 0  # type: ignore[arg-type]
    centres = np.concatenate([[0], ends, quantiles[24::50], [np.median(quantiles)]])
    # float32 cannot tell values apart that lie much nearer to the centre than its own size.
    least = np.maximum(np.quantile(gaps[gaps > 0], 0.01), 1e-4 * np.abs(centres))
    scales = np.geomspace(least, 4 * np.ptp(quantiles), 48, axis=1)
    plots = np.arcsinh((quantiles - centres[:, None, None]) / scales[..., None])
    misfits = _unexplained(plots)
    best = np.unravel_index(misfits.argmin(), misfits.shape)
    kind = HeavyTailed(*map(np.float32, (centres[best[0]], scales[best], ends)))  # type: ignore[arg-type]
    return kind, misfits[best]


def _inner(channel: np.ndarray) -> np.ndarray:
    """The values less the lowest and the highest, which may be a sea, dry ground or saturation."""
    is_inner = (channel > channel.min()) & (channel < channel.max())
    return channel[is_inner] if is_inner.any() else channel


def _unexplained(quantiles: np.ndarray) -> np.ndarray:
    """The share of the variance of each row of quantiles that the normal ones do not explain."""
    scores, rows = scipy.special.ndtri(_RANKS), quantiles - quantiles.mean(-1, keepdims=True)
    explained = np.square(rows @ scores / len(scores)) / scores.var()
    return 1 - explained / np.maximum(rows.var(-1), 1e-300)


def widths(kinds: Sequence[Any]) -> list[int]:
    """The number of coordinates of each channel."""
    return [kind.width if kind else 1 for kind in kinds]


def are(wanted: type, kinds: Sequence[Any]) -> np.ndarray:
    """For each coordinate, whether it is of that kind."""
    return np.repeat([isinstance(kind, wanted) for kind in kinds], widths(kinds))


def coordinates(kinds: Kinds, image: Pixels) -> Pixels:
    """The coordinates of pixels, along the last axis."""
    return _each(kinds, "coordinates", image, [1] * len(kinds or ()))


def values(kinds: Kinds, image: Pixels) -> Pixels:
    """The inverse of `coordinates`. It is differentiable, and so may give a mixture of labels."""
    return _each(kinds, "values", image, widths(kinds or ()))


def nearest(kinds: Kinds, image: Pixels) -> Pixels:
    """`values`, with only the exemplar's labels, and within its range."""
    return _each(kinds, "nearest", image, widths(kinds or ()))


def _each(kinds: Kinds, method: str, image: Pixels, sizes: list[int]) -> Pixels:
    if kinds is None:
        return image
    xp = namespace(image)
    parts = zip(kinds, xp.split(image, np.cumsum(sizes)[:-1], axis=-1), strict=True)
    return xp.concatenate([getattr(kind, method)(x) if kind else x for kind, x in parts], axis=-1)
