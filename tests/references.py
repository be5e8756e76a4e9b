"""Plain NumPy versions of what the library computes, and textures to try it on."""

import numpy as np
import pytest


def slow_except(cases, *quick):
    """Parameters of which only the `quick` ones are in the quick suite."""
    assert set(quick) <= set(cases)
    return [pytest.param(x, marks=() if x in quick else pytest.mark.slow) for x in cases]


def convolve(plane, kernel):
    """True convolution on a torus, anchored at size // 2."""
    kernel = np.atleast_2d(kernel)
    total = np.zeros(plane.shape, np.result_type(plane, kernel))
    for (i, j), tap in np.ndenumerate(kernel):
        shift = i - kernel.shape[0] // 2, j - kernel.shape[1] // 2
        total += tap * np.roll(plane, shift, axis=(0, 1))
    return total


def energy_map(plane, kernels, potentials, ranges):
    total = np.zeros(plane.shape)
    for kernel, table, limits in zip(kernels, potentials, ranges, strict=True):
        response = convolve(plane, kernel)
        response = np.abs(response) if np.iscomplexobj(response) else response
        total += np.interp(response, np.linspace(*limits, len(table)), table)
    return total


def stripes(shape, seed=0, period=6.0):
    """Noisy stripes that run down the columns, in [0, 1]."""
    rng = np.random.default_rng(seed)
    phase = np.cumsum(rng.normal(size=shape[1]) * 0.3 + 2 * np.pi / period)
    image = 0.5 + 0.3 * np.sin(phase)[None] + 0.06 * rng.normal(size=shape)
    return np.clip(image, 0, 1).astype(np.float32)
