"""Adds a statistic to the multiscale model: the curvature, which shading a terrain reveals.

The built-in statistics of windows overlook the faintest detail of a smooth field. Run
`python -m examples.curvature` to compare samples with and without this one.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

import frame_jax as fj


def curvature(window: jax.Array) -> jax.Array:
    """The root mean square of the second differences of a window's first component."""
    squares = [jnp.square(jnp.diff(window[..., 0], 2, axis)).mean() for axis in (0, 1)]
    return jnp.sqrt(sum(squares) + 1e-12)


def terrain(seed: int) -> np.ndarray:
    """Smooth random heights."""
    noise = np.random.default_rng(seed).standard_normal((64, 64))
    heights = ndimage.gaussian_filter(noise, 3, mode="wrap")
    return heights / heights.std()


def roughness(sample: np.ndarray) -> float:
    """The mean size of the second differences along the rows, over that of the first."""
    first, second = (abs(np.diff(np.squeeze(sample), order)).mean() for order in (1, 2))
    return float(second / first)


def compare(statistics: list) -> dict[str, float]:
    """The roughness of a picture, a volume and a layout, over that of the exemplar."""
    key = jax.random.key(0)
    models = [fj.multiscale.fit(key, terrain(k), statistics=statistics)[0] for k in (0, 1)]
    # A field's last stage also smooths its samples, and would hide what the statistic does.
    models = [dataclasses.replace(model, increments=None) for model in models]
    halves = np.tile(np.arange(128) >= 64, (256, 1))
    samples = {
        "picture": fj.sample(key, models[0], (128, 128)),
        "volume": fj.sample(key, models[0], (32, 32, 32)),
        "layout": fj.multiscale.sample_layout(key, models, halves)[:, 8:56],
    }
    return {name: roughness(np.asarray(x)) / roughness(terrain(0)) for name, x in samples.items()}


if __name__ == "__main__":
    print("without:", compare([]))
    print("with:   ", compare([fj.multiscale.Means(curvature)]))
