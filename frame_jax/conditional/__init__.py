"""The conditional pyramid: exact samples, an exact likelihood, and endless textures.

Each octave is drawn from a learnt distribution given the coarser one. See docs/conditional.md.
"""

from frame_jax._plain.registry import Family, register
from frame_jax.conditional import likelihood, sampling
from frame_jax.conditional.endless import window
from frame_jax.conditional.fitting import Checkpoint, fit
from frame_jax.conditional.model import Levels, Model, Network, Octave
from frame_jax.conditional.options import Options
from frame_jax.conditional.sampling import enlarge

__all__ = ["Checkpoint", "Model", "Options", "enlarge", "fit", "window"]

_FAMILY = Family(
    model=Model,
    sample=sampling.sample,
    energy_map=likelihood.energy_map,
    explain="frame_jax.plot.conditional:explain",
    has_density=True,
    log_partition=likelihood.log_partition,
    bits_per_pixel=likelihood.bits_per_pixel,
)
register("conditional", _FAMILY)
register("conditional.checkpoint", Checkpoint)
register("conditional.levels", Levels)
register("conditional.network", Network)
register("conditional.octave", Octave)
