"""Mixtures of product distributions over a window (Haindl, Havlicek and Grim, 2011)."""

from frame_jax._base.registry import Family, Method, register
from frame_jax.mixture import energy, forms, sampling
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
_SETTINGS = {
    "form": (forms.FORMS, "the distribution of each value."),
    "joint": (True, "one mixture for all the bands. --nojoint gives the paper's separate ones."),
    "pieces": (bool, "sample from pieces of the exemplar; by default if Gaussian and joint."),
    "window": (int, "the side of the window; by default 21."),
    "components": (int, "the number of components; by default 40, or 384 with pieces."),
    "levels": (int, "those of a discrete or a Bernoulli form."),
}
register("mixture", _FAMILY)
register("mixture", Method(fit=fit, options=Options, settings=_SETTINGS))
register("mixture.bands", Bands)
register("mixture.checkpoint", Checkpoint)
