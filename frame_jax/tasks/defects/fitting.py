"""Learns a detector, and scores each good picture by one that has not seen it."""

import functools
import hashlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import InputError, check_key, host_generator, refuse_tracing, warn
from frame_jax._signal.exemplars import OneOrMany, as_list
from frame_jax._signal.images import ImageLike, central
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import Scale, check_scales, joined
from frame_jax.tasks.defects import novelty
from frame_jax.tasks.defects.detector import RINGS, Detector, cell_scores, rings
from frame_jax.tasks.defects.novelty import CELL, Normal
from frame_jax.tasks.pictures import of_texture, plain

SMALLEST_GOOD, ENOUGH_PICTURES = 64, 5
_LARGEST_GOOD, _FOLDS = 1536, 5
# The cells that are fitted; and the most for which features, and distances, are held in memory.
_FITTED_CELLS, _HELD_FEATURES, _HELD_DISTANCES = 2**15, 2**18, 2**22
# The prior's median for the scale of the Gumbel distribution, in deviations of a cell's score.
_TYPICAL_SCALE = 0.9

# Gives the tiles of a good picture, by its number.
Features = Callable[[int], Iterable[novelty.Tile]]


class Good(NamedTuple):
    """What is kept of a good picture: a way to get its colours again, and a summary of them."""

    colours: Callable[[], np.ndarray]
    shape: tuple[int, ...]
    lowest: float
    mean: float
    scale: Scale
    digest: bytes

    @classmethod
    def of(cls, image: ImageLike, again: Callable[[], ImageLike] | None = None) -> "Good":
        """Checks a picture, and keeps it unless `again` gives it each time that it is called."""
        picture = as_picture(image)
        read = again or functools.partial(as_picture, image)

        def colours() -> np.ndarray:
            with warnings.catch_warnings(action="ignore"):
                found = _middle(read())
            if found.shape != shape:
                raise InputError("a good picture changed while it was being learnt; try again.")
            return found

        pixels = _middle(picture)
        shape, digest = pixels.shape, hashlib.sha256(pixels.tobytes()).digest()
        lowest, mean = float(pixels.min()), float(pixels.mean())
        return cls(colours, shape, lowest, mean, Scale.of(picture), digest)


def fit_detector(key: PRNGKeyArray, good: OneOrMany) -> Detector:
    """Learns what a texture looks like when nothing is wrong.

    Args:
        key: Chooses the cells that are kept.
        good: One picture without defects, or a list of them, of at least 64 pixels a side. Of one
            with a side over 1536, the middle is used. They should be separate pieces, which vary as
            later ones will. With fewer than five, it warns that the false-alarm rate may not hold.
    """
    refuse_tracing(key, good)
    check_key(key)
    pictures = enumerate(as_list(good, stacked=True))
    return from_good(key, {f"good picture {k}": Good.of(each) for k, each in pictures})


def from_good(key: PRNGKeyArray, named: Mapping[str, Good]) -> Detector:
    """`fit_detector`, from each picture by the name that messages call it."""
    if not named:
        raise InputError("there is no good picture; give at least one.")
    check_scales({name: each.scale for name, each in named.items()})
    # A picture would not be held out if a copy of it stayed in.
    good, rng = [*{each.digest: each for each in named.values()}.values()], host_generator(key)
    if len(good) < ENOUGH_PICTURES:
        cause = f"{len(good)} different good picture(s) are too few to show how good ones vary"
        fix = f"give {ENOUGH_PICTURES} or more"
        warn(f"{cause}, so the false-alarm rate may not hold; {fix}.")
    scale, low = joined(each.scale for each in good), min(0, *(each.lowest for each in good))
    unit = float(np.mean([each.mean for each in good])) - low or 1.0
    brightness = np.array([0.2 - low / unit, unit])
    features = _features(good, brightness)

    rows, row_folds = _sample(rng, good, features)
    others = [Normal.of(rng, rows[row_folds != k]) for k in range(row_folds.max() + 1)]

    def held_out(number: int) -> np.ndarray:
        return novelty.distances(features(number), others, _folds(good, number))

    # With very many pictures, some of them show what is usual, and the others only their peaks.
    order = rng.permutation(len(good))
    is_held = np.cumsum([_cells(good[k]) for k in order]) <= _HELD_DISTANCES
    held = {number: held_out(number) for number in order[is_held]}
    usual, peaks = _usual(held.values()), []
    for number in range(len(good)):
        scores = cell_scores(usual, held[number] if number in held else held_out(number))
        folds = _folds(good, number)
        parts = [scores[folds == k] for k in np.unique(folds)]
        peaks += [(each.max(), each.size * CELL**2) for each in parts]
    highest, areas = np.transpose(peaks)
    extremes = np.array([highest.mean(), _TYPICAL_SCALE, areas.mean()])
    return Detector(brightness, *Normal.of(rng, rows), usual, extremes, scale, np.array(peaks))


