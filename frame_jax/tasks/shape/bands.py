"""Power spectra as shape from texture needs them. A frequency is `x + iy`, with y up."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from frame_jax._base import dot
from frame_jax._signal.images import as_image, check_sides, edge_distances
from frame_jax.tasks.features.descriptor import standard_grey

# In cycles a pixel.
RADII, ORIENTATIONS = (0.04, 0.08, 0.16), 6


def as_grey(image: ArrayLike, smallest: int) -> Float[Array, "height width"]:
    """The mean of the colours, with a mean of 0 and a variance of 1 unless it is flat."""
    pixels = as_image(image)
    check_sides(pixels, smallest)
    return standard_grey(pixels[..., : 3 if pixels.shape[2] > 2 else 1])


def frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """The frequencies of a real FFT of that shape."""
    waves = np.fft.rfftfreq(shape[1])[None] - 1j * np.fft.fftfreq(shape[0])[:, None]
    return waves.astype(np.complex64)


def power_spectrum(grey: Array) -> tuple[Float[Array, " waves"], Complex[Array, " waves"]]:
    """The power of a tapered plane at each frequency of a half plane, and those frequencies."""
    ramps = [(edge_distances(n) + 0.5) / min(n / 2, 32) for n in grey.shape]
    taper = np.outer(*(np.sin(np.pi / 2 * np.minimum(x, 1)) ** 2 for x in ramps)).astype(np.float32)
    power = jnp.square(jnp.abs(jnp.fft.rfft2((grey - (grey * taper).sum() / taper.sum()) * taper)))
    power = power.at[:, 0].multiply(0.5) / float(grey.size) ** 2
    return power.ravel(), jnp.asarray(frequencies(grey.shape).ravel())


def stretched(waves: Array, factor: ArrayLike, angle: ArrayLike) -> Array:
    """Vectors `x + iy`, with their part along the direction `angle`, in radians, times `factor`."""
    direction = jnp.exp(1j * angle)
    return waves + direction * (waves * direction.conj()).real * (factor - 1)


def gains(waves: Array) -> Float[Array, "bands waves"]:
    """The fraction of each wave's power in each band: an octave wide, and 30 degrees apart."""
    radial, angular = _parts(waves)
    return (radial[:, None] * angular[None]).reshape(-1, len(waves))


def energies(power: Array, waves: Array) -> Float[Array, " bands"]:
    """`gains(waves) @ power`."""
    radial, angular = _parts(waves)
    return dot(radial * power[None], angular.T).ravel()


def _parts(waves: Array) -> tuple[Array, Array]:
    squares = jnp.square(waves.real) + jnp.square(waves.imag) + 1e-12
    ratios = squares[None] / np.square(np.array(RADII, np.float32))[:, None]
    turns = np.exp(-2j * np.pi * np.arange(ORIENTATIONS) / ORIENTATIONS).astype(np.complex64)
    agreement = (1 + ((waves * waves / squares)[None] * turns[:, None]).real) / 2
    return jnp.square(ratios) * jnp.exp(-2 * ratios), agreement**4
