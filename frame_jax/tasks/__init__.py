"""Texture analysis: classification, search, segmentation and the detection of defects."""

from frame_jax._plain.registry import register
from frame_jax.tasks.classification import Classifier, classify, fit_classifier
from frame_jax.tasks.defects.detector import Defects, Detector, find_defects
from frame_jax.tasks.defects.fitting import fit_detector
from frame_jax.tasks.description import Index, binary_patterns, describe, search
from frame_jax.tasks.segmentation.labelling import segment

__all__ = [
    "Classifier",
    "Defects",
    "Detector",
    "binary_patterns",
    "classify",
    "describe",
    "find_defects",
    "fit_classifier",
    "fit_detector",
    "search",
    "segment",
]

register("classifier", Classifier)
register("detector", Detector)
register("search_index", Index)
