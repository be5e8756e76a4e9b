"""A texture's power spectrum, kept compactly as a short autocorrelation, and noise that has it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax.filters.convolution import transfer


def autocorrelation(
    planes: Sequence[np.ndarray], valid: Sequence[np.ndarray], reach: tuple[int, int]
) -> np.ndarray:
    """The correlation of valid pixels at lags up to `reach`, tapered, with lag 0 at the centre.

    The taper is flat for half the reach, which keeps the peaks of a regular texture's spectrum.
    """
    mean = np.concatenate([x[keep] for x, keep in zip(planes, valid, strict=True)]).mean()
    lags = np.ix_(*(np.arange(-most, most + 1) for most in reach))
    sums = np.zeros((2, 2 * reach[0] + 1, 2 * reach[1] + 1))
    for plane, keep in zip(planes, valid, strict=True):
        padded = tuple(np.add(plane.shape, reach) + 1)
        spectra = np.fft.rfft2(np.stack([np.where(keep, plane - mean, 0), keep]), padded)
        sums += np.fft.irfft2(np.abs(spectra) ** 2, padded)[:, lags[0], lags[1]]
    products, pairs = sums
    total = products / np.maximum(pairs, pairs[reach] / 4)
    for lag, most in zip(lags, reach, strict=True):
        total *= np.sin(np.pi * np.minimum(1 - np.abs(lag) / (most + 1), 0.5)) ** 2
    if not total[reach] > 1e-12:
        total[reach] = 1
    return (total / total[reach]).astype(np.float32)


def correlated_noise(
    key: PRNGKeyArray, correlation: Float[Array, "rows columns"], shape: tuple[int, int]
) -> Float[Array, "height width"]:
    """Nearly standard normal noise on a torus, with an `autocorrelation`.

    Only the phases are random. Random amplitudes would leave each draw with too much or too little
    of the coarse detail, which a chain takes hundreds of sweeps to put right.
    """
    gain = jnp.sqrt(jnp.maximum(transfer(correlation, shape).real, 0))
    deviation = jnp.linalg.norm(jnp.fft.irfft2(gain, shape))
    phases = jnp.exp(1j * jnp.angle(jnp.fft.rfft2(jax.random.normal(key, shape, jnp.float32))))
    noise = jnp.fft.irfft2(gain * phases, shape) * (shape[0] * shape[1]) ** 0.5
    return noise / jnp.maximum(deviation, 1e-12)
