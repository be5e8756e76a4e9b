"""The distribution of one pixel, which every co-occurrence repeats once for each of its pixels."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from frame_jax.field.features.cliques import Clique
from frame_jax.field.model import Model

_SCALINGS, _LEAST = 30, 1e-9


def with_one_marginal(model: Model) -> Model:
    """The field with targets that a torus can have.

    In a photograph each pixel of a clique ranges over another rectangle, and so has another
    histogram. On a torus they are all equal, and learning would chase the difference for ever.
    Iterative proportional fitting (Deming and Stephan, 1940) gives each the exemplar's `shares`.
    """
    observed, shares = np.array(model.observed), np.asarray(model.shares)
    for table in _cooccurrences(model, observed):
        table += _LEAST
        for axis in [*range(table.ndim)] * _SCALINGS:
            turned = np.moveaxis(table, axis, -1)
            turned *= shares / np.maximum(turned.sum(axis=tuple(range(table.ndim - 1))), _LEAST)
    return dataclasses.replace(model, observed=observed)  # type: ignore[arg-type]


def centred(model: Model) -> np.ndarray:
    """The same energy on a torus, with each term that reads one pixel in that pixel's clique.

    A pair's potential may hold `f(first) - f(second)`, which sums to 0 on a torus, so nothing there
    keeps `f` small. Near a free edge half of that term is missing, and the rest would tint the
    pixels. Afterwards a co-occurrence has the mean 0 given any one of its pixels, if the others are
    drawn from `shares`.
    """
    potentials, shares = np.array(model.potentials), np.asarray(model.shares)
    single = potentials[len(model.features.taps) + model.cliques.index(Clique(((0, 0),)))]
    for table in _cooccurrences(model, potentials):
        for axis in range(table.ndim):
            mean = turned = np.moveaxis(table, axis, 0)
            while mean.ndim > 1:
                mean = mean @ shares
            single[: model.levels] += mean
            turned.T[...] -= mean
    return potentials


def _cooccurrences(model: Model, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Views of the rows of the learnt co-occurrences, with an axis for each of their pixels."""
    for k, clique in enumerate(model.cliques, len(model.features.taps)):
        if clique.kind == "levels" and clique.order > 1 and np.any(model.observed[k]):
            yield rows[k, : clique.codes(model.levels)].reshape((model.levels,) * clique.order)
