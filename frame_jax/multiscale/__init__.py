"""The multiscale model: textons and learnt filters at each octave of a pyramid.

It matches statistics, where a field samples an explicit distribution. See docs/multiscale.md.
"""

from frame_jax._base.registry import Family, Method, register
from frame_jax.multiscale import energy, inpainting, sampling
from frame_jax.multiscale.blending import blend
from frame_jax.multiscale.fitting import fit
from frame_jax.multiscale.losses import loss
from frame_jax.multiscale.materials import material
from frame_jax.multiscale.model import Model, Octave, Tone
from frame_jax.multiscale.options import Options, SampleOptions

__all__ = ["Model", "Options", "SampleOptions", "blend", "fit", "loss", "material"]

_FAMILY = Family(
    model=Model,
    sample=sampling.sample,
    energy_map=energy.energy_map,
    inpaint=inpainting.inpaint,
    explain="frame_jax.plot.multiscale:explain",
    sample_options=SampleOptions,
    cast="float32",
)
_SETTINGS = {
    "octaves": (int, "the most octaves, from 1 to 8; by default all that the exemplar supports."),
    "remove_lighting": (False, "first take a gradient or a vignette out of the exemplar."),
}
register("multiscale", _FAMILY)
register("multiscale", Method(fit=fit, options=Options, settings=_SETTINGS))
register("multiscale.octave", Octave)
register("multiscale.tone", Tone)
