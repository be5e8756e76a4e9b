"""Exact Gibbs sweeps of a field with cliques, a colour of the lattice at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import backend, counter_bits, look_up, on_cpu, pytree
from frame_jax._signal.images import Mask
from frame_jax.field.features.clique_counts import CliqueCounts
from frame_jax.field.features.cliques import encode
from frame_jax.field.features.filter_histograms import FilterHistograms
from frame_jax.field.gibbs import colour_major, stencil
from frame_jax.field.gibbs.algorithm import GibbsSampler, State
from frame_jax.field.gibbs.draws import draw_levels, rounds
from frame_jax.field.gibbs.layout import Layout, Terms, lay_out
from frame_jax.field.regions import holds

_Energies = Float[Array, "batch levels"]


@pytree
class ChromaticSampler(GibbsSampler):
    """The exact Gibbs sampler of `clique_counts`, alone or after `filter_histograms`.

    Attributes:
        sweeps: The sweeps of a step.
        temperature: At least 0.
        region: The top, left, bottom and right of the only part to sweep and to measure.
        layout: The colouring, as in `learning.State`. By default it is worked out when needed.
    """

    layout: Layout | None = None

    kinds = (CliqueCounts,), (FilterHistograms, CliqueCounts)

    def _sweep(self, key: PRNGKeyArray, model: Any, state: State, mask: Mask | None) -> State:
        return sweeps(key, model, state, mask)


def sweeps(key: PRNGKeyArray, model: Any, state: State, mask: Mask | None) -> State:
    """The sampler's sweeps over the pixels of the mask. Any responses are kept up to date."""
    sampler, shape, levels = model.sampler, state.levels.shape, model.features[0].levels
    layout = jax.tree.map(jnp.asarray, sampler.layout or lay_out(model.features, shape))
    order = layout.order
    if has_filters := len(model.features) > 1:
        taps = stencil.make_stencil(model.features[0].filters, shape)
        cells = stencil.flat_table(model.features[0].cell_potentials(model.potentials[0]))
    places, draws = jnp.arange(order.batch_size, dtype=jnp.int32), len(rounds(levels))
    tables = [_table(terms, model.potentials[-1]) for terms in layout.terms]
    moves = [colour_major.moves(order, terms.reads) for terms in layout.terms]
    is_free = order.pixels[1] < shape[1]
    if mask is not None:
        is_free &= colour_major.pack(order, mask) > 0
    seed = jax.random.bits(key, (2,), jnp.uint32)

    def step(sweep: Array, place: Array, buffer: Array, planes: Array) -> tuple[Array, Array]:
        batch = order.batches[place]

        def run(array: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(array, batch[1], order.batch_size, array.ndim - 1)

        def apart(work: Callable[[], Any]) -> Any:
            return backend.apart(batch[2] > 0, work)

        def pixels() -> tuple[Array, Array, Array]:
            may_change = run(is_free) & (places < batch[2])
            return run(order.pixels), run(buffer).astype(jnp.int32), may_change

        (y, x), old, may_change = apart(pixels)
        by_terms = []
        for terms, table, own in zip(layout.terms, tables, moves, strict=True):
            runs = apart(functools.partial(colour_major.read, order, buffer, batch, own))
            others = apart(functools.partial(_unwrapped, runs, terms, x, shape[1]))
            counted = holds(state.region, terms.box[:, :, None], y[None], x[None])
            by_terms.append(_energies(terms, table, others, counted, levels, apart))
        by_level = functools.reduce(jnp.add, by_terms)
        if has_filters:
            sites = apart(lambda: taps.sites(y, x, shape))
            windows = apart(lambda: planes.at[:, sites].get(mode="clip"))

        def energies(changes: Array) -> _Energies:
            found = by_level
            if draws > 1:
                found = jnp.take_along_axis(by_level, old[:, None] + changes, 1, mode="clip")
            if has_filters:
                found += taps.conditional_energies(cells, windows, changes)
            return found

        counters = (batch[1] + places)[None], sweep * draws + jnp.arange(draws)[:, None]
        bits = apart(lambda: counter_bits(seed, *counters))
        draw = functools.partial(draw_levels, bits, old, energies, levels, sampler.temperature)
        new = apart(lambda: jnp.where(may_change, draw(), old))
        if has_filters:
            changes = taps.weights[:, None] * (new - old)[None, :, None]
            planes = planes.at[:, sites].add(changes, mode="drop")
        return colour_major.write(order, buffer, batch, new), planes

    def sweep(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return jax.lax.fori_loop(0, order.steps, lambda k, x: step(number, k, *x), carry)

    planes, buffer = state.responses.swapaxes(0, 1), colour_major.pack(order, state.levels)
    flat = planes.reshape(len(planes), len(state.responses) * state.levels.size)
    buffer, flat = jax.lax.fori_loop(0, sampler.sweeps, sweep, (buffer, flat))
    image = look_up(buffer, order.places).astype(jnp.int32)
    return State(image, flat.reshape(planes.shape).swapaxes(0, 1), state.region)


def _unwrapped(runs: Array, terms: Terms, x: Array, width: int) -> Array:
    return jnp.where(x[None, None] + terms.reads[..., 1:] < width, runs[0], runs[1])


def _table(terms: Terms, potentials: Array) -> Array:
    """The potentials in the order that `_energies` reads, then a row of zeros."""
    table = potentials.ravel()[terms.entries.reshape(-1, terms.entries.shape[2])]
    if terms.role != "centre":
        table -= table[:, :1]
    return jnp.pad(table[:, 1:] if terms.role == "rim" else table, [(0, 1), (0, 0)])


def _energies(
    terms: Terms, table: Array, others: Array, counted: Array | bool, levels: int, apart: Callable
) -> _Energies:
    """The terms' energy, up to a constant for each pixel of a batch, at each of its levels."""
    count, codes, _ = terms.entries.shape
    members = [each.astype(jnp.int32) for each in others]
    first = codes * jnp.indices((count, others.shape[2]), jnp.int32)[0]
    candidates = jnp.arange(levels, dtype=jnp.int32)

    def entry(code: Array | int) -> Array:
        with jax.numpy_rank_promotion("allow"):
            return jnp.where(counted, first + code, count * codes)

    if terms.role == "digit" and levels == codes == 2:
        # Spins need no lookup.
        dark, light = table[:-1, 1].reshape(count, 2).T[:, :, None]
        rises = jnp.where(counted, jnp.where(others[0] > 0, light, dark), 0)
        return functools.reduce(jnp.add, rises)[:, None] * candidates[None]
    if terms.role == "digit":
        entries = apart(lambda: entry(encode("levels", members, levels) if members else 0))
        rows = apart(lambda: look_up(table, entries))
        return _total(lambda: rows, apart)
    if terms.role == "rim":
        entries = apart(lambda: entry(encode("binary", members, levels)))
        rises, centres = apart(lambda: (look_up(table[:, 0], entries), members[0]))
        above = candidates[None, :, None]
        return _total(lambda: jnp.where(centres[:, None] < above, rises[:, None], 0), apart).T
    rim = [each[None] for each in apart(lambda: members)]
    entries = apart(lambda: entry(encode("binary", [candidates[:, None, None], *rim], levels)))
    found = apart(lambda: look_up(table[:, 0], entries))
    return _total(lambda: found.swapaxes(0, 1), apart).T


def _total(values: Callable[[], Array], apart: Callable) -> Array:
    """The sum of `values()` over the first axis. A CPU adds slices far faster than it reduces."""
    count = len(jax.eval_shape(values))
    if not on_cpu():
        return values().sum(axis=0)
    parts = max(k for k in range(1, 9) if count % k == 0)
    rest = apart(lambda: functools.reduce(jnp.add, jnp.split(values(), parts)))
    return functools.reduce(jnp.add, rest)
