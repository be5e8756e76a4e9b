"""The exact parallel Gibbs sampler of every discrete field."""

from frame_jax.field.gibbs.running import init, run, step
from frame_jax.field.gibbs.samplers import State

__all__ = ["State", "init", "run", "step"]
