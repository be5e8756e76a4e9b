"""The Gaussian Markov random field: fitted by maximum likelihood, and sampled by FFT.

Each principal component `x` of the colours has the density

    p(x) proportional to exp(-x . (q * x) / 2),

where `q` is a small symmetric kernel and `*` is convolution on a torus. The Fourier transform `Q`
of `q` is the precision of each frequency, so the power spectrum of the field is `1 / Q`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import check_arrays, compiled, newton, pytree, refuse_tracing, static
from frame_jax._plain.errors import InputError, check_integer, check_ranges
from frame_jax._signal import images
from frame_jax._signal.colour import from_planes, principal_axes, to_planes
from frame_jax._signal.exemplars import OneOrMany, prepare
from frame_jax._signal.images import Boundary, Image, Mask, Shape
from frame_jax._signal.pictures import Metadata
from frame_jax.filters.convolution import transfer
from frame_jax.filters.spectra import filtered, lagged_products

_GRID, _LARGEST_SIDE = 128, 1024
# White noise of this fraction of the variance is assumed, so that a smooth picture has a solution.
_NOISE = 1e-4


@pytree
class Gaussian:
    """Independent Gaussian fields, one for each principal component of the colours.

    Attributes:
        mean: The mean pixel.
        analysis: The matrix that takes a pixel minus the mean to principal components of variance
            1.
        synthesis: The matrix that takes components back to a pixel minus the mean.
        precisions: Each component's symmetric precision kernel `q`. The energy of the component `x`
            is `x . (q * x) / 2`, where `*` is convolution.
        floors: The least value of each kernel's spectrum at the size where it was fitted. At every
            other size the spectrum is kept above this, and so stays positive.
        limits: Each channel's lowest and highest value in the exemplar. Samples may pass them.
        shape: The exemplar's `(height, width)`.
        dtype: The name of the type in which the exemplar was stored, such as `"uint8"`.
        metadata: The metadata of the exemplar's file, to pass to `fj.write_image`, or None.
    """

    mean: Float[Array, " channels"]
    analysis: Float[Array, "channels components"]
    synthesis: Float[Array, "components channels"]
    precisions: Float[Array, "components rows columns"]
    floors: Float[Array, " components"]
    limits: Float[Array, "2 channels"]
    shape: tuple[int, int] = static()
    dtype: str = static()
    metadata: Metadata | None = static(default=None)

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self.mean.shape[-1]

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest value of the exemplar. Not under `jit`."""
        return float(np.min(self.limits)), float(np.max(self.limits))

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together. Not under `jit`."""
        check_arrays("Gaussian field", self)
        low, high = np.asarray(self.limits, float)
        check_ranges(
            "Gaussian field",
            mean=(self.mean, low - 1e-3 * np.abs(low), high + 1e-3 * np.abs(high)),
            colours=(np.asarray(self.synthesis, float) @ np.asarray(self.analysis), -2, 2),
            precisions=(self.precisions, -1e12, 1e12),
            floors=(self.floors, 1e-45, 1e12),
        )


def fit_gaussian(image: OneOrMany, *, radius: int = 4, valid: OneOrMany | None = None) -> Gaussian:
    """The Gaussian field that has the exemplar's covariances at all lags up to `radius`.

    This field maximises Whittle's likelihood. Unlike a least-squares fit, it is always valid.

    Args:
        image: One exemplar, or a list of exemplars of one texture, with any number of channels.
        radius: The number of rows and columns over which pixels interact, from 1 to 12.
        valid: For each exemplar, a mask that is True where it may be learnt from. By default, all
            pixels that have data and are not fully transparent are used.
    """
    refuse_tracing(image, valid)
    check_integer("radius", radius, 1, 12)
    exemplars = prepare(image, valid)
    exemplars.require()
    pixels = exemplars.pixels(2**18)
    mean, variances, axes = principal_axes(pixels)
    count = max(1, np.count_nonzero(variances > 1e-6 * variances[0]))
    axes, deviations = axes[:, :count], np.sqrt(variances[:count])
    analysis = axes / np.where(deviations > 0, deviations, 1)
    shape = exemplars.images[0].shape[:2]
    reach = min(radius, shape[0] // 2), min(radius, shape[1] // 2)
    parts = exemplars.cropped(_LARGEST_SIDE).masked
    sums = [[_products((x - mean) @ axis, keep, reach) for x, keep in parts] for axis in analysis.T]
    kernels, floors = map(np.array, zip(*map(_whittle, np.sum(sums, axis=1)), strict=True))
    synthesis, limits = (axes * deviations).T, np.stack([pixels.min(axis=0), pixels.max(axis=0)])
    origin = shape, exemplars.dtype, exemplars.metadata
    model = Gaussian(mean, analysis, synthesis, kernels, floors, limits, *origin)  # type: ignore[arg-type]
    return jax.device_put(jax.tree.map(np.float32, model))


def sample(key: PRNGKeyArray, model: Gaussian, shape: Shape, init: Any, options: None) -> Image:
    """An exact draw on a torus.

    White noise `z` is filtered to the field's spectrum: `x = ifft(fft(z) / sqrt(Q))`.
    """
    if init is not None:
        raise InputError("a Gaussian field is sampled in one step, with no start; drop `init`.")
    return _displayed(model, _draw(key, model, shape))


def energy_map(model: Gaussian, image: Image, boundary: Boundary) -> Array:
    """`x * (q * x) / 2` at each site. With `"valid"`, 0 where the kernel crosses an edge."""
    planes = _components(model, image)
    energies = (planes * filtered(planes, spectrum(model, planes.shape[1:]))).sum(axis=0) / 2
    if boundary == "wrap":
        return energies
    (top, left), (height, width) = np.array(model.precisions.shape[1:]) // 2, energies.shape
    inner = np.s_[top : max(height - top, 0), left : max(width - left, 0)]
    return jnp.zeros_like(energies).at[inner].set(energies[inner])


def inpaint(key: PRNGKeyArray, model: Gaussian, image: Image, mask: Mask, options: None) -> Image:
    """Draws the pixels of `mask` given the other pixels, by conditioning with kriging.

    Let `z` be an unconditional draw, `h` the hole, `k` the known pixels and `A` the precision
    matrix. Then

        x_h = z_h - inverse(A_hh) A_hk (x_k - z_k)

    is a draw from the conditional distribution. Conjugate gradients solve the linear system.
    """
    # A free strip keeps opposite edges from seeing each other.
    strip = [(0, 4 * side) for side in model.precisions.shape[1:]]
    free = jnp.pad(mask, strip, constant_values=True)[None]
    shape = free.shape[1], free.shape[2]
    draw, gains = _draw(key, model, shape), spectrum(model, shape)
    known = jnp.where(free, 0, jnp.pad(_components(model, image), [(0, 0), *strip]) - draw)
    pull, solve = free * -filtered(known, gains), jax.scipy.sparse.linalg.cg
    rest, _ = solve(lambda x: free * filtered(free * x, gains), pull, maxiter=1000)
    return _displayed(model, draw + rest)[: mask.shape[0], : mask.shape[1]]


def spectrum(model: Gaussian, shape: tuple[int, ...]) -> Array:
    """Each component's precision at each frequency of a real FFT."""
    return jnp.maximum(transfer(model.precisions, shape).real, model.floors[:, None, None])


