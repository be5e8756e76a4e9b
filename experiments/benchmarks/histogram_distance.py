"""How far samples' histograms are from an exemplar's, by SciPy and NumPy and not by the library."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

import frame_jax as fj


def distances(
    model: fj.frame.Model,
    bank: Sequence[fj.filters.Filter],
    exemplar: np.ndarray,
    samples: Sequence[np.ndarray],
) -> np.ndarray:
    """For each sample, half the L1 distance on 32 hard bins, averaged over the bank."""
    palette = np.asarray(model.palette)[:, 0]
    observed, *drawn = (np.abs(x - palette).argmin(axis=2) for x in (exemplar, *samples))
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
