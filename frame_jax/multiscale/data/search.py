"""Brings a differentiable number toward 0, whatever its units."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

# No step moves a coordinate further. Coordinates have a deviation of about 1.
_REACH = 4.0


def _inner(first: Any, second: Any) -> Array:
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True)
    return jnp.asarray(sum(jnp.vdot(x, y, precision="highest") for x, y in pairs))


def lowered(
    misfit: Callable[[Any], Array], start: Any, steps: int, precondition: Callable = lambda x: x
) -> Any:
    """The result of so many steps of nonlinear conjugate gradients (Polak and Ribière, 1969).

    With the gradient `g` and the direction `d`, a step first tries the length `-2 f / (g . d)`,
    which is right for a parabola whose least value is 0. It then takes the minimum of the parabola
    through what it found there. If that is much nearer, the next trial is shorter.

    Args:
        misfit: The function `f`, of a pytree. Its magnitude is lowered.
        start: The pytree to start from.
        steps: Each costs one value and one gradient.
        precondition: A positive linear map, which is applied to each gradient.
    """

    def step(_: int, state: tuple) -> tuple:
        point, direction, last, last_product, last_value, reach = state
        value, pull_back = jax.vjp(lambda x: jnp.abs(misfit(x)), point)
        # The gradient of `log f`, whose square neither overflows nor vanishes.
        (gradient,) = pull_back(1 / jnp.maximum(value, 1e-37))
        gradient = jax.tree.map(lambda x: jnp.nan_to_num(x, posinf=0, neginf=0), gradient)
        smooth, ratio = precondition(gradient), value / jnp.maximum(last_value, 1e-37)
        product = _inner(gradient, smooth)
        turn = (ratio * product - _inner(last, smooth)) / (last_product + 1e-30)
        turn = jnp.where(last_product > 0, jax.nn.relu(turn), 0)
        direction = jax.tree.map(lambda old, new: turn * old - new, direction, smooth)
        slope = jax.nn.relu(-_inner(gradient, direction))
        longest = jnp.stack([jnp.abs(x).max() for x in jax.tree.leaves(direction)]).max()
        trial = jnp.minimum(2 / (slope + 1e-30), reach / (longest + 1e-30))

        def moved(length: Array) -> Any:
            return jax.tree.map(lambda x, d: x + length * d, point, direction)

        rise = jnp.abs(misfit(moved(trial))) / value - 1 + slope * trial
        part = jnp.where(rise > 0, jnp.minimum(slope * trial / (2 * rise), 1), rise <= 0)
        reach = jnp.where(part < 0.1, trial * longest / 4, jnp.minimum(2 * reach, _REACH))
        return moved(part * trial), direction, gradient, product, value, reach

    zeros, zero = jax.tree.map(jnp.zeros_like, start), jnp.float32(0)
    return lax.fori_loop(0, steps, step, (start, zeros, zeros, zero, zero, zero + _REACH))[0]
