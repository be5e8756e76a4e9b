"""The thesis's parallel sampler: it draws a random batch of pixels at once, overlapping or not.

Each pixel's conditional ignores the others of its batch, so only batches of 1 are exact.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

import frame_jax as fj

Levels = Int[Array, "height width"]
Sweep = Callable[[PRNGKeyArray, Float[Array, "filters bins"], Levels], Levels]


def make_sweep(model: fj.frame.Model, batch: int) -> Sweep:
    """A sweep for the model's linear filters, from a key, potentials and level numbers.

    Args:
        model: Gives the filters, ranges, basis and smoothing.
        batch: The pixels drawn at once. It must divide the image's.
    """
    filters, top = model.filters, model.levels - 1
    ranges = np.asarray(model.features.ranges)
    offsets = [np.argwhere(x.kernel) - np.array(x.kernel.shape) // 2 for x in filters]
    weights = [(x.kernel[x.kernel != 0] / top).astype(np.float32) for x in filters]

    def sweep(key: PRNGKeyArray, potentials: Array, levels: Levels) -> Levels:
        height, width = levels.shape
        smoothing = model.smoothing
        # The smoothing matrix is symmetric, so this is the table that `lookup` would smooth.
        tables = potentials if smoothing is None else fj.histograms.smooth(potentials, smoothing)

        def update(state: tuple, inputs: tuple[Array, Array]) -> tuple[tuple, None]:
            (flat, responses), (pixels, scores) = state, inputs
            y, x = jnp.divmod(pixels[:, None], width)
            changes = jnp.arange(top + 1)[None] - flat[pixels][:, None]
            sites = [(y + o[:, 0]) % height * width + (x + o[:, 1]) % width for o in offsets]
            for k, plane in enumerate(responses):
                moved = plane[sites[k]][:, None] + changes[..., None] * weights[k][None, None]
                costs = fj.histograms.lookup(moved, tables[k], ranges[k], basis=model.basis)
                scores -= costs.sum(axis=2)
            change = scores.argmax(axis=1) - flat[pixels]
            responses = [
                plane.at[places].add(change[:, None] * taps[None])
                for plane, places, taps in zip(responses, sites, weights, strict=True)
            ]
            return (flat.at[pixels].add(change), responses), None

        order_key, noise_key = jax.random.split(key)
        order = jax.random.permutation(order_key, levels.size).reshape(-1, batch)
        noise = jax.random.gumbel(noise_key, (levels.size * (top + 1),)).reshape(-1, batch, top + 1)
        # Responses are found afresh each sweep, so that rounding errors do not pile up.
        responses = list(fj.filters.responses(levels / top, filters).reshape(len(filters), -1))
        (flat, _), _ = jax.lax.scan(update, (levels.ravel(), responses), (order, noise))
        return flat.reshape(levels.shape)

    return sweep
