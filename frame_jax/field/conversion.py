"""A field as a model of `fj.maxent`: its one or two features, and its Gibbs sampler."""

import dataclasses
from typing import Any

from frame_jax import maxent
from frame_jax._base import check_kind
from frame_jax.field.features.clique_counts import clique_counts
from frame_jax.field.gibbs.block_sweep import BlockSampler
from frame_jax.field.gibbs.chromatic_sweep import ChromaticSampler
from frame_jax.field.gibbs.layout import Layout, lay_out
from frame_jax.field.model import Model, filter_feature


def as_maxent(model: Model) -> maxent.Model:
    """The field as a `fj.maxent.Model`, whose signal is an image of level numbers.

    Its features are the filters' histograms and then the cliques' counts, if it has each.
    `model.palette[signal]` displays a signal.
    """
    check_kind("model", model, Model, "frame")
    return to_maxent(model)


def to_maxent(model: Model, layout: Layout | None = None, **settings: Any) -> maxent.Model:
    """`as_maxent`, with the `settings` of a `GibbsSampler`. A `layout` overrides the cliques."""
    count, sampler = len(model.features.taps), BlockSampler(**settings)
    rows: list[tuple[Any, slice]] = [(filter_feature(model), slice(count))] if count else []
    if model.cliques:
        feature = clique_counts(model.cliques, levels=model.levels)
        feature = dataclasses.replace(feature, groups=(layout or feature).groups)
        rows.append((feature, slice(count, None)))
        sampler = ChromaticSampler(layout=layout, **settings)  # type: ignore[assignment]
    potentials, observed = (
        tuple(table[own, : feature.bins] for feature, own in rows)
        for table in (model.potentials, model.observed)
    )
    return maxent.Model(tuple(feature for feature, _ in rows), potentials, observed, sampler)


def layout_of(model: Model, shape: tuple[int, ...], batch_size: int | None = None) -> Layout | None:
    """The layout of the field's cliques on a torus, or None if it has none."""
    return lay_out(to_maxent(model).features, shape, batch_size) if model.cliques else None
