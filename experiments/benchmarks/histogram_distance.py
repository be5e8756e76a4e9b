"""How far samples' histograms are from an exemplar's, by SciPy and NumPy and not by the library."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import signal

import frame_jax as fj

# No model's bank has these periods and angles.
_UNSEEN = [
    fj.filters.gabor(period, angle, phase=phase)
    for period, angle, phase in itertools.product((3, 5, 9, 14), (11, 56, 101, 146), ("cos", "sin"))
]


def distances(
    exemplar: np.ndarray,
    samples: Sequence[np.ndarray],
    bank: Sequence[fj.filters.Filter] = _UNSEEN,
    *,
    palette: np.ndarray | None = None,
) -> np.ndarray:
    """For each periodic sample, half the L1 distance on 32 hard bins, averaged over the bank.

    The filters read the mean of the channels or, given a grey `palette`, each pixel's level in it.
    """
    observed, *drawn = (
        x.mean(axis=2) if palette is None else np.abs(x - palette[:, 0]).argmin(axis=2)
        for x in (exemplar, *samples)
    )
    table = []
    for each in bank:
        margins = [(size - 1, 0) for size in each.kernel.shape]
        planes = [observed, *(np.pad(x, margins, "wrap") for x in drawn)]
        responses = [signal.fftconvolve(x, each.kernel, "valid") for x in planes]
        responses = [np.abs(x) if each.is_analyser else x.real for x in responses]
        # The slack keeps whole-number responses off the bins' edges.
        limits = responses[0].min() - 1e-6, responses[0].max() + 2e-6
        first, *rest = (np.histogram(x.clip(*limits), 32, limits)[0] / x.size for x in responses)
        table.append([np.abs(first - other).sum() / 2 for other in rest])
    return np.mean(table, axis=0)
