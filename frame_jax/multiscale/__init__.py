"""The multiscale model: textons and learnt filters at each octave of a pyramid."""

from frame_jax.multiscale.learning import fit
from frame_jax.multiscale.model import Model, Octave, Tone
from frame_jax.multiscale.options import Options, SampleOptions
from frame_jax.multiscale.sampling import sample

__all__ = ["Model", "Octave", "Options", "SampleOptions", "Tone", "fit", "sample"]
