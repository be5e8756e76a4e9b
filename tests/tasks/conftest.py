import numpy as np
import pytest
from scipy import ndimage

SIGMAS = {"level": (0.6, 3), "upright": (3, 0.6), "blobs": 2, "grain": 0.6}


@pytest.fixture(scope="session")
def texture():
    """Four kinds of noise, all with one mean and variance."""

    def make(name, shape=(64, 64), seed=0):
        rng = np.random.default_rng([seed, [*SIGMAS].index(name)])
        noise = ndimage.gaussian_filter(rng.normal(size=shape), SIGMAS[name], mode="wrap")
        return np.clip(0.5 + 0.1 * noise / noise.std(), 0, 1).astype(np.float32)

    return make
