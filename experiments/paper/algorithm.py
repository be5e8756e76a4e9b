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
from experiments import study


class Run(NamedTuple):
    """The end of a fit.

    Attributes:
        image: The chain, which is what the paper shows as the synthesised texture.
        potentials: Their mean over the last fifth of the steps.
        histograms: Likewise of the chain's histograms.
        distances: For each step and filter, half the L1 distance to the observed histogram.
    """

    image: Array
    potentials: Array
    histograms: Array
    distances: Array


def blank_field(
    filters: Sequence[fj.filters.Filter], ranges: ArrayLike, *, levels: int, bins: int
) -> fj.frame.Model:
    """A field with potentials of 0."""
    zeros = np.zeros((len(filters), bins))
    return fj.frame.from_filters(filters, zeros, np.asarray(ranges), levels=levels)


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
    options: fj.learning.Options,
) -> Run:
    """Learns `model.observed` with a chain that starts at a grey `image`."""

    def one(state: fj.learning.State, key: PRNGKeyArray) -> tuple[fj.learning.State, tuple]:
        state, info = fj.learning.step(key, state, options=options)
        return state, (state.model.potentials, info.histograms, info.distances)

    first = fj.learning.init(model, image, options=options)
    last, (*traces, distances) = jax.lax.scan(one, first, jax.random.split(key, steps))
    potentials, histograms = (trace[-max(steps // 5, 1) :].mean(axis=0) for trace in traces)
    return Run(model.palette[last.chains[0], 0], potentials, histograms, distances)


def learn_from_noise(
    key: PRNGKeyArray,
    model: fj.frame.Model,
    shape: tuple[int, int],
    steps: int,
    options: fj.learning.Options,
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
