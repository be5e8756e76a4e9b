"""The three distributions of one value. Each is an exponential family, so one EM serves all.

    log p(y) = T(y) . slopes + offset

The sufficient statistics `T(y)` are `(y, y^2)` for a Gaussian, a one-hot vector for a discrete
value, and `y` for a bit. These are sections 4 to 6 of Haindl, Havlicek and Grim (2011).
"""

from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import dot

Form = Literal["gaussian", "discrete", "bernoulli"]
FORMS = ("gaussian", "discrete", "bernoulli")

# Along the last axis: a mean and a variance, the probability of each level, or that of a 1.
Tables = Float[Array, "*values parameters"]

# The first band has a variance of 1. Below these, one flat window would be infinitely likely.
LEAST_VARIANCE, LEAST_PROBABILITY = 1e-3, 1e-4


def features(form: Form, values: Array, parameters: int, axis: int = -1) -> Array:
    """The sufficient statistics of each value, on a new axis."""
    if form == "discrete":
        return jax.nn.one_hot(values.astype(jnp.int32), parameters, dtype=jnp.float32, axis=axis)
    return jnp.stack([values, values * values][:parameters], axis=axis)


def natural(form: Form, tables: Tables) -> tuple[Array, Array]:
    """The natural parameters (the slopes) and the offsets of these distributions."""
    if form == "discrete":
        return jnp.log(tables), jnp.zeros_like(tables[..., 0])
    if form == "bernoulli":
        return jnp.log(tables) - jnp.log1p(-tables), jnp.log1p(-tables[..., 0])
    mean, variance = tables[..., 0], tables[..., 1]
    slopes = jnp.stack([mean / variance, -0.5 / variance], axis=-1)
    return slopes, -(mean * mean / variance + jnp.log(2 * jnp.pi * variance)) / 2


def most_likely(form: Form, means: Array) -> Tables:
    """The M step: the distributions whose statistics have these means, within the floors."""
    if form == "discrete":
        raised = jnp.maximum(means, LEAST_PROBABILITY)
        return raised / raised.sum(axis=-1, keepdims=True)
    if form == "bernoulli":
        return jnp.clip(means, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
    return means.at[..., 1].set(jnp.maximum(means[..., 1] - means[..., 0] ** 2, LEAST_VARIANCE))


def mean(form: Form, tables: Tables) -> Array:
    """The expected value under each distribution."""
    if form != "discrete":
        return tables[..., 0]
    return dot(tables, jnp.arange(tables.shape[-1], dtype=jnp.float32))


def draw(key: PRNGKeyArray, form: Form, tables: Tables, temperature: Array | float) -> Array:
    """A value from each distribution. At temperature 0 it is the mode; at 1, an exact draw."""
    if form == "gaussian":
        normal = jax.random.normal(key, tables.shape[:-1], jnp.float32)
        return tables[..., 0] + jnp.sqrt(temperature * tables[..., 1]) * normal
    pmf = tables if form == "discrete" else jnp.concatenate([1 - tables, tables], axis=-1)
    scores = jnp.log(pmf) + temperature * jax.random.gumbel(key, pmf.shape, jnp.float32)
    return scores.argmax(axis=-1).astype(jnp.float32)
