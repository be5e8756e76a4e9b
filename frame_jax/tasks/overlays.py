"""Results drawn over their picture, as 8-bit colour."""

import colorsys

import numpy as np

from frame_jax._signal.pictures import Metadata, Picture


def metadata_for(picture: Picture) -> Metadata:
    """What a drawing over the picture keeps of its metadata."""
    return Metadata(profile=picture.metadata.profile, resolution=picture.metadata.resolution)


def hues(count: int) -> np.ndarray:
    """`(count, 3)` colours that are easy to tell apart."""
    return np.array([colorsys.hsv_to_rgb(0.382 * k % 1, 0.75, 1 - k % 3 / 5) for k in range(count)])


def regions(image: np.ndarray, labels: np.ndarray, visible: np.ndarray | None = None) -> np.ndarray:
    """Each region tinted, with white borders. What is not `visible` is black."""
    tints = hues(int(labels.max()) + 1)[labels]
    found = (0.65 * _grey(image)[..., None] + 90 * tints).astype(np.uint8)
    found[1:][labels[1:] != labels[:-1]] = found[:, 1:][labels[:, 1:] != labels[:, :-1]] = 255
    return found if visible is None else found * visible[..., None]


def defects(image: np.ndarray, scores: np.ndarray, threshold: float) -> np.ndarray:
    """Red where the score is over the threshold."""
    found, is_over = _grey(image)[..., None].repeat(3, axis=2), scores > threshold
    found[is_over] = found[is_over] // 2 + np.array([127, 0, 0], np.uint8)
    return found


def _grey(image: np.ndarray) -> np.ndarray:
    grey = image.mean(axis=2)
    return ((grey - grey.min()) * (255 / (np.ptp(grey) or 1))).astype(np.uint8)
