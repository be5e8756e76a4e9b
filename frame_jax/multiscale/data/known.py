"""What the known pixels tell of a hole: their pyramid, and the waves that run through them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from frame_jax import pyramids
from frame_jax._base import compiled
from frame_jax.filters.convolution import blur
from frame_jax.multiscale.data.protocol import Prior
from frame_jax.multiscale.data.search import lowered
from frame_jax.multiscale.geometry.torus import Plane, Torus, at_sizes, on_canvas
from frame_jax.multiscale.model import Tone
from frame_jax.multiscale.schedule import Shape
from frame_jax.multiscale.values import tone

_PEAK = 20.0
# A coarse pixel that has this share of known ones is held.
_SOLID = 0.8
# The steps of the last kriging, and the white part of its covariance, which keeps it from swinging.
_KRIGING_STEPS, _NUGGET = 30, 0.003


class Known(NamedTuple):
    """The `Data` of known pixels, at one octave.

    A pixel that is nearly all known is held. All known ones draw their surroundings along, by a
    step toward the kriging estimate. With the prior's spread `K` and its missing `detail`:

        x <- x + K ((s sums - counts x) / (K counts + detail)),  s = K counts / (K counts + detail).

    A coarse pixel holds only the share `s` of a lone value. Given all of it, a well in a fine
    texture would lie in a blob.

    Attributes:
        values: Those of the held pixels.
        free: 0 at those pixels, and 1 at the others.
        sums: The weighted sum of the known values round each pixel.
        counts: The sum of their weights.
        prior: The texture's second moments.
    """

    values: Array
    free: Array
    sums: Array
    counts: Array
    prior: Prior

    def on(self, room: Shape) -> "Known":
        """The same, on a canvas."""
        values, free, sums, counts = (on_canvas(plane, room) for plane in self[:4])
        return Known(values, free, sums, counts, self.prior)

    def fitted(self, torus: Torus, octave: Array, start: Plane, image: Plane) -> Plane:
        pixels = image.reshape(torus.canvas)
        near = self.prior.spread(torus, octave, self.counts) + 1e-3
        whole = near + self.prior.details[octave]
        errors = (near / whole * self.sums - self.counts * pixels) / whole
        pixels += self.prior.spread(torus, octave, errors)
        return (self.values + self.free * (pixels - self.values)).reshape(image.shape)


@compiled()
def guided(canvas: Array, before: Array, size: Array, known: Known) -> Array:
    """The canvas at a new size, with the waves that run through the known pixels carried across.

    Windows pass a lattice's phase inward too slowly, and it would form with the wrong one. The
    waves are the peaks of the known pixels' spectrum, fitted from the strongest down.
    """
    canvas = pyramids.resample(canvas, before, size, canvas.shape[:2], blur=1)
    kept, planes = jnp.float32(known.free == 0), (0, 1)
    y, x = jnp.indices(canvas.shape[:2], sparse=True)
    kept *= ((y < size[0]) & (x < size[1]))[..., None]
    mean = (known.values * kept).sum(planes, keepdims=True) / jnp.maximum(kept.sum(), 1)
    values = (known.values - mean) * kept
    start = jnp.square(jnp.abs(jnp.fft.rfft2(values[..., 0])))
    # What a peak must exceed: many times the power around it.
    around = jnp.exp(blur(jnp.log(start + 1e-6 * start.mean() + 1e-20), 4.0))
    floor = jnp.maximum(_PEAK * around, 1e-4 * start.max())

    def refine(count: Array, waves: Array) -> Array:
        spectra = jnp.fft.rfft2(values + (1 - kept) * waves, axes=planes)
        least = floor * jnp.maximum(30 * 0.85**count, 1)
        is_peak = jnp.square(jnp.abs(spectra[..., 0])) > least
        return jnp.fft.irfft2(spectra * is_peak[..., None], waves.shape[:2], axes=planes)

    waves = jax.lax.fori_loop(0, 40, refine, jnp.zeros_like(canvas))
    half = (size + 1) // 2
    coarse = pyramids.resample(waves, size, half, canvas.shape[:2], blur=2)
    return canvas + waves - pyramids.resample(coarse, half, size, canvas.shape[:2], blur=1)


@compiled()
def restored(known: Known, components: Array) -> Array:
    """The finest octave plus the kriging estimate of its errors at the known pixels."""
    whole = Torus(jnp.array(components.shape[:-1], jnp.int32), components.shape, None)

    def misfit(image: Array) -> Array:
        return jnp.square((1 - known.free) * (image - known.values)).sum()

    def covariance(image: Array) -> Array:
        return known.prior.spread(whole, jnp.int32(0), image) + _NUGGET * image

    return lowered(misfit, components, _KRIGING_STEPS, covariance)


@compiled("sizes")
def pyramid(
    colours: Tone, prior: Prior, image: Array, hole: Array, sizes: tuple[Shape, ...]
) -> list[Known]:
    """What is known at each octave."""
    kept = ~hole[..., None]
    sums = on_canvas(jnp.where(kept, tone.encode(colours, image), 0), sizes[0])
    cover = on_canvas(kept.astype(jnp.float32), sizes[0])
    low, high = (x(sums, axis=range(hole.ndim), keepdims=True) for x in (jnp.min, jnp.max))
    found: list[Known] = []
    levels = zip(sizes, at_sizes(sums, sizes), at_sizes(cover, sizes), strict=True)
    for size, sums, cover in levels:
        values, free = (sums / jnp.maximum(cover, 1e-6)).clip(low, high), cover < _SOLID
        # The halving's kernel has negative lobes, where a pixel would be pushed from known values.
        sites = free * (cover > 0) * (math.prod(sizes[0]) / math.prod(size)) if found else 1
        found.append(Known(values, jnp.float32(free), sites * sums, sites * cover, prior))
    return found
