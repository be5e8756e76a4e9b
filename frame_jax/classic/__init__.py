"""The classic synthesis methods. They keep no model: each takes the exemplar itself.

All work under `jit` and `vmap`, with the shape and the settings fixed.
"""

from frame_jax._base.registry import Method, register
from frame_jax.classic.growing import efros_leung, fill
from frame_jax.classic.parents import de_bonet
from frame_jax.classic.quilting import quilt
from frame_jax.classic.subbands import heeger_bergen

__all__ = ["de_bonet", "efros_leung", "fill", "heeger_bergen", "quilt"]

_SETTINGS: dict = {
    heeger_bergen: {"orientations": (4, "the orientations of the pyramid.")},
    de_bonet: {"threshold": (0.05, "how unlike two parent structures may be.")},
    efros_leung: {
        "window": (int, "the side of the window; by default 11."),
        "weighting": (("gaussian", "uniform"), "of the window's pixels."),
    },
    quilt: {"patch": (int, "its side; by default a third of the exemplar's, at most 128.")},
}
for _draw, _settings in _SETTINGS.items():
    register(_draw.__name__, Method(fit=_draw, settings=_settings))
