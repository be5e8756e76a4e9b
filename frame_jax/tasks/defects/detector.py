"""A detector, and its verdict on a picture."""

import itertools
from typing import NamedTuple

import jax
import numpy as np

from frame_jax._base import (
    InputError,
    check_kind,
    check_positive,
    check_ranges,
    pytree,
    static,
    warn,
)
from frame_jax._signal.images import ImageLike, edge_distances
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import Scale, check_scales
from frame_jax.filters.smoothing import block_means, blur, stretch
from frame_jax.tasks.defects import extremes, novelty
from frame_jax.tasks.defects.novelty import CELL, RAW
from frame_jax.tasks.features import amplitudes
from frame_jax.tasks.pictures import as_colours, plain

RINGS = 1, 2, 3, 5, 8
# The deviation, in cells, over which a feature sees a gap in the data.
_GAP_REACH = 2.0
# A threshold is trusted for events up to this many times too rare to be expected in the good set.
_MOST_EXTRAPOLATION = 500


@pytree
class Detector:
    """What `fit_detector` learnt. `fj.save` and `fj.load` take it.

    A picture is divided into cells of 4x4 pixels. Each cell has two groups of features: pooled
    filter amplitudes, spots and hues; and the pixels of a 12x12 window.

    Attributes:
        brightness: The constants `(dark, unit)` with which a pixel's value becomes the brightness
            `log(dark + value / unit)`.
        mean: The mean features of a good cell.
        whitenings: The two matrices that whiten the pooled features and the window, after the mean
            is subtracted.
        bank: The whitened pooled features of good cells. A new cell is compared with the nearest of
            them.
        usual: The median and the spread, among good cells, of the logarithms of three measures: the
            distance to the `bank`, the length of the whitened window, and the darkness relative to
            the surroundings. They depend on the cell's distance from the picture's edge.
        extremes: The mean of the scores in `peaks`, the prior's scale of their Gumbel distribution,
            and their mean area.
        scale: The range of the good pictures' pixel values, against which later pictures are
            checked.
        peaks: The highest held-out score and the area of each good picture, or of each quarter of
            the only one.
    """

    brightness: np.ndarray
    mean: np.ndarray
    whitenings: tuple[np.ndarray, np.ndarray]
    bank: np.ndarray
    usual: np.ndarray
    extremes: np.ndarray
    scale: Scale = static()
    peaks: np.ndarray

    _MEASURES = 3
    _plain = staticmethod(plain)

    def _amplitudes(self, grey: np.ndarray, cell: int) -> np.ndarray:
        return amplitudes.cell_amplitudes(grey, cell)

    def threshold(self, false_alarms: float, pixels: int) -> float:
        """The score above which a picture is called defective.

        It warns if the good pictures are too few or too small to tell.

        Args:
            false_alarms: The fraction of good pictures whose highest score may exceed the
                threshold.
            pixels: The number of pixels of the picture to be judged.
        """
        check_rate(false_alarms)
        check_positive("pixels", pixels)
        return self._threshold(false_alarms, pixels)

    def _threshold(self, false_alarms: float, pixels: int) -> float:
        areas = np.asarray(self.peaks, float)[:, 1]
        if max(pixels / areas.sum(), 1 / len(areas)) > _MOST_EXTRAPOLATION * false_alarms:
            cause = f"the good pictures are too few to keep a false-alarm rate of {false_alarms:g}"
            fix = "give more or larger ones, or ask for a higher rate"
            warn(f"{cause} on a picture of this size; {fix}.")
        return extremes.threshold(self.peaks, float(self.extremes[1]), false_alarms, pixels)

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together."""
        check_kind("scale", self.scale, Scale, "tasks")
        arrays = self.brightness, self.mean, *self.whitenings, self.bank, self.usual, self.extremes
        size, usual = len(self.mean) - RAW, (2, self._MEASURES, len(RINGS) + 1)
        sides = [(2,), (size + RAW,), (size, size), (RAW, RAW), (len(self.bank), size), usual, (3,)]
        if [each.shape for each in arrays] != sides:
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
        self._check_peaks()

    def _check_peaks(self) -> None:
        if self.peaks.shape != (max(1, len(self.peaks)), 2):
            raise InputError("the detector's peaks are not pairs of a score and an area.")
        peaks, typical = (self.peaks, np.array([-1e9, 1]), 1e9), (self.extremes[1], 1e-3, 1e3)
        check_ranges("detector", peaks=peaks, extremes=typical)


class Defects(NamedTuple):
    """What `find_defects` found in a picture.

    Attributes:
        scores: A `(height, width)` array of anomaly scores, which say by how many standard
            deviations each pixel is unusual.
        score: The highest of the scores.
        threshold: The score that good pictures of this size exceed at the false-alarm rate.
        is_defective: Whether the score is over the threshold.
    """

    scores: np.ndarray
    score: float
    threshold: float
    is_defective: bool


def find_defects(detector: Detector, image: ImageLike, *, false_alarms: float = 0.05) -> Defects:
    """Gives each pixel an anomaly score, and says whether the picture is defective.

    Scores are on one scale for all pictures. Beyond the picture and its scores, memory does not
    grow with its size.

    Args:
        detector: The result of `fit_detector`.
        image: A picture of any size, at the same magnification as the good ones.
        false_alarms: The fraction of good pictures that may be called defective.
    """
    if not isinstance(detector, Detector):
        raise InputError(f"this is a {type(detector).__name__}; give a `fit_detector` result.")
    picture = as_picture(image)
    return judge(detector, as_judged(detector, picture), picture.missing, false_alarms)


def as_judged(detector: Detector, image: ImageLike) -> np.ndarray:
    """A picture's colours, checked against the good ones': either theirs, or one grey."""
    picture = as_picture(image)
    pixels = detector._plain(as_colours(picture))
    channels = len(detector.mean) - RAW - novelty.GREY_FEATURES + 1
    check_scales({"the image": Scale.of(picture), "the good set": detector.scale})
    if channels == 1:
        return pixels.mean(axis=2, keepdims=True)
    if pixels.shape[2] == 1:
        if not detector.scale.has_grey:
            warn("the image is grey, so its colour is not judged.")
    elif pixels.shape[2] != channels:
        colours = pixels.shape[2]
        raise InputError(f"the image has {colours} colour(s), the good {channels}; convert it.")
    return pixels


def judge(
    detector: Detector, pixels: np.ndarray, missing: np.ndarray | None, false_alarms: float
) -> Defects:
    """`find_defects`, from a picture's `as_judged`. Near `missing` pixels the score is 0."""
    threshold = detector.threshold(false_alarms, pixels[..., 0].size)
    cells = cell_scores(detector.usual, _distances(detector, pixels))
    if missing is not None:
        gaps = block_means(missing + 0.0, CELL)[: len(cells), : cells.shape[1]]
        cells[blur(gaps, _GAP_REACH, "inside") > 0.002] = 0
    scores = stretch(cells, CELL, pixels.shape)
    return Defects(scores, float(scores.max()), threshold, bool(scores.max() > threshold))


