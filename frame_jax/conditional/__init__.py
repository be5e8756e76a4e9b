"""The conditional pyramid: exact samples, an exact likelihood, and endless textures.

Each octave is drawn from a learnt distribution given the coarser one. See docs/conditional.md.
"""

from frame_jax._base.registry import Family, Method, register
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
_SETTINGS = {
    "octaves": (int, "from 1 to 5; by default 3, and more for a large exemplar."),
    "steps": (int, "the most learning steps at each octave; by default 3000."),
    "teacher": (True, "learn the coarse octaves from a multiscale sample too."),
}
register("conditional", _FAMILY)
register("conditional", Method(fit=fit, options=Options, settings=_SETTINGS))
register("conditional.checkpoint", Checkpoint)
register("conditional.levels", Levels)
register("conditional.network", Network)
register("conditional.octave", Octave)
