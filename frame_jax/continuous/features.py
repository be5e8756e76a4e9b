"""Features whose potentials are smooth functions of responses.

Each has `responses(image)`, which gives `(rows, columns, filters)`, and `terms(responses)`, which
gives one such array for each basis function. Its statistics are the means of those terms. A
response is NaN if it reads a pixel that is, which is how the edges and the gaps of a photograph are
left out.
"""

import abc
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from frame_jax._base import InputError, dot, pytree, static
from frame_jax._signal.images import Image
from frame_jax._signal.windows import all_windows
from frame_jax.filters.convolution import convolve
from frame_jax.maxent.features import ResponseHistograms

# Responses have a deviation of 1, and the basis functions bend within about this distance of 0.
SOFTNESS = 1.5
# A modulus is rounded off within this distance of 0.
_ROUNDING = 0.2


def smooth_terms(responses: Array, degree: int) -> list[Array]:
    """The basis of a smooth potential: `sqrt(1 + u^2)`, and `T_1(t)` to `T_degree(t)`.

    Here `u = r / 1.5`, `t = u / sqrt(1 + u^2)`, and `T_n` is a Chebyshev polynomial. The first
    term is a rectifier that grows linearly in the tails, and the others are bounded.
    """
    scaled = responses / SOFTNESS
    inverse = jax.lax.rsqrt(1 + scaled * scaled)
    polynomials = [jnp.ones_like(scaled), scaled * inverse]
    while len(polynomials) <= degree:
        polynomials.append(2 * polynomials[1] * polynomials[-1] - polynomials[-2])
    return [(1 + scaled * scaled) * inverse, *polynomials[1:]]


class Smooth(abc.ABC):
    """What the features of this module share."""

    degree: int

    @abc.abstractmethod
    def responses(self, image: Image) -> Float[Array, "rows columns filters"]:
        """The response to each filter at each site, on a torus."""

    def terms(self, responses: Array) -> list[Array]:
        """Each basis function at each of the responses."""
        return smooth_terms(responses, self.degree)

    def statistics(self, image: Image) -> Float[Array, "terms filters"]:
        """The mean of each basis function of each filter's responses."""
        return jnp.stack([x.mean(axis=(0, 1)) for x in self.terms(self.responses(image))])

    def sites(self, image: Image) -> int:
        """The number of pixels, so that a potential does not depend on its feature's stride."""
        return image.shape[0] * image.shape[1]


@pytree
class Filters(Smooth):
    """Small filters on the colour components of one octave of a Gaussian pyramid.

    Attributes:
        kernels: Each filter's taps. A response is their inner product with a window.
        biases: Added to the responses.
        bounds: The size of each filter's largest response in the exemplar.
        mean: Taken from each pixel first.
        analysis: Then takes a pixel to its components.
        octave: The number of times that the image is halved.
        stride: The distance between windows.
        degree: See `smooth_terms`.
    """

    kernels: Float[Array, "filters rows columns components"]
    biases: Float[Array, " filters"]
    bounds: Float[Array, " filters"]
    mean: Float[Array, " channels"]
    analysis: Float[Array, "channels components"]
    octave: int = static()
    stride: int = static()
    degree: int = static()

    def responses(self, image: Image) -> Float[Array, "rows columns filters"]:
        """One matrix product of the windows, which is several times as fast as a convolution."""
        level = components(image, self.mean, self.analysis, self.octave)
        count, *size, _ = self.kernels.shape
        wide = jnp.pad(level, [(0, size[0] - 1), (0, size[1] - 1), (0, 0)], "wrap")
        windows, matrix = all_windows(wide, size, self.stride), self.kernels.reshape(count, -1).T
        products = dot(windows.reshape(-1, len(matrix)), matrix) + self.biases[None]
        return products.reshape(*windows.shape[:2], count)

    def wall(self, responses: Array) -> Float[Array, "rows columns"]:
        """The squared excess of the responses over their bounds, summed at each site.

        The exemplar says nothing of the potentials out there, and a frozen chain would find any
        hollow in them.
        """
        return jnp.square(jax.nn.relu(jnp.abs(responses) - self.bounds[None, None])).sum(axis=2)


