"""A filter tuned to one texture: the error of predicting a pixel from those before it."""

from collections.abc import Sequence

import numpy as np

from frame_jax.field.pursuit.patches import Patch
from frame_jax.filters.kernels import Filter

NAME = "whitening"

# The first window of which the exemplar has enough is used.
PICTURE_WINDOWS = (7, 13), (5, 9), (3, 5), (2, 3)
SIGNAL_WINDOWS = (1, 33), (1, 17), (1, 7), (1, 3)
_WINDOWS_PER_TAP = 20
_MOST_WINDOWS = 40_000
# Noise of this fraction of the variance is assumed, so that a periodic pattern has one solution.
_RIDGE = 1e-3
# An empty bin is taken to have this fraction of the mean probability.
_LEAST_SHARE = 0.01


def whitening_filter(patches: Sequence[Patch], sizes: Sequence[tuple[int, int]]) -> Filter | None:
    """The least-squares prediction error, or None if the patches hold too few whole windows.

    It predicts the middle pixel of a window's last row from those before it in reading order.
    Its response to the texture is white, so a field that matches that one histogram has about the
    texture's whole power spectrum, which takes dozens of band-pass filters.
    """
    most = _MOST_WINDOWS // len(patches)
    for size in sizes:
        windows = np.concatenate([patch.windows(size, most) for patch in patches])
        if len(windows) >= _WINDOWS_PER_TAP * windows.shape[1]:
            return Filter(_prediction_error(windows, size), NAME)
    return None


def potentials(observed: np.ndarray) -> np.ndarray:
    """The potentials that about reproduce the filter's histogram `H`: `lambda = -log H`.

    Each pixel's error depends only on those before it, so a field of this one filter is an
    autoregression, whose normalising constant is a product over the sites. That is exact for real
    values, and nearly so for levels. So it is also about the pseudo-likelihood's answer.
    """
    found = -np.log(observed + _LEAST_SHARE / len(observed))
    return found - found.mean()


def _prediction_error(windows: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    last = windows.shape[1] - 1 - size[1] // 2
    pixels = windows[:, : last + 1] - windows.mean()
    products = pixels.T @ pixels / len(pixels)
    ridge = _RIDGE * max(products[last, last], 1e-12) * np.eye(last)
    taps = np.zeros(windows.shape[1])
    taps[:last] = -np.linalg.solve(products[:last, :last] + ridge, products[:last, last])
    taps[last] = 1
    # Convolution reads the window backwards.
    return taps.reshape(size)[::-1, ::-1] / np.abs(taps).sum()
