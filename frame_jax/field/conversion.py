"""A field as a model of `fj.maxent`: its one or two features, and its Gibbs sampler."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Literal

from frame_jax import maxent
from frame_jax._base import InputError, check_choice, check_kind, warn
from frame_jax.field.features.clique_counts import clique_counts
from frame_jax.field.features.cliques import Clique
from frame_jax.field.gibbs.algorithm import Adapted, GibbsSampler
from frame_jax.field.gibbs.block_sweep import BlockSampler
from frame_jax.field.gibbs.chromatic_sweep import ChromaticSampler
from frame_jax.field.gibbs.layout import Layout, lay_out
from frame_jax.field.model import Model, filter_feature
from frame_jax.field.padding import unlabelled, with_idle_cliques
from frame_jax.field.surrogate.sampler import SurrogateSampler, can_sweep
from frame_jax.maxent.model import check_part

SamplerChoice = maxent.Sampler | Literal["gibbs", "surrogate"]

# With fewer taps, or at a lower temperature, the Gibbs sweep is the faster.
_FEWEST_TAPS, _LOWEST_TEMPERATURE = 256, 0.5


def as_maxent(model: Model) -> maxent.Model:
    """The field as a `fj.maxent.Model`, whose signal is an image of level numbers.

    Its features are the filters' histograms and then the cliques' counts, if it has each.
    `model.palette[signal]` displays a signal.

    Args:
        model: A discrete field.
    """
    check_kind("model", model, Model, "frame")
    return to_maxent(model)


def to_maxent(
    model: Model, layout: Layout | None = None, kind: SamplerChoice | None = None, **settings: Any
) -> maxent.Model:
    """`as_maxent`, with a sampler and its `settings`. A `layout` overrides the cliques."""
    count = len(model.features.taps)
    rows: list[tuple[Any, slice]] = [(filter_feature(model), slice(count))] if count else []
    if model.cliques:
        feature = clique_counts(model.cliques, levels=model.levels)
        feature = dataclasses.replace(feature, groups=(layout or feature).groups)
        rows.append((feature, slice(count, None)))
    potentials, observed = (
        tuple(table[own, : feature.bins] for feature, own in rows)
        for table in (model.potentials, model.observed)
    )
    sampler = _sampler(kind, bool(model.cliques), layout)._scaled(**settings)
    return maxent.Model(tuple(feature for feature, _ in rows), potentials, observed, sampler)


def _sampler(kind: Any, has_cliques: bool, layout: Layout | None) -> GibbsSampler:
    if kind in (None, "gibbs"):
        kind = ChromaticSampler() if has_cliques else BlockSampler()
    elif kind == "surrogate":
        kind = SurrogateSampler()
    if not isinstance(kind, GibbsSampler):
        return Adapted(inner=kind)
    if isinstance(kind, ChromaticSampler) != has_cliques:
        lacks = "takes no" if has_cliques else "needs"
        raise InputError(f'a {type(kind).__name__} {lacks} cliques; use sampler="gibbs".')
    return dataclasses.replace(kind, layout=layout) if isinstance(kind, ChromaticSampler) else kind


def check_sampler(sampler: Any) -> None:
    """Raises `InputError` unless an option's sampler is None, a name or an object that suits."""
    if sampler is None or isinstance(sampler, str):
        check_choice("sampler", sampler, (None, "gibbs", "surrogate"))
        return
    check_part(sampler, "step")
    if isinstance(sampler, GibbsSampler) and sampler.region is not None:
        raise InputError("the sampler has a region, which the call decides; leave it as None.")


def is_surrogate(kind: SamplerChoice | None) -> bool:
    """Whether that is the surrogate sampler, by name or as an object."""
    return kind == "surrogate" or isinstance(kind, SurrogateSampler)


def best_sampler(
    model: Model, shape: tuple[int, ...], temperature: Any = 1.0, asked: SamplerChoice | None = None
) -> SamplerChoice:
    """The sampler that was `asked` for, if it applies, or else the faster one.

    That goes by what is known under `jit`, so that the bits agree.

    The surrogate needs wide filters that each hold a pixel only weakly, as most fitted ones do. A
    field that is given by hand may be as stiff as it likes; so may hard bins.
    """
    if is_surrogate(asked) and not model.cliques and not can_sweep(model.features, shape[:2]):
        limits = "at most 16 levels, and filters that fit in the image"
        warn(f"the surrogate sampler needs {limits}; Gibbs is used.")
        return asked if isinstance(asked, SurrogateSampler) else "gibbs"
    if asked is not None:
        return asked
    is_gentle = model.suits_surrogate and model.basis == "linear" and not model.cliques
    is_warm = isinstance(temperature, int | float) and temperature >= _LOWEST_TEMPERATURE
    is_wide = model.features.capacity[0] >= _FEWEST_TAPS and can_sweep(model.features, shape[:2])
    return "surrogate" if is_gentle and is_warm and is_wide else "gibbs"


def layout_of(model: Model, shape: tuple[int, ...], data: Any) -> Layout | None:
    """The layout of the field's cliques on a torus, or None if it has none. See `lay_out`."""
    if not model.cliques:
        return None
    return lay_out(to_maxent(model).features, shape, (model, data))


def with_shared_layout(
    model: Model, shape: tuple[int, ...], data: Any, to_come: Iterable[Clique] = (), **settings: Any
) -> tuple[Model, Layout]:
    """A field of cliques and its layout, in a form whose program serves similar fields too.

    The layout holds the offsets, as data. The field's own cliques are blank, and it has idle ones
    after them, also of the kinds that are `to_come`.
    """
    padded = with_idle_cliques(model, to_come)
    features, used = to_maxent(padded).features, len(model.cliques)
    layout = lay_out(features, shape, (model, data), used=used, **settings)
    blank = (Clique(((0, 0),)),) * len(padded.cliques)
    return unlabelled(dataclasses.replace(padded, cliques=blank)), layout
