"""What the known pixels tell of a hole: their pyramid, and the waves that run through them."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from frame_jax import pyramids
from frame_jax._base import compiled
from frame_jax.filters.energy import blur
from frame_jax.multiscale import tone
from frame_jax.multiscale.geometry import torus
from frame_jax.multiscale.geometry.torus import Known
from frame_jax.multiscale.model import Model
from frame_jax.multiscale.schedule import Shape

_PEAK = 20.0
# The most that one step draws a coarse pixel toward the few known pixels in it.
_TRUST = 0.4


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


@compiled("sizes")
def pyramid(model: Model, image: Array, hole: Array, sizes: tuple[Shape, ...]) -> list[Known]:
    """What is known at each octave.

    A coarse pixel that is nearly all known is held. One with only `n` known pixels is drawn toward
    their mean, as far as they tell of it: `n r / (n r + 1 - r)`, where `r` is the fraction of the
    variance that its octave holds.
    """
    kept: Array = ~hole[..., None]
    values = torus.on_canvas(jnp.where(kept, tone.encode(model.tone, image), 0), sizes[0])
    cover = torus.on_canvas(kept.astype(jnp.float32), sizes[0])
    low, high = (x(values, axis=range(hole.ndim), keepdims=True) for x in (jnp.min, jnp.max))
    found = [Known(values, 1 - cover)]
    for octave, size in zip(model.octaves[1:], sizes[1:], strict=False):
        values, cover = (
            pyramids.resample(x, x.shape[:-1], size, size, blur=2) for x in (values, cover)
        )
        share = (octave.variances.sum() / (model.octaves[0].variances.sum() + 1e-12)).clip(0, 0.95)
        evidence = share * jax.nn.relu(cover) * math.prod(sizes[0]) / math.prod(size)
        free = jnp.where(cover < 0.8, 1 - _TRUST * evidence / (evidence + 1 - share), 0)
        found.append(Known((values / jnp.maximum(cover, 1e-6)).clip(low, high), free))
    return found
