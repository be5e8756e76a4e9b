"""Maximum-entropy texture models in JAX.

The functions here take a model of any kind, read and write files, and register extensions. Each
kind of model is fitted by the `fit` of its own module, such as `fj.multiscale` or `fj.frame`.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from frame_jax import (
        classic,
        conditional,
        continuous,
        filters,
        frame,
        gibbs,
        histograms,
        learning,
        maxent,
        microstructure,
        mixture,
        mrf,
        multiscale,
        nested,
        pyramids,
        shape,
        tasks,
    )
    from frame_jax._base import InputError, Progress, pytree, static
    from frame_jax._base.cluster import join_cluster
    from frame_jax._base.parallel import spread
    from frame_jax._plain.registry import Family, Method, register
    from frame_jax._signal.pictures import Metadata, Picture
    from frame_jax._signal.volumes import Volume
    from frame_jax.api import energy, energy_map, extend, inpaint, make_tileable, sample
    from frame_jax.io.models import load, load_history, save
    from frame_jax.io.read import read_image, read_picture, read_volume
    from frame_jax.io.write import write_image, write_volume
    from frame_jax.likelihood import bits_per_pixel, log_partition, log_prob
    from frame_jax.maxent.diagnostics import Diagnostics, diagnose

__version__ = "0.1.0"

__all__ = [
    "Diagnostics",
    "Family",
    "InputError",
    "Metadata",
    "Method",
    "Picture",
    "Progress",
    "Volume",
    "bits_per_pixel",
    "classic",
    "conditional",
    "continuous",
    "diagnose",
    "energy",
    "energy_map",
    "extend",
    "filters",
    "frame",
    "gibbs",
    "histograms",
    "inpaint",
    "join_cluster",
    "learning",
    "load",
    "load_history",
    "log_partition",
    "log_prob",
    "make_tileable",
    "maxent",
    "microstructure",
    "mixture",
    "mrf",
    "multiscale",
    "nested",
    "pyramids",
    "pytree",
    "read_image",
    "read_picture",
    "read_volume",
    "register",
    "sample",
    "save",
    "shape",
    "spread",
    "static",
    "tasks",
    "write_image",
    "write_volume",
]

# The modules that the functions and the classes above come from, and the built-in methods.
_HOMES = (
    "_base _base.cluster _base.parallel _plain.registry _plain.methods _signal.pictures "
    "_signal.volumes api io.models io.read io.write likelihood maxent.diagnostics"
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Imports a name when it is first used, so that `frame-jax --help` needs no JAX."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        homes = [vars(importlib.import_module(f"{__name__}.{each}")) for each in _HOMES.split()]
        return globals().setdefault(name, next(each[name] for each in homes if name in each))

    def __dir__() -> list[str]:
        return [*__all__, *(each for each in globals() if each.startswith("__"))]
