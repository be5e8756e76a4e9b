"""Mixtures of product distributions over a window (Haindl, Havlicek and Grim, 2011)."""

from frame_jax._plain.registry import Family, register
from frame_jax.mixture import energy, sampling
from frame_jax.mixture.bands import Bands, factorise
from frame_jax.mixture.fitting import Checkpoint, fit
from frame_jax.mixture.materials import material
from frame_jax.mixture.model import Model
from frame_jax.mixture.options import Options, SampleOptions
from frame_jax.mixture.prediction import posterior

__all__ = [
    "Bands",
    "Checkpoint",
    "Model",
    "Options",
    "SampleOptions",
    "factorise",
    "fit",
    "material",
    "posterior",
]

_FAMILY = Family(
    model=Model,
    sample=sampling.sample,
    energy_map=energy.energy_map,
    inpaint=sampling.inpaint,
    explain="frame_jax.plot.mixture:explain",
    sample_options=SampleOptions,
)
register("mixture", _FAMILY)
register("mixture.bands", Bands)
register("mixture.checkpoint", Checkpoint)
