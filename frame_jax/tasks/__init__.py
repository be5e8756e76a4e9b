"""What textures are good for beyond synthesis. These run on the host, a picture at a time."""

from frame_jax._base.registry import register
from frame_jax.tasks.classification import Classifier, classify, fit_classifier, search
from frame_jax.tasks.defects import Defects, Detector, find_defects, fit_detector
from frame_jax.tasks.descriptors import binary_patterns
from frame_jax.tasks.segmentation import segment

__all__ = [
    "Classifier",
    "Defects",
    "Detector",
    "binary_patterns",
    "classify",
    "find_defects",
    "fit_classifier",
    "fit_detector",
    "search",
    "segment",
]

register("classifier", Classifier)
register("detector", Detector)