@pytree
class Bank(Smooth):
    """Filters of any size on the brightness of one octave, which may be rectified and pooled.

    Attributes:
        kernels: With two parts, the real and the imaginary, if any is a spectrum analyser.
        gains: Multiply the responses, last of all.
        biases: Are then added.
        mean: Taken from each pixel first.
        analysis: Then takes a pixel to its brightness.
        rectified: For each filter, whether its response is a smooth modulus.
        octave: The number of times that the image is halved.
        pool: The side of the squares of responses that are averaged.
        degree: See `smooth_terms`.
    """

    kernels: Float[Array, "filters parts rows columns"]
    gains: Float[Array, " filters"]
    biases: Float[Array, " filters"]
    mean: Float[Array, " channels"]
    analysis: Float[Array, "channels 1"]
    rectified: tuple[bool, ...] = static()
    octave: int = static()
    pool: int = static()
    degree: int = static()

    def responses(self, image: Image) -> Float[Array, "rows columns filters"]:
        """The convolutions, then the moduli `sqrt(0.04 + |r|^2)`, then the pooling."""
        plane = components(image, self.mean, self.analysis, self.octave)[..., 0]
        # An FFT would spread a NaN over the whole plane.
        parts = convolve(jnp.nan_to_num(plane), self.kernels)
        gaps = _box(jnp.isnan(plane).astype(jnp.float32), self.kernels.shape[2:])
        moduli = jnp.sqrt(_ROUNDING**2 + jnp.square(parts).sum(axis=1))
        found = jnp.where(np.array(self.rectified)[:, None, None], moduli, parts[:, 0])
        found = jnp.moveaxis(jnp.where(gaps[None] > 0, jnp.nan, found), 0, -1)
        stride = max(1, self.pool // 2)
        pooled = _box(found, (self.pool, self.pool))[::stride, ::stride]
        return pooled * self.gains[None, None] + self.biases[None, None]


@pytree
class Splines(Smooth):
    """A `maxent.histogram_feature`, with cubic B-splines in place of its linear interpolation.

    The knots are the same. The potential then has two continuous derivatives, and levels off within
    two knots beyond the ranges.
    """

    histograms: ResponseHistograms

    def responses(self, image: Image) -> Float[Array, "rows columns filters"]:
        """The function's responses. Any further axes of its sites are folded into the columns."""
        found = self.histograms.responses(image)
        if found.ndim < 3:
            raise InputError(
                f"a function gives responses of shape {found.shape}; "
                "give (rows, columns, filters), with the last axis even for one filter."
            )
        return found.reshape(len(found), -1, found.shape[-1])

    def terms(self, responses: Array) -> list[Array]:
        """Each knot's share of each response. The end knots also take all that is beyond them."""
        bins, ranges = self.histograms.bins, self.histograms.ranges.reshape(-1, 2)
        low, high = (jnp.expand_dims(x, range(responses.ndim - 1)) for x in ranges.T)
        place = (responses - low) / (high - low) * (bins - 1)
        # The splines of all the knots from `k` on add up to a smooth step.
        steps = [_spline_step(place - knot + 0.5) for knot in range(1, bins)]
        return [1 - steps[0], *(a - b for a, b in itertools.pairwise(steps)), steps[-1]]


def reads_colours(feature: object) -> bool:
    """Whether a feature's filters see one pixel at a time."""
    return isinstance(feature, Filters) and feature.kernels.shape[1:3] == (1, 1)


def components(image: Image, mean: Array, analysis: Array, octave: int) -> Array:
    """A torus's colour components, halved `octave` times after a blur by `[1, 3, 3, 1] / 8`.

    Saved models' filters were learnt on this, so it cannot become `pyramids.halve`.
    """
    image = dot(image - mean[None, None], analysis)
    for axis in (0, 1) * octave:
        wide = jnp.pad(image, [(1, 2) if k == axis else (0, 0) for k in range(3)], "wrap")
        taps = [jax.lax.slice_in_dim(wide, k, k + image.shape[axis], 2, axis) for k in range(4)]
        image = (taps[0] + taps[3] + 3 * (taps[1] + taps[2])) / 8
    return image


def _box(values: Array, size: Sequence[int]) -> Array:
    """The mean of the box round each site of a torus."""
    for axis, side in enumerate(size):
        values = sum(jnp.roll(values, k - side // 2, axis) for k in range(side)) / side  # type: ignore[assignment]
    return values


def _spline_step(x: Array) -> Array:
    """The integral of the quadratic B-spline, which rises from 0 at -1.5 to 1 at 1.5."""
    x = jnp.clip(x, -1.5, 1.5)
    return ((x + 1.5) ** 3 - 3 * jax.nn.relu(x + 0.5) ** 3 + 3 * jax.nn.relu(x - 0.5) ** 3) / 6
