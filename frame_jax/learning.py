"""The learner of every discrete field, one step at a time."""

from frame_jax.field.learning import Info, Options, State, annealing, init, step
from frame_jax.field.updates import almeida, robbins_monro

__all__ = ["Info", "Options", "State", "almeida", "annealing", "init", "robbins_monro", "step"]
