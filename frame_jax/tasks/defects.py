"""Finds where a picture departs from good pictures of its texture."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from frame_jax._base import (
    InputError,
    added,
    check_key,
    check_kind,
    check_positive,
    check_ranges,
    host_generator,
    pytree,
)
from frame_jax._signal.exemplars import OneOrMany, as_list
from frame_jax._signal.images import ImageLike, central, edge_distances
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import Scale, check_scales, joined
from frame_jax.tasks import novelty, wavelets

SMALLEST_SIDE, SMALLEST_GOOD = 16, 64
_BANK, _MOST_CELLS, _LARGEST_GOOD = 4096, 2**17, 1536
_RAW, _POOLING, _RINGS = novelty.WINDOW**2, 1.0, (1, 2, 3, 5, 8)
# One picture understates how its texture varies from one picture to the next.
_DRIFT = 2.0
# The deviation, in cells, over which a feature sees a gap in the data.
_GAP_REACH = 2.0
# With this many good pictures, chance is judged from whole pictures; with fewer, from blocks.
_ENOUGH_PICTURES, _BLOCK = 10, 32


@pytree
class Detector:
    """What `fit_detector` learnt. `fj.save` and `fj.load` take it.

    Attributes:
        brightness: The `dark` and the `unit` of `novelty.features`.
        mean: The mean features of a good cell.
        whitenings: For the pooled features and for the window, less the mean.
        bank: The pooled features of good cells, whitened.
        usual: The median and the spread of the logarithm of each of a good cell's two distances, by
            its distance from the picture's edge.
        extremes: The location and the scale of the Gumbel law of a good picture's
            highest score, and the pixels of that picture; 0 if they do not matter.
        scale: The values of the good pictures.
    """

    brightness: np.ndarray
    mean: np.ndarray
    whitenings: tuple[np.ndarray, np.ndarray]
    bank: np.ndarray
    usual: np.ndarray
    extremes: np.ndarray
    scale: Scale | None = added()

    def threshold(self, false_alarms: float, pixels: int) -> float:
        """The score that this fraction of good pictures of that many pixels exceed somewhere.

        The highest score of a good picture is taken to have a Gumbel distribution,

            P(highest <= t) = exp(-n exp(-(t - location) / scale)),

        where `n` is the picture's area over the area that the distribution was fitted to, or 1 if
        it was fitted to whole pictures. The threshold is the `t` at which this is `1 -
        false_alarms`.
        """
        check_rate(false_alarms)
        location, scale, own = np.asarray(self.extremes, float)
        growth = math.log(pixels / own) if own else 0
        return float(location + scale * (growth - math.log(-math.log1p(-false_alarms))))

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together."""
        check_kind("scale", self.scale or Scale.between(None, 0, 0), Scale, "tasks")
        leaves, size = jax.tree.leaves(self), len(self.mean) - _RAW
        sides = [(size, size), (_RAW, _RAW), (len(self.bank), size), (2, 2, len(_RINGS) + 1)]
        if [each.shape for each in leaves] != [(2,), (size + _RAW,), *sides, (3,)]:
            raise InputError("the detector's arrays have shapes that do not fit together.")
        learnt = [each.ravel() for each in (self.mean, *self.whitenings, self.bank, self.usual[0])]
        check_ranges(
            "detector",
            brightness=(self.brightness, np.array([0, 1e-44]), np.finfo(np.float32).max),
            features=(np.concatenate(learnt), -1e9, 1e9),
            bank=(len(self.bank), 1, np.inf),
            spreads=(self.usual[1], 1e-9, 1e9),
            extremes=(self.extremes, np.array([-1e9, 0, 0]), 1e9),
        )


class Defects(NamedTuple):
    """The `scores` of the pixels, the highest `score`, the `threshold`, and whether it is over."""

    scores: np.ndarray
    score: float
    threshold: float
    is_defective: bool


def fit_detector(key: PRNGKeyArray, good: OneOrMany) -> Detector:
    """Learns what a texture looks like when nothing is wrong.

    Args:
        key: Chooses the cells that are kept.
        good: One picture or a list, of at least 64 pixels a side. Of one with a side over 1536, the
            middle is used. Ten or more show how whole pictures vary, which one cannot.
    """
    check_key(key)
    pictures = as_list(good, stacked=True)
    return from_good(key, {f"good picture {k}": as_good(x) for k, x in enumerate(pictures)})


def as_good(image: ImageLike) -> tuple[np.ndarray, Scale]:
    """The colours of a good picture's middle, and the scale of its values."""
    picture = as_picture(image)
    pixels = wavelets.as_colours(picture, SMALLEST_GOOD)
    return pixels[central(pixels.shape, _LARGEST_GOOD)], Scale.of(picture)


