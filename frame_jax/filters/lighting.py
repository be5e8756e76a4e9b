"""Removes uneven lighting from a photograph of a flat texture."""

import numpy as np
from numpy.polynomial.legendre import legvander

from frame_jax._base import InputError

_DEGREE = 3
_CLAHE_TILE = 64
_MOST_PIXELS = 65536


def flatten(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Takes a smooth trend out of the brightness, and keeps the mean and the range.

    The trend is a cubic surface, which covers a gradient and a vignette and is too stiff to follow
    the texture. Light multiplies, so the image is divided by the trend; data with negative values
    is not light, and has it subtracted. The last of 2 or 4 channels is alpha, and stays.

    Args:
        image: Float32 `(height, width, channels)`.
        valid: `(height, width)`, True at the pixels that the trend is fitted to.
    """
    height, width, channels = image.shape
    result = image.copy()
    colour = result[..., : channels - 1 if channels in (2, 4) else channels]
    brightness = colour.mean(axis=2)
    low, high = colour[valid].min(), colour[valid].max()
    if low == high:
        return result
    places = np.flatnonzero(valid)
    if len(places) > _MOST_PIXELS:
        places = np.random.default_rng(0).choice(places, _MOST_PIXELS)
    rows, columns = np.divmod(places, width)
    down, across = (legvander(np.linspace(-1, 1, side), _DEGREE) for side in (height, width))
    first, second = np.nonzero(np.add.outer(*[np.arange(_DEGREE + 1)] * 2) <= _DEGREE)
    design = down[rows][:, first] * across[columns][:, second]
    values = brightness[rows, columns].astype(np.float64)
    weights = np.linalg.lstsq(design, values)[0]
    trend = ((down[:, first] * weights) @ across[:, second].T).astype(np.float32)[..., None]
    mean = np.float32(values.mean())
    if low < 0:
        colour += mean - trend
    elif mean > 0:
        colour *= mean / np.maximum(trend, 0.1 * mean)
    np.clip(colour, low, high, out=colour)
    return result


def equalise(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Contrast-limited adaptive histogram equalisation (CLAHE) of the brightness, in its range."""
    try:
        from skimage.exposure import equalize_adapthist
    except ImportError:
        raise InputError("CLAHE needs scikit-image; pip install scikit-image.") from None
    result = image.copy()
    colour = result[..., : image.shape[2] - 1 if image.shape[2] in (2, 4) else None]
    brightness = colour.mean(axis=2)
    low, span = brightness.min(), np.ptp(brightness)
    if span > 0:
        limits = colour[valid].min(), colour[valid].max()
        tile = np.minimum(brightness.shape, _CLAHE_TILE)
        even = low + span * equalize_adapthist((brightness - low) / span, tile, clip_limit=0.03)
        np.clip(colour + (even - brightness)[..., None], *limits, out=colour)
    return result
