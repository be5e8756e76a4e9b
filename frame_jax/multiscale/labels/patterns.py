"""Gives each phase the exemplar's histogram of 3x3 patterns, in every slice.

That histogram holds the interface, the Euler number, and the numbers of specks, throats and loose
ends. A pattern is a number whose bit `3 y + x` says whether that site has the phase.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from frame_jax._base import add_at, apart, dot, look_up
from frame_jax.multiscale.labels.repair import Labels, census
from frame_jax.multiscale.model import PATTERNS, PLANES

Histograms = Float[Array, "planes phases 512"]

_SWEEPS = 72
# The gains of the errors' sum, of the errors themselves, and of those of the fractions.
_SUM_GAIN, _GAIN, _BIAS_GAIN = 0.02, 0.012, 0.3
# The weight of the error of an interface, beside that of a pattern.
_INTERFACE_GAIN = 3.0
# Is added to every frequency, so that the rarest patterns have no say.
_RARE = 1e-5

_BITS = (np.arange(PATTERNS)[:, None] >> np.arange(9) & 1).reshape(-1, 3, 3)
# In the 25 bits of a 5x5 block, those of its top left pattern; and the pattern that they hold.
_CORNER = 0b00111_00111_00111
_PACKED = np.int32(sum((np.arange(_CORNER + 1) >> 5 * y & 7) << 3 * y for y in range(3)))
# Of each pattern: the share of the phase, and those of the steps down and across that it changes.
_MOMENTS = np.stack(
    [abs(x).mean((1, 2), "f") for x in (_BITS, *(np.diff(_BITS, 1, k) for k in (1, 2)))], 1
)


def observe(pictures: Sequence[np.ndarray], count: int) -> np.ndarray:
    """The `(phases, 512)` histograms of label pictures, where the label `count` is not valid."""
    found = np.zeros((count, PATTERNS))
    for each in pictures:
        wide = np.pad(each, [(0, 2 * (side < 3)) for side in each.shape], "wrap")
        rows, columns = np.subtract(wide.shape, 2)
        shifted = [wide[y : y + rows, x : x + columns] for y in range(3) for x in range(3)]
        is_valid = np.all([x < count for x in shifted], axis=0)
        for phase in range(count):
            codes = sum(np.int16(x == phase) << bit for bit, x in enumerate(shifted))
            found[phase] += np.bincount(codes[is_valid], minlength=PATTERNS)  # type: ignore[index]
    return found / np.maximum(found.sum(axis=1, keepdims=True), 1)


def with_means(
    logits: Array, features: Any, wanted: Array, *, ridge: float, penalty: float = 0.0
) -> Array:
    """The distribution nearest to `softmax(logits)` in which the features have the wanted means.

    By the principle of minimum relative entropy, `p` becomes `p exp(theta . features) / Z`.
    Newton's method finds `theta`, with a `ridge` on its matrix and a `penalty` on its square.
    """
    diagonal = ridge * np.eye(len(wanted), dtype=np.float32)

    def newton(_: int, theta: Array) -> Array:
        shares = jax.nn.softmax(logits + dot(features, theta))
        gaps = features - dot(shares, features)[None]
        slope = wanted - dot(shares, features) - penalty * theta
        step = jnp.linalg.solve(dot(gaps.T * shares[None], gaps) + diagonal, slope)
        return theta + step / jnp.maximum(1, jnp.linalg.norm(step))

    return jax.nn.softmax(logits + dot(features, lax.fori_loop(0, 20, newton, 0 * wanted)))


def tilted(histograms: Histograms, moments: Float[Array, "planes phases 3"]) -> Histograms:
    """The nearest histograms with that fraction, and those interfaces down and across."""

    def tilt(pair: tuple[Array, Array]) -> Array:
        logits = jnp.where(pair[0] > 0, jnp.log(pair[0] + 1e-30), -1e3)
        return with_means(logits, _MOMENTS, pair[1], ridge=1e-6)

    flat = histograms.reshape(-1, PATTERNS), moments.reshape(-1, 3)
    return lax.map(tilt, flat).reshape(histograms.shape)


def matched(
    scores: Float[Array, "phases *sites"],
    labels: Labels,
    is_free: Bool[Array, "*sites"],
    fractions: Float[Array, " phases"],
    wanted: Histograms,
    weight: Array | float = 1.0,
) -> tuple[Labels, Float[Array, "phases *sites"]]:
    """Labels near the scores' that have the wanted histograms, and how well each phase suits them.

    This is FRAME's learning at a temperature of 0, with the scores as an outer field. A sweep gives
    each free site the phase `k` with the highest

        score_k + b_k - sum over the phases and over the patterns round the site of lambda(pattern).

    Each potential `lambda` then rises by the logarithm of the ratio of its pattern's frequency to
    the wanted one, and each bias `b` falls by that of its phase's fraction. `weight` is a
    factor on the potentials.
    """
    sides, count = labels.shape, len(scores)
    # The patterns of one of two phases are those of the other.
    first = int(count == 2)
    wanted, phases = wanted[:, first:], jnp.arange(first, count, dtype=jnp.int8)
    starts = jnp.array([*itertools.product((0, 1), repeat=len(sides))], jnp.int32)
    scores, is_free = _in_cells(scores, len(sides)), _in_cells(is_free, len(sides))

    def sweep(_: int, state: tuple) -> tuple:
        labels, suits, sums, errors, biases = state
        changes = _changes(weight * (sums + _GAIN * errors), sides)

        def update(colour: int, state: tuple) -> tuple:
            (labels, suits, counts), start = state, starts[colour]
            free, gains = _colour(is_free, start), _colour(scores, start)
            blocks = apart(colour >= 0, lambda: _blocks(_on_torus(labels, sides), phases, start))
            gains += biases.reshape(-1, *[1] * len(sides))
            gains -= jnp.pad(_costs(changes, blocks), [(first, 0)] + [(0, 0)] * len(sides))
            new = jnp.where(free, best(gains), _colour(labels, start))
            counts += _counts(blocks, free)
            return _put(labels, new, start), _put(suits, gains, start), counts

        state = labels, suits, jnp.zeros(wanted.shape, jnp.int32)
        labels, suits, counts = lax.fori_loop(0, len(starts), update, state)
        sites = jnp.float32(jnp.maximum(is_free.sum(), 1))
        errors = jnp.log((counts / sites + _RARE) / (wanted + _RARE)).clip(-1, 1)
        # The interfaces are far better measured than any one pattern, and can bear more gain.
        found, goals = (dot(x, _MOMENTS[:, 1:]) + _RARE for x in (counts / sites, wanted))
        excess = dot(jnp.log(found / goals).clip(-0.2, 0.2), _MOMENTS[:, 1:].T)
        errors += _INTERFACE_GAIN * jnp.where(wanted > _RARE, excess, 0)
        shares = census(jnp.where(is_free, labels, -1), count) / sites
        biases += _BIAS_GAIN * jnp.log((fractions + _RARE) / (shares + _RARE)).clip(-0.3, 0.3)
        return labels, suits, sums + _SUM_GAIN * errors, errors, biases

    state = _in_cells(labels, len(sides)), scores, 0 * wanted, 0 * wanted, 0 * fractions
    labels, suits, *_ = lax.fori_loop(0, _SWEEPS, sweep, state)
    return _on_torus(labels, sides), _on_torus(suits, sides)


def of_labels(labels: Labels, count: int) -> Histograms:
    """The histograms of a quarter of a torus's patterns, or of an eighth in a volume."""
    blocks = _blocks(labels, jnp.arange(count, dtype=jnp.int8), jnp.zeros(labels.ndim, jnp.int32))
    counts = _counts(blocks, jnp.ones(blocks.shape[2:], bool))
    return counts / counts.sum(axis=2, keepdims=True)


