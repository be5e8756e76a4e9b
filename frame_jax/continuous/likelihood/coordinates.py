"""Changes of variable that take white noise `z` to an image that resembles a model's samples.

Each gives the image, and a `log_weight` such that the integral of a function `f` over its images is
the mean, over standard normal `z`, of `f(image) * exp(log_weight)`.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array

from frame_jax._base import pytree, tree_where
from frame_jax._signal.images import Image, edge_distances
from frame_jax.continuous.samplers import Mass
from frame_jax.continuous.spectrum import Spectrum
from frame_jax.filters.spectra import filtered

# A frame is at least this wide, and completes a multiple of the features' cells.
_FRAME, _CELL = 32, 16
# Over this many pixels from the picture, the frame passes from its mirror image to noise.
_FADE = 4


@pytree
class Torus:
    """All images on a torus. The noise is filtered as a sampler's momentum is."""

    spectrum: Spectrum

    def image(self, z: Array) -> tuple[Image, Array]:
        """The image and the `log_weight`."""
        shape, gains = z.shape[:2], Mass(self.spectrum).gains(z.shape)
        # The first value of an inverse transform is the mean over all frequencies.
        each = jnp.fft.irfft2(jnp.log(gains), shape)[:, 0, 0]
        each += jnp.log(jnp.linalg.norm(self.spectrum.synthesis, axis=1))
        log_weight = math.prod(shape) * each.sum() + (z * z + math.log(2 * math.pi)).sum() / 2
        return self.spectrum.decode(filtered(jnp.moveaxis(z, -1, 0), gains)), log_weight

    def noise(self, image: Image) -> Array:
        """The `z` of an image."""
        planes = filtered(self.spectrum.encode(image), 1 / Mass(self.spectrum).gains(image.shape))
        return jnp.moveaxis(planes, 0, -1)


@pytree
class Framed:
    """The images on a larger torus that are rounded to a given picture at the top left.

    Attributes:
        torus: Gives the noise of the frame, in a strip beside the picture and a strip below it.
        picture: The picture as it is stored.
        low: The lower end of each value's cell, which may be endless.
        high: Its upper end.
        is_free: If True, these are the coordinates of `torus` instead, in the same program.
    """

    torus: Torus
    picture: Image
    low: Image
    high: Image
    is_free: Array | bool

    def image(self, z: Array) -> tuple[Image, Array]:
        """The image and the `log_weight`."""
        return tree_where(self.is_free, self.torus.image(z), self._given(z))

    def surroundings(self) -> Image:
        """The picture on its torus, with mirror images of it in the frame."""
        (rows, _), (columns, _) = map(_mirrored, self.picture.shape[:2])
        return self.picture[rows][:, columns]

    def _given(self, z: Array) -> tuple[Image, Array]:
        (height, width, channels), mean = self.picture.shape, self.torus.spectrum.mean[None, None]
        inside, log_weight = self._in_cells(z[:height, :width])
        (_, down), (_, across) = map(_mirrored, (height, width))
        kept = np.cos(_angle(np.hypot(down[:, None], across)))[..., None]
        image = mean + kept * (self.surroundings() - mean)
        for strip in (np.s_[:height, width:], np.s_[height:, :]):
            if (part := z[strip]).size:
                noise, own = self.torus.image(part)
                # The noise fades wherever its strip ends, since a step would have a great energy.
                ends = [
                    edge_distances(n) + (1 if n < whole else np.inf)
                    for n, whole in zip(part.shape[:2], z.shape, strict=False)
                ]
                gains = np.sin(_angle(np.minimum.outer(*ends)))[..., None]
                image = image.at[strip].add(gains * (noise - mean))
                log_weight += own + channels * np.log(gains).sum()
        return image.at[:height, :width].set(inside), log_weight

    def _in_cells(self, z: Array) -> tuple[Image, Array]:
        """Values that are uniform in their cells, or exponential in an endless one."""
        has_low, has_high = jnp.isfinite(self.low), jnp.isfinite(self.high)
        deviations = jnp.linalg.norm(self.torus.spectrum.synthesis, axis=0)[None, None]
        is_closed = has_low & has_high
        scale = jnp.where(is_closed, self.high - self.low, deviations / 4)
        depth = jnp.where(is_closed, ndtr(z), -log_ndtr(z))
        values = jnp.where(has_low, self.low + scale * depth, self.high - scale * depth)
        return values, (jnp.log(scale) + jnp.where(is_closed, 0, depth)).sum()


def _mirrored(side: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the torus, the picture's row that is its mirror image, and its distance.

    The torus holds the picture and its frame. A single row or column stays one.
    """
    gap = _FRAME + -side % _CELL if side > 1 else 0
    indices = np.pad(np.arange(side), (gap // 2, gap - gap // 2), "symmetric")
    return np.roll(indices, -(gap // 2)), np.append(np.zeros(side), edge_distances(gap) + 1)


def _angle(distances: np.ndarray) -> np.ndarray:
    return (np.pi / 2 * np.minimum(distances / _FADE, 1)).astype(np.float32)
