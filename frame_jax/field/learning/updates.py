"""The optax transformation that a field learns by: its penalties, and then an update."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike

from frame_jax import maxent
from frame_jax._base import InputError, check_kind
from frame_jax.field.features.clique_counts import CliqueCounts
from frame_jax.field.features.filter_histograms import FilterHistograms, Histograms
from frame_jax.field.learning.preconditioning import Preconditioner, tap_counts
from frame_jax.field.learning.scaling import Scaling
from frame_jax.field.model import joined

_DEFAULT_UPDATES: dict[type, Any] = {FilterHistograms: Preconditioner, CliqueCounts: Scaling}
_TAIL_SCALE = 60


def optimiser(
    model: maxent.Model, rule: Any = None, *, ridge: ArrayLike = 1e-4, tail_ridge: ArrayLike = 0.0
) -> optax.GradientTransformationExtraArgs:
    """A field's update, as an optax transformation for a `fj.maxent.Model` of its features.

    It adds the penalties to the gradient of the negative log-likelihood:

        g = H_observed - H_synthesised + ridge * lambda + tail_ridge * tail minima of lambda

    The optax optimiser `rule` then moves all the potentials, as one table. Without one, filters get
    preconditioned gradient steps and cliques get iterative scaling, as docs/theory.md describes. A
    filter or a clique whose observed or synthesised histogram is all zeros keeps its potentials.
    `Options` explains the ridges.

    Args:
        model: A model whose features come from `frame.filter_histograms` or `nested.clique_counts`,
            such as the result of `frame.as_maxent`.
        rule: An optax optimiser, or None for the default update.
        ridge: The weight of the penalty on half the sum of the squared potentials `lambda`.
        tail_ridge: The weight of the penalty on minima of a filter's potential at rare responses.

    Returns:
        The optimiser to give to `maxent.fit`, or to `maxent.init` and `maxent.step`.
    """
    check_kind("model", model, maxent.Model, "maxent")
    features = model.features
    if not all(type(each) in _DEFAULT_UPDATES for each in features):
        raise InputError("this update is for a field's features; give others an optax optimiser.")

    def init(potentials: Any) -> Any:
        if rule is not None:
            return rule.init(_as_table(potentials))
        pairs = zip(features, potentials, strict=True)
        return tuple(_DEFAULT_UPDATES[type(feature)].start(own) for feature, own in pairs)

    def update(gradient: Any, state: Any, potentials: Any, **seen: Any) -> tuple[Any, Any]:
        penalised, fitted = [], []
        histograms = seen["observed"], seen["synthesised"]
        tables = gradient, potentials, *histograms
        for feature, own, values, observed, found in zip(features, *tables, strict=True):
            own += ridge * values
            if isinstance(feature, FilterHistograms):
                own += tail_ridge * _tail_minima(feature, values, observed)
            fitted.append(observed.any(axis=1, keepdims=True) & found.any(axis=1, keepdims=True))
            penalised.append(jnp.where(fitted[-1], own, 0))
        if rule is None:
            parts = zip(state, features, penalised, *histograms, strict=True)
            results = [memory.update(*own, seen["diagnostics"]) for memory, *own in parts]
            steps, state = zip(*results, strict=True)
        else:
            table, state = rule.update(_as_table(penalised), state, _as_table(potentials))
            rows = jnp.split(table, np.cumsum([*map(len, potentials)])[:-1])  # type: ignore[arg-type]
            steps = tuple(x[:, : own.shape[1]] for x, own in zip(rows, potentials, strict=True))
        return tuple(jnp.where(*each, 0) for each in zip(fitted, steps, strict=True)), state

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _as_table(parts: Any) -> Array:
    """What a caller's optimiser sees: one table, like `frame.Model.potentials`."""
    return joined(parts, max(each.shape[1] for each in parts))


def _tail_minima(feature: FilterHistograms, potentials: Histograms, observed: Histograms) -> Array:
    """`60 sqrt(taps) min(lambda - its observed mean, 0) / (bins * H_observed + 0.5)`.

    The divisor grows with the bin's probability, so the penalty is mostly on rare responses.
    """
    depth = potentials - (observed * potentials).sum(axis=1, keepdims=True)
    width = jnp.sqrt(tap_counts(feature))[:, None]
    return _TAIL_SCALE * width * jnp.minimum(depth, 0) / (feature.bins * observed + 0.5)