def _middle(image: ImageLike) -> np.ndarray:
    pixels = of_texture(image, SMALLEST_GOOD)
    return pixels[central(pixels.shape, _LARGEST_GOOD)]


def _cells(good: Good) -> int:
    return (good.shape[0] // CELL) * (good.shape[1] // CELL)


def _features(good: list[Good], brightness: np.ndarray) -> Features:
    """The pictures' features. They are kept if those of all pictures are few."""
    is_one_plane = len({each.shape[2] for each in good}) > 1

    def features(number: int) -> Iterator[novelty.Tile]:
        pixels = good[number].colours()
        if is_one_plane:
            pixels = plain(pixels).mean(axis=2, keepdims=True)
        return novelty.features(pixels, *brightness)

    are_few = sum(map(_cells, good)) <= _HELD_FEATURES
    return functools.cache(lambda number: [*features(number)]) if are_few else features


def _folds(good: list[Good], number: int) -> np.ndarray:
    """The fold of each cell of a picture: that of the picture, or its quarter if it is alone."""
    rows, columns = (length // CELL for length in good[number].shape[:2])
    if len(good) > 1:
        return np.full((rows, columns), number % _FOLDS)
    return np.add.outer(2 * (2 * np.arange(rows) >= rows), 2 * np.arange(columns) >= columns)


def _sample(
    rng: np.random.Generator, good: list[Good], features: Features
) -> tuple[np.ndarray, np.ndarray]:
    """The features and the folds of some cells, about equally many from each of some pictures."""
    # A run of pictures holds every fold.
    firsts = rng.permutation(np.arange(0, len(good), _FOLDS))[: 512 // _FOLDS]
    numbers = [k for first in firsts for k in range(first, min(first + _FOLDS, len(good)))]
    rows, row_folds = [], []
    for number in numbers:
        folds = _folds(good, number)
        fraction = _FITTED_CELLS / len(numbers) / folds.size
        for place, cells, _ in features(number):
            is_chosen = rng.random(cells.shape[:2]) < fraction
            rows.append(cells[is_chosen])
            row_folds.append(folds[place][is_chosen])
    return np.vstack(rows), np.concatenate(row_folds)


def _usual(distances: Iterable[np.ndarray]) -> np.ndarray:
    """`Detector.usual`, from the held-out distances of some pictures."""
    pairs = [(each.reshape(len(each), -1), rings(each.shape[1:]).ravel()) for each in distances]
    logs, own = (np.hstack(each) for each in zip(*pairs, strict=True))
    members = [own == min(k, own.max()) for k in range(len(RINGS) + 1)]
    ends = [np.quantile(logs[:, each], [0.5, 0.98], axis=1) for each in members]
    middle, high = np.array(ends).transpose(1, 2, 0)
    # A ring has few cells, so it may show less spread than the inside only by chance.
    spread = np.maximum(high - middle, np.maximum(high - middle, 0.05)[:, -1:]) / 2
    return np.stack([middle, spread])
