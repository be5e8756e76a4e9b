"""Pads fields to common sizes, so that they share a compiled program. Each keeps its energy."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from frame_jax._base import InputError
from frame_jax.field.model import Model, extended_ranges, padded_table
from frame_jax.filters.kernels import centred


def widen(model: Model, shape: Sequence[int], capacity: Sequence[int]) -> Model:
    """Adds zero taps, and filters that do nothing, until `features.taps` has `shape`."""
    model = jax.device_get(model)
    count, parts, rows, columns = map(int, shape)

    def lengthened(array: np.ndarray, mode: str = "edge") -> np.ndarray:
        margins = [(0, count - len(array))] + [(0, 0)] * (array.ndim - 1)
        return np.pad(array, margins, mode)  # type: ignore[call-overload]

    taps = centred(np.asarray(model.features.taps), (rows, columns))
    features = dataclasses.replace(
        jax.tree.map(lengthened, model.features),
        taps=np.pad(taps, [(0, count - len(taps)), (0, parts - taps.shape[1]), (0, 0), (0, 0)]),
        capacity=tuple(map(int, capacity)),
    )
    tables = {x: lengthened(getattr(model, x), "constant") for x in ("potentials", "observed")}
    names = tuple(f"filter {place}" for place in range(count))
    return jax.device_put(dataclasses.replace(model, features=features, names=names, **tables))  # type: ignore[arg-type]


def stack(models: Sequence[Model]) -> Model:
    """Pads fields to common sizes and stacks them on a new first axis, for `vmap`.

    Each keeps its energy. They may differ in their filters' number and size and, unless they are
    smoothed, in their bins; they must agree in levels, channels and basis. Fields with cliques
    must have the same features.
    """
    if not models or not all(isinstance(each, Model) for each in models):
        raise InputError("there is no list of fields to stack; give one or more FRAME models.")
    if any(each.cliques for each in models):
        return _stack_alike(models)
    kinds = {(x.levels, x.channels, x.basis, x.features.squared) for x in models}
    if len(kinds) > 1:
        raise InputError(f"the fields have (levels, channels, basis, squared) {kinds}; use one.")
    shape = np.max([each.features.taps.shape for each in models], axis=0)
    capacity = np.max([each.features.capacity for each in models], axis=0)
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
        }
        return widen(dataclasses.replace(model, **changes), shape, capacity)

    return jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *map(grown, models)))


def _stack_alike(models: Sequence[Model]) -> Model:
    forms = {(jax.tree.structure(x), *map(np.shape, jax.tree.leaves(x))) for x in models}
    if len(forms) > 1:
        raise InputError("fields with cliques differ in their features or sizes; loop over them.")
    return jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *models))
