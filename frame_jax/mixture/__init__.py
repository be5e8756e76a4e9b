"""Mixtures of product distributions over a window (Haindl, Havlicek and Grim, 2011)."""

from frame_jax.mixture.bands import Bands, factorise
from frame_jax.mixture.energy import energy_map
from frame_jax.mixture.fitting import Checkpoint, fit
from frame_jax.mixture.materials import material
from frame_jax.mixture.model import Model
from frame_jax.mixture.options import Options, SampleOptions
from frame_jax.mixture.prediction import posterior
from frame_jax.mixture.sampling import inpaint, sample

__all__ = [
    "Bands",
    "Checkpoint",
    "Model",
    "Options",
    "SampleOptions",
    "energy_map",
    "factorise",
    "fit",
    "inpaint",
    "material",
    "posterior",
    "sample",
]
