"""The learner of every discrete field, one step at a time."""

from frame_jax.field.learning import Info, Options, State, annealing, init, step

__all__ = ["Info", "Options", "State", "annealing", "init", "step"]
