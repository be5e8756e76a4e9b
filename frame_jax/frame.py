"""FRAME: discrete Gibbs fields whose features are the histograms of filters."""

from frame_jax._plain.registry import Family, register
from frame_jax.field import chains, energy, likelihood, sampling
from frame_jax.field.conversion import as_maxent
from frame_jax.field.energy import histograms
from frame_jax.field.features.filter_histograms import FilterHistograms, filter_histograms
from frame_jax.field.features.responses import IntegerFilters
from frame_jax.field.model import Model, from_filters
from frame_jax.field.padding import stack
from frame_jax.field.pursuit.fitting import fit
from frame_jax.field.pursuit.options import Options
from frame_jax.field.pursuit.pseudolikelihood import fit_pseudolikelihood, log_pseudolikelihood
from frame_jax.field.pursuit.stages import Checkpoint
from frame_jax.field.sampling import SampleOptions
from frame_jax.maxent.diagnostics import chain_of

__all__ = [
    "Checkpoint",
    "Model",
    "Options",
    "SampleOptions",
    "as_maxent",
    "filter_histograms",
    "fit",
    "fit_pseudolikelihood",
    "from_filters",
    "histograms",
    "log_pseudolikelihood",
    "stack",
]

_FAMILY = Family(
    model=Model,
    sample=sampling.sample,
    energy_map=energy.energy_map,
    inpaint=sampling.inpaint,
    explain="frame_jax.plot.field:explain",
    sample_options=SampleOptions,
    has_density=True,
    log_partition=likelihood.log_partition,
    bits_per_pixel=likelihood.bits_per_pixel,
)
register("field", _FAMILY)
chain_of.register(Model, chains.chain_of)
register("field.features", IntegerFilters)
register("field.filter_histograms", FilterHistograms)
register("field.checkpoint", Checkpoint)
