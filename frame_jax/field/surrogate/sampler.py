"""The surrogate transition sampler of a field of filters."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import as_seed, check_integer, counter_bits, on_cpu, pytree, static
from frame_jax._signal.images import Mask
from frame_jax.field.features.responses import IntegerFilters
from frame_jax.field.gibbs.algorithm import State
from frame_jax.field.gibbs.block_sweep import BlockSampler
from frame_jax.field.gibbs.draws import rounds
from frame_jax.field.gibbs.stencil import flat_table
from frame_jax.field.surrogate import division, pattern
from frame_jax.field.surrogate.moves import Moves

# The segments that are drawn at once, and the kernel rows that are tested at once.
# A CPU is fastest when a step's lookups stay in its cache, and skips the rows that are padding.
_CPU_BATCHES, _ACCELERATOR_BATCHES = (1024, 32), (2**13, 2**13)


@pytree
class SurrogateSampler(BlockSampler):
    """An exact sampler of `filter_histograms` that seldom reads the wide filters.

    The energy is split as `U = U_narrow + U_wide`, where the first is that of the stiffest rows of
    the small kernels. A segment of a row is redrawn pixel by pixel,
    from a random end, by overrelaxed draws from the conditionals of `U_narrow`. That is reversible,
    so accepting it with

        probability min(1, exp(-(U_wide(new) - U_wide(old)) / temperature))

    leaves `exp(-U / temperature)` invariant. This is the surrogate transition method (Liu, Monte
    Carlo Strategies in Scientific Computing, 2001). The pixels of a segment touch nearly the same
    responses of a wide filter, which are then looked up once, not for each pixel and level.

    A sweep offers about as many pixels as there are. On an accelerator it has a fixed number of
    segments, and so offers fewer where they are short. With over 16 levels, or filters that are
    larger than the torus, it is the sweep of `BlockSampler`.

    Attributes:
        sweeps: The number of sweeps in each call of `step`.
        temperature: The temperature `T` of the distribution `exp(-energy / T)`. It is at least 0.
        region: The `(top, left, bottom, right)` of the only rectangle that is sampled and measured.
            The last two are exclusive. None stands for the whole torus.
        length: The largest number of pixels in a segment. Segments are shorter where the wide
            filters' potentials are steep.
        narrow_shape: The largest `(rows, columns)` of a filter that counts as narrow.
        narrow_taps: The largest number of taps of all the narrow rows together.
    """

    length: int = static(default=32)
    narrow_shape: tuple[int, int] = static(default=(7, 13))
    narrow_taps: int = static(default=48)

    def __post_init__(self) -> None:
        for name in ("length", "narrow_taps"):
            check_integer(name, getattr(self, name), 1)
        for side in (*self.narrow_shape, None, None)[: max(2, len(self.narrow_shape))]:
            check_integer("a side of narrow_shape", side, 1)

    def _sweep(self, key: PRNGKeyArray, model: Any, state: State, mask: Mask | None) -> State:
        filters, shape = model.features[0].filters, state.levels.shape
        if not can_sweep(filters, shape):
            return super()._sweep(key, model, state, mask)
        moves, seed = self._moves(model, (shape[0], shape[1])), as_seed(key)
        pitch, longest = moves.pattern.pitch, moves.pattern.length
        # An accelerator takes as many passes as the longest segments need.
        passes = self.sweeps * -(-pitch // (moves.length if on_cpu() else longest))
        # A pixel that may not change is stored as the complement of its level.
        pixels = state.levels if mask is None else jnp.where(mask, state.levels, ~state.levels)

        def one(count: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            planes, pixels, offset = carry
            bits = counter_bits(seed, count[None], jnp.arange(-2, 0)) >> 1
            top, left = bits.astype(jnp.int32) % np.array(shape, np.int32)
            # The first pass starts anywhere, and each goes on from the last.
            steps = jnp.where(count == 0, left, moves.length)
            planes, pixels = pattern.turned(planes, steps), pattern.turned(pixels, steps)
            return *_pass_down(seed, count, moves, planes, pixels, top), (offset + steps) % shape[1]

        start = state.responses.swapaxes(0, 1), pixels, jnp.int32(0)
        *found, offset = jax.lax.fori_loop(jnp.int32(0), jnp.int32(passes), one, start)
        planes, pixels = (pattern.turned(each, -offset) for each in found)
        return State(jnp.maximum(pixels, ~pixels), planes.swapaxes(0, 1), state.region)

    def _moves(self, model: Any, shape: tuple[int, int]) -> Moves:
        (feature,), (potentials,) = model.features, model.potentials
        filters, room = feature.filters, self.narrow_taps + -self.narrow_taps % 16
        count, _, *window = filters.taps.shape
        # A signal's filters have one row, so they may be as long as the room allows.
        narrow_shape = self.narrow_shape if window[0] > 1 else (1, self.narrow_taps)
        rows, columns = np.minimum(narrow_shape, window).tolist()
        length = min(self.length, shape[1] - window[1] + 1)
        # So many pixels of a segment, evenly spaced, share no narrow filter.
        lanes = max(1, length // columns)
        most, chunk = _CPU_BATCHES if on_cpu() else _ACCELERATOR_BATCHES
        places = pattern.plan(shape, window, rows, length - length % lanes, most)
        stiffness = division.stiffness(feature, potentials, model.observed[0])
        is_narrow = division.choose_narrow(filters, stiffness, (rows, columns), self.narrow_taps)
        listed = count * window[0] * filters.taps.shape[1]
        return Moves(
            filters,
            places,
            division.list_narrow(filters, is_narrow, room, places.length, lanes),
            division.list_rows(filters, is_narrow, min(listed + listed % 2, chunk)),
            flat_table(feature.cell_potentials(potentials)),
            division.segment_length(
                stiffness, is_narrow, filters.levels, self.temperature, places.length
            ),
            division.outer_part(stiffness, is_narrow),
            self.temperature,
        )


def can_sweep(filters: IntegerFilters, shape: tuple[int, ...]) -> bool:
    """Whether the method applies: a pixel is drawn in one round, and no filter overlaps itself."""
    return len(rounds(filters.levels)) == 1 and all(np.less_equal(filters.taps.shape[2:], shape))


def _pass_down(
    seed: Array, count: Array, moves: Moves, planes: Array, pixels: Array, top: Array
) -> tuple[Array, Array]:
    """Moves the pattern down from the row `top`, a row at a time, and redraws its segments."""
    places = moves.pattern
    first, (height, _), groups = places.window[1] // 2, places.shape, len(places.rows)
    rows = places.rows.ravel().repeat(places.across)
    columns = np.resize(np.arange(places.across, dtype=np.int32), len(rows))
    draws = jnp.arange((places.length + 1) * 2 * len(rows)).reshape(-1, 2, len(rows))

    def one(turn: Array, carry: tuple) -> tuple:
        strips, energies, scratch, segments = carry
        y = (rows + top + turn) % height
        bits = counter_bits(seed, (count * places.spacing + turn)[None, None, None], draws)
        own = places.row_of(0, y, columns)
        old = segments[own]
        changes = moves.propose(bits, strips, (y, columns), jnp.maximum(old, ~old), old >= 0)
        grouped = [x.reshape(groups, -1, *x.shape[1:]) for x in (y, columns, changes, bits[-1, 1])]
        carry, is_taken = jax.lax.scan(
            moves.accept, (strips, energies, scratch), grouped, unroll=not on_cpu()
        )
        new = old + is_taken.reshape(-1, 1) * changes.astype(jnp.int32)
        return *carry, segments.at[own].set(new)

    strips = places.cut(planes, 0, places.span)
    parts = jnp.split(strips, len(planes))
    plane = jnp.arange(len(parts[0]), dtype=jnp.int32) // (height * places.across)
    energies = moves.row_energies(parts, division.cell_map(moves.filters, plane))
    energies = jnp.pad(energies, (0, len(strips) - len(plane)))
    scratch = moves.scratch(len(rows) // groups)
    start = strips, energies, scratch, places.cut(pixels, first, places.length)
    strips, *_, segments = jax.lax.fori_loop(jnp.int32(0), jnp.int32(places.spacing), one, start)
    return places.paste(planes, 0, strips), places.paste(pixels, first, segments)
