"""Exact Gibbs sweeps of a field with cliques, a colour of the lattice at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import backend, counter_bits, look_up, pytree
from frame_jax._signal.images import Mask
from frame_jax.field.features.clique_counts import CliqueCounts
from frame_jax.field.features.filter_histograms import FilterHistograms
from frame_jax.field.gibbs import colour_major, stencil
from frame_jax.field.gibbs.algorithm import GibbsSampler, State
from frame_jax.field.gibbs.clique_energies import Chunks
from frame_jax.field.gibbs.draws import draw_levels, rounds
from frame_jax.field.gibbs.layout import Layout, lay_out

_Energies = Float[Array, "batch levels"]


@pytree
class ChromaticSampler(GibbsSampler):
    """The exact Gibbs sampler of `clique_counts`, alone or after `filter_histograms`.

    Attributes:
        sweeps: The number of sweeps in each call of `step`.
        temperature: The temperature `T` of the distribution `exp(-energy / T)`. It is at least 0.
        region: The `(top, left, bottom, right)` of the only rectangle that is sampled and measured.
            The last two are exclusive. None stands for the whole torus.
        layout: A colouring of the pixels in which those of one colour share no clique, such as the
            `layout` of a `learning.State`. By default it is computed when it is needed.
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
    by_role = [Chunks(x, layout, model.potentials[-1], state.region, levels) for x in layout.terms]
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
        read = functools.partial(colour_major.read, order, buffer, batch)
        parts = (each.energies(read, (y, x), apart) for each in by_role)
        by_level = functools.reduce(jnp.add, parts)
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
        return backend.repeat(
            order.steps, len(order.batches), lambda k, x: step(number, k, *x), carry
        )

    planes, buffer = state.responses.swapaxes(0, 1), colour_major.pack(order, state.levels)
    flat = planes.reshape(len(planes), len(state.responses) * state.levels.size)
    buffer, flat = jax.lax.fori_loop(0, sampler.sweeps, sweep, (buffer, flat))
    image = look_up(buffer, order.places).astype(jnp.int32)
    return State(image, flat.reshape(planes.shape).swapaxes(0, 1), state.region)
