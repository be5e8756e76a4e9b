"""What the descent asks of data, and how a change at one pixel spreads to its neighbours."""

from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from frame_jax._base import compiled
from frame_jax.multiscale.geometry.torus import Plane, Torus
from frame_jax.multiscale.model import MOST_OCTAVES, WINDOW, Model, Octave

# A change spreads no further than a Gaussian of this many pixels of its octave.
_REACH = 7.0


class Data(Protocol):
    """Something that the image must fit after each step. It is a pytree."""

    def fitted(self, torus: Torus, octave: Array, start: Plane, image: Plane) -> Plane:
        """An image near `image` that fits, as far as the octave can. The stage began at `start`."""


class Layout(NamedTuple):
    """Keeps a starting image's layout: no stage changes what is two octaves coarser than it."""

    def fitted(self, torus: Torus, octave: Array, start: Plane, image: Plane) -> Plane:
        half, change = torus.halved(), torus.renewed(image - start)
        return image - torus.restore(half.restore(half.reduce(torus.reduce(change))))


class Prior(NamedTuple):
    """The second moments of a texture, by which a misfit is shared among pixels and octaves.

    Attributes:
        correlations: At each octave, that of neighbours along each axis.
        powers: How their logarithm grows with the distance: 1 in a rough texture, 2 in a smooth.
        details: The variance that each octave lacks, over that which it has.
    """

    correlations: Float[Array, "octaves axes"]
    powers: Float[Array, "octaves axes"]
    details: Float[Array, " octaves"]

    @classmethod
    def of(cls, model: Model, axes: int) -> Self:
        """That of a model's pictures, or of its volumes."""
        planes = model.octaves, (model.planes or [model.octaves])[0]
        padded = [(*x, *[x[-1]] * (MOST_OCTAVES - len(x))) for x in planes]
        return cls(*_moments(*padded, axes))

    def spread(self, torus: Torus, octave: Array, image: Plane) -> Plane:
        """The image convolved along each axis with `r^(|d|^a) exp(-d^2 / (2 reach^2))`.

        With the correlation `r` and its power `a`, this stands for the texture's covariance.
        """
        pixels = image.reshape(*torus.canvas[:-1], -1)
        for axis, correlation in enumerate(self.correlations[octave]):
            places, side = jnp.arange(pixels.shape[axis], dtype=jnp.int32), torus.size[axis]
            gaps = jnp.abs(places[:, None] - places[None])
            gaps = jnp.float32(jnp.minimum(gaps, side - gaps))
            is_near = jnp.outer(places < side, places < side) & (gaps < 4 * _REACH)
            taper = jnp.square(gaps / _REACH) / 2
            logs = gaps ** self.powers[octave, axis] * jnp.log(correlation) - taper
            kernel = jnp.where(is_near, jnp.exp(logs.clip(-30, 0)), 0)
            spread = jnp.tensordot(kernel, pixels, (1, axis), precision="highest")
            pixels = jnp.moveaxis(spread, 0, axis)
        return pixels.reshape(image.shape)


@compiled("axes")
def _moments(xy: tuple[Octave, ...], xz: tuple[Octave, ...], axes: int) -> tuple[Array, ...]:
    def logs(octaves: tuple[Octave, ...], axis: int, lag: int) -> Array:
        """The logarithm of each octave's correlation at that lag."""
        basis = jnp.stack([each.basis for each in octaves])
        variances = jnp.stack([each.variances for each in octaves])
        lines = basis.reshape(MOST_OCTAVES, WINDOW, WINDOW, -1, basis.shape[-1]).swapaxes(1, axis)
        steps = jnp.square(lines[:, lag:] - lines[:, :-lag]).mean(axis=(1, 2, 3))
        parts = (steps * variances).sum(axis=1) / (2 * variances.mean(axis=1) + 1e-12)
        return jnp.log1p(-parts.clip(1e-6, 0.99))

    lines = [(xz, 1), (xy, 1), (xy, 2)][-axes:]
    near, far = (jnp.stack([logs(*x, lag) for x in lines], axis=1) for lag in (1, 2))
    power = jnp.stack([x.variances.mean() for x in xy]) + 1e-12
    return jnp.exp(near), jnp.log2(far / near).clip(1, 2), (power[0] / power - 1).clip(0, 1e3)
