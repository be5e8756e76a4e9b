"""The Karhunen-Loeve factorisation of a picture's channels into uncorrelated bands."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import InputError, check_integer, dot, pytree, refuse_tracing, static
from frame_jax._signal.colour import even_steps, principal_axes

# A band has at least a fifth of the levels of the one before.
_MOST_RATIO = 5
_SAMPLED = 16384


@pytree
class Bands:
    """A rotation of the channels to their principal components, or bands, strongest first.

    Attributes:
        mean: The mean pixel.
        axes: The principal axes of the pixels, as orthonormal columns.
        deviation: The standard deviation of the first band. It is the unit of all the bands.
        ranges: The lowest and the highest level of each band, in that unit.
        levels: The number of levels of each band, when it is quantised.
    """

    mean: Float[Array, " channels"]
    axes: Float[Array, "channels bands"]
    deviation: Float[Array, ""]
    ranges: Float[Array, "2 bands"]
    levels: tuple[int, ...] = static()

    def analyse(self, image: ArrayLike) -> Array:
        """Converts pixels to bands.

        Args:
            image: Pixels, in an array of shape `(..., channels)`.

        Returns:
            An array of shape `(..., bands)`.
        """
        centred = jnp.subtract(image, jnp.broadcast_to(self.mean, jnp.shape(image)))
        return dot(centred, self.axes) / self.deviation

    def synthesise(self, bands: ArrayLike) -> Array:
        """Converts bands to pixels. It is the inverse of `analyse`.

        Args:
            bands: The bands' values, in an array of shape `(..., bands)`.
        """
        image = dot(bands, self.axes.T) * self.deviation
        return image + jnp.broadcast_to(self.mean, image.shape)

    def quantise(self, bands: Array) -> Array:
        """The number of the nearest of each band's evenly spaced levels.

        Args:
            bands: The bands' values, in an array of shape `(..., bands)`.
        """
        low, step, top = self._steps(bands.shape)
        return jnp.clip(jnp.rint((bands - low) / step), 0, top)

    def dequantise(self, numbers: Array) -> Array:
        """The value of each level.

        Args:
            numbers: Level numbers as from `quantise`, in an array of shape `(..., bands)`.
        """
        low, step, top = self._steps(numbers.shape)
        return low + step * jnp.minimum(numbers, top)

    def _steps(self, shape: tuple[int, ...]) -> list[Array]:
        top = np.array(self.levels, np.float32) - 1
        step = jnp.maximum((self.ranges[1] - self.ranges[0]) / top, 1e-20)
        return [jnp.broadcast_to(each, shape) for each in (self.ranges[0], step, top)]


def factorise(pixels: ArrayLike, *, levels: int = 256, bands: int | None = None) -> Bands:
    """Finds the uncorrelated bands of some pixels' channels.

    The channels are rotated to the eigenvectors of their covariance (the Karhunen-Loeve transform),
    so that the bands are uncorrelated. These are equations 1 to 3 of Haindl, Havlicek and Grim
    (2011).

    Args:
        pixels: An image or a list of pixels, of shape `(..., channels)`.
        levels: The number of levels of the first band. Each later band has fewer, by the ratio of
            the previous band's variance to its own, or by a factor of 5 if that is less. Each has
            at least 2.
        bands: The largest number of bands to keep. By default, all that vary are kept.
    """
    refuse_tracing(pixels)
    check_integer("levels", levels, 2, 256)
    if bands is not None:
        check_integer("bands", bands, 1)
    array = np.asarray(pixels, np.float32)
    if array.ndim < 2 or not array.size or not np.isfinite(array).all():
        raise InputError("the pixels are empty or not finite; give (..., channels) numbers.")
    rows = array.reshape(-1, array.shape[-1])
    mean, variances, axes = principal_axes(rows)
    count = min(max(1, np.count_nonzero(variances > 1e-9 * variances[0])), bands or len(axes))
    deviation, counts = np.sqrt(variances[0]) or 1, [float(levels)]
    for stronger, weaker in itertools.pairwise(variances[:count]):
        counts.append(counts[-1] / min(stronger / weaker, _MOST_RATIO))
    if len(rows) > _SAMPLED:
        rows = rows[np.random.default_rng(0).integers(len(rows), size=_SAMPLED)]
    values = (rows - mean) @ axes[:, :count] / deviation
    sizes = tuple(max(2, round(each)) for each in counts)
    ranges = [
        even_steps(band, size)[0][[0, -1]] if np.ptp(band) else band[[0, -1]]
        for band, size in zip(values.T, sizes, strict=True)
    ]
    found = Bands(mean, axes[:, :count], deviation, np.transpose(ranges), sizes)  # type: ignore[arg-type]
    return jax.device_put(jax.tree.map(np.float32, found))
