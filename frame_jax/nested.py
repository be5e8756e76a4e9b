"""Nested high-order random fields: fields that learn a texture's own interaction structure."""

from frame_jax._base.registry import Method, register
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

_SETTINGS = {
    "levels": (int, "the number of levels; by default 8."),
    "selectors": (list, "some of pairs, triples, bp5, bp9 and stars; by default pairs,stars."),
    "clahe": (False, "first equalise the exemplar's local contrast."),
}
register("nested", Method(fit=fit, options=Options, settings=_SETTINGS))
register("field.clique", Clique)
register("field.clique_counts", CliqueCounts)
register("field.clique_group", Group)
register("nested.checkpoint", Checkpoint)
register("nested.layer", Layer)
