"""Sweeps a learner's chains, and counts what its features see of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from frame_jax._base import parallel
from frame_jax._signal.images import Mask
from frame_jax.field import regions
from frame_jax.field.features import clique_counts as patterns
from frame_jax.field.features.responses import Features, Levels, count_cells, site_cells
from frame_jax.field.gibbs import samplers as chains
from frame_jax.field.gibbs.layout import Layout
from frame_jax.field.model import Model, cell_totals

# Each chain's histograms are kept in this many parts, whose differences show chance.
_PARTS = 4


class Tally(NamedTuple):
    """What some chains show.

    Attributes:
        totals: The sites in each bin of each filter, before the sweeps and after them.
        sites: All of each filter's sites.
        codes: The sites with each code of each clique, in a table like the potentials.
        changed: The number of pixels whose level has changed.
    """

    totals: Float[Array, "parts 2 filters bins"]
    sites: Int[Array, "parts filters 1"]
    codes: Int[Array, "features bins"]
    changed: Int[Array, ""]


def sweep_all(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    levels: Int[Array, "chains height width"],
    sweeps: int,
    temperature: Array,
    region: regions.Region | None,
    devices: parallel.Devices | None,
) -> tuple[Array, Tally]:
    """The next chains, and their tally. Sharing them among devices changes neither."""

    def one(key: PRNGKeyArray, levels: Levels, shared: tuple) -> tuple[Levels, Tally]:
        model, layout, temperature, region = shared
        before, mask = chains.start(model, levels, region), regions.pixels(region, levels.shape)
        after = chains.advance(key, model, layout, before, sweeps, temperature, mask)
        return after.levels, _tally(model, layout, before, after, None)

    shared = model, layout, temperature, region
    if len(levels) == 1:
        found, tally = one(key, levels[0], shared)
        return found[None], tally
    keys = jax.random.split(key, len(levels))
    found, tally = parallel.spread(one, in_axes=(0, 0, None), devices=devices)(keys, levels, shared)
    totals, sites = (x.reshape(len(levels) * _PARTS, *x.shape[2:]) for x in tally[:2])
    return found, Tally(totals, sites, *(x.sum(axis=0, dtype=jnp.int32) for x in tally[2:]))


def sweep_split(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout | None,
    strip: Levels,
    temperature: Array,
    region: regions.Region | None,
    split: chains.Split,
) -> tuple[Levels, Tally]:
    """This device's strip after a sweep, and the tally of the whole chain."""
    seen = split.shifted(region)
    mask = regions.pixels(seen, strip.shape)
    found = split.advance(key, model, layout, strip, 1, temperature, mask, region)
    before, after = (chains.start(model, each, seen) for each in (strip, found))
    return found, parallel.total(_tally(model, layout, before, after, split.own_sites()))


def _tally(
    model: Model, layout: Layout | None, before: chains.State, after: chains.State, own: Mask | None
) -> Tally:
    totals, sites = jnp.zeros((_PARTS, 2, 0, 1), jnp.float32), jnp.zeros((_PARTS, 0, 1), jnp.int32)
    if len(model.features.taps):
        counted = regions.filter_sites(model.features, after.region, after.levels.shape)
        if own is not None:
            counted = own[None] if counted is None else counted & own[None]
        both = jnp.stack([before.responses, after.responses])
        cells = jax.vmap(_count_parts, (None, 0, None), 1)(model.features, both, counted)
        totals = cell_totals(model.without_cliques(), cells)
        sites = cells[:, 1].sum(axis=2, keepdims=True, dtype=jnp.int32)
    codes = jnp.zeros((0, 1), jnp.int32)
    if layout is not None:
        table = model.potentials.shape
        codes = patterns.count_codes(layout, after.levels, model.levels, table, after.region, own)
    return Tally(
        totals, sites, codes, (before.levels != after.levels).sum(where=own, dtype="int32")
    )


def _count_parts(
    features: Features, responses: Array, counted: Array | None
) -> Int[Array, "parts filters cells"]:
    cells = site_cells(features, responses).reshape(len(responses), -1)
    if counted is None:
        part = (jnp.arange(cells.shape[1]) * _PARTS // cells.shape[1])[None]
    else:
        counted = counted.reshape(len(counted), -1)
        rank = counted.cumsum(axis=1)
        part = jnp.where(counted, (rank - 1) * _PARTS // jnp.maximum(rank[:, -1:], 1), _PARTS)
    return count_cells(cells, part, _PARTS)
