"""The local amplitudes of oriented waves: the first layer of a scattering transform."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax._base import compiled
from frame_jax._signal.images import Pixels
from frame_jax.filters.smoothing import block_means
from frame_jax.tasks.features import tiles

PERIODS, ORIENTATIONS = (2.8, 5.0, 9.0, 16.0), 6
_TILE, _MARGIN = 96, 16


def log_gabors(shape: tuple[int, ...], period: float) -> np.ndarray:
    """The spectra of complex filters about an octave wide, one for each orientation `t`:

    G(f) = exp(-log(|f| period)^2 / (2 * 0.38^2)) exp(-(angle(f) - t)^2 / (2 * 0.35^2)).
    """
    waves = np.fft.fftfreq(shape[1])[None] + 1j * np.fft.fftfreq(shape[0])[:, None]
    radial = np.exp(-np.square(np.log(np.abs(waves) * period + 1e-12)) / (2 * 0.38**2))
    turns = np.exp(-1j * np.pi * np.arange(ORIENTATIONS) / ORIENTATIONS)[:, None, None]
    return (radial * np.exp(-np.square(np.angle(waves * turns)) / (2 * 0.35**2))).astype(np.float32)


def amplitudes(spectra: Array, period: float, stride: int = 1) -> Array:
    """`|x * filter|` for the `log_gabors`, from the Fourier transforms of square planes `x`.

    The result is `(..., orientations, side / stride, side / stride)`, at the middle of each block
    of `stride` pixels. Adding the aliases of a spectrum subsamples its plane, at less cost.
    """
    side, gains = spectra.shape[-1] // stride, _shifted(spectra.shape[-1], period, stride)
    blocks = [slice(first, first + side) for first in range(0, stride * side, side)]
    aliases = (spectra[..., None, y, x] * gains[:, y, x] for y in blocks for x in blocks)
    waves = jnp.fft.ifft2(functools.reduce(jnp.add, aliases))
    # The constant keeps the gradient finite where a plane is flat.
    return jnp.sqrt(jnp.square(waves.real) + jnp.square(waves.imag) + 1e-20)


def cell_amplitudes(grey: Pixels, cell: int) -> Pixels:
    """`(periods * orientations, rows, columns)`: the mean amplitudes in cells of an even side."""
    found = tiles.for_each(_of_tiles, tiles.cut(grey, _TILE, _MARGIN), cpu_batch=1)
    return block_means(tiles.join(found, tuple(-(-n // 2) for n in grey.shape)), cell // 2)


@compiled(small_kernels=True)
def _of_tiles(planes: Array) -> Array:
    """The amplitudes in cells of 2x2 pixels."""
    spectra, own = jnp.fft.fft2(planes), slice(_MARGIN // 2, -_MARGIN // 2)
    # Only the finest amplitude varies too fast to be sampled at every other pixel.
    halves = [block_means(amplitudes(spectra, PERIODS[0]), 2)]
    halves += [amplitudes(spectra, period, 2) for period in PERIODS[1:]]
    return jnp.concatenate([each[..., own, own] for each in halves], axis=1)


@functools.cache
def _shifted(side: int, period: float, stride: int) -> np.ndarray:
    shift = np.exp(1j * np.pi * (stride - 1) * np.fft.fftfreq(side)) / stride
    return (log_gabors((side, side), period) * np.outer(shift, shift)).astype(np.complex64)
