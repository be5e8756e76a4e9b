"""The learner of every discrete field, one step at a time."""

from frame_jax.field.learning.options import Options
from frame_jax.field.learning.step_sizes import almeida, annealing, robbins_monro
from frame_jax.field.learning.stepping import Info, State, init, step
from frame_jax.field.learning.updates import optimiser

__all__ = [
    "Info",
    "Options",
    "State",
    "almeida",
    "annealing",
    "init",
    "optimiser",
    "robbins_monro",
    "step",
]
