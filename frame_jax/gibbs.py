"""The exact parallel Gibbs sampler of every discrete field."""

from frame_jax.field.chains import State
from frame_jax.field.gibbs import init, run, step

__all__ = ["State", "init", "run", "step"]