def from_good(key: PRNGKeyArray, good: Mapping[str, tuple[np.ndarray, Scale]]) -> Detector:
    """`fit_detector`, from the `as_good` of each picture, by the name that messages call it."""
    if not good:
        raise InputError("there is no good picture; give at least one.")
    check_scales(scales := {name: scale for name, (_, scale) in good.items()})
    pictures = [pixels for pixels, _ in good.values()]
    if all(each.has_grey for each in scales.values()):
        pictures = [*map(wavelets.plain, pictures)]
    if len({each.shape[2] for each in pictures}) > 1:
        pictures = [each.mean(axis=2, keepdims=True) for each in pictures]
    low = min(0, min(float(each.min()) for each in pictures))
    unit = float(np.mean([each.mean() for each in pictures])) - low or 1.0
    brightness = np.array([0.2 - low / unit, unit])
    rng = host_generator(key)
    by_blocks, kept, kept_groups = len(pictures) < _ENOUGH_PICTURES, [], []
    grouped = [(x, _groups(number, x.shape, by_blocks)) for number, x in enumerate(pictures)]
    for picture, own in grouped:
        for place, cells in novelty.features(picture, *brightness):
            chosen = rng.permutation(cells[..., 0].size)[: _MOST_CELLS // len(pictures) // 4 + 64]
            kept.append(cells.reshape(-1, cells.shape[2])[chosen])
            kept_groups.append(own[place].ravel()[chosen])
    rows, groups = np.vstack(kept), np.concatenate(kept_groups)
    mean, chosen = rows.mean(axis=0), rng.permutation(len(rows))[:_BANK]
    whitenings = _whitening(rows[:, :-_RAW], 0.02), _whitening(rows[:, -_RAW:], 0.002)
    bank = (rows[chosen] - mean)[:, :-_RAW] @ whitenings[0]
    detector = Detector(brightness, mean, whitenings, bank, np.zeros(0), np.zeros(0))

    found = [_distances(detector, x, (own, groups[chosen])) for x, own in grouped]
    logs = np.hstack([each.reshape(2, -1) for each in found])
    rings = np.concatenate([_rings(each.shape[1:]).ravel() for each in found])
    members = [rings == min(k, rings.max()) for k in range(len(_RINGS) + 1)]
    ends = [np.quantile(logs[:, each], [0.5, 0.98], axis=1) for each in members]
    middle, high = np.array(ends).transpose(1, 2, 0)
    # A ring has few cells, so it may show less spread than the inside only by chance.
    spread = np.maximum(high - middle, np.maximum(high - middle, 0.05)[:, -1:]) / 2
    detector = dataclasses.replace(detector, usual=np.stack([middle, spread]))
    maps = [_scores(detector, each) for each in found]
    if by_blocks:
        side = min(_BLOCK, *(min(each.shape) // 4 for each in maps))
        peaks = np.concatenate([_block_peaks(each, side) for each in maps])
        area = (side * novelty.CELL) ** 2
    else:
        peaks, area = np.array([each.max() for each in maps]), 0
    # By the method of moments: a Gumbel variable has the deviation `scale * pi / sqrt(6)`, and the
    # mean `location + scale * Euler's constant`.
    scale = max(peaks.std(ddof=1) * 6**0.5 / np.pi, 0.1) * (_DRIFT if by_blocks else 1)
    extremes = np.array([peaks.mean() - np.euler_gamma * scale, scale, area])
    return dataclasses.replace(detector, extremes=extremes, scale=joined(scales.values()))


def find_defects(detector: Detector, image: ImageLike, *, false_alarms: float = 0.05) -> Defects:
    """Scores each pixel, on one scale for all pictures: the deviations by which it is unusual.

    Beyond the picture and its scores, memory does not grow with its size.

    Args:
        detector: From `fit_detector`.
        image: A picture at the good ones' scale, of any size.
        false_alarms: The fraction of good pictures that may be called defective.
    """
    if not isinstance(detector, Detector):
        raise InputError(f"this is a {type(detector).__name__}; give a `fit_detector` result.")
    picture = as_picture(image)
    return judge(detector, as_judged(detector, picture), picture.missing, false_alarms)


def as_judged(detector: Detector, image: ImageLike) -> np.ndarray:
    """A picture's colours, checked against the good ones': either theirs, or one grey."""
    picture, (dark, unit) = as_picture(image), np.asarray(detector.brightness)
    pixels, channels = wavelets.as_colours(picture, SMALLEST_SIDE), _channels(detector)
    learnt = detector.scale or Scale.around(unit * (1.2 - dark), unit / 4)
    check_scales({"the image": Scale.of(picture), "the good set": learnt})
    pixels = wavelets.plain(pixels)
    if channels == 1:
        return pixels.mean(axis=2, keepdims=True)
    if pixels.shape[2] == 1:
        if not learnt.has_grey:
            warnings.warn("the image is grey, so its colour is not judged.", stacklevel=3)
        return pixels
    # An older release took every fourth channel for alpha.
    if pixels.shape[2] != channels and (pixels.shape[2], channels) != (4, 3):
        colours = pixels.shape[2]
        raise InputError(f"the image has {colours} colour(s), the good {channels}; convert it.")
    return pixels[..., :channels]


def judge(
    detector: Detector, pixels: np.ndarray, missing: np.ndarray | None, false_alarms: float
) -> Defects:
    """`find_defects`, from a picture's `as_judged`. Near `missing` pixels the score is 0."""
    threshold = detector.threshold(false_alarms, pixels[..., 0].size)
    cells = _scores(detector, _distances(detector, pixels))
    if missing is not None:
        gaps = wavelets.block_means(missing + 0.0, novelty.CELL)[: len(cells), : cells.shape[1]]
        cells[wavelets.smooth(gaps, _GAP_REACH) > 0.002] = 0
    scores = wavelets.stretch(cells, novelty.CELL, pixels.shape)
    return Defects(scores, float(scores.max()), threshold, bool(scores.max() > threshold))


def check_rate(false_alarms: float) -> None:
    """Raises `InputError` unless the rate is between 0 and 1."""
    check_positive("false_alarms", false_alarms)
    if false_alarms >= 1:
        raise InputError(f"false_alarms is {false_alarms}; give a rate under 1, such as 0.05.")


def _channels(detector: Detector) -> int:
    return len(detector.mean) - _RAW - novelty.GREY_FEATURES + 1


def _whitening(rows: np.ndarray, ridge: float) -> np.ndarray:
    variances, axes = np.linalg.eigh(np.cov(rows.T))
    return (axes / np.sqrt(variances.clip(0) + ridge * variances.mean() + 1e-8)).astype(np.float32)


def _rings(shape: tuple[int, ...]) -> np.ndarray:
    """The ring of each cell, by its distance from the edge.

    Features near an edge see its mirror image, and an object's own edge, so they vary more.
    """
    return np.digitize(np.minimum.outer(*map(edge_distances, shape)), _RINGS)


def _scores(detector: Detector, distances: np.ndarray) -> np.ndarray:
    middle, spread = detector.usual[..., _rings(distances.shape[1:])]
    deviations = (distances - middle) / spread
    # A corner is mirrored twice, and good pictures have too few corners to learn that from.
    for y, x in itertools.product(np.s_[:3, -3:], repeat=2):
        deviations[:, y, x] /= 2
    return ((deviations.max(axis=0) + deviations.mean(axis=0)) / 2).astype(np.float32)


def _distances(
    detector: Detector, pixels: np.ndarray, groups: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """For each cell, the logarithms of its distance from the bank and of its window's length.

    For a good picture, `groups` holds the `_groups` of its own cells and those of the bank's.
    """
    # A grey picture is taken to have the usual hues.
    hues = detector.mean[novelty.GREY_FEATURES : -_RAW][pixels.shape[2] - 1 :]
    found = np.zeros([2, *(side // novelty.CELL for side in pixels.shape[:2])], np.float32)
    for place, cells in novelty.features(pixels, *detector.brightness):
        rows = np.insert(cells.reshape(-1, cells.shape[2]), [-_RAW] * len(hues), hues, axis=1)
        rows -= detector.mean
        pooled, raw = map(np.matmul, np.hsplit(rows, [-_RAW]), detector.whitenings)
        held = None if groups is None else (groups[0][place].ravel(), groups[1])
        both = novelty.distances(pooled, detector.bank, held), np.linalg.norm(raw, axis=1)
        own = wavelets.smooth(np.reshape(both, (2, *cells.shape[:2])), _POOLING)
        found[:, *place] = np.log(own + 0.1)
    return found


def _groups(number: int, shape: tuple[int, ...], by_blocks: bool) -> np.ndarray:
    """The group of each cell of a good picture: the whole picture, or a quarter of it.

    A good cell is never compared with its own group, so its distances are held-out ones.
    """
    lower, right = (2 * novelty.CELL * np.arange(n // novelty.CELL) >= n for n in shape[:2])
    return 4 * number + by_blocks * np.add.outer(2 * lower, right)


def _block_peaks(scores: np.ndarray, side: int) -> np.ndarray:
    rows, columns = (length // side for length in scores.shape)
    blocks = scores[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return blocks.max(axis=(1, 3)).ravel()
