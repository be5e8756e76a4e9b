"""Maximum-entropy models of any signal, from three parts: features, a sampler and a learner.

Of all distributions whose expected statistics are the observed ones, the one of greatest entropy is

    p(x) = exp(-energy(x)) / Z,    energy(x) = sum over features of sites * <potentials, H(x)>,

where `H` is a feature's statistics (Zhu, Wu and Mumford, 1998, equations 17 and 18).
"""

from frame_jax._plain.registry import Family, register
from frame_jax.maxent import model, sampling
from frame_jax.maxent.convergence import effective_sample_size, r_hat
from frame_jax.maxent.features import Feature, ResponseHistograms, histogram_feature
from frame_jax.maxent.learner import Info, State, init, step
from frame_jax.maxent.loop import Run, fit
from frame_jax.maxent.model import Model, Sampler, observe
from frame_jax.maxent.sampling import SampleOptions

__all__ = [
    "Feature",
    "Info",
    "Model",
    "Run",
    "SampleOptions",
    "Sampler",
    "State",
    "effective_sample_size",
    "fit",
    "histogram_feature",
    "init",
    "observe",
    "r_hat",
    "step",
]

register("maxent.histograms", ResponseHistograms)
_FAMILY = Family(
    model=Model,
    sample=sampling.sample,
    energy=model.energy,
    sample_options=SampleOptions,
    has_density=True,
)
register("maxent", _FAMILY)
