"""The classifier and the detector of the first release, with the features that they learnt."""

import numpy as np

from frame_jax._base import pytree
from frame_jax._plain.registry import register
from frame_jax.io.version1 import features
from frame_jax.tasks import classification
from frame_jax.tasks.defects import detector

FEATURES = features.FEATURES + classification.TONES


@register("version1.classifier")
@pytree
class Classifier(classification.Classifier):
    """A linear discriminant of `features.scattering` and of the tones."""

    def _features(self, pixels: np.ndarray) -> np.ndarray:
        return np.hstack([features.scattering(pixels), classification.tones(pixels)])[None]


@register("version1.detector")
@pytree
class Detector(detector.Detector):
    """It has no measure of darkness and no `peaks`, and it judges the hues of grey saved as RGB.

    Its `extremes` are the location and the scale of one Gumbel distribution of the highest score,
    and the area to which they apply, which is 0 for any area.
    """

    _MEASURES = 2
    _plain = staticmethod(lambda pixels: pixels)

    def _amplitudes(self, grey: np.ndarray, cell: int) -> np.ndarray:
        return features.cell_amplitudes(grey, cell)

    def _threshold(self, false_alarms: float, pixels: int) -> float:
        location, scale, area = np.asarray(self.extremes, float)
        growth = np.log(pixels / area) if area else 0
        return float(location + scale * (growth - np.log(-np.log1p(-false_alarms))))

    def _check_peaks(self) -> None:
        pass
