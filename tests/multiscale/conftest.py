"""Textures with known structure. Most are at most 64 pixels wide, so tests share programs."""

import types

import jax
import numpy as np
import pytest
from scipy import ndimage

import frame_jax as fj


def clouds(shape, seed=0, sigma=1.5):
    noise = np.random.default_rng(seed).standard_normal(shape)
    smooth = ndimage.gaussian_filter(noise, sigma, mode="wrap")
    return (smooth / smooth.std()).astype(np.float32)


def discs(shape=(64, 64), seed=0):
    """Bright discs of radius 3 that never touch, on a dark and grainy ground."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)
    distance = np.full(shape, np.inf)
    for row, column in rng.integers(shape, size=(np.prod(shape) // 60, 2)):
        if distance[row, column] > 10:
            distance = np.minimum(distance, np.hypot(y - row, x - column))
    image = 0.2 + 0.6 * np.clip(3.5 - distance, 0, 1) + rng.normal(0, 0.02, shape)
    return image.astype(np.float32)[..., None]


def stripes(shape=(64, 64), seed=0):
    """Vertical stripes with a period of 8."""
    grain = np.random.default_rng(seed).normal(0, 0.03, shape)
    image = 0.5 + 0.3 * np.sin(np.pi * np.arange(shape[1]) / 4) + grain
    return image.astype(np.float32)[..., None]


def _fitted(image, **arguments):
    return fj.multiscale.fit(jax.random.key(0), image, **arguments)[0]


@pytest.fixture(scope="session")
def make():
    return types.SimpleNamespace(clouds=clouds, discs=discs, stripes=stripes, model=_fitted)


@pytest.fixture(scope="session")
def disc_model():
    return _fitted(discs((96, 96)))


@pytest.fixture(scope="session")
def stripe_model():
    return _fitted(stripes())
