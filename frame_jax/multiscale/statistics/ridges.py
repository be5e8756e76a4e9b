"""Thin straight lines at any angle, such as stalks: the histograms of long, narrow filters.

The filters are local ridgelets (Candès and Donoho, 1999). In a round window, each is the second
derivative of a Gaussian across one line, and is constant along it.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from frame_jax._base import dot, when
from frame_jax._signal.windows import all_windows, draw_windows
from frame_jax.multiscale.geometry import passes
from frame_jax.multiscale.geometry.windows import Grid
from frame_jax.multiscale.model import KNOTS, MOST_OCTAVES, RIDGE_ANGLES
from frame_jax.multiscale.statistics import transport
from frame_jax.multiscale.statistics.lattices import Level
from frame_jax.multiscale.statistics.protocol import Batch, Tally

_GAIN = 0.22
_SIDE, _OFFSETS, _SIGMA, _SPREAD = 44, 22, 0.9, 15
_OCTAVES, _PROBED, _MEASURED = 2, 128, 768
# The long filters are compared with filters of this length.
_SHORT = 10


def bank(xp: Any = jnp, length: int = _SIDE) -> Float[Array, "size filters"]:
    """The filters, with a mean of 0 and a norm of 1: all the angles for each offset in turn."""
    line = xp.arange(_SIDE, dtype="float32") - (_SIDE - 1) / 2
    y, x = line[:, None, None, None], line[None, :, None, None]
    offsets = line[None, None, (_SIDE - _OFFSETS) // 2 : (_SIDE + _OFFSETS) // 2, None]
    angles = xp.arange(RIDGE_ANGLES, dtype="float32")[None, None, None] * (np.pi / RIDGE_ANGLES)
    squares = xp.square((y * xp.cos(angles) + x * xp.sin(angles) - offsets) / _SIGMA)
    along = xp.abs(y * xp.sin(angles) - x * xp.cos(angles))
    room = xp.minimum(_SIDE / 2 - xp.hypot(y, x), length / 2 - along)
    bell = xp.clip((room + 1) / 5, 0, 1) * xp.exp(-xp.minimum(squares, 30) / 2) * (squares < 30)
    total = functools.partial(xp.sum, axis=(0, 1), keepdims=True)
    filters = bell * (total(bell * squares) / total(bell) - squares)
    return (filters / xp.sqrt(total(xp.square(filters)))).reshape(_SIDE**2, -1)


@functools.cache
def _host_bank(length: int) -> np.ndarray:
    return np.asarray(bank(np, length))


def observe(rng: np.random.Generator, pyramid: Sequence[Sequence[Level]]) -> np.ndarray | None:
    """The filters' quantiles at each octave that has long lines, or None if none has.

    A long filter sums many short ones. Without long lines, its response is therefore nearer to a
    normal distribution than theirs.
    """
    found = np.zeros((MOST_OCTAVES, RIDGE_ANGLES, KNOTS), np.float32)
    for octave, levels in enumerate(pyramid[:_OCTAVES]):
        planes = [(image[..., 0], valid) for image, valid in levels]
        rows = draw_windows(rng, planes, (_SIDE, _SIDE), _MEASURED)[0].reshape(-1, _SIDE**2)
        if len(rows) == _MEASURED:
            long, short = (_sparsity(_respond(rows[:_PROBED], n)) for n in (_SIDE, _SHORT))
            if long > max(1.03, 0.96 * short):
                found[octave] = transport.quantiles_of(_respond(rows, _SIDE))
    return found if found.any() else None


def _respond(rows: np.ndarray, length: int) -> np.ndarray:
    return (rows @ _host_bank(length)).reshape(-1, RIDGE_ANGLES).T


def _sparsity(responses: np.ndarray) -> float:
    """The mean square over the squared mean magnitude, scaled to be 1 for a normal distribution."""
    ratios = np.square(responses).mean(axis=1) / (np.abs(responses).mean(axis=1) ** 2 + 1e-12)
    return float(ratios.mean() * 2 / np.pi)


class Ridges(NamedTuple):
    """Changes each long window `w` of the first component by `g F' T(F w)`.

    `T` moves a response to the quantile of the same rank among those of its angle. Its linear part
    is left out: the covariance already holds the power, and a second pull would be unstable.

    Attributes:
        filters: Those of `bank`.
        quantiles: Those of each angle. As a `Structure`, it has them for each texture and octave.
    """

    filters: Float[Array, "size filters"]
    quantiles: Float[Array, "*textures angles knots"]

    def correction(
        self, windows: Grid, image: Array, totals: Array, texture: Array, octave: Array
    ) -> Array:
        ridges = Ridges(self.filters, self.quantiles[texture, octave])

        def add(totals: Array) -> Array:
            long = windows.widened(_SIDE, _SPREAD)
            return passes.correction(long, image, totals, (ridges,), (None,), components=1)[0]

        return when(ridges.quantiles.any(), add, totals)

    def measure(self, windows: Batch, counted: Array, _: None) -> tuple[Array, Array]:
        responses = dot(windows.reshape(len(windows), -1), self.filters)
        by_angle = responses.reshape(-1, RIDGE_ANGLES)
        return transport.counts_of(by_angle, counted.repeat(_OFFSETS)), responses

    def compare(self, tally: Tally, _: None) -> tuple[tuple, None]:
        moves = transport.less_scaling(transport.plan(tally.sums, self.quantiles), tally.sums)
        return (_GAIN * moves, tally.count > 0), None

    def correct(self, windows: Batch, responses: Array, plan: tuple) -> Batch:
        moves = transport.displacement(plan[0], responses.reshape(-1, RIDGE_ANGLES), plan[1])
        return dot(moves.reshape(responses.shape), self.filters.T).reshape(windows.shape)

    def loss(self, level: Array, octave: int, boundary: str) -> Array:
        """The mean squared Wasserstein distance of the responses, over their mean square."""
        if octave >= _OCTAVES or min(level.shape[:2]) < _SIDE:
            return jnp.float32(0)
        windows = all_windows(level[..., 0], (_SIDE, _SIDE), _SIDE // 4)
        responses = dot(windows.reshape(-1, _SIDE**2), self.filters).reshape(-1, RIDGE_ANGLES)
        quantiles = self.quantiles[0, octave]
        # The middle third of the knots spans about two deviations each way.
        power = jnp.square(quantiles[:, KNOTS // 3 : -KNOTS // 3]).mean()
        cost = transport.cost(responses, quantiles, jnp.full(len(responses), 1 / len(responses)))
        return jnp.where(power > 0, cost / (power + 1e-12), 0)