@compiled("shape")
def _draw(key: PRNGKeyArray, model: Gaussian, shape: tuple[int, int]) -> Array:
    noise = jax.random.normal(key, (len(model.floors), *shape), jnp.float32)
    return filtered(noise, spectrum(model, shape) ** -0.5)


def _components(model: Gaussian, image: Image) -> Array:
    return to_planes(image - model.mean[None, None], model.analysis)


def _displayed(model: Gaussian, planes: Array) -> Image:
    return from_planes(planes, model.synthesis) + model.mean[None, None]


def _products(plane: np.ndarray, valid: np.ndarray, reach: tuple[int, int]) -> np.ndarray:
    """Sums of products at each lag, and of their weights. A taper hides the picture's edges."""
    ramps = [(images.edge_distances(n) + 1) / (n / 8 + 1) for n in plane.shape]
    weights = valid * np.outer(*(np.sin(np.pi / 2 * np.minimum(x, 1)) ** 2 for x in ramps))
    return lagged_products(np.stack([plane * weights, weights]), reach)


def _whittle(sums: np.ndarray) -> tuple[np.ndarray, float]:
    """The kernel `q` that maximises Whittle's likelihood, and the least value of its spectrum `Q`.

    Whittle's approximation takes the picture as a torus, where the log-determinant of the precision
    is a sum over the frequencies. Twice the negative log-likelihood of a pixel is then

        sum_lag q(lag) c(lag) - mean_frequency log Q + constant,

    where `c` is the exemplar's covariance, which comes from the `_products` in `sums`. This is
    convex in `q`. At its minimum, the field has the covariance `c` at every lag of the kernel.
    """
    middle, size = sums[0].size // 2, sums[0].shape
    # Dividing every lag by the same weight keeps the covariances positive definite.
    covariances = sums[0].ravel()[middle:] / sums[1].ravel()[middle]
    covariances[0] += _NOISE
    lags = (np.indices(size).reshape(2, -1).T - np.array(size) // 2)[middle:]
    waves = 2 * np.pi / _GRID * np.indices((_GRID, _GRID)).reshape(2, -1).T
    basis, white = np.cos(waves @ lags.T), np.eye(len(lags))[0] / covariances[0]

    def loss(point: np.ndarray) -> float:
        gains = basis @ point
        return point @ covariances - np.log(gains).mean() if gains.min() > 0 else np.inf

    def derivatives(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = basis / (basis @ point)[:, None]
        return covariances - scaled.mean(axis=0), scaled.T @ scaled / len(scaled)

    point = newton.minimise(loss, derivatives, white, tolerance=1e-9)[-1]
    kernel = np.concatenate([point[:0:-1] / 2, point[:1], point[1:] / 2])
    return kernel.reshape(size), float((basis @ point).min())
