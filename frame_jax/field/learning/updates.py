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
from frame_jax.field.learning.preconditioning import preconditioned, tap_counts
from frame_jax.field.learning.scaling import iterative_scaling
from frame_jax.field.model import joined

_DEFAULT_UPDATES: dict[type, Any] = {
    FilterHistograms: preconditioned,
    CliqueCounts: iterative_scaling,
}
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
    inner = _each_by_default(features) if rule is None else _as_table(rule)

    def update(gradient: Any, state: Any, potentials: Any, **seen: Any) -> tuple[Any, Any]:
        penalised, fitted = [], []
        tables = gradient, potentials, seen["observed"], seen["synthesised"]
        for feature, own, values, observed, found in zip(features, *tables, strict=True):
            own += ridge * values
            if isinstance(feature, FilterHistograms):
                own += tail_ridge * _tail_minima(feature, values, observed)
            fitted.append(observed.any(axis=1, keepdims=True) & found.any(axis=1, keepdims=True))
            penalised.append(jnp.where(fitted[-1], own, 0))
        steps, state = inner.update(penalised, state, potentials, **seen)
        return tuple(jnp.where(*each, 0) for each in zip(fitted, steps, strict=True)), state

    return optax.GradientTransformationExtraArgs(inner.init, update)  # type: ignore[arg-type]


def _each_by_default(features: tuple) -> Any:
    """Gives each feature its default update, with its own part of the arguments."""
    rules = [_DEFAULT_UPDATES[type(each)](each) for each in features]

    def init(potentials: Any) -> tuple:
        return tuple(rule.init(own) for rule, own in zip(rules, potentials, strict=True))

    def update(gradient: Any, state: Any, potentials: Any, *, diagnostics: Any, **seen: Any) -> Any:
        results = []
        for k, rule in enumerate(rules):
            own = {name: each[k] for name, each in seen.items()}
            results.append(rule.update(gradient[k], state[k], None, diagnostics=diagnostics, **own))
        return tuple(zip(*results, strict=True))

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _as_table(inner: optax.GradientTransformation) -> Any:
    """Lets a caller's optimiser see the one table of `frame.Model.potentials`."""

    def table(parts: Any) -> Array:
        return joined(parts, max(each.shape[1] for each in parts))

    def update(gradient: Any, state: Any, potentials: Any, **_: Any) -> tuple[list, Any]:
        steps, state = inner.update(table(gradient), state, table(potentials))
        rows = jnp.split(steps, np.cumsum([*map(len, potentials)])[:-1])  # type: ignore[arg-type]
        return [x[:, : own.shape[1]] for x, own in zip(rows, potentials, strict=True)], state

    return optax.GradientTransformationExtraArgs(lambda parts: inner.init(table(parts)), update)  # type: ignore[arg-type]


def _tail_minima(feature: FilterHistograms, potentials: Histograms, observed: Histograms) -> Array:
    """`60 sqrt(taps) min(lambda - its observed mean, 0) / (bins * H_observed + 0.5)`.

    The divisor grows with the bin's probability, so the penalty is mostly on rare responses.
    """
    depth = potentials - (observed * potentials).sum(axis=1, keepdims=True)
    width = jnp.sqrt(tap_counts(feature))[:, None]
    return _TAIL_SCALE * width * jnp.minimum(depth, 0) / (feature.bins * observed + 0.5)
