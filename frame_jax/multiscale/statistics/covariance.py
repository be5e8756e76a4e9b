"""The covariance of the windows, which holds the spectrum and the correlations of the colours."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from frame_jax import pyramids
from frame_jax._base import dot
from frame_jax.multiscale.model import WINDOW, Octave
from frame_jax.multiscale.statistics.protocol import Batch, Tally, as_rows, projected, remembered

# The gains of the error, and of its sum over the steps.
_GAIN, _SUM_GAIN = 0.12, 0.027
# Whitening raises every variance by this part of the mean, so that empty directions stay quiet.
_FLOOR = 0.02
# No row of the error may sum to more. That bounds the step, however far off the image is.
_MOST_ERROR = 4


def observe(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of centred windows' covariance, strongest first, and the eigenvalues."""
    variances, basis = np.linalg.eigh((rows.T @ rows).astype(np.float64) / len(rows))
    variances = variances[::-1].clip(0).astype(np.float32)
    return np.ascontiguousarray(basis[:, ::-1], np.float32), variances


def whitening_scales(variances: pyramids.Pixels) -> pyramids.Pixels:
    """The deviation by which whitening divides each principal direction."""
    return (variances + _FLOOR * variances.mean() + 1e-9) ** 0.5


def of_components(octave: Octave) -> tuple[Array, Array]:
    """For each component, the variance of an octave's pixels, and that of its windows' means."""
    basis = octave.basis.reshape(WINDOW**2, -1, len(octave.basis))
    parts = jnp.square(basis).mean(axis=0), jnp.square(basis.mean(axis=0))
    return dot(parts[0], octave.variances), dot(parts[1], octave.variances)


class Covariance(NamedTuple):
    """Changes a window `w` by `inverse(A) (d E + Y) A w`.

    `A` whitens the windows, `E = A (C_model - C_image) A'` is the error, and `Y` is its fading sum.
    The plan is the whole matrix that acts on `w`, and the multipliers are its part in `Y`.
    """

    mean: Float[Array, " size"]
    whitening: Float[Array, "size size"]
    colouring: Float[Array, "size size"]
    variances: Float[Array, " size"]

    @classmethod
    def of(cls, octave: Octave, *_: Array) -> Self:
        """That of an octave. Its `variances` are those of the whitened windows."""
        scales = whitening_scales(octave.variances)
        whitening, colouring = octave.basis / scales[None], (octave.basis * scales[None]).T
        return cls(octave.mean, whitening, colouring, octave.variances / jnp.square(scales))

    def multipliers(self) -> Array:
        return jnp.zeros_like(self.whitening)

    def measure(self, windows: Batch, counted: Array, _: Array) -> tuple[Array, None]:
        rows = as_rows(windows, self.mean) * counted[:, None]
        return dot(rows.T, rows), None

    def compare(self, tally: Tally, multipliers: Array) -> tuple[Array, Array]:
        error = self._error(tally.sums / tally.count)
        error /= jnp.maximum(1, jnp.abs(error).sum(axis=1).max() / _MOST_ERROR)
        step = dot(self.whitening, dot(error, self.colouring))
        multipliers = remembered(multipliers, _SUM_GAIN * step)
        return _GAIN * step + multipliers, multipliers

    def correct(self, windows: Batch, _: None, plan: Array) -> Batch:
        return projected(windows, self.mean, plan).reshape(windows.shape)

    def loss(self, windows: Batch, weights: Array) -> Array:
        """`|E|^2 / (4 size)`."""
        rows = as_rows(windows, self.mean)
        error = self._error(dot(rows.T * weights[None], rows))
        return jnp.square(error).sum() / (4 * len(self.mean))

    def _error(self, moments: Array) -> Array:
        return jnp.diag(self.variances) - dot(self.whitening.T, dot(moments, self.whitening))
