"""Draws a sample's histograms afresh, as those of another piece of the same field would differ."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import compiled, dot
from frame_jax.histograms import by_rank
from frame_jax.multiscale.model import Model
from frame_jax.multiscale.statistics.covariance import of_components
from frame_jax.multiscale.values import kinds, tone

# The tails go on, beyond the second of these normal scores, with their slope between the two.
_TAIL = 2.0, 3.0


@compiled(small_kernels=True)
def varied(key: PRNGKeyArray, model: Model, image: Array) -> Array:
    """A sample whose values keep their order, and are those of a random translation field.

    That field is `Q(Phi(z))` (Grigoriu, 1998). `z` is Gaussian, with the sample's size and about
    the model's variance at each octave, and `Q` is the exemplar's quantile function. So the mean,
    the variance and the extremes vary as the size and the correlations say.
    """
    colours = model.tone
    scores = dot(_gaussian(key, model, image.shape[:-1]), colours.synthesis)
    variances = dot(of_components(model.octaves[0])[0], jnp.square(colours.synthesis))
    scores = scores.reshape(-1, len(variances)).T / (jnp.sqrt(variances)[:, None] + 1e-37)
    old = kinds.coordinates(colours.kinds, image).reshape(-1, len(variances)).T
    new = lax.map(
        lambda x: by_rank(x[0], _values(jnp.sort(x[1]), x[2])), (old, scores, colours.quantiles)
    )
    new = kinds.values(colours.kinds, new.T).reshape(image.shape)
    # What has one sign, or is no brighter than white, stays so.
    low, high = kinds.nearest(colours.kinds, colours.quantiles[:, np.array([0, -1])].T)[:, None]
    rows = new.reshape(-1, model.channels).clip(max=1 if "uint" in model.dtype else np.inf)
    for sign, end in (1, low), (-1, high):
        faded = end * jnp.exp((rows / jnp.where(end == 0, 1, end) - 1).clip(-30, 0))
        rows = jnp.where((sign * end >= 0) & (sign * rows < sign * end), faded, rows)
    return jnp.where(low == high, low, rows).reshape(image.shape)


def _values(scores: Array, quantiles: Array) -> Array:
    inner, outer = _TAIL
    places = jnp.array([-outer, -inner, inner, outer], jnp.float32)
    ends = tone.quantile(quantiles, ndtr(places))
    beyond = (scores - scores.clip(-outer, outer)) / (outer - inner)
    slopes = jnp.where(scores < 0, ends[1] - ends[0], ends[3] - ends[2])
    return tone.quantile(quantiles, ndtr(scores.clip(-outer, outer))) + slopes * beyond


def _gaussian(key: PRNGKeyArray, model: Model, shape: tuple[int, ...]) -> Array:
    """Haar details in ever larger blocks, each with the variance that a halving removes."""
    variances = [of_components(octave)[0] for octave in model.octaves]
    # What is slower than the coarsest windows is spread over three more octaves.
    slow = of_components(model.octaves[-1])[1]
    variances += [variances[-1] ** (1 - k / 3) * slow ** (k / 3) for k in (1, 2, 3)]
    # Halving also takes some of the variance of the waves that it should keep.
    variances[1:] = [jnp.sqrt(x * y) for x, y in itertools.pairwise(variances)]
    slow = variances[-1]
    bands = [*map(jnp.subtract, variances[:-1], variances[1:]), slow]
    total = jnp.zeros((*shape, len(slow)), jnp.float32)
    keys = jax.random.split(key, len(bands))
    for octave, (band, own) in enumerate(zip(bands, keys, strict=True)):
        pairs = [n for side in shape for n in ((side - 1 >> octave + 1) + 1, 2)]
        noise = jax.random.normal(own, (*pairs, len(slow)), jnp.float32)
        if octave < len(bands) - 1:
            noise -= noise.mean(axis=range(1, len(pairs), 2), keepdims=True)
            noise /= (1 - 0.5 ** len(shape)) ** 0.5
        noise = noise.reshape(*(2 * n for n in pairs[::2]), -1)
        for axis, side in enumerate(shape):
            noise = noise.take(np.arange(side) >> octave, axis)
        total += noise * jnp.broadcast_to(jnp.sqrt(jax.nn.relu(band)), noise.shape)
    return total
