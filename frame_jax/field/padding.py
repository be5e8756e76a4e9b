"""Pads fields to common sizes, so that they share a compiled program. Each keeps its energy."""

import collections
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from frame_jax._base import InputError
from frame_jax.field.features.cliques import Clique
from frame_jax.field.model import Model, extended_ranges, padded_table
from frame_jax.filters.kernels import centred, numpy_for

# Fields share a program if they are alike in these multiples: of filters, and of pixels a side.
_FILTER_ROOM, _SIDE_ROOM = 4, 8
# Likewise of pairs, and of cliques of each higher order. Those with more codes are given no room.
_PAIR_ROOM, _CLIQUE_ROOM, _MOST_CODES = 24, 8, 512
# A lattice of this few pairs, such as Ising's, is swept fastest as it is.
_FEW_PAIRS = 4


def unlabelled(model: Model) -> Model:
    """The field without the labels that no computation reads, but that would each compile anew."""
    blank: dict = {"names": ("",) * len(model.names), "shape": (1, 1), "dtype": "uint8"}
    return dataclasses.replace(model, metadata=None, **blank)


def in_common_sizes(model: Model, shape: Sequence[int]) -> Model:
    """A field of filters in the common sizes of the surrogate sampler, for a torus of `shape`."""
    count, parts, *window = model.features.taps.shape
    sides = np.minimum(np.add(window, np.subtract(1, window) % _SIDE_ROOM), shape[:2])
    return widen(model, (count + -count % _FILTER_ROOM, parts, *np.maximum(sides, window)))


def with_idle_cliques(model: Model, to_come: Iterable[Clique] = ()) -> Model:
    """A field of cliques, and then more that have no potentials and have observed nothing."""
    counts = collections.Counter((each.kind, each.order) for each in model.cliques)
    expected, spare = {(each.kind, each.order) for each in to_come}, []
    for kind, order in sorted({*counts, *expected}):
        idle = Clique(tuple((0, x) for x in range(order)), kind)
        count, room = counts[kind, order], _PAIR_ROOM if order == 2 else _CLIQUE_ROOM
        is_few = order == 2 and count <= _FEW_PAIRS and (kind, order) not in expected
        if order > 1 and idle.codes(model.levels) <= _MOST_CODES and not is_few:
            spare += [idle] * (-count % room if count else room)
    return with_cliques(model, spare)


def with_cliques(model: Model, cliques: Sequence[Clique]) -> Model:
    """The field with more cliques, which have no potentials and have observed nothing."""
    bins, has_filters = model.potentials.shape[1], len(model.features.taps) > 0
    longest = max([bins, *(each.codes(model.levels) for each in cliques)])
    margins = [(0, len(cliques)), (0, longest - bins)]
    return dataclasses.replace(
        model,
        potentials=_padded(model.potentials, margins),
        observed=_padded(model.observed, margins),
        names=(*model.names, *(each.name for each in cliques)),
        cliques=(*model.cliques, *cliques),
        filter_bins=(model.filter_bins or bins) if has_filters else None,
    )


def widen(model: Model, shape: Sequence[int], capacity: Sequence[int] | None = None) -> Model:
    """Adds zero taps, and filters that do nothing, until `features.taps` has `shape`.

    By default the `capacity` suits any taps of that shape.
    """
    count, parts, rows, columns = map(int, shape)

    def lengthened(array: Any, mode: str = "edge") -> Any:
        return _padded(array, [(0, count - len(array))], mode)

    taps = centred(model.features.taps, (rows, columns))  # type: ignore[arg-type]
    features = dataclasses.replace(
        jax.tree.map(lengthened, model.features),
        taps=_padded(taps, [(0, count - len(taps)), (0, parts - taps.shape[1])]),
        capacity=tuple(map(int, capacity or (count * rows * columns, count * rows))),
    )
    tables = {x: lengthened(getattr(model, x), "constant") for x in ("potentials", "observed")}
    names = tuple(f"filter {place}" for place in range(count))
    return dataclasses.replace(model, features=features, names=names, **tables)  # type: ignore[arg-type]


def _padded(array: Any, margins: list, mode: str = "constant") -> Any:
    return numpy_for(array).pad(array, margins + [(0, 0)] * (array.ndim - len(margins)), mode)


def stack(models: Sequence[Model]) -> Model:
    """Pads fields to common sizes and stacks them on a new first axis, for `vmap`.

    Each keeps its energy. They may differ in their filters' number and size and, unless they are
    smoothed, in their bins; they must agree in levels, channels and basis. Fields with cliques
    must have the same features.

    Args:
        models: One or more discrete fields.

    Returns:
        One model whose arrays all have a first axis, with an entry for each field.

    Raises:
        InputError: If the fields differ in a way that padding cannot remove.
    """
    if not models or not all(isinstance(each, Model) for each in models):
        raise InputError("there is no list of fields to stack; give one or more FRAME models.")
    if not any(each.cliques for each in models):
        models = _in_one_form(models)
    elif len({(jax.tree.structure(x), *map(np.shape, jax.tree.leaves(x))) for x in models}) > 1:
        raise InputError("fields with cliques differ in their features or sizes; loop over them.")
    return jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *models))


def _in_one_form(models: Sequence[Model]) -> list[Model]:
    """Fields of filters, padded to the same structure and sizes."""
    kinds = {(x.levels, x.channels, x.basis, x.features.squared) for x in models}
    if len(kinds) > 1:
        raise InputError(f"the fields have (levels, channels, basis, squared) {kinds}; use one.")
    shape = np.max([each.features.taps.shape for each in models], axis=0)
    capacity = np.max([each.features.capacity for each in models], axis=0).tolist()
    lags = tuple(np.max([each.correlation.shape for each in models], axis=0))
    bins = max(each.potentials.shape[1] for each in models)
    if any(x.smoothing is not None and x.potentials.shape[1] != bins for x in models):
        raise InputError("a smoothed field has fewer bins than another; give them the same number.")
    smoothed = any(each.smoothing is not None for each in models)

    def grown(model: Model) -> Model:
        length = model.potentials.shape[1]
        ranges = extended_ranges(np.asarray(model.features.ranges), length, bins, model.basis)
        changes: dict = {
            "features": dataclasses.replace(model.features, ranges=jax.device_put(ranges)),
            "potentials": padded_table(model.potentials, bins),
            "observed": np.pad(model.observed, [(0, 0), (0, bins - length)]),
            "correlation": centred(np.asarray(model.correlation), lags),
            "smoothing": np.float32(model.smoothing or 0) if smoothed else None,
            "shape": models[0].shape,
            "dtype": models[0].dtype,
            "metadata": models[0].metadata,
            "suits_surrogate": all(each.suits_surrogate for each in models),
        }
        return widen(dataclasses.replace(model, **changes), shape, capacity)

    return [*map(grown, models)]
