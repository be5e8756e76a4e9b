"""Nested high-order random fields: fields that learn a texture's own interaction structure."""

from frame_jax.field.classical import from_cliques
from frame_jax.field.features.cliques import Clique
from frame_jax.field.model import Model
from frame_jax.field.nesting.fitting import Checkpoint, fit
from frame_jax.field.nesting.options import Options
from frame_jax.field.pursuit.options import SampleOptions

__all__ = ["Checkpoint", "Clique", "Model", "Options", "SampleOptions", "fit", "from_cliques"]
