"""The histograms of the responses of learnt filters. They give a sample its sharpness."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from frame_jax._base import dot
from frame_jax._signal.clustering import learn_filters
from frame_jax.multiscale.model import WINDOW, Octave
from frame_jax.multiscale.statistics import transport
from frame_jax.multiscale.statistics.covariance import Covariance, whitening_scales
from frame_jax.multiscale.statistics.protocol import Batch, Tally, projected, remembered

# The gains of the transport and of its sum over the steps.
_GAIN, _SUM_GAIN = 0.23, 0.055
# The filters take turns, in groups of about this many.
_GROUP = 32
# Keeps filters that are nearly alike from asking for a large change.
_RIDGE = 0.1


def observe(
    rows: np.ndarray, basis: np.ndarray, variances: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """The filters of centred windows, their responses' quantiles, and the errors of k-means."""
    whitening = basis / whitening_scales(variances)
    learnt, errors = learn_filters(rows, whitening, count)
    # The first filters read one pixel, so the colours are matched along with the structure.
    components = rows.shape[1] // WINDOW**2
    centre = (WINDOW + 1) * (WINDOW // 2) * components
    pixels = whitening[centre : centre + components] / np.square(whitening).sum(axis=0)
    pixels = pixels / (np.linalg.norm(pixels, axis=1, keepdims=True) + 1e-9) @ whitening.T
    filters = np.concatenate([pixels, learnt])[:count]
    return filters, transport.quantiles_of(filters @ rows.T), errors


class Filters(NamedTuple):
    """Moves each response to the model's quantile of the same rank.

    A window `w` changes by `dual (c T + Z)(F w)`. `F` is this step's group of filters, `T` is the
    optimal transport of their responses, and `Z` is its sum over the group's turns. `dual` gives
    the least change, in whitened coordinates, that moves the responses so far.
    """

    mean: Float[Array, " size"]
    filters: Float[Array, "groups size filters"]
    quantiles: Float[Array, "groups filters knots"]
    duals: Float[Array, "groups filters size"]
    freedom: Array

    @classmethod
    def of(cls, octave: Octave, _: Array, freedom: Array, group: int = _GROUP) -> Self:
        """Those of an octave. `freedom` is what a lattice leaves to them."""
        colouring, groups = Covariance.of(octave).colouring, _groups(octave, group)

        def dual(filters: Array) -> Array:
            atoms = dot(filters, colouring.T)
            gram = dot(atoms, atoms.T)
            gram += jnp.diag(_RIDGE * jnp.diag(gram) + 1e-12)
            return dot(_solved(gram, atoms), colouring)

        filters, quantiles = octave.filters[groups], octave.quantiles[groups]
        return cls(octave.mean, filters.swapaxes(1, 2), quantiles, jax.vmap(dual)(filters), freedom)

    @classmethod
    def all_at_once(cls, octave: Octave, number: Array, freedom: Array) -> Self:
        """The filters in one group."""
        return cls.of(octave, number, freedom, len(octave.filters))

    def multipliers(self) -> tuple[Array, Array]:
        """Whose turn it is, and the sum of each group's transports."""
        return jnp.int32(0), jnp.zeros((*self.quantiles.shape[:2], transport.BINS + 1), jnp.float32)

    def measure(self, windows: Batch, counted: Array, multipliers: tuple) -> tuple[Array, None]:
        responses = projected(windows, self.mean, self.filters[multipliers[0]])
        return transport.counts_of(responses, counted), None

    def compare(self, tally: Tally, multipliers: tuple) -> tuple[tuple, tuple]:
        turn, sums = multipliers
        moves = self.freedom * transport.plan(tally.sums, self.quantiles[turn])
        sums = remembered(sums, jnp.zeros_like(sums).at[turn].set(_SUM_GAIN * moves))
        plan = self.filters[turn], _GAIN * moves + sums[turn], self.duals[turn], tally.count > 0
        return plan, ((turn + 1) % len(sums), sums)

    def correct(self, windows: Batch, _: None, plan: tuple) -> Batch:
        filters, shifts, dual, always = plan
        moves = transport.displacement(shifts, projected(windows, self.mean, filters), always)
        return dot(moves, dual).reshape(windows.shape)

    def loss(self, windows: Batch, weights: Array) -> Array:
        """The mean squared Wasserstein distance of the responses from the model's histograms."""
        responses = projected(windows, self.mean, jnp.hstack([*self.filters]))
        return transport.cost(responses, jnp.vstack([*self.quantiles]), weights)


def _solved(matrix: Array, values: Array) -> Array:
    """`inverse(matrix) values`, for a positive definite matrix, by Gauss-Jordan elimination.

    LAPACK is slow to load, and in a batch waits for threads of the CPU that other devices may hold.
    """

    def eliminate(row: Array, both: Array) -> Array:
        pivot, column = both[row] / both[row, row], both[:, row]
        is_row = (jnp.arange(len(both)) == row)[:, None]
        return jnp.where(is_row, pivot[None], both - jnp.outer(column, pivot))

    return lax.fori_loop(0, len(matrix), eliminate, jnp.hstack([matrix, values]))[:, len(matrix) :]


def _groups(octave: Octave, most: int) -> np.ndarray:
    """The filters of each group. Every group begins with those that read one pixel."""
    count = len(octave.filters)
    pixels, groups = min(len(octave.mean) // WINDOW**2, count), -(-count // most)
    others = np.resize(np.arange(pixels, count), (groups, -(-(count - pixels) // groups)))
    return np.hstack([np.tile(np.arange(pixels), (groups, 1)), others])