def best(scores: Float[Array, "phases *sites"]) -> Labels:
    """The phase with the highest score at each site. It is several times as fast as `argmax`."""
    labels, top = jnp.zeros(scores.shape[1:], jnp.int8), scores[0]
    for phase in range(1, len(scores)):
        labels, top = jnp.where(scores[phase] > top, phase, labels), jnp.maximum(scores[phase], top)
    return labels


def _axes_of_planes(axes: int) -> list[tuple[int, ...]]:
    return [(0, 1)] if axes == 2 else [each[1:] for each in PLANES]


def _in_cells(array: Array, axes: int) -> Array:
    """Splits each of the last axes in pairs. The sites at one place in their pairs are a colour."""
    others, sides = array.shape[:-axes], array.shape[-axes:]
    array = jnp.pad(array, [(0, 0)] * len(others) + [(0, side % 2) for side in sides])
    return array.reshape(*others, *(n for side in sides for n in (-(-side // 2), 2)))


def _on_torus(cells: Array, sides: tuple[int, ...]) -> Array:
    array = cells.reshape(*cells.shape[: -2 * len(sides)], *(side + side % 2 for side in sides))
    return array[(..., *map(slice, sides))]


def _colour(cells: Array, start: Array) -> Array:
    return cells[(..., *(x for each in start for x in (slice(None), each)))]


def _put(cells: Array, values: Array, start: Array) -> Array:
    zero, axes = jnp.int32(0), range(-2 * len(start) + 1, 0, 2)
    corner = [zero] * (values.ndim - len(start)) + [x for each in start for x in (zero, each)]
    return lax.dynamic_update_slice(cells, jnp.expand_dims(values, axes), corner)


def _blocks(labels: Labels, phases: Array, start: Array) -> Int[Array, "planes phases *cells"]:
    """For each site of a colour, the bits of the 5x5 block round it."""
    halves = [-(-side // 2) for side in labels.shape]
    wide = lax.dynamic_slice(jnp.pad(labels, (2, 3), "wrap"), start, [2 * n + 3 for n in halves])
    bits = wide[None] == jnp.expand_dims(phases, range(1, labels.ndim + 1))

    def every_other(array: Array, axis: int, offset: int) -> Array:
        return lax.slice_in_dim(array, offset, offset + 2 * halves[axis] - 1, 2, axis + 1)

    found = []
    for plane in _axes_of_planes(labels.ndim):
        block: Any = bits
        for axis in set(range(labels.ndim)) - set(plane):
            block = every_other(block, axis, 2)
        for axis, width in zip(plane, (5, 1), strict=True):
            block = sum(jnp.int32(every_other(block, axis, k)) << width * k for k in range(5))
        found.append(block)
    return jnp.stack(found)


def _changes(potentials: Histograms, sides: tuple[int, ...]) -> Float[Array, "planes phases 9 _"]:
    """What a site adds to the potential of each of its patterns by having the phase."""
    found = []
    for own, plane in zip(potentials, _axes_of_planes(len(sides)), strict=True):
        # Along a side of 1, a site is its own neighbour.
        down, across = (np.eye(3, dtype=int)[::-1] | (sides[axis] == 1) for axis in plane)
        masks = np.kron(down, across) @ 2 ** np.arange(9)
        copies = math.prod(3 for axis in plane if sides[axis] == 1)
        codes = np.arange(PATTERNS)[None]
        found.append((own[:, codes | masks[:, None]] - own[:, codes & ~masks[:, None]]) / copies)
    return jnp.stack(found)[..., _PACKED]


def _costs(changes: Array, blocks: Array) -> Float[Array, "phases *cells"]:
    """What each phase adds to the potentials, at the sites with those blocks."""
    firsts, size = 9 * _tables(blocks), changes.shape[-1]
    costs = (
        look_up(changes.ravel(), (firsts[k] + 3 * y + x) * size + (own >> 5 * y + x & _CORNER))
        for k, own in enumerate(blocks)
        for y, x in np.ndindex(3, 3)
    )
    return functools.reduce(jnp.add, costs)


def _counts(blocks: Array, is_counted: Array) -> Int[Array, "planes phases 512"]:
    """The histograms of the patterns in the middle of some blocks."""
    codes = _tables(blocks) * PATTERNS + look_up(jnp.asarray(_PACKED), blocks >> 6 & _CORNER)
    ones = jnp.broadcast_to(jnp.int32(is_counted), codes.shape)
    counts = add_at(jnp.zeros(math.prod(blocks.shape[:2]) * PATTERNS, jnp.int32), codes, ones)
    return counts.reshape(*blocks.shape[:2], -1)


def _tables(blocks: Array) -> np.ndarray:
    """A number for each plane and phase."""
    numbers = np.arange(math.prod(blocks.shape[:2]), dtype=np.int32)
    return numbers.reshape(*blocks.shape[:2], *[1] * (blocks.ndim - 2))
