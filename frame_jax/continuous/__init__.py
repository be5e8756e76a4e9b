"""Continuous FRAME: a smooth density on real-valued pixels, with any differentiable features.

See docs/continuous.md.
"""

from frame_jax._plain.registry import Family, register
from frame_jax.continuous import features, model, posteriors, sampling
from frame_jax.continuous.choosing import bank_features, learnt_features
from frame_jax.continuous.fitting import Checkpoint, fit
from frame_jax.continuous.likelihood import bounds
from frame_jax.continuous.model import Model, drift
from frame_jax.continuous.options import Options, SampleOptions
from frame_jax.continuous.posteriors import Posterior, posterior
from frame_jax.continuous.samplers import HMC, Langevin, Mass
from frame_jax.continuous.spectrum import Spectrum

__all__ = [
    "HMC",
    "Checkpoint",
    "Langevin",
    "Model",
    "Options",
    "Posterior",
    "SampleOptions",
    "bank_features",
    "drift",
    "fit",
    "learnt_features",
    "posterior",
]

_FAMILY = Family(
    model=Model,
    sample=sampling.sample,
    energy=model.energy,
    energy_map=model.energy_map,
    inpaint=posteriors.inpaint,
    explain="frame_jax.plot.continuous:explain",
    sample_options=SampleOptions,
    has_density=True,
    log_partition=bounds.log_partition,
    bits_per_pixel=bounds.bits_per_pixel,
)
register("continuous", _FAMILY)
register("continuous.checkpoint", Checkpoint)
register("continuous.spectrum", Spectrum)
register("continuous.filters", features.Filters)
register("continuous.bank", features.Bank)
register("continuous.splines", features.Splines)
register("continuous.mass", Mass)
register("continuous.hmc", HMC)
register("continuous.langevin", Langevin)
