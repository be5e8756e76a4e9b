import itertools

import jax
import numpy as np
import pytest
from scipy import special

import frame_jax as fj

KEY = jax.random.key(0)


def test_it_matches_enumeration():
    model = fj.frame.from_filters([[[1, -1], [0.5, 0]]], [[1, -0.5, 0.3, 2]], [(-1, 1.5)], levels=3)
    images = np.float32(list(itertools.product([0, 0.5, 1], repeat=6))).reshape(-1, 2, 3)
    found = fj.log_partition(KEY, model, (2, 3), chains=64, steps=300)
    total = special.logsumexp(jax.vmap(lambda x: fj.log_prob(model, x, log_z=found.log_z))(images))
    assert abs(total) < 3 * found.error < 0.1


@pytest.mark.slow
def test_it_matches_onsagers_free_energy():
    waves = np.cos(2 * np.pi * (np.arange(64) + 0.5) / 64)
    inner = np.cosh(0.6) ** 2 - np.sinh(0.6) * (waves[:, None] + waves)
    expected = 32 * 32 * (np.log(2) + np.log(inner).mean() / 2)
    found = fj.log_partition(KEY, fj.mrf.ising(0.3), (32, 32), steps=500)
    assert float(found.log_z) == pytest.approx(expected, abs=3 * float(found.error))
    assert found.error < 0.3
