import dataclasses

import jax
import numpy as np
import pytest
from scipy import ndimage

import frame_jax as fj
from frame_jax.conditional import model as parts
from frame_jax.conditional import network


def random_model(highest, octaves=2, seed=0):
    """A model whose every weight matters, with the highest level of each channel, or 0."""
    rng, channels, highest = np.random.default_rng(seed), len(highest), np.float32(highest)
    scale, found = np.where(highest > 0, highest / 3, 1), []
    for _ in range(octaves):
        weights = network.initial(rng, channels, 8, 2)
        spreads = {
            "first_bias": 0.5,
            "second_bias": 0.5,
            "last": 0.2,
            "last_bias": 0.3,
            "linear": 0.2,
        }
        changes = {k: rng.normal(0, x, getattr(weights, k).shape) for k, x in spreads.items()}
        mixing = np.eye(channels) + 0.3 * rng.normal(size=(channels, channels)).clip(-1, 1)
        scales = mixing / scale[:, None], 1 + 0 * scale, 4 + 0 * scale, np.tril(mixing) / scale
        found.append(parts.Octave(dataclasses.replace(weights, **changes), highest / 2, *scales))
    levels = parts.Levels(0 * scale, np.where(highest > 0, 1 / highest.clip(1), 0.5), highest)
    limits = np.stack([0 * scale, 1 + 0 * scale])
    model = parts.Model(tuple(found), levels, limits, (8, 8), "float32")
    return jax.device_put(jax.tree.map(np.float32, model))


def clouds(shape, seed=0):
    """8-bit streaks that run across."""
    noise = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(noise, (1, 3), mode="wrap")
    return np.uint8(np.rint(128 + 30 * field / field.std()).clip(0, 255))


@pytest.fixture(scope="session")
def make():
    return random_model


@pytest.fixture(scope="session")
def streaks():
    return clouds


@pytest.fixture(scope="session")
def quick():
    return fj.conditional.Options(steps=300, width=32, components=2, teacher=False)


@pytest.fixture(scope="session")
def fitted(quick):
    return fj.conditional.fit(jax.random.key(0), clouds((192, 192)), options=quick)
