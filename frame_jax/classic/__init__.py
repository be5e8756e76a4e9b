"""The classic synthesis methods. They keep no model: each takes the exemplar itself.

All work under `jit` and `vmap`, with the shape and the settings fixed.
"""

from frame_jax.classic.growing import efros_leung, fill
from frame_jax.classic.parents import de_bonet
from frame_jax.classic.quilting import quilt
from frame_jax.classic.subbands import heeger_bergen

__all__ = ["de_bonet", "efros_leung", "fill", "heeger_bergen", "quilt"]
