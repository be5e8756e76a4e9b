"""The Gaussian Markov random field. Its public names are in `fj.mrf`."""

from frame_jax._plain.registry import Family, register
from frame_jax.gaussian import likelihood, model

_FAMILY = Family(
    model=model.Gaussian,
    sample=model.sample,
    energy_map=model.energy_map,
    inpaint=model.inpaint,
    explain="frame_jax.plot.gaussian:explain",
    has_density=True,
    log_partition=likelihood.log_partition,
    bits_per_pixel=likelihood.bits_per_pixel,
)
register("gaussian", _FAMILY)
