"""The multiscale model: textons and learnt filters at each octave of a pyramid.

It matches statistics, where a field samples an explicit distribution. See docs/multiscale.md.
"""

from frame_jax._plain.registry import Family, register
from frame_jax._signal.materials import Map
from frame_jax.multiscale import energy, sampling
from frame_jax.multiscale.fitting import fit
from frame_jax.multiscale.losses import loss
from frame_jax.multiscale.model import Crossing, LongRange, Model, Octave, Phases, Tone
from frame_jax.multiscale.options import Options, SampleOptions
from frame_jax.multiscale.statistics.means import Means
from frame_jax.multiscale.statistics.protocol import Statistic
from frame_jax.multiscale.uses.blending import blend
from frame_jax.multiscale.uses.inpainting.filling import inpaint
from frame_jax.multiscale.uses.layouts.drawing import sample_layout
from frame_jax.multiscale.uses.layouts.maps import layout_colours, layout_weights
from frame_jax.multiscale.uses.materials import Material, fit_material, material, sample_material
from frame_jax.multiscale.uses.metamers import metamer, pooling_regions
from frame_jax.multiscale.uses.slicing import slices
from frame_jax.multiscale.uses.volumes import fit_planes
from frame_jax.multiscale.values.increments import Increments
from frame_jax.multiscale.values.kinds import Category, HeavyTailed

__all__ = [
    "Material",
    "Means",
    "Model",
    "Options",
    "SampleOptions",
    "Statistic",
    "blend",
    "fit",
    "fit_material",
    "fit_planes",
    "layout_colours",
    "layout_weights",
    "loss",
    "material",
    "metamer",
    "pooling_regions",
    "sample_layout",
    "sample_material",
    "slices",
]

_FAMILY = Family(
    model=Model,
    sample=sampling.sample,
    energy_map=energy.energy_map,
    inpaint=inpaint,
    explain="frame_jax.plot.multiscale:explain",
    sample_options=SampleOptions,
    has_volumes=True,
)
register("multiscale", _FAMILY)
register("multiscale.category", Category)
register("multiscale.crossing", Crossing)
register("multiscale.heavy_tailed", HeavyTailed)
register("multiscale.increments", Increments)
register("multiscale.long_range", LongRange)
register("multiscale.material", Material)
register("multiscale.map", Map)
register("multiscale.means", Means)
register("multiscale.octave", Octave)
register("multiscale.phases", Phases)
register("multiscale.tone", Tone)