def check_rate(false_alarms: float) -> None:
    """Raises `InputError` unless the rate is between 0 and 1."""
    check_positive("false_alarms", false_alarms)
    if false_alarms >= 1:
        raise InputError(f"false_alarms is {false_alarms}; give a rate under 1, such as 0.05.")


def rings(shape: tuple[int, ...]) -> np.ndarray:
    """The ring of each cell, by its distance from the edge.

    Features near an edge see its mirror image, and an object's own edge, so they vary more.
    """
    return np.digitize(np.minimum.outer(*map(edge_distances, shape)), RINGS)


def cell_scores(usual: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Each cell's score, from how far its `novelty.distances` are above the `usual` ones.

    With the deviations `d` of the two distances, and `c` of the darkness,

        score = (max(d) + mean(d)) / 2 + max(0, c - 1.5).
    """
    middle, spread = np.asarray(usual)[..., rings(distances.shape[1:])]
    deviations = (distances[: len(middle)] - middle) / spread
    # A corner is mirrored twice, and good pictures have too few corners to learn that from.
    for y, x in itertools.product(np.s_[:3, -3:], repeat=2):
        deviations[:, y, x] /= 2
    own, darkness = np.split(deviations.astype(np.float32), [2])
    return (own.max(axis=0) + own.mean(axis=0)) / 2 + (darkness - 1.5).max(axis=0, initial=0)


def _distances(detector: Detector, pixels: np.ndarray) -> np.ndarray:
    dark, unit = detector.brightness
    tiles = novelty.features(pixels, dark, unit, detector._amplitudes)
    parts = jax.tree.map(np.asarray, (detector.mean, detector.whitenings, detector.bank))
    which = np.zeros([side // CELL for side in pixels.shape[:2]], np.uint8)
    return novelty.distances(tiles, [novelty.Normal(*parts)], which)
