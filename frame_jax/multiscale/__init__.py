"""The multiscale model: textons and learnt filters at each octave of a pyramid.

It matches statistics, where a field samples an explicit distribution. See docs/multiscale.md.
"""

from frame_jax.multiscale.blending import blend
from frame_jax.multiscale.fitting import fit
from frame_jax.multiscale.losses import loss
from frame_jax.multiscale.materials import material
from frame_jax.multiscale.model import Model
from frame_jax.multiscale.options import Options, SampleOptions

__all__ = [
    "Model",
    "Options",
    "SampleOptions",
    "blend",
    "fit",
    "loss",
    "material",
]
