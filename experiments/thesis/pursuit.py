"""The thesis's choice of filters, for many runs at once."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Array

import frame_jax as fj

from .. import study
from .learner import BINS, RANGE, SIGMA, K, Run, learn
from .textures import Settings, exemplars
from .trace import NOT_CONVERGED, Trace

Bank = tuple[fj.filters.Filter, ...]
Fits = list[tuple[Run, Trace]]

THESIS_PICKS = {
    "patches": ("Gcos(1, 0)", "LG(3)", "Gcos(4, 0)", "Gcos(4, 90)"),
    "grid": ("Gcos(1, 0)", "Gcos(3, 0)", "Gcos(3, 90)", "Gsin(4, 90)"),
}


@functools.cache
def bank(quick: bool) -> Bank:
    """The thesis's filters, or for a quick run only those up to 7x7."""
    whole = fj.filters.thesis_bank()
    return tuple(each for each in whole if not quick or len(each.kernel) <= 7)


def bank_histograms(filters: Bank, image: np.ndarray, sigma: float) -> np.ndarray:
    """The image's histogram for each filter, on the thesis's bins."""
    return np.asarray(_bank_histograms(filters, image, np.float32(sigma)))


def bank_distance(exemplar: np.ndarray, sample: np.ndarray) -> float:
    """Half the L1 distance between two images' histograms, averaged over the whole bank.

    Most of those filters are in no model, so it compares models of different filters or smoothing.
    """
    first, second = (bank_histograms(bank(False), each, SIGMA) for each in (exemplar, sample))
    return float(np.mean(fj.histograms.distance(first, second)))


def add_filter(run: Run, trace: Trace | None, filters: Bank) -> Run:
    """Takes the filter that the last fit's best sample gets most wrong.

    With no fit yet, it takes the filter whose observed histogram has the most entropy.
    """
    observed = bank_histograms(filters, run.exemplar, run.sigma)
    if trace is None:
        scores = -(observed * np.log(np.maximum(observed, 1e-30))).sum(axis=1)
    else:
        found = bank_histograms(filters, trace.sample(trace.best), run.sigma)
        scores = np.abs(observed - found).sum(axis=1)
    taken = {each.name for each in run.filters}
    best = np.where([each.name in taken for each in filters], -np.inf, scores).argmax()
    return dataclasses.replace(run, filters=(*run.filters, filters[best]))


def pursue(
    groups: Mapping[K, Sequence[Run]],
    filters: Bank,
    count: int,
    steps: int,
    clock: study.Clock,
    *,
    stop: bool = False,
) -> list[dict[K, Fits]]:
    """Adds `count` filters to each run, and fits it afresh after each.

    With `stop`, a fit ends at the first of the thesis's stopping rules to hold.
    """
    if count > len(filters):
        raise fj.InputError(f"the bank has {len(filters)} filters, not {count}; lower --filters.")
    fits: Mapping[K, Sequence[tuple[Run, Trace | None]]]
    fits = {name: [(run, None) for run in runs] for name, runs in groups.items()}
    stages = []
    for stage in range(count):
        grown = {
            name: [add_filter(fit[0], fit[1], filters) for fit in own] for name, own in fits.items()
        }
        label = f"filter {stage + 1}"
        traces = learn(grown, steps, clock, label, lambda x: stop and x.ending != NOT_CONVERGED)
        if stop:
            traces = {name: [x.until_stopped() for x in own] for name, own in traces.items()}
        stages.append({name: list(zip(grown[name], traces[name], strict=True)) for name in grown})
        fits = stages[-1]
    return stages


def fixed_models(
    settings: Settings, names: tuple[str, ...], clock: study.Clock, levels_flag: str = "levels"
) -> dict[str, Run]:
    """A run for each texture, with the filters that all settings of a study then share.

    The stand-ins get the four that the thesis names. Other textures get a short pursuit's.
    """
    textures = exemplars(settings, names, levels_flag)
    runs = {name: Run(exemplar=x, levels=settings.levels) for name, x in textures.items()}
    if not (settings.images or settings.quick):
        return {
            name: dataclasses.replace(run, filters=named(THESIS_PICKS[name]))
            for name, run in runs.items()
        }
    # As wide as the study's own batches, to share their compiled program where it can.
    groups = {name: run.repeated(settings.seeds) for name, run in runs.items()}
    last = pursue(groups, bank(settings.quick), 2 if settings.quick else 4, 20, clock)[-1]
    return {name: fits[0][0] for name, fits in last.items()}


def named(names: Sequence[str]) -> Bank:
    """The filters of the thesis's bank that have these names."""
    by_name = {each.name: each for each in bank(False)}
    return tuple(by_name[name] for name in names)


@functools.partial(jax.jit, static_argnums=0)
def _bank_histograms(filters: Bank, image: Array, sigma: Array) -> Array:
    def one(responses: Array) -> Array:
        return fj.histograms.histogram(responses, RANGE, BINS, basis="hard", smoothing=sigma)

    return jax.vmap(one)(fj.filters.responses(image, filters))
