"""Nested high-order random fields: fields that learn a texture's own interaction structure."""

from frame_jax import frame  # noqa: F401 (It registers the family.)
from frame_jax._plain.registry import register
from frame_jax.field.classical import from_cliques
from frame_jax.field.features.clique_counts import CliqueCounts, Group, clique_counts
from frame_jax.field.features.cliques import Clique
from frame_jax.field.model import Model
from frame_jax.field.nesting.fitting import Checkpoint, Layer, fit
from frame_jax.field.nesting.options import Options
from frame_jax.field.nesting.selectors import Search
from frame_jax.field.sampling import SampleOptions

__all__ = [
    "Checkpoint",
    "Clique",
    "Model",
    "Options",
    "SampleOptions",
    "Search",
    "clique_counts",
    "fit",
    "from_cliques",
]

register("field.clique", Clique)
register("field.clique_counts", CliqueCounts)
register("field.clique_group", Group)
register("nested.checkpoint", Checkpoint)
register("nested.layer", Layer)
