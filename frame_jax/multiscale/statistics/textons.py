"""The histogram of textons, which are typical windows. It gives a sample its shapes."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from frame_jax._base import add_at, dot, fixed_point, look_up
from frame_jax._signal.clustering import (
    add_rows,
    cluster_means,
    k_means,
    label_all,
    nearest,
    offsets_of,
)
from frame_jax.multiscale.model import MOST_MEASURED, Octave
from frame_jax.multiscale.statistics.protocol import Batch, Tally, as_rows, projected

# The principal directions in which textons are searched, and those in which their spread is
# measured. So colour costs no more than grey.
SEARCH_DIRECTIONS, SPREAD_DIRECTIONS = 32, 64
# The gains `a` of moving the windows of a label together, and `b` of drawing each to its texton.
# At an `a` of 0.66, stripes become unstable.
_GAIN, _CHAINING = 0.55, 0.13
# A window's own part in its label's mean smooths the grain, so this much of it is taken out again.
_OWN_PART = 0.75
# The rate of the multipliers. At the finest octave, a high one would break up large objects.
_RATE, _FINEST_RATE = 0.08, 0.012
# Where the textons leave this much of the variance unexplained, windows are not drawn to them.
_NOISY = 0.5
# A blank texton has no spread, and its multiplier must move too, at this part of the mean spread.
_SHARED_SPREAD = 0.4
# In a large image, a label's mean is taken as if this many more windows lay on the texton.
_PRIOR_COUNT = 3.0
# Residuals are summed in fixed point, up to this many times their texton's root spread.
_LIMIT = 4.0
_SCALE = 2.0**30 / _LIMIT / MOST_MEASURED


def observe(rows: np.ndarray, basis: np.ndarray, count: int, used: int) -> tuple[np.ndarray, ...]:
    """The k-means of centred windows: centres, probabilities, spreads, and the errors."""
    projected = rows @ basis[:, :SPREAD_DIRECTIONS]
    searched = projected[:, :SEARCH_DIRECTIONS]
    _, labels, errors = k_means(searched, count, used=used)
    sizes, textons = np.bincount(labels, minlength=count), cluster_means(rows, labels, count)
    squares = np.square(projected - (textons @ basis[:, :SPREAD_DIRECTIONS])[labels]).sum(axis=1)
    # A texton with one window has no spread of its own, so each borrows a little of the mean.
    spreads = (np.bincount(labels, squares, count) + 0.3 * squares.mean()) / (sizes + 0.3)
    power = np.square(searched).sum(axis=1).mean() + 1e-12
    return textons, sizes / len(rows), np.maximum(spreads, 1e-4), errors / power


class Textons(NamedTuple):
    """Labels each window `w` by a texton `t_k`, and moves the windows of a label together.

        k = argmin_k |w - t_k|^2 / 2 + mu_k
        change = a (t_k - mean of the n_k windows with label k) + (b - a kappa / n_k) (t_k - w)
        mu_k += rate_k log((n_k + 1) / (wanted n_k + 1))

    The multipliers `mu` give the labels the model's histogram. The first term keeps the windows'
    differences, and so the grain. The term in `b` chains textons into lines and objects.
    """

    octave: Octave
    centres: Float[Array, "directions textons"]
    offsets: Float[Array, " textons"]
    chaining: Array
    rates: Float[Array, " textons"]

    @classmethod
    def of(cls, octave: Octave, number: Any, freedom: Any) -> Self:
        """Those of the octave with that number. `freedom` is what a lattice leaves to them."""
        centres = dot(octave.textons, octave.basis[:, :SEARCH_DIRECTIONS])
        spread = dot(octave.shares, octave.spreads)
        # The first direction is about the window's mean, which says little of its shape.
        unexplained = spread / (octave.variances[1:SPREAD_DIRECTIONS].sum() + 1e-12)
        chaining = _CHAINING * freedom * jax.nn.relu(1 - unexplained / _NOISY)
        rate = jnp.where(number > 0, _RATE, _FINEST_RATE)
        rates = freedom * rate * (octave.spreads + _SHARED_SPREAD * (spread - octave.spreads))
        offsets = offsets_of(centres, octave.shares > 0)
        return cls(octave, centres.T, offsets, chaining, rates)

    @classmethod
    def unchained(cls, *arguments: Any) -> Self:
        """Textons that draw no window to themselves, which leaves room for other gains."""
        return cls.of(*arguments)._replace(chaining=jnp.float32(0))  # type: ignore[arg-type]

    def multipliers(self) -> Array:
        return jnp.zeros_like(self.rates)

    def measure(self, windows: Batch, counted: Array, multipliers: Array) -> tuple[tuple, Array]:
        octave, rows = self.octave, as_rows(windows, self.octave.mean)
        labels = nearest(self._searched(windows), self.centres, self.offsets + multipliers)
        units = look_up(jnp.sqrt(octave.spreads), labels)[:, None]
        residuals = (look_up(octave.textons, labels) - rows) / units * counted[:, None]
        sizes, sums = (jnp.zeros_like(x, jnp.int32) for x in (octave.shares, octave.textons))
        sizes = add_at(sizes, labels, counted.astype(jnp.int32))
        return (sizes, add_at(sums, labels, fixed_point(residuals, _SCALE, _LIMIT))), labels

    def compare(self, tally: Tally, multipliers: Array) -> tuple[tuple, Array]:
        octave, (counts, sums) = self.octave, tally.sums
        sizes = jnp.float32(jnp.maximum(counts, 1) + _PRIOR_COUNT * (tally.spacing > 1))[:, None]
        residuals = sums * jnp.sqrt(octave.spreads)[:, None] / (_SCALE * sizes)
        pull = self.chaining - _GAIN * _OWN_PART / (sizes * tally.spacing)
        multipliers += self.rates * jnp.log((counts + 1) / (octave.shares * tally.count + 1))
        return (_GAIN * residuals + pull * octave.textons, pull), multipliers

    def correct(self, windows: Batch, labels: Array, plan: tuple) -> Batch:
        shift, pull = (look_up(each, labels) for each in plan)
        return (shift - pull * as_rows(windows, self.octave.mean)).reshape(windows.shape)

    def loss(self, windows: Batch, weights: Array) -> Array:
        """`sum_k p_k |t_k - mean of the windows nearest to it|^2`, over about the mean spread."""
        octave, labels = self.octave, self.labels(lax.stop_gradient(windows))
        residuals = as_rows(windows, octave.mean) - octave.textons[labels]
        shares = weights[:, None] / weights.max()
        sums = add_rows(jnp.zeros_like(octave.textons), labels, shares * residuals)
        sizes = add_rows(jnp.zeros_like(octave.textons[:, :1]), labels, shares)
        squares = (jnp.square(sums) / jnp.maximum(sizes, 1e-6)).sum() / shares.sum()
        return squares / (dot(octave.shares, octave.spreads) + 0.02 * octave.variances.sum())

    def labels(self, windows: Batch) -> Int[Array, " count"]:
        """The nearest texton to each of any number of windows."""
        return label_all(self._searched(windows), self.centres, self.offsets)

    def _searched(self, windows: Batch) -> Array:
        return projected(windows, self.octave.mean, self.octave.basis[:, :SEARCH_DIRECTIONS])
