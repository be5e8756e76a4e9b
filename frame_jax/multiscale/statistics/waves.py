"""The exemplar's lattice, as the Fourier coefficients of its waves."""

import itertools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt32

from frame_jax._base import dot, when
from frame_jax.multiscale.geometry.torus import Block
from frame_jax.multiscale.geometry.windows import Grid
from frame_jax.multiscale.model import MOST_OCTAVES, LongRange

# The gains of the coefficients' errors, and of each pixel's distance from the waves.
_GAIN, _PULL = 0.1, 0.15
# The pull counts only where the waves explain nearly all, so it has this power of their share.
_POWER = 4
# Turning a wave costs this many times as much as stretching it. A lattice whose periods would
# change by more than the root of the second number, relatively, is not held.
_TURNING, _MOST_STRETCH = 30.0, 0.15
_NEIGHBOURS = np.array([*itertools.product((0, -1, 1), repeat=4)], np.float32).reshape(-1, 2, 2)
# A lattice is shifted by a multiple of this, to lie on the pyramid's grids as in the exemplar.
_SHIFT = 8


class Waves(NamedTuple):
    """Changes the first component `x` by `g waves(a - c) + pull (waves(a) - x)`.

    `a` are the exemplar's Fourier coefficients and `c` the image's. At a place `p`, `waves(a)` is
    the sum over the frequencies `f` of `2 Re(a exp(2 pi i f . p))`.

    Attributes:
        exemplar: Each texture's lattice, stacked.
        shape: The sides of the sample.
        cycles: Those of each wave, down and across the sample. They are whole numbers.
        phases: Those of each wave, in cycles, which shift the lattice.
    """

    exemplar: LongRange
    shape: Array
    cycles: Float[Array, "textures waves 2"]
    phases: Float[Array, "textures waves"]

    @classmethod
    def of(cls, exemplar: LongRange, seed: UInt32[Array, "2"], shape: Array) -> Self:
        """The lattices, closed round a torus of that shape and shifted at random."""
        cycles = jax.vmap(closed, (0, None))(exemplar, shape)
        # Multiplying by large odd numbers spreads even neighbouring seeds round the circle.
        mixed = seed + seed[::-1] * np.array([0x9E3779B1, 0x85EBCA6B], np.uint32)
        mixed *= np.uint32(0xC2B2AE35)
        shift = jnp.float32((mixed >> 20) * _SHIFT) / shape % 1
        return cls(exemplar, shape, cycles, dot(cycles, shift))

    def correction(
        self, windows: Grid, image: Array, totals: Array, texture: Array, octave: Array
    ) -> Array:
        torus, cycles = windows.torus, self.cycles[texture]
        is_seen = (2 * jnp.abs(cycles) < torus.size[None]).all(axis=1) & cycles.any(axis=1)
        wanted = lax.complex(*self.exemplar.amplitudes[texture, octave].T) * is_seen
        pull = _PULL * self.exemplar.explained[texture, octave] ** _POWER * is_seen.any()

        def signals(block: Block) -> tuple[Array, Array]:
            places = [(x + 0.5) / side for x, side in zip(block.places(), torus.size, strict=True)]
            return _signals(places, cycles, self.phases[texture])

        def plane(block: Block) -> Array:
            return block.of(image)[:, :: torus.components]

        def add(totals: Array) -> Array:
            sums = torus.summed(lambda x: _sums(plane(x) * x.own(), *signals(x)))
            found = torus.total(sums) / torus.area()
            amplitudes = 2 * (_GAIN * (wanted - found) * (wanted != 0) + pull * wanted)

            def change(block: Block) -> Array:
                down, across = signals(block)
                rows = amplitudes[None] * down
                waves = dot(jnp.hstack([rows.real, rows.imag]), across.T)
                return (waves - pull * plane(block))[..., None]

            return torus.added(totals, change)

        # The finest octave only adds the grain.
        return when((octave > 0) & wanted.any(), add, totals)

    def loss(self, level: Array, octave: int, boundary: str) -> Array:
        """`2 sum (|a| - |c|)^2`, which ignores a shift. `c` is measured under Hann's window.

        An image that wraps may have the exemplar's own frequencies, or those that close round it.
        """
        places = [(np.arange(side, dtype=np.float32) + 0.5) / side for side in level.shape[:2]]
        window = np.outer(*(np.sin(np.pi * each) ** 2 for each in places))
        plane = window * (level[..., 0] - (window * level[..., 0]).sum() / window.sum())
        wanted = jnp.hypot(*self.exemplar.amplitudes[0, octave].T)
        exact = dot(self.exemplar.harmonics[0], self.exemplar.basis[0]) * self.shape[None]

        def distance(cycles: Array) -> Array:
            found = _sums(plane, *_signals(places, cycles, 0 * wanted)) / window.sum()
            sizes = jnp.sqrt(jnp.square(found.real) + jnp.square(found.imag) + 1e-12)
            return 2 * (jnp.square(wanted - sizes) * (wanted > 0)).sum()

        cycles = self.cycles[0] if boundary == "wrap" else exact
        return jnp.minimum(distance(exact), distance(cycles))


