"""The mean of any differentiable function of a window."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax._base import InputError, compiled, dot, pytree, static
from frame_jax.multiscale.statistics.protocol import Batch, Tally, remembered

# The part of each step that is also added to the multipliers.
_SUM_GAIN = 0.25
# No step changes the windows by more than this many of the exemplar's deviations.
_MOST_CHANGE = 0.5
# A change that depends more steeply than this on the window itself would swing under momentum.
_MOST_STIFFNESS = 0.9
# Keeps values that are nearly alike from asking for a large change.
_RIDGE = 0.01
_BATCH = 2048


@pytree
class Means:
    """A `Statistic` that matches the mean over the windows of each value of a function `f`.

    A window changes by `J' (g e + Y)`, where `J` is the Jacobian of `f` at it. This is a step of
    Gauss and Newton: `e = inverse(mean J J') (target - mean f)`, and `Y` is a fading sum of `e`. So
    the gain `g` does not depend on the units of `f`. Where `f` bends sharply, the change is
    scaled down to keep the descent stable.

    Attributes:
        function: A differentiable JAX function from one `(8, 8, components)` window to a number or
            a small array. Overlapping windows are averaged, so it should read the whole window. It
            is saved as a feature's function is.
        gain: The part of the error that one step corrects, from 0 to 1.
        target: The exemplar's means. `fit` sets this and the next two.
        metric: The exemplar's mean of `J J'`.
        variances: Those of the values of the exemplar's windows.
    """

    function: Callable[[Array], Array] = static()
    gain: float = 0.2
    target: Any = None
    metric: Any = None
    variances: Any = None

    def observe(self, windows: np.ndarray, octave: int) -> "Means":
        if not 0 <= self.gain <= 1:
            raise InputError(f"gain is {self.gain}; use a number from 0 to 1.")
        # Batches of one size share a program, whatever the octave.
        batches = np.resize(windows, (-(-len(windows) // _BATCH), _BATCH, *windows.shape[1:]))
        counted = np.arange(len(batches) * _BATCH).reshape(-1, _BATCH) < len(windows)
        sums = [_sums(self, *each) for each in zip(batches, counted, strict=True)]
        target, metric = (sum(each) / len(windows) for each in zip(*sums, strict=True))
        if not np.isfinite(target).all():
            raise InputError(
                "the function has no finite value on the exemplar; guard its logarithms."
            )
        if not (octave or np.any(metric)) and np.ptp(windows):
            raise InputError("the function has no gradient; use `jax.nn.sigmoid` for a threshold.")
        variances = windows.var(axis=0)
        return dataclasses.replace(self, target=target, metric=metric, variances=variances)

    def multipliers(self) -> tuple[Array, Array]:
        """The sum of the steps, and the direction of a window in which the change is stiffest."""
        return jnp.zeros_like(self.target), jnp.zeros_like(self.variances)

    def measure(self, windows: Batch, counted: Array, multipliers: tuple) -> tuple[tuple, None]:
        def slopes(shift: Array) -> Array:
            found = jax.vmap(jax.jacrev(self._values))(windows + shift[None])
            return jnp.where(counted[:, None], found.reshape(len(found), -1), 0).sum(axis=0)

        direction = _unit(multipliers[1])
        bends = jax.jvp(slopes, (0 * direction,), (direction,))[1].reshape(-1, direction.size)
        return (*_sums(self, windows, counted), jnp.nan_to_num(bends, posinf=0, neginf=0)), None

    def compare(self, tally: Tally, multipliers: tuple) -> tuple[Array, tuple]:
        means, metric, bends = (each / tally.count for each in tally.sums)
        step = _solved((metric + self.metric) / 2, error := self.target - means)
        size = jnp.sqrt(jnp.abs(dot(step, error)) / (self.variances.sum() + 1e-12))
        step *= self.gain / jnp.maximum(1, size / _MOST_CHANGE)
        total = remembered(multipliers[0], _SUM_GAIN * step)
        # The descent's steps are also those of a power iteration on the mean Hessian.
        stiffest = dot(step + total, bends).reshape(self.variances.shape)
        scale = 1 / jnp.maximum(1, jnp.linalg.norm(stiffest.ravel()) / _MOST_STIFFNESS)
        return scale * (step + total), (scale * total, stiffest)

    def correct(self, windows: Batch, _: None, plan: Array) -> Batch:
        changes = jax.vmap(jax.grad(lambda window: dot(self._values(window), plan)))(windows)
        return jnp.nan_to_num(changes, posinf=0, neginf=0)

    def loss(self, windows: Batch, weights: Array) -> Array:
        """The squared change that would remove the error, over the exemplar's variance."""
        error = self.target - dot(weights, jax.vmap(self._values)(windows))
        return dot(_solved(self.metric, error), error) / (self.variances.sum() + 1e-12)

    def _values(self, window: Array) -> Array:
        return jnp.asarray(self.function(window), jnp.float32).ravel()


@compiled()
def _sums(statistic: Means, windows: Batch, counted: Array) -> tuple[Array, Array]:
    """The sums over the counted windows of the function's values, and of `J J'`."""
    values = jnp.where(counted[:, None], jax.vmap(statistic._values)(windows), 0)
    slopes = jax.vmap(jax.jacrev(statistic._values), out_axes=1)(windows)
    slopes = jnp.where(counted[None, :, None], slopes.reshape(*slopes.shape[:2], -1), 0)
    # A root or a modulus has no slope in a flat window.
    slopes = jnp.nan_to_num(slopes, posinf=0, neginf=0).reshape(len(slopes), -1)
    return values.sum(axis=0), dot(slopes, slopes.T)


def _solved(metric: Array, error: Array) -> Array:
    ridge = _RIDGE * jnp.diag(metric)
    return jnp.linalg.solve(metric + jnp.diag(jnp.where(ridge > 0, ridge, 1)), error)


def _unit(direction: Array) -> Array:
    """That direction or, at the first step, a random one."""
    noise = np.random.default_rng(0).standard_normal(direction.shape, np.float32)
    direction = jnp.where(direction.any(), direction / (jnp.abs(direction).max() + 1e-30), noise)
    return direction / (jnp.linalg.norm(direction.ravel()) + 1e-30)
