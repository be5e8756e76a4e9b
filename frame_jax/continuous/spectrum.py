"""The exemplar's power spectrum, which is the model's Gaussian term and the samplers' mass."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import compiled, pytree, static
from frame_jax._signal import colour
from frame_jax._signal.exemplars import Exemplars
from frame_jax._signal.images import Image
from frame_jax.continuous.pooling import CELL_SIDE, pooled
from frame_jax.filters.convolution import transfer
from frame_jax.filters.spectra import filtered, lagged_products

# White noise of this fraction of each component's variance is added to the exemplar. Without it, a
# picture that is smooth or has few levels would have no density.
NOISE = 1e-3
# The lags of the statistics, and those that the spectrum is estimated from.
LAGS, _REACH = 8, 48
_TAPER, _LEAST_VARIANCE, _LARGEST_SIDE = 12, 1e-6, 1024
# Chance takes a Gaussian field's `local_power` above this at about 1 place and frequency in 400.
_LOWEST_CEILING = 1.0

# One plane for each principal component of the colours.
Planes = Float[Array, "channels height width"]


@pytree
class Spectrum:
    """The power spectrum `S` of each principal component of the colours, and their range.

    As a feature, its statistics are the autocovariances of the image once it is whitened by `S`.
    They are those of white noise if the image has that spectrum. Its energy is quadratic.

    Attributes:
        mean: The mean pixel.
        analysis: The matrix that takes a pixel minus the mean to principal components of variance
            1.
        synthesis: The matrix that takes components back to a pixel minus the mean.
        autocovariances: The autocovariance of each component, with lag 0 at the centre.
        limits: Each channel's lowest and highest value.
        centres: The centres of balls that cover the exemplar's pixels minus the mean, in units of
            the first component's standard deviation.
        radii: The radii of those balls.
        rank: The number of components that vary in the exemplar. Grey saved as RGB has one.
        ceilings: The exemplar's greatest `local_power` at each frequency, and at least 1. With
            None, there is no `excess`.
    """

    mean: Float[Array, " channels"]
    analysis: Float[Array, "channels channels"]
    synthesis: Float[Array, "channels channels"]
    autocovariances: Float[Array, "channels lags lags"]
    limits: Float[Array, "2 channels"]
    centres: Float[Array, "balls channels"]
    radii: Float[Array, " balls"]
    rank: int = static()
    ceilings: Float[Array, "channels rows columns"] | None = None

    def encode(self, image: Image) -> Planes:
        """An image's components."""
        return colour.to_planes(image - self.mean[None, None], self.analysis)

    def decode(self, planes: Planes) -> Image:
        """The inverse of `encode`."""
        return colour.from_planes(planes, self.synthesis) + self.mean[None, None]

    def display(self, image: Image) -> Image:
        """An image in the exemplar's gamut and range. Smooth potentials leave a few stray hues."""
        if self.rank > 1:
            unit = jnp.linalg.norm(self.synthesis[0])
            rows = (image.reshape(-1, len(self.mean)) - self.mean[None]) / unit
            image += unit * colour.into_gamut(rows, self.centres, self.radii).reshape(image.shape)
        planes = self.encode(image).at[self.rank :].set(0)
        return jnp.clip(self.decode(planes), *self.limits[:, None, None])

    def power(self, shape: tuple[int, ...]) -> Array:
        """`S` at each frequency of a two-dimensional real FFT, for each component.

        Args:
            shape: The `(height, width)` of the torus.
        """
        return jnp.maximum(transfer(self.autocovariances, shape[:2]).real, NOISE / 10)

    def noise(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Image:
        """A draw from the Gaussian field that has this spectrum.

        Args:
            shape: The `(height, width)` of the image.
        """
        white = jax.random.normal(key, (len(self.mean), *shape[:2]), jnp.float32)
        return self.decode(filtered(white, jnp.sqrt(self.power(shape))))

    def statistics(self, image: Image) -> Float[Array, "channels rows columns"]:
        """`ifft(|fft(x)|^2 / S) / pixels` of each component `x`, at lags of up to 8 pixels.

        Args:
            image: A `(height, width, channels)` image, which is treated as a torus.
        """
        (height, width, _), found = image.shape, jnp.fft.rfft2(self.encode(image))
        whitened = (found.real**2 + found.imag**2) / self.power(image.shape)
        products = jnp.fft.irfft2(whitened, (height, width)) / (height * width)
        lags = np.arange(-LAGS, LAGS + 1)
        return products[:, lags % height][:, :, lags % width]

    def white(self, shape: tuple[int, ...] | None = None) -> Array:
        """The `statistics` of white noise: 1 at lag 0, and where a small torus brings that back."""
        lags = np.arange(-LAGS, LAGS + 1)
        down, across = (lags % side == 0 for side in (shape or [len(lags)] * 2)[:2])
        return jnp.tile(jnp.outer(down, across).astype(jnp.float32), (len(self.mean), 1, 1))

    def energy_map(self, potentials: Array, image: Image) -> Float[Array, "height width"]:
        """`x * (q * x)` at each pixel, where `q` has the transform `fft(potentials) / S`."""
        planes = self.encode(image)
        gains = transfer(potentials, image.shape[:2]).real / self.power(image.shape)
        return (planes * filtered(planes, gains)).sum(axis=0)

    def wall(self, image: Image) -> Float[Array, "height width"]:
        """`10 d^3`, for the distance `d` of a pixel beyond the limits, in deviations.

        It grows faster than any quadratic, so the density is proper whatever the potentials are.
        """
        low, high = self.limits[:, None, None]
        deviations = jnp.linalg.norm(self.synthesis, axis=0)[None, None]
        # A component that the exemplar lacks is faint noise, which needs room.
        room = 4 * jnp.abs(self.synthesis[self.rank :]).sum(axis=0)[None, None]
        beyond = jax.nn.relu(jnp.maximum(image - high, low - image) - room) / deviations
        return 10 * (beyond**3).sum(axis=2)

    def local_power(
        self, planes: Planes, cell: tuple[int, ...]
    ) -> Float[Array, "down across channels rows columns"]:
        """The power near each cell at each frequency, as a multiple of `S`, minus 1.

        It is the periodogram of each cell of the whitened components, pooled over the neighbours.

        Args:
            planes: The components of a torus.
            cell: The sides of a cell, in pixels.
        """
        channels, height, width = planes.shape
        margins = [(0, -height % cell[0]), (0, -width % cell[1])]
        white = filtered(planes, jax.lax.rsqrt(self.power((height, width))))
        inside = np.pad(np.ones((height, width), np.float32), margins)
        grid = len(inside) // cell[0], cell[0], -1, cell[1]
        cells = jnp.pad(white, [(0, 0), *margins]).reshape(channels, *grid)
        found = jnp.fft.fft2(cells.transpose(1, 3, 0, 2, 4), norm="ortho")
        expected = inside.reshape(grid).mean(axis=(1, 3))[..., None, None, None]
        # These are the weights of an endless plane, so chance counts for no more on a small torus.
        return pooled(found.real**2 + found.imag**2 - expected) / (2 * np.pi)

    def excess(self, image: Image, *, tapered: bool = False) -> Float[Array, "down across"]:
        """Each cell's sum of `4 (sqrt(4 + d^2) - 2)`, where `d` is `local_power` over its ceiling.

        Where a texture's power comes from rare events, learning makes the Gaussian term's precision
        negative at some frequencies. Without this barrier, a patch of such waves grows in a frozen
        chain. It is linear in a large `d`, so that a noisy picture leaves a sampler's steps long.

        Args:
            image: A `(height, width, channels)` image.
            tapered: Whether to fade the image towards its edges, as suits a photograph.
        """
        if self.ceilings is None:
            return jnp.zeros((1, 1), jnp.float32)
        planes = self.encode(image)
        if tapered:
            planes *= _taper(np.ones(image.shape[:2], bool)).astype(np.float32)[None]
        power = self.local_power(planes, self.ceilings.shape[1:])
        squares = jnp.square(jax.nn.relu(power - self.ceilings[None, None]))
        return (4 * squares / (jnp.sqrt(4 + squares) + 2)).sum(axis=(2, 3, 4))


def estimate(exemplars: Exemplars) -> tuple[Spectrum, list[np.ndarray]]:
    """The exemplars' spectrum, by the method of Blackman and Tukey (1958) with Parzen's window.

    Returns:
        The spectrum, and the images as they are to be learnt: with a little noise, with wild values
        such as a hot pixel cut off, and with NaN where they are not valid.
    """
    exemplars.require()
    exemplars = exemplars.cropped(_LARGEST_SIDE)
    pixels, rng = exemplars.pixels(2**18).astype(np.float64), np.random.default_rng(0)
    low, high = np.quantile(pixels, [0.0005, 0.9995], axis=0)
    margin = np.where(high > low, high - low, np.inf)
    pixels = pixels.clip(low - margin, high + margin)
    limits = np.stack([pixels.min(axis=0), pixels.max(axis=0)])
    mean, variances, axes = colour.principal_axes(pixels)
    # A deviation must also be well above the rounding of the values in float32.
    least = max(_LEAST_VARIANCE * variances[0], np.square(1e-5 * np.abs(mean).max())) or 1e-6
    rank, deviations = int(np.sum(variances > least)), np.sqrt(np.maximum(variances, least))
    analysis, synthesis = axes / deviations, (axes * deviations).T
    sums, weight, images = np.zeros((len(mean), 2 * _REACH + 1, 2 * _REACH + 1)), 0.0, []
    noise, faded = np.where(np.arange(len(mean)) < rank, NOISE**0.5, 1), []
    for image, valid in exemplars.masked:
        planes = (image.clip(*limits) - mean) @ analysis + noise * rng.normal(size=image.shape)
        images.append(np.where(valid[..., None], planes @ synthesis + mean, np.nan).astype("f"))
        taper = _taper(valid)
        weight += np.square(taper).sum()
        faded.append(np.moveaxis(planes, -1, 0) * taper)
        for k, plane in enumerate(faded[-1]):
            sums[k] += lagged_products(plane[None], (_REACH, _REACH))[0]
    window = scipy.signal.windows.parzen(2 * _REACH + 1)
    some = rng.permutation(pixels)[: colour.GAMUT_PIXELS]
    centres, _, radii = colour.gamut((some - mean) / deviations[0])
    autocovariances = sums / weight * np.outer(window, window)
    parts = mean, analysis, synthesis, autocovariances, limits, centres, radii
    spectrum = Spectrum(*(jnp.asarray(x, jnp.float32) for x in parts), rank=rank)  # type: ignore[misc, arg-type]
    cell = tuple(CELL_SIDE if side > 1 else 1 for side in images[0].shape[:2])
    ceilings = np.max([_ceilings(spectrum, x.astype(np.float32), cell) for x in faded], axis=0)
    return dataclasses.replace(spectrum, ceilings=jnp.asarray(ceilings)), images


@compiled("cell", small_kernels=True)
def _ceilings(spectrum: Spectrum, planes: Planes, cell: tuple[int, ...]) -> Array:
    return spectrum.local_power(planes, cell).max(axis=(0, 1), initial=_LOWEST_CEILING)


def _taper(valid: np.ndarray) -> np.ndarray:
    """Weights that fall to 0 towards the edges and the gaps, whose steps would add false power."""
    margins = [(side > 1,) * 2 for side in valid.shape]
    distance = scipy.ndimage.distance_transform_edt(np.pad(valid, np.array(margins, int)))
    inner = tuple(slice(1, -1) if is_padded else slice(None) for is_padded, _ in margins)
    return np.sin(np.pi / 2 * np.minimum(distance[inner] / _TAPER, 1)) ** 2
