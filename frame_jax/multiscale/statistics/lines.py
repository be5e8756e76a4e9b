"""Straight rows and columns, with or without a period."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from frame_jax.multiscale.geometry.torus import Block, on_components
from frame_jax.multiscale.geometry.windows import Grid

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
        power = np.square(np.abs(np.fft.fft(steps - steps.mean(), axis=1))).sum(axis=0)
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

    def correction(
        self, windows: Grid, image: Array, totals: Array, texture: Array, octave: Array
    ) -> Array:
        torus, wanted = windows.torus, jnp.minimum(self.fractions[texture, octave], 0.999)

        def features(block: Block) -> Float[Array, "2 rows columns features"]:
            """For each axis: 1, the step `D x`, the bend `D' D x`, and the pixel."""
            around = [x[0] - 1 + jnp.arange(len(x) + 2, dtype=jnp.int32) for x in block.places()]
            wide = torus.patch(image, around)
            pixels, plane = wide[1:-1, 1:-1], wide[..., :1]
            after = jnp.stack([plane[2:, 1:-1], plane[1:-1, 2:]]) - pixels[None, ..., :1]
            before = jnp.stack([plane[:-2, 1:-1], plane[1:-1, :-2]]) - pixels[None, ..., :1]
            parts = jnp.ones_like(after), after, -after - before, jnp.stack([pixels] * 2)
            return jnp.concatenate(parts, axis=3)

        def measure(block: Block) -> tuple:
            """The sums along each row and each column of the canvas, and those of `(D x)^2`."""
            found = features(block)
            weighted, lines = found * block.own()[None, ..., None], []
            for axis in (0, 1):
                blank = jnp.zeros((torus.canvas[axis], found.shape[3]), jnp.float32)
                sums = weighted[axis].sum(axis=1 - axis)
                lines.append(lax.dynamic_update_slice_in_dim(blank, sums, block.corner[axis], 0))
            return lines, (weighted * found)[..., 1].sum(axis=(1, 2))

        (rows, columns), whole = torus.summed(measure)
        sums, whole = (rows, torus.total(columns)), torus.total(whole)
        means = [each / (each[:, :1] + 1e-6) for each in sums]
        down, across = ((x[:, 1] * y[:, 1]).sum() for x, y in zip(sums, means, strict=True))
        lines = jnp.stack([torus.total(down), across])
        odds = wanted / (1 - wanted) * jnp.maximum(whole - lines, 0) / (lines + 1e-12)
        gains = _GAIN / 8 * jnp.log(jnp.clip(odds, 1, np.e))
        # That is weak on slow bends, so stripes are also drawn to their means.
        pulls = _STRAIGHTENING * are_stripes(wanted) * (wanted > wanted[::-1])

        def change(block: Block) -> Array:
            changes = []
            for axis, own in enumerate(features(block)):
                mean = lax.dynamic_slice_in_dim(means[axis], block.corner[axis], block.sides[axis])
                mean = jnp.expand_dims(mean, 1 - axis)
                slope = gains[axis] * (mean[..., 2:3] - wanted[axis] * own[..., 2:3])
                changes.append(on_components(slope, torus.components))
                changes.append(pulls[axis] * (mean - own)[..., 3:])
            return functools.reduce(jnp.add, changes)

        return torus.added(totals, change)

    def loss(self, level: Array, octave: int, boundary: str) -> Array:
        """The sum of the squared shortfalls of the two fractions."""
        total = jnp.float32(0)
        for axis in (0, 1) if min(level.shape[:2]) > 1 else ():
            steps = jnp.diff(level[..., 0], axis=axis)
            power = jnp.square(steps).mean() + 1e-12
            found = jnp.square(steps.mean(axis=1 - axis)).mean() / power
            total += jnp.square(jnp.maximum(self.fractions[0, octave, axis] - found, 0))
        return total
