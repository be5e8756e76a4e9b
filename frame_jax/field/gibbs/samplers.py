"""Chains of a field, on arguments that have been checked: whole, or in strips on many devices."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax._base import parallel
from frame_jax._base.backend import compiled
from frame_jax._base.pytrees import pytree
from frame_jax._signal.images import Mask
from frame_jax.field import regions
from frame_jax.field.features.responses import Levels, Responses, respond
from frame_jax.field.gibbs import chromatic_sweep as coloured_sweep
from frame_jax.field.gibbs.block_sweep import sweep
from frame_jax.field.gibbs.layout import Layout, lay_out
from frame_jax.field.gibbs.stencil import flat_table, make_stencil
from frame_jax.field.model import Model, cell_potentials, margins

# A response this far beyond every range has a constant potential, so its site does not count.
_OUT_OF_REACH = 2**29
# A thinner strip would spend more on its halos than on its own rows.
_FEWEST_ROWS = 8


@pytree
class State:
    """A chain. `model.palette[state.levels]` is its image.

    Attributes:
        levels: The level number of each pixel.
        responses: The running integer responses to them. They do not depend on the potentials.
        region: The rectangle in which features count, or None for the whole torus.
    """

    levels: Levels
    responses: Responses
    region: regions.Region | None = None


def start(model: Model, levels: Levels, region: regions.Region | None) -> State:
    """A chain at an image of level numbers."""
    responses = respond(model.features, levels)
    sites = regions.filter_sites(model.features, region, levels.shape)
    if sites is not None:
        responses = jnp.where(sites[:, None], responses, responses + _OUT_OF_REACH)
    return State(levels, responses, region)


@compiled()
def advance(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    state: State,
    sweeps: ArrayLike,
    temperature: ArrayLike,
    mask: Mask | None,
) -> State:
    """Several sweeps."""
    model, temperature = jax.lax.stop_gradient((model, temperature))
    features, filters = model.features, None
    if len(features.taps):
        table = flat_table(cell_potentials(model.without_cliques()))
        filters = make_stencil(features, state.levels.shape), table
    chain = state.levels, state.responses
    if layout is not None:
        chain = coloured_sweep.sweeps(
            key, model, layout, filters, *chain, sweeps, temperature, mask, state.region
        )
        return State(*chain, state.region)

    def one(count: ArrayLike, chain: tuple[Levels, Responses]) -> tuple[Levels, Responses]:
        assert filters is not None
        return sweep(jax.random.fold_in(key, count), features, *filters, *chain, temperature, mask)

    levels, responses = jax.lax.fori_loop(0, sweeps, one, chain)
    return State(levels, responses, state.region)


@dataclasses.dataclass(frozen=True)
class Split:
    """One chain in strips of rows, one on each device. The methods work under `parallel.on_each`.

    All devices sweep the upper halves of their strips, and then the lower. A half is as tall as any
    feature reaches, so no feature holds pixels that two devices are changing: the chain is exact.
    """

    team: parallel.DeviceTuple
    strips: parallel.Strips
    shape: tuple[int, int]

    @property
    def window(self) -> tuple[int, int]:
        """The size of half a strip with its halos, which is what a device sweeps at a time."""
        return self.strips.capacity(self.shape[0]) // 2 + self.strips.halo, self.shape[1]

    def cut(self, whole: Array) -> Array:
        """This device's strip of an image."""
        return self.strips.cut(whole, self.shape[0], self.strips.capacity(self.shape[0]))

    def join(self, strip: Levels) -> Levels:
        """The image of all the devices' strips."""
        return self.strips.join(strip.astype(jnp.uint8), *[self.shape[0]] * 2).astype(jnp.int32)

    def own_sites(self) -> Mask:
        """Which pixels of this device's strip are its own."""
        rows = jnp.arange(self.strips.capacity(self.shape[0]))[:, None] - self.strips.halo
        return ((rows >= 0) & (rows < self.strips.own(self.shape[0])[1])).repeat(self.shape[1], 1)

    def shifted(self, region: regions.Region | None, down: ArrayLike = 0) -> regions.Region | None:
        """A region of the image, as seen from that many rows `down` this device's strip."""
        top = self.strips.top(self.shape[0]) + down
        return None if region is None else region - top * jnp.array([1, 0, 1, 0], jnp.int32)

    def advance(
        self,
        key: PRNGKeyArray,
        model: Model,
        layout: Layout | None,
        strip: Levels,
        sweeps: ArrayLike,
        temperature: ArrayLike,
        mask: Mask | None,
        region: regions.Region | None,
    ) -> Levels:
        """Several sweeps. The `mask` is of the strip, and the `region` of the whole image."""
        height, size = self.shape[0], self.window[0]
        own, key = self.strips.own(height)[1], jax.random.fold_in(key, parallel.place())
        rows = jnp.indices(self.window, jnp.int32)[0] - self.strips.halo

        def half(count: Array, strip: Array) -> Array:
            is_lower = count % 2 == 1
            down = jnp.where(is_lower, own // 2, 0)
            free = (rows >= 0) & (rows < jnp.where(is_lower, own - down, own // 2))
            if mask is not None:
                free &= jax.lax.dynamic_slice_in_dim(mask, down, size)
            levels = jax.lax.dynamic_slice_in_dim(strip, down, size).astype(jnp.int32)
            state = start(model, levels, self.shifted(region, down))
            state = advance(
                jax.random.fold_in(key, count), model, layout, state, 1, temperature, free
            )
            strip = jax.lax.dynamic_update_slice_in_dim(
                strip, state.levels.astype("uint8"), down, 0
            )
            return self.strips.exchange(strip, height)

        return jax.lax.fori_loop(0, 2 * sweeps, half, strip.astype(jnp.uint8)).astype(jnp.int32)


def plan(
    model: Model, shape: tuple[int, ...], devices: parallel.Devices | None
) -> tuple[Split | None, Layout | None]:
    """The split of a chain, if it is tall enough for the devices, and the layout that it sweeps."""
    team, halo = parallel.as_devices(devices), max(margins(model)[0], 1)
    if not team or shape[0] // len(team) < max(2 * halo, _FEWEST_ROWS):
        return None, lay_out(model, shape)
    split = Split(team, parallel.Strips(len(team), halo), (shape[0], shape[1]))
    return split, lay_out(model, split.window)
