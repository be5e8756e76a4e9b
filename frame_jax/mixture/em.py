"""Expectation maximisation (EM) for a mixture of product distributions over a window.

The probability of a window `y` with values `y_s` is

    P(y) = sum_m w_m prod_s p_s(y_s | m),

which is equation 7 of Haindl, Havlicek and Grim (2011). Both steps of EM are matrix products in the
log domain. The windows are cut from the picture one chunk at a time, so the memory does not grow
with their number.
"""

from collections.abc import Callable
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from frame_jax._base import compiled, dot, on_cpu, pytree, static
from frame_jax.mixture import forms

_CPU_CHUNK_VALUES, _ACCELERATOR_CHUNK_VALUES = 2**20, 2**25
# A component with less than this many windows keeps its distributions, and its weight is 0.
_EMPTY = 1e-6
# A posterior under exp(-30) adds nothing, and a subnormal one makes a CPU's products much slower.
_NEGLIGIBLE = -30.0


@pytree
class Windows:
    """The windows of one factor.

    Attributes:
        canvas: The pictures, one below another.
        corners: The top left of each window, by chunk. Spare places have a row of -1.
        size: The rows and the columns of a window.
    """

    canvas: Float[Array, "height width values"]
    corners: Int[Array, "chunks windows 2"]
    size: tuple[int, int] = static()

    def cut(self, corners: Int[Array, "windows 2"]) -> Float[Array, "windows size"]:
        """The windows with these top left corners, each flattened to a row."""
        height, _, values = self.canvas.shape
        numbers = jax.lax.GatherDimensionNumbers((1, 2), (), (0, 1))
        starts = corners * np.array([[1, values]], np.int32)
        sizes = self.size[0], self.size[1] * values
        found = jax.lax.gather(self.canvas.reshape(height, -1), starts, numbers, sizes, mode="clip")
        return found.reshape(len(corners), -1)

    def fold(self, add: Callable[[Any, Array, Array], Any], start: Any) -> Any:
        """Calls `add(total, windows, corners)` on each chunk."""

        # Each chunk is cut one iteration early. Otherwise a CPU would cut it again for each use.
        def one(carry: tuple, inputs: tuple[Array, Array]) -> tuple[tuple, None]:
            return (add(carry[0], carry[1], inputs[0]), self.cut(inputs[1])), None

        inputs = self.corners, jnp.roll(self.corners, -1, axis=0)
        return jax.lax.scan(one, (start, self.cut(self.corners[0])), inputs)[0][0]


def in_chunks(corners: np.ndarray, features: int) -> np.ndarray:
    """Divides corners into chunks for `Windows`, given the number of statistics of a window."""
    most = _CPU_CHUNK_VALUES if on_cpu() else _ACCELERATOR_CHUNK_VALUES
    size = min(len(corners), max(256, most // features // 64 * 64))
    padded = np.pad(corners, [(0, -len(corners) % size), (0, 0)], constant_values=-1)
    return padded.reshape(-1, size, 2).astype(np.int32)


def scorer(weights: Array, tables: forms.Tables, form: forms.Form) -> Callable[[Array], Array]:
    """A function from the sufficient statistics of windows to `log w_m + log P(y | m)`."""
    slopes, offsets = forms.natural(form, tables.reshape(len(weights), -1, tables.shape[-1]))
    slopes = slopes.transpose(2, 1, 0).reshape(-1, len(weights))
    # The floor keeps an empty component out of the gradient.
    priors = jnp.where(weights > 0, jnp.log(jnp.maximum(weights, 1e-30)), -1e30) + offsets.sum(1)
    return lambda x: dot(x.reshape(len(x), -1), slopes) + priors[None]


@compiled("form")
def step(
    windows: Windows, weights: Float[Array, " components"], tables: forms.Tables, form: forms.Form
) -> tuple[Array, Array, Array]:
    """One step of EM: equations 10 to 12 of Haindl, Havlicek and Grim (2011).

        E step:  q(m | y) = w_m P(y | m) / P(y)
        M step:  w_m <- mean_y q(m | y)
                 E[T(y_s) | m] <- sum_y q(m | y) T(y_s) / sum_y q(m | y)

    `T` gives the sufficient statistics of one value. Their means decide its distribution; see
    `forms.most_likely`. A component with no windows keeps its tables and gets a weight of 0.

    The result is the next weights, the next tables, and the mean of `log P(y)` before the step.
    """
    chex.assert_shape(weights, tables.shape[:1])
    count, parameters = len(weights), tables.shape[-1]
    scores = scorer(weights, tables, form)

    def add(totals: tuple, rows: Array, corners: Array) -> tuple:
        is_real = corners[:, :1] >= 0
        seen = forms.features(form, rows, parameters, axis=1).reshape(len(rows), -1)
        joint = scores(seen)
        likelihoods = jax.nn.logsumexp(joint, axis=1, keepdims=True)
        joint -= likelihoods
        posteriors = jnp.where(is_real & (joint > _NEGLIGIBLE), jnp.exp(joint), 0)
        found = dot(posteriors.T, seen), posteriors.sum(axis=0)
        return jax.tree.map(jnp.add, totals, (*found, jnp.where(is_real, likelihoods, 0).sum()))

    start = jnp.zeros_like(tables).reshape(count, -1), jnp.zeros_like(weights), jnp.float32(0)
    sums, masses, likelihood = windows.fold(add, start)
    masses = jnp.where(masses > _EMPTY, masses, 0)
    means = (sums / jnp.maximum(masses, _EMPTY)[:, None]).reshape(count, parameters, -1)
    moved = forms.most_likely(form, means.swapaxes(1, 2))
    kept = jnp.where(masses[:, None, None] > 0, moved, tables.reshape(moved.shape))
    total = (windows.corners[..., 0] >= 0).sum(dtype=jnp.float32)
    return masses / masses.sum(), kept.reshape(tables.shape), likelihood / total


@compiled("form", "parameters")
def start(windows: Windows, corners: Array, form: forms.Form, parameters: int) -> forms.Tables:
    """The first tables for EM, with one component for each window at `corners`.

    The mean statistics of a component are halfway between its own window's and the mean over all
    those windows.
    """
    own = windows.cut(corners).reshape(len(corners), *windows.size, -1)
    seen = forms.features(form, own, parameters)
    return forms.most_likely(form, (seen + seen.mean(axis=(0, 1, 2), keepdims=True)) / 2)


@compiled()
def nearest(windows: Windows, means: Float[Array, "components size"]) -> Int[Array, "components 2"]:
    """The corner of the window that is nearest to each mean: the paper's equation 29."""

    def add(best: tuple[Array, Array], rows: Array, corners: Array) -> tuple[Array, Array]:
        lengths = jnp.where(corners[:, 0] >= 0, jnp.square(rows).sum(axis=1), jnp.inf)
        costs = lengths[None] - 2 * dot(means, rows.T)
        is_better = costs.min(axis=1) < best[0]
        found = jnp.where(is_better[:, None], corners[costs.argmin(axis=1)], best[1])
        return jnp.minimum(best[0], costs.min(axis=1)), found

    start = jnp.full(len(means), jnp.inf, jnp.float32), jnp.zeros((len(means), 2), jnp.int32)
    return windows.fold(add, start)[1]
