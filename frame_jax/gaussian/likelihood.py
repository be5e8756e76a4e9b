"""A Gaussian field's normalising constant, and the probability that it gives to a photograph."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import compiled
from frame_jax._signal.images import Image, Shape
from frame_jax.gaussian.model import Gaussian, spectrum
from frame_jax.maxent import annealing, quantisation

# A pixel is predicted from those this much further away than the field's own radius.
_FURTHER = 8
# The side of the torus that stands for the plane, and the least variance in units of a cell's.
_PLANE, _LEAST_VARIANCE = 512, 1e-6


def log_partition(
    key: PRNGKeyArray, model: Gaussian, shape: Shape, *, chains: int | None, steps: int | None
) -> annealing.Estimate:
    """`log Z = sum over components and frequencies of log(2 pi / Q) / 2`, in the pixels' units.

    If there are fewer components than channels, the density is on the colours that they span.
    """
    return annealing.exact(_log_partition(model, shape))


@compiled("shape")
def _log_partition(model: Gaussian, shape: Shape) -> Array:
    # The first value of an inverse transform is the mean over all frequencies.
    means = jnp.fft.irfft2(jnp.log(2 * np.pi / spectrum(model, shape)), shape)[:, 0, 0]
    return math.prod(shape) * (means / 2 + jnp.log(jnp.linalg.norm(model.synthesis, axis=1))).sum()


def bits_per_pixel(
    key: PRNGKeyArray,
    model: Gaussian,
    image: Image,
    *,
    levels: quantisation.Levels,
    chains: int | None,
    steps: int | None,
) -> tuple[Array, Array]:
    """`fj.bits_per_pixel` of a Gaussian field, by the chain rule (Vecchia, 1988).

    Each value is predicted by kriging, with the covariances of the field on the endless plane, from
    the stored values before it in a window. Their rounding counts as white noise. If the prediction
    has the mean `m` and the deviation `s`, a value whose cell runs from `a` to `b` has

        probability = Phi((b - m) / s) - Phi((a - m) / s).
    """
    rounded = levels[quantisation.level_numbers(image, levels)]
    arguments = model, rounded, *quantisation.cells(image, levels), jnp.diff(levels).mean()
    # A smooth texture's covariances are too nearly singular for float32.
    result = jax.ShapeDtypeStruct((), jnp.float32)
    bits = jax.pure_callback(_bits, result, *arguments, vmap_method="sequential")
    return bits, bits


def _bits(*arguments: Array) -> np.float32:
    model, image, low, high, step = jax.tree.map(lambda x: np.asarray(x, float), arguments)
    rounding = step**2 / 12
    planes = np.moveaxis((image - model.mean) @ model.analysis, -1, 0)
    noises = rounding * np.square(model.analysis).sum(axis=0)
    parts = zip(planes, model.precisions, model.floors, noises, strict=True)
    means, variances = np.stack([_predicted(*each) for each in parts], axis=-1)
    mean = means @ model.synthesis + model.mean
    covariance = np.einsum("yxk,kc,kd->yxcd", variances, model.synthesis, model.synthesis)
    total = 0.0
    for channel in range(image.shape[2]):
        row, centre = covariance[:, :, channel], mean[..., channel]
        variance = np.maximum(row[..., channel], _LEAST_VARIANCE * rounding)
        ends = np.stack([x[..., channel] - centre for x in (low, high)]) / np.sqrt(variance)
        # In the lower tail, the two probabilities do not both round to 1.
        less, more = scipy.special.log_ndtr(np.where(ends[0] > 0, -ends[::-1], ends))
        total += (more + np.log(-np.expm1(less - more))).mean()
        gain = row / (variance + rounding)[..., None]
        mean = mean + gain * (image[..., channel] - centre)[..., None]
        covariance = covariance - gain[..., None] * row[..., None, :]
    return np.float32(-total / math.log(2))


def _predicted(plane: np.ndarray, kernel: np.ndarray, floor: float, noise: float) -> np.ndarray:
    """The mean and the variance of each pixel of a component, given the noisy ones before it."""
    (height, width), radii = plane.shape, np.array(kernel.shape) // 2
    wrapped = np.roll(np.pad(kernel, [(0, _PLANE - n) for n in kernel.shape]), -radii, (0, 1))
    covariances = np.fft.irfft2(1 / np.maximum(np.fft.rfft2(wrapped).real, floor))
    reach, found = radii.max() + _FURTHER, np.zeros((2, height, width))
    # The pixels of one block have their windows cut by the picture's edges in the same way.
    rows = np.unique(np.clip([*range(reach + 1), height], 0, height))
    columns = np.unique(np.clip([*range(reach + 1), *range(width - reach, width + 1)], 0, width))
    for top, bottom in itertools.pairwise(rows):
        for left, right in itertools.pairwise(columns):
            window = np.mgrid[-top:1, -min(left, reach) : min(width - right, reach) + 1]
            dy, dx = window[:, (window[0] < 0) | (window[1] < 0)]
            among = covariances[dy[:, None] - dy, dx[:, None] - dx] + noise * np.eye(len(dy))
            weights = np.linalg.solve(among, covariances[dy, dx])
            mean, variance = found[:, top:bottom, left:right]
            variance += covariances[0, 0] - weights @ covariances[dy, dx]
            for weight, y, x in zip(weights, dy, dx, strict=True):
                mean += weight * plane[top + y : bottom + y, left + x : right + x]
    return found
