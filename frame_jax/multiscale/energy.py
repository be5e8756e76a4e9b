"""A local score of how unlike the model's texture an image is."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from frame_jax import pyramids
from frame_jax._base import compiled, dot
from frame_jax._signal.clustering import UNUSED
from frame_jax._signal.images import Boundary, Image
from frame_jax._signal.windows import all_windows
from frame_jax.multiscale import features
from frame_jax.multiscale.model import WINDOW, Model, Octave
from frame_jax.multiscale.statistics.covariance import Covariance, whitening_scales
from frame_jax.multiscale.statistics.textons import SPREAD_DIRECTIONS

_SHARPNESS = 4.0
_BANDS = 16
_POOL = 15
_WINDOWS_AT_ONCE = 2048
# A coarser octave was learnt from fewer windows, so it counts for less.
_COARSER = 0.5


@compiled("boundary")
def energy_map(model: Model, image: Image, boundary: Boundary) -> Float[Array, "height width"]:
    """A smooth score at each pixel: low where the image is like the model's texture.

    It is not a log-density. At one octave, the score of the window `x` at a pixel is

        log(1 + d) + mean_b log((local power in band b + 0.01) / (the model's + 0.01))^2,
        d = -log(sum_k p_k exp(-4 |x - t_k|^2 / s_k)) / 4.

    `d` is a soft distance to the textons `t_k`, whose probabilities are `p_k` and whose spreads are
    about `s_k`. A band is a group of the windows' principal directions, and that term keeps a blank
    image from scoring well. Each coarser octave is added with half the weight of the one before.

    With `"valid"`, a pixel near the edge takes the score of the nearest window that lies inside.
    """
    levels = features.levels(model, image, boundary)
    maps = [_octave_map(model.octaves[k], level, boundary) for k, level in enumerate(levels)]
    total = maps[-1]
    for finer in maps[-2::-1]:
        total = finer + _COARSER * pyramids.enlarge(total, finer.shape[:2], boundary=boundary)
    return total[..., 0]


def _octave_map(octave: Octave, level: Image, boundary: Boundary) -> Image:
    scores = _window_scores(octave, features.extend(level, boundary))
    whole = zip(scores.shape[:2], level.shape[:2], strict=True)
    margins = [(0, 0) if found == wanted else features.MARGINS for found, wanted in whole]
    scores = jnp.pad(scores, (*margins, (0, 0)), "edge")
    expected = _band_means(Covariance.of(octave).variances)
    ratios = (_pool(scores[..., 1:], boundary) + 0.01) / (expected[None, None] + 0.01)
    return scores[..., :1] + jnp.square(jnp.log(ratios)).mean(axis=2, keepdims=True)


def _window_scores(octave: Octave, level: Image) -> Array:
    """Each window's soft distance to the textons, then its power in each band."""
    rows, columns = (side - WINDOW + 1 for side in level.shape[:2])
    height = min(rows, -(-_WINDOWS_AT_ONCE // columns))
    level = jnp.pad(level, ((0, -rows % height), (0, 0), (0, 0)))
    centres = dot(octave.textons, octave.basis[:, :SPREAD_DIRECTIONS])
    priors = jnp.where(octave.shares > 0, jnp.log(jnp.maximum(octave.shares, 1e-12)), -UNUSED)
    scales = whitening_scales(octave.variances)
    rates = _SHARPNESS / (octave.spreads + 0.1 * dot(octave.shares, octave.spreads))

    # Recomputing a strip in the backward pass keeps the memory of a gradient near the image's.
    @jax.checkpoint
    def strip(top: Array) -> Array:
        band = lax.dynamic_slice_in_dim(level, top, height + WINDOW - 1)
        found = all_windows(band, (WINDOW, WINDOW))
        principal = dot(found.reshape(-1, len(octave.mean)) - octave.mean[None], octave.basis)
        near = principal[:, : centres.shape[1]]
        squares = jnp.square(near).sum(axis=1, keepdims=True) - 2 * dot(near, centres.T)
        squares += jnp.square(centres).sum(axis=1)[None]
        logits = priors[None] - rates[None] * jnp.maximum(squares, 0)
        distance = -jax.nn.logsumexp(logits, axis=1, keepdims=True) / _SHARPNESS
        powers = _band_means(jnp.square(principal / scales[None]))
        return jnp.concatenate([jnp.log1p(distance), powers], axis=1)

    return lax.map(strip, jnp.arange(0, rows, height)).reshape(-1, columns, 1 + _BANDS)[:rows]


def _band_means(powers: Array) -> Array:
    return powers.reshape(*powers.shape[:-1], _BANDS, -1).mean(axis=-1)


def _pool(values: Array, boundary: Boundary) -> Array:
    reach = (_POOL // 2,) * 2
    values = jnp.pad(values, (reach, reach, (0, 0)), "wrap" if boundary == "wrap" else "symmetric")
    for window in ((_POOL, 1, 1), (1, _POOL, 1)):
        values = lax.reduce_window(values, 0.0, lax.add, window, (1, 1, 1), "VALID")
    return values / _POOL**2
