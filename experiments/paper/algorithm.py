"""The paper's Algorithm 1: one chain, begun as white noise, runs while its potentials are learnt.

`fj.frame.fit` and `fj.sample` begin from noise with the exemplar's spectrum, which would show
structure that the filters under study did not make.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

import frame_jax as fj

from .. import study

METHODS = "paper", "library"
METHOD_HELP = "How to learn: by `fj.frame.Options.paper()`, or with the library's default update."


class Run(NamedTuple):
    """The end of a fit.

    Attributes:
        image: The chain, which is what the paper shows as the synthesised texture.
        potentials: The last ones or, if the options average, their mean over the last fifth of
            the steps.
        histograms: Likewise of the chain's histograms.
        distances: For each step and filter, half the L1 distance to the observed histogram.
        steps: How many were taken. After a stopping rule holds, `distances` repeats its last row.
    """

    image: Array
    potentials: Array
    histograms: Array
    distances: Array
    steps: Array


def options_of(method: str, **learning: Any) -> fj.frame.Options:
    """The paper's preset, or the library's defaults with these options of a learning step."""
    if method == "paper":
        return fj.frame.Options.paper()
    update = fj.learning.Options(tail_ridge=0.0, **learning)
    return fj.frame.Options(squared_analysers=False, hold=False, learning=update)


def blank_field(
    filters: Sequence[fj.filters.Filter],
    ranges: ArrayLike,
    options: fj.frame.Options,
    *,
    levels: int,
    bins: int,
) -> fj.frame.Model:
    """A field with potentials of 0, and the options' kind of histogram and of analyser.

    The `ranges` give the first and the last knot, or the centres of the first and the last bin. An
    analyser's range is that of its amplitude.
    """
    is_power = np.array([[each.is_analyser and options.squared_analysers] for each in filters])
    ends = np.where(is_power, np.square(ranges), ranges)
    if options.basis == "hard":
        ends = ends + np.diff(ends) / (bins - 1) * [-0.5, 0.5]
    amplitudes = np.where(is_power, np.sqrt(ends.clip(0)), ends)
    zeros = np.zeros((len(filters), bins))
    basis = options.basis or "linear"
    model = fj.frame.from_filters(filters, zeros, amplitudes, levels=levels, basis=basis)
    if not options.squared_analysers:
        return model
    features = dataclasses.replace(model.features, ranges=jnp.float32(ends), squared=True)
    return dataclasses.replace(model, features=features)


def observing(model: fj.frame.Model, image: np.ndarray) -> fj.frame.Model:
    """The field with the histograms of an image that tiles as its target."""
    return dataclasses.replace(model, observed=fj.frame.histograms(model, image))


def white_noise(key: PRNGKeyArray, shape: tuple[int, int], levels: int) -> Array:
    """A draw from the field with no filters."""
    return jax.random.randint(key, shape, 0, levels) / (levels - 1)


def learn(
    key: PRNGKeyArray,
    model: fj.frame.Model,
    image: Array,
    steps: int,
    options: fj.frame.Options,
) -> Run:
    """Learns `model.observed` with a chain that starts at a grey `image`, in at most `steps`."""

    def advance(key: PRNGKeyArray, carry: tuple) -> tuple:
        state, info = fj.learning.step(key, carry[0], options=options.learning)
        return state, info.histograms, info.distances, info.done

    def one(carry: tuple, key: PRNGKeyArray) -> tuple[tuple, tuple]:
        carry = jax.lax.cond(carry[3], lambda _, same: same, advance, key, carry)
        return carry, (carry[0].model.potentials, *carry[1:3])

    zeros = jnp.zeros(model.potentials.shape, jnp.float32)
    first = fj.learning.init(model, image, options=options.learning), zeros, zeros[:, 0], False
    (last, *_), (*traces, distances) = jax.lax.scan(one, first, jax.random.split(key, steps))
    kept = max(steps // 5, 1) if options.average else 1
    potentials, histograms = (trace[-kept:].mean(axis=0) for trace in traces)
    return Run(model.palette[last.chains[0], 0], potentials, histograms, distances, last.count)


def learn_from_noise(
    key: PRNGKeyArray,
    model: fj.frame.Model,
    shape: tuple[int, int],
    steps: int,
    options: fj.frame.Options,
) -> Run:
    """`learn`, from white noise."""
    noise_key, chain_key = jax.random.split(key)
    return learn(chain_key, model, white_noise(noise_key, shape, model.levels), steps, options)


def batched(function: Callable) -> Callable:
    """Compiles `function` over the first axis of its arguments, and waits for its results."""
    mapped = fj.spread(function, devices=study.cluster.devices())
    return lambda *arguments: jax.device_get(mapped(*arguments))


def repeated(value: Any, keys: PRNGKeyArray) -> Any:
    """A copy of a pytree for each key, on a new first axis."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(keys), *jnp.shape(leaf))), value)
