import jax
import numpy as np
import pytest
import references

import frame_jax as fj


@pytest.fixture(scope="session")
def bars():
    """Black and white bars with a little grain, which no Gaussian field resembles."""
    grain = 0.03 * np.random.default_rng(1).normal(size=(64, 64))
    smooth = references.stripes((64, 64), period=9).mean(axis=0)
    return np.float32(np.where(smooth > 0.5, 0.8, 0.2) + grain)[..., None]


@pytest.fixture(scope="session")
def small_fit(bars):
    """The arguments of a fit that is quick to compile."""
    features = fj.continuous.learnt_features(jax.random.key(0), bars, filters=[8])
    return {"features": features, "options": fj.continuous.Options(steps=100, size=32)}


@pytest.fixture(scope="session")
def fitted(bars, small_fit):
    reports = []
    found = fj.continuous.fit(jax.random.key(0), bars, callback=reports.append, **small_fit)
    return *found, reports


@pytest.fixture(scope="session")
def model(fitted):
    return fitted[0]
