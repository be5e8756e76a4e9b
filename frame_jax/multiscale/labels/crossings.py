"""Connections that no window sees: channels that cross a picture, and grains that are closed."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float

from frame_jax import pyramids
from frame_jax._base import dot, look_up, on_cpu, pytree, warn
from frame_jax.microstructure import lowest_joined
from frame_jax.multiscale.model import MOST_OCTAVES, Crossing, Phases

# Random blobs that are as sparse as the first do not have the second share in clusters that cross.
_SPARSE, _CROSSING = 0.4, 0.8
# Grains leak if their clusters are this many times as wide as the exemplar's.
_LEAKING = 1.2
_LARGEST_SIDE = 1024
# A channel is whole where it has this part of its usual strength, and is drawn toward the second.
_WHOLE, _STRONG = 0.6, 0.8
_GAIN = 0.5
# A gap is bridged in full if it cuts off this part of a channel.
_CUT_OFF = 0.25
# In the end a gap is closed if it would get this part of a full bridge.
_NEEDED = 0.15
# A way is followed across this many gaps, or pieces of gaps, of up to so many pixels.
_GAPS, _GAP = 10, 4
_FAR = 1e4
# An accelerator joins the pieces in this many rounds, so that the host need not wait for it.
_ROUNDS = 6


def observe(pictures: Sequence[np.ndarray], count: int) -> tuple[Crossing | None, Any]:
    """Any sparse phase that crosses label pictures, and the width of any closed grains.

    Grains are the greater part of a picture, and never cross it, while their boundaries do. The
    label `count` is not valid.
    """
    pictures = [x[:_LARGEST_SIDE, :_LARGEST_SIDE] for x in pictures]
    sizes = np.bincount(np.concatenate(pictures, axis=None), minlength=count)[:count]
    shares = np.zeros((count, 2))
    for phase in np.flatnonzero(sizes):
        shares[phase] = sum(_crossing_sites(x == phase, x < count) for x in pictures) / sizes[phase]
    is_cut_up = 2 * sizes[0] > sizes.sum() and not shares[0].any()
    shares *= (sizes < _SPARSE * sizes.sum())[:, None]
    if shares.max() <= _CROSSING:
        return None, None
    crossing = _crossing(pictures, *divmod(int(shares.argmax()), 2))
    areas = np.concatenate([_cluster_sizes(x == 0) for x in pictures])
    return crossing, np.asarray(_width(areas, 2), np.float32) if is_cut_up else None


def warn_of_leaks(phases: Phases, labels: np.ndarray) -> None:
    """Warns if the exemplar's grains are closed, and those of a sample's labels are not."""
    if phases.grain_width is None:
        return
    ratio = _width(_cluster_sizes(labels == 0), labels.ndim) / float(phases.grain_width)
    if ratio > _LEAKING:
        cause = f"its clusters of grains are {ratio:.1f} times as wide as the exemplar's grains"
        warn(f"the sample's grains are not all closed; {cause}.")


def _cluster_sizes(is_phase: np.ndarray) -> np.ndarray:
    return np.bincount(scipy.ndimage.label(is_phase)[0].ravel())[1:]


def _width(sizes: np.ndarray, axes: int) -> float:
    """The side of a square or a cube as large as the mean cluster of a site."""
    return float(np.square(sizes, dtype=float).sum() / max(sizes.sum(), 1)) ** (1 / axes)


def _crossing_sites(is_phase: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """For each axis, the number of sites in clusters that touch both ends of the valid ones."""
    (box,) = scipy.ndimage.find_objects(valid.astype(np.int8))
    numbers = scipy.ndimage.label(is_phase[box])[0]
    ends: list = [
        np.intersect1d(x[0], x[-1]) if min(x.shape) > 2 else [] for x in (numbers, numbers.T)
    ]
    return np.array([np.count_nonzero(np.isin(numbers, each) * numbers) for each in ends])


def _crossing(pictures: Sequence[np.ndarray], phase: int, axis: int) -> Crossing:
    is_phase = np.moveaxis(max(pictures, key=lambda x: (x == phase).sum()) == phase, axis, 0)
    levels = pyramids.low_pass(is_phase.astype(np.float32), MOST_OCTAVES, boundary="valid")
    strengths = [max(np.quantile(x, 1 - is_phase.mean() / 2), 1e-3) for x in levels]
    runs = np.diff(np.int8(is_phase), axis=1, prepend=0).clip(0).sum(axis=1)
    area = is_phase.sum() / max(np.quantile(runs, 0.1), 1)
    return Crossing(np.float32(strengths), np.asarray(area, np.float32), phase, axis)  # type: ignore[arg-type]


@pytree
class Bridges:
    """Strengthens a phase in the gaps that keep its pieces from crossing the picture.

    A pixel whose phase has the relative strength `p` costs `(1 - p)^2` to pass. Let `d` be the cost
    of the cheapest way to a pixel from an edge, round the torus and within its sides. The gradient
    of the sum of `p d` says how much of the phase depends on each gap.

    Attributes:
        crossing: What the exemplar has.
        membership: The weights and the constant that give a pixel's share of the phase.
        code: The change of a pixel's components that adds 1 to that share.
    """

    crossing: Crossing
    membership: Float[Array, " colours"]
    code: Float[Array, " components"]

    @classmethod
    def of(cls, phases: Phases | None) -> tuple["Bridges", ...]:
        """Those that the phases need: one, or none."""
        if phases is None or (crossing := phases.crossing) is None:
            return ()
        inverse = jnp.linalg.inv(jnp.hstack([phases.codes, jnp.ones_like(phases.codes[:, :1])]))
        membership, code = inverse[:, crossing.phase], phases.codes[crossing.phase]
        return (cls(crossing, membership, code / (1 - membership[-1])),)

    def correction(
        self, windows: Any, image: Array, totals: Array, texture: Any, octave: Array
    ) -> Array:
        torus, strength = windows.torus, _STRONG * self.crossing.strengths[octave]
        pixels = image[: torus.canvas[0]].reshape(torus.canvas)
        shares = dot(pixels, self.membership[:-1]) + self.membership[-1]
        plane, size = (shares / strength).clip(0, 1), torus.size
        search = functools.partial(_gaps, self.crossing, octave, size, windows.seed[1] & 1)

        def within(halvings: int) -> Array:
            rows, columns = (side >> halvings for side in plane.shape)
            found = search(plane[:rows, :columns], _GAP << halvings)
            return jnp.pad(found, [(0, len(plane) - rows), (0, plane.shape[1] - columns)])

        # A coarse octave fills only a corner of the canvas. The finest is left to `bridged`,
        # and half of the steps, at random, are spared the search.
        fits = sum((size <= np.array(plane.shape) >> k).all().astype(jnp.int32) for k in range(3))
        work: list = [lambda: 0 * plane, *(functools.partial(within, k) for k in range(3))]
        choice = fits * (octave > 0) * jnp.int32(windows.seed[1] >> 31)
        change = lax.switch(choice, work) if on_cpu() else (choice > 0) * within(0)
        # A bridge is as wide as a few pixels, or the textons would not take it for a channel.
        for axis in (0, 1):
            change += (torus.shifted(change, 1, axis) + torus.shifted(change, -1, axis)) / 2
        change = _GAIN * strength * change.clip(max=1)
        return torus.added(totals, lambda x: x.of(change)[..., None] * self.code[None, None])


def bridged(crossing: Crossing, labels: Array, turn: Array) -> Array:
    """The sites that must take the phase for its channels to cross, as thick as those are."""
    is_phase = jnp.float32(labels == crossing.phase)
    is_gap = _gaps(crossing, 0, np.array(labels.shape), turn % 2, is_phase, 2 * _GAP) > _NEEDED
    width = 2 * is_phase.sum() / sum(jnp.abs(jnp.diff(is_phase, axis=k)).sum() for k in (0, 1))
    # Windows of 3 and of 5 sites are enough for any channel to hold.
    widened = [
        lax.reduce_window(is_gap, False, lax.bitwise_or, (n, n), (1, 1), "SAME") for n in (3, 5)
    ]
    return jnp.where(width < 2, is_gap, jnp.where(width < 5, widened[0], widened[1]))


def _gaps(
    crossing: Crossing, octave: Any, size: Any, is_from_left: Array, strengths: Array, gap: int
) -> Array:
    """The strength that a plane lacks on the ways across it, from one edge or from the other."""
    if crossing.axis == 0:
        turned = dataclasses.replace(crossing, axis=1)
        return _gaps(turned, octave, size[::-1], is_from_left, strengths.T, gap).T
    room = strengths.shape
    rows, columns = jnp.indices(strengths.shape, jnp.int32, sparse=True)
    is_inside = (rows < size[0]) & (columns < size[1])
    is_whole = is_inside & (strengths > _WHOLE / _STRONG)
    joins = [is_whole & jnp.roll(is_whole & (x > 0), -1, k) for k, x in enumerate((rows, columns))]
    sites, rounds = jnp.arange(is_whole.size, dtype=jnp.int32), None if on_cpu() else _ROUNDS
    pieces = lowest_joined(joins, sites, rounds).reshape(is_whole.shape)
    # The picture is laid twice, so that a way must also pass where its edges join.
    turns, places = jnp.divmod(jnp.arange(2 * room[1], dtype=jnp.int32), size[1])
    is_open = is_inside[:, places] & (turns < 2)[None]
    unrolled = pieces[:, places] + (turns * is_whole.size)[None]
    pieces = jnp.where(is_open, unrolled, 2 * is_whole.size)
    edge = jnp.where(is_from_left, 0, 2 * size[1] - 1)
    start = jnp.where(is_open & (np.arange(2 * room[1]) == edge)[None], 0, _FAR).astype(jnp.float32)

    def total(costs: Array) -> Array:
        costs = jnp.where(is_open, costs[:, places], _FAR)

        def relax(distances: Array, _: None) -> tuple[Array, None]:
            wide = jnp.pad(distances, 1, constant_values=_FAR)
            near = jnp.minimum(wide[:-2, 1:-1], wide[2:, 1:-1])
            near = jnp.minimum(near, jnp.minimum(wide[1:-1, :-2], wide[1:-1, 2:])) + costs
            return jnp.where(near < distances, near, distances), None

        def leap(distances: Array, _: None) -> tuple[Array, None]:
            least = jax.ops.segment_min(distances.ravel(), pieces.ravel(), 2 * is_whole.size + 1)
            return lax.scan(relax, look_up(least, pieces), length=gap)[0], None

        distances = lax.scan(leap, start, length=_GAPS)[0]
        return (distances * is_open * jnp.square(strengths[:, places])).sum() / 2

    # Uneven costs keep a way from spreading over others that are as cheap.
    tolls = jnp.float32((rows * 7919 + columns * 104729) * (rows + columns + 1) >> 3 & 1023) / 4096
    flow = jax.grad(total)(jnp.square(1 - strengths) + tolls * (1 - strengths) + 1e-3)
    whole = _CUT_OFF * crossing.area / 4**octave
    return jnp.square(jnp.minimum(flow / whole, 1)) * (1 - strengths)
