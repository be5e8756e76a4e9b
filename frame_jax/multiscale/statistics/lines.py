"""Straight rows and columns, with or without a period."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from frame_jax.multiscale.geometry.windows import Windows

_GAIN = 0.15
# A picture with this fraction one way, and none the other, is all stripes.
_STRIPES = 0.97
# The gain that draws such stripes to their means.
_STRAIGHTENING = 0.3
_SMALLEST_SIDE = 24


def observe(plane: np.ndarray, valid: np.ndarray) -> list[float]:
    """For the steps between rows, and between columns: the power that runs the whole way along.

    That is the power at frequency 0 along the lines. It counts only if it stands well above that at
    the next frequencies, which streaks of a limited length would have too.
    """
    if min(plane.shape) < _SMALLEST_SIDE:
        return [0.0, 0.0]
    found = []
    for own, keep in ((plane, valid), (plane.T, valid.T)):
        steps = np.diff(own, axis=0) * (keep[1:] & keep[:-1])
        # A gradient of light gives every step the same mean.
        power = np.square(np.abs(scipy.fft.fft(steps - steps.mean(), axis=1))).sum(axis=0)
        chance = max(power[2], power[2:6].mean())
        found.append((power[0] - chance) / (power.sum() + 1e-30) if power[0] > 8 * chance else 0.0)
    return found


def are_stripes(fractions: Float[Array, "*octaves 2"]) -> Array:
    """Whether a picture with those fractions is all stripes."""
    return (fractions.max(axis=-1) > _STRIPES) & (fractions.min(axis=-1) == 0)


class Lines(NamedTuple):
    """Raises the fraction `r = |P D x|^2 / |D x|^2`, for rows and for columns, where it is too low.

    `D` takes the steps across the lines, and `P` the mean along them. The change is the gradient of
    that fraction, `D' (P - r) D x`, times the shortfall in its log-odds.
    """

    fractions: Float[Array, "textures octaves 2"]

    def correction(self, windows: Windows, image: Array, texture: Array, octave: Array) -> Array:
        torus, wanted = windows.torus, jnp.minimum(self.fractions[texture, octave], 0.999)
        plane, counted = torus.first_component(image), torus.own()
        total = jnp.zeros_like(plane)
        for axis, goal in enumerate(wanted):
            steps = torus.shifted(plane, 1, axis) - plane
            means = torus.mean_along(steps, 1 - axis)
            lines, whole = torus.total([(counted * jnp.square(x)).sum() for x in (means, steps)])
            odds = goal / (1 - goal) * jnp.maximum(whole - lines, 0) / (lines + 1e-12)
            slope = means - goal * steps
            total += jnp.log(jnp.clip(odds, 1, np.e)) * (torus.shifted(slope, -1, axis) - slope) / 8
        # That is weak on slow bends, so stripes are also drawn to their means.
        rows, columns = (torus.mean_along(image, axis) for axis in (1, 0))
        bends = jnp.where(wanted[0] > wanted[1], rows, columns) - image
        return torus.confined(
            _GAIN * torus.as_first_component(total) + _STRAIGHTENING * are_stripes(wanted) * bends
        )

    def loss(self, level: Array, octave: int, boundary: str) -> Array:
        """The sum of the squared shortfalls of the two fractions."""
        total = jnp.float32(0)
        for axis in (0, 1) if min(level.shape[:2]) > 1 else ():
            steps = jnp.diff(level[..., 0], axis=axis)
            found = jnp.square(steps.mean(axis=1 - axis)).mean() / (
                jnp.square(steps).mean() + 1e-12
            )
            total += jnp.square(jnp.maximum(self.fractions[0, octave, axis] - found, 0))
        return total