def freedom(explained: Float[Array, "*textures 8"]) -> Float[Array, "*textures 8"]:
    """How much of their gains other statistics keep, where waves explain an octave or its parent.

    A few real lines differ from one another, and a sample would break its own to copy that. The
    finest octave gives way only by half, since it must still make the grain.
    """
    most = jnp.maximum(explained, jnp.roll(explained, -1, -1).at[..., -1].set(0))
    yields = np.array([0.5] + [0.95] * (MOST_OCTAVES - 1), np.float32)
    return 1 - jnp.broadcast_to(yields, most.shape) * jnp.square(most)


def anchors(explained: Float[Array, "textures 8"]) -> Float[Array, "textures 8"]:
    """How far waves have settled a coarser octave. Windows then keep their means, or lines fade."""
    is_coarser = np.triu(np.ones((MOST_OCTAVES, MOST_OCTAVES), np.float32), 1)
    return (explained[:, None] * is_coarser[None]).max(axis=2) ** _POWER


def closed(structure: LongRange, shape: Array) -> Float[Array, "waves 2"]:
    """The cycles of the nearest lattice whose two basic frequencies have whole ones on the torus.

    Every wave is a sum of those two, so the pattern stays whole. A torus that is too small to hold
    it gets no waves.
    """
    sides = shape.astype(jnp.float32)[None]
    wanted = dot(structure.harmonics, structure.basis)
    powers = jnp.square(structure.amplitudes).sum(axis=2).max(axis=0)
    weights = powers / (powers.sum() + 1e-30) / (jnp.square(wanted).sum(axis=1) + 1e-30)
    options = dot(structure.harmonics[None], jnp.round(structure.basis * sides)[None] + _NEIGHBOURS)
    gaps = options / sides[None] - wanted[None]
    along = dot(jnp.square(gaps).sum(axis=2), weights)
    turns = gaps[..., 0] * wanted[None, :, 1] - gaps[..., 1] * wanted[None, :, 0]
    across = dot(jnp.square(turns), weights / (jnp.square(wanted).sum(axis=1) + 1e-12))
    best = jnp.argmin(along + _TURNING * across)
    return options[best] * (along[best] < _MOST_STRETCH)


def _signals(places: list, cycles: Array, phases: Array) -> tuple[Array, Array]:
    """Each wave down the rows, and its real part and negated imaginary part across the columns."""
    down, across = (x[:, None] * cycles[None, :, k] for k, x in enumerate(places))
    down, across = (jnp.exp(2j * np.pi * (x % 1)) for x in (down + phases[None], across))
    # Products of real matrices are several times as fast as complex ones.
    return down, jnp.hstack([across.real, -across.imag])


def _sums(plane: Array, down: Array, across: Array) -> Array:
    return (down.conj() * lax.complex(*jnp.split(dot(plane, across), 2, axis=1))).sum(axis=0)
