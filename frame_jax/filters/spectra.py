"""A texture's power spectrum, kept compactly as a short autocorrelation, and noise that has it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax.filters.convolution import transfer

# A correlation that rises again by this much marks a period.
_LEAST_RISE = 0.25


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
        sums += lagged_products(np.stack([np.where(keep, plane - mean, 0), keep]), reach)
    products, pairs = sums
    total = products / np.maximum(pairs, pairs[reach] / 4)
    for lag, most in zip(lags, reach, strict=True):
        total *= np.sin(np.pi * np.minimum(1 - np.abs(lag) / (most + 1), 0.5)) ** 2
    if not total[reach] > 1e-12:
        total[reach] = 1
    return (total / total[reach]).astype(np.float32)


def lagged_products(planes: np.ndarray, reach: tuple[int, int]) -> np.ndarray:
    """For each of a stack of planes, the sum of its products with itself at lags up to `reach`."""
    down, across = np.ix_(*(np.arange(-most, most + 1) for most in reach))
    padded = tuple(np.add(planes.shape[1:], reach) + 1)
    return np.fft.irfft2(np.abs(np.fft.rfft2(planes, padded)) ** 2, padded)[:, down, across]


def filtered(planes: Array, gains: Array) -> Array:
    """Planes on a torus, with each frequency of their real FFT multiplied by its gain."""
    return jnp.fft.irfft2(jnp.fft.rfft2(planes) * gains, planes.shape[-2:])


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


def feature_size(plane: np.ndarray, valid: np.ndarray) -> int:
    """The pixels that a window needs to see a texture's pattern.

    That is its longer period, down or across, if it has one; otherwise a few correlation lengths.
    """
    reach = plane.shape[0] // 2, plane.shape[1] // 2
    centred = np.where(valid, plane - plane.sum(where=valid) / max(valid.sum(), 1), 0)
    products, pairs = lagged_products(np.stack([centred, valid]), reach)
    if not products[reach] > 0:
        return 1
    found = products / np.maximum(pairs, pairs[reach] / 4) * (pairs[reach] / products[reach])
    sizes = [1]
    for table, (along, across) in zip((found, found.T), (reach, reach[::-1]), strict=True):
        # A pattern may repeat at a slant, so each lag takes its best within a narrow cone.
        lag, side = np.ogrid[: along + 1, -across : across + 1]
        profile = np.where(np.abs(side) <= lag // 8, table[along:], -1).max(axis=1)
        rises = profile - np.minimum.accumulate(profile)
        is_peak = (rises >= np.roll(rises, -1)) & (rises > max(0.7 * rises.max(), _LEAST_RISE))
        is_low = profile < 0.3
        sizes.append(int(is_peak.argmax()) if is_peak.any() else 3 * int(is_low.argmax()))
    return max(sizes)
