"""The classifiers that learn a model of each class, or a dictionary of textons, from grey tiles."""

import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax import filters, frame, mixture
from frame_jax._base import compiled, host_generator
from frame_jax._signal.clustering import k_means, label_all, offsets_of
from frame_jax.api import energy_map
from frame_jax.tasks.features.descriptor import standard_grey

TEXTONS = 20
_TILE, _TILES_A_SIDE, _CLUSTERED = 32, 4, 16384


def tiles(pixels: np.ndarray) -> np.ndarray:
    """16 tiles of 32x32 from all over a picture. One size compiles once."""
    grey = standard_grey(pixels)
    grey = np.pad(grey, [(0, max(0, _TILE - side)) for side in grey.shape], "symmetric")
    down, across = (np.linspace(0, side - _TILE, _TILES_A_SIDE).astype(int) for side in grey.shape)
    return np.stack([grey[y : y + _TILE, x : x + _TILE] for y in down for x in across])


def fit_field(key: PRNGKeyArray, examples: np.ndarray) -> frame.Model:
    """The thesis's model of a class: four filters of its bank, at four levels."""
    brief: dict = {"chain_shape": (64, 64), "final_steps": 60, "hold": False}
    options = frame.Options(levels=4, filters=4, bank=_bank(), **brief)
    return frame.fit(key, _some(examples, 12), options=options)[0]


def fit_mixture(key: PRNGKeyArray, examples: np.ndarray) -> mixture.Model:
    """A mixture over 5x5 windows, whose likelihood needs no normalising constant."""
    options = mixture.Options(pieces=False, window=5, components=96, windows=32768)
    return mixture.fit(key, _some(examples, 256), options=options)[0]


@compiled()
def energy(model: frame.Model | mixture.Model, tiles: Array) -> Array:
    """The mean energy of a picture's tiles, for each pixel."""
    return jax.lax.map(lambda tile: energy_map(model, tile, boundary="valid").mean(), tiles).mean()


def fit_textons(key: PRNGKeyArray, examples: Sequence[np.ndarray]) -> np.ndarray:
    """The thesis's dictionary: 20 k-means of the responses to its bank."""
    rng = host_generator(key)
    chosen = rng.permutation(len(examples))[:64]
    most = _CLUSTERED // len(chosen)
    rows = [rng.permutation(np.asarray(_responses(examples[k])))[:most] for k in chosen]
    return k_means(rng.permutation(np.vstack(rows)), TEXTONS, used=TEXTONS)[0]


@compiled()
def texton_histogram(textons: Array, tiles: Array) -> Array:
    """The fraction of a picture's pixels that are nearest to each texton."""
    labels = label_all(_responses(tiles), textons.T, offsets_of(textons))
    return jnp.bincount(labels, length=len(textons)) / len(labels)


@compiled()
def _responses(tiles: Array) -> Array:
    found = jax.lax.map(lambda tile: filters.responses(tile, _bank())[:, 3:-3, 3:-3], tiles)
    return jnp.moveaxis(found, 1, 3).reshape(-1, found.shape[1])


@functools.cache
def _bank() -> tuple[filters.Filter, ...]:
    """The thesis's filters up to 7x7, with differences of Gaussians that ignore brightness.

    A saved classifier's textons are responses to these, so they must not change.
    """
    own = [each for each in filters.thesis_bank() if not each.name.startswith("DoG")]
    for ratio, sigma in itertools.product((1.2, 1.5, 1.8, 2, 2.5, 3), (0.4, 0.6, 0.8, 1, 1.2)):
        own.append(filters.difference_of_gaussians(sigma, ratio))
    return tuple(each for each in own if len(each.kernel) <= 7)


def _some(examples: np.ndarray, most: int) -> list[np.ndarray]:
    return [*np.random.default_rng(0).permutation(examples.reshape(-1, _TILE, _TILE))[:most]]
