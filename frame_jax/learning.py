"""The learner of every discrete field, one step at a time."""

from frame_jax.field.learning.step_sizes import almeida, robbins_monro
from frame_jax.field.learning.stepping import Info, Options, State, annealing, init, step

__all__ = ["Info", "Options", "State", "almeida", "annealing", "init", "robbins_monro", "step"]
