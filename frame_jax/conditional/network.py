"""From the blocks round a block to the parameters of its distribution."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from frame_jax._base import dot
from frame_jax._signal.windows import windows_at
from frame_jax.conditional.logistics import PARTNERS, Mixture
from frame_jax.conditional.model import NEAR, WIDE, Network, Octave, input_count, output_counts

# Means enter as differences from the middle block's. That one itself enters with this weight.
_OWN_MEAN = 0.25
# Slows the linear path, whose many inputs would otherwise shake the means at each step.
_LINEAR_GAIN = 0.2
_LOG_SCALES = -8, 3


class Features(NamedTuple):
    """The mean and the three Haar details of each block, in principal components.

    Attributes:
        wide: Those of the first component, and then the block's phase.
        near: Those of each other component in turn.
    """

    wide: Float[Array, "*blocks 5"]
    near: Float[Array, "*blocks others"]

    def around(self, y: Array, x: Array) -> "Features":
        """The windows about those blocks of a torus."""
        sides = zip(self, (WIDE, NEAR), strict=True)
        return Features(*(windows_at(all_, y - n // 2, x - n // 2, (n, n)) for all_, n in sides))


def details_of(sums: Array, counts: Array, parents: Array) -> tuple[Array, Array]:
    """The mean pixel of each parent, and the children's less that. An empty one is as its partner.

    The first axis of `sums` and `counts` is that of the children, and the channels come next.
    """
    means, counts = parents / counts.sum(axis=0, keepdims=True), counts[:, None]
    for partners in PARTNERS:
        sums, counts = (jnp.where(counts > 0, x, x[partners]) for x in (sums, counts))
    return means, sums / counts - means[None]


def describe(octave: Octave, means: Array, details: Array, phases: Array, is_top: Any) -> Features:
    """The features of blocks, from their `details_of`."""
    column = (-1, *[1] * phases.ndim)
    rows = jnp.concatenate([(means - octave.mean.reshape(column))[None], details])
    components: Any = sum(
        rows[:, k, None] * x.reshape(1, *column) for k, x in enumerate(octave.analysis)
    )
    mean, a, b, c, d = components
    mean = (mean + is_top * (a + b + c + d) / 4) / octave.spreads.reshape(column)
    parts = jnp.stack([mean, (a + b - c - d) / 2, (a - b + c - d) / 2, (a - b - c + d) / 2], -1)
    bounds = octave.bounds.reshape(*column, 1)
    first, others = jnp.split(parts.clip(-bounds, bounds), [1])
    near = jnp.moveaxis(others, 0, -2).reshape(*phases.shape, 4 * len(others))
    return Features(jnp.concatenate([first[0], jnp.float32(phases[..., None])], axis=-1), near)


def predict(network: Network, windows: Features, is_top: Any) -> Mixture:
    """The distribution of the middle block of each window, given the blocks of earlier phases.

    Of the other blocks it sees only the means, and at the top nothing.
    """
    (blocks, _, others), start = windows.near.shape, (WIDE - NEAR) // 2
    wide, near = (x.transpose(2, 1, 0) for x in windows)
    is_drawn = wide[4] < wide[4, None, WIDE**2 // 2]
    is_near_drawn = is_drawn.reshape(WIDE, WIDE, -1)[start:-start, start:-start]
    parts = _seen(wide[:4], is_drawn, is_top), _seen(near, is_near_drawn, is_top), is_drawn - 0.5
    inputs = jnp.concatenate([x.reshape(x.size // blocks, blocks) for x in parts], dtype="float32")
    both = dot(jnp.hstack([network.first, network.linear]).T, inputs)
    hidden, linear = jnp.split(both, [len(network.second)])
    hidden = jax.nn.silu(hidden + network.first_bias[:, None])
    hidden = jax.nn.silu(dot(network.second.T, hidden) + network.second_bias[:, None])
    outputs, channels = dot(network.last.T, hidden) + network.last_bias[:, None], others // 4 + 1
    *ends, total = np.cumsum(output_counts(channels))
    logits, means, scales, across, colour = jnp.split(outputs.reshape(total, -1, blocks), ends)
    means += _LINEAR_GAIN * linear[:, None]
    means, scales = (x.reshape(4, channels, -1, blocks) for x in (means, scales))
    return Mixture(logits[0], means, (scales - 1).clip(*_LOG_SCALES), across, colour)


def _seen(features: Array, is_drawn: Array, is_top: Any) -> Array:
    count, places, blocks = features.shape
    is_mean = (np.arange(count) % 4 == 0)[:, None, None] & jnp.logical_not(is_top)
    weights = np.where(np.arange(places) == places // 2, 1 - _OWN_MEAN, 1).astype(np.float32)
    middle = jnp.where(is_mean, features[:, None, places // 2] * weights[None, :, None], 0)
    return jnp.where(is_mean | is_drawn.reshape(1, places, blocks), features - middle, 0)


def initial(rng: np.random.Generator, channels: int, width: int, components: int) -> Network:
    """Random weights, under which every component is about the same."""
    inputs, outputs = input_count(channels), components * sum(output_counts(channels))
    first, second = (rng.normal(0, rows**-0.5, (rows, width)) for rows in (inputs, width))
    last, zeros = rng.normal(0, 0.01, (width, outputs)), np.zeros(width)
    parts = first, zeros, second, zeros, last, np.zeros(outputs), np.zeros((inputs, 4 * channels))
    return Network(*(jnp.asarray(each, jnp.float32) for each in parts))
