"""The thesis's two classifiers. Both learn a class's model from its first training crop."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

import frame_jax as fj

from .pursuit import Bank

TEXTONS, DICTIONARY_CROPS = 20, 5

Crops = Float[np.ndarray, "classes crops side side"]
Labels = Int[np.ndarray, "classes crops"]

_CLUSTERED_PIXELS, _ROUNDS = 10_000, 30


def by_energy(models: Sequence[fj.frame.Model], train: Crops, test: Crops) -> Labels:
    """The class under whose model a crop's energy is the fewest deviations from the usual one.

    The mean and the deviation, over each class's own training crops, stand in for the partition
    functions, which are unknown.
    """
    scores = []
    for model, own in zip(models, train, strict=True):
        usual = np.asarray(_energies(model, own))
        found = np.stack([_energies(model, each) for each in test])
        scores.append(np.abs(found - usual.mean()) / max(usual.std(), 1e-6))
    return np.argmin(scores, axis=0)


def by_textons(
    keys: PRNGKeyArray, bank: Bank, train: Sequence[Crops], test: Crops, count: int = TEXTONS
) -> Int[np.ndarray, "seeds classes crops"]:
    """For each seed, the class whose histogram of textons is nearest in squared distance."""
    examples = (each[:, :DICTIONARY_CROPS].reshape(-1, *each.shape[2:]) for each in train)
    books = jnp.stack([_dictionary(bank, count, *x) for x in zip(keys, examples, strict=True)])
    firsts = np.stack([_texton_histograms(bank, books, each[:, 0]) for each in train])
    models = np.einsum("scst->sct", firsts)
    found = np.stack([_texton_histograms(bank, books, each) for each in test]).transpose(2, 0, 1, 3)
    return np.square(found[:, :, :, None] - models[:, None, None]).sum(axis=4).argmin(axis=3)


def confusion(labels: Labels) -> Int[np.ndarray, "actual assigned"]:
    """How many crops of each class went to each class."""
    return np.stack([np.bincount(row, minlength=len(labels)) for row in labels])


@jax.jit
def _energies(model: fj.frame.Model, crops: Array) -> Array:
    return jax.vmap(fj.energy, (None, 0))(model, crops)


def _vectors(bank: Bank, crop: Array) -> Float[Array, "pixels filters"]:
    return fj.filters.responses(crop, bank).reshape(len(bank), -1).T


def _nearest(vectors: Array, textons: Array) -> Float[Array, "pixels textons"]:
    """One-hot rows."""
    products = jnp.matmul(vectors, textons.T, precision="highest")
    distances = jnp.square(textons).sum(axis=1)[None] - 2 * products
    return jax.nn.one_hot(distances.argmin(axis=1), len(textons))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _dictionary(
    bank: Bank, count: int, key: PRNGKeyArray, crops: Array
) -> Float[Array, "textons filters"]:
    """K-means, on a random subset of the crops' pixels."""
    per_crop, pixels = _CLUSTERED_PIXELS // len(crops), crops[0].size
    pixel_key, start_key = jax.random.split(key)
    places = jax.random.randint(pixel_key, (len(crops), per_crop), 0, pixels)
    vectors = jax.lax.map(lambda x: _vectors(bank, x[0])[x[1]], (crops, places))
    vectors = vectors.reshape(-1, len(bank))

    def improve(_: int, textons: Array) -> Array:
        members = _nearest(vectors, textons).T
        counts = members.sum(axis=1, keepdims=True)
        means = jnp.matmul(members, vectors, precision="highest") / jnp.maximum(counts, 1)
        return jnp.where(counts > 0, means, textons)

    start = jax.random.choice(start_key, vectors, (count,), replace=False)
    return jax.lax.fori_loop(0, _ROUNDS, improve, start)


@functools.partial(jax.jit, static_argnums=0)
def _texton_histograms(
    bank: Bank, books: Float[Array, "seeds textons filters"], crops: Array
) -> Float[Array, "crops seeds textons"]:
    def one(crop: Array) -> Array:
        return jax.vmap(_nearest, (None, 0))(_vectors(bank, crop), books).mean(axis=1)

    return jax.lax.map(one, crops)
