"""FRAME: discrete Gibbs fields whose features are the histograms of filters."""

from frame_jax.field.energy import histograms
from frame_jax.field.model import Model, from_filters
from frame_jax.field.padding import stack
from frame_jax.field.pursuit.checkpoint import Checkpoint
from frame_jax.field.pursuit.fitting import fit
from frame_jax.field.pursuit.options import Options, SampleOptions
from frame_jax.field.pursuit.pseudolikelihood import fit_pseudolikelihood, log_pseudolikelihood

__all__ = [
    "Checkpoint",
    "Model",
    "Options",
    "SampleOptions",
    "fit",
    "fit_pseudolikelihood",
    "from_filters",
    "histograms",
    "log_pseudolikelihood",
    "stack",
]
