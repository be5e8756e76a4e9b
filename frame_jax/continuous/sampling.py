"""`fj.sample` of a continuous model: constrained, or with the potentials frozen."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import PRNGKeyArray

from frame_jax import maxent
from frame_jax._base import compiled, warn
from frame_jax._signal.images import Image, Shape
from frame_jax.continuous import learning
from frame_jax.continuous.model import Model, drift
from frame_jax.continuous.options import SampleOptions
from frame_jax.continuous.samplers import HMC
from frame_jax.maxent import loop
from frame_jax.maxent.model import check_part
from frame_jax.maxent.sampling import run

# The statistics of a smaller image are far from the exemplar's in any phase.
_FEWEST_PIXELS_TO_JUDGE = 64**2


def sample(
    key: PRNGKeyArray, model: Model, shape: Shape, init: Image | None, options: SampleOptions
) -> Image:
    """The end of a chain, clipped to the exemplar's range. It warns if that is in another phase."""
    noise_key, first_key, second_key = jax.random.split(key, 3)
    image = _noise(noise_key, model, shape) if init is None else init
    if init is None or not options.frozen:
        steps = SampleOptions.steps if options.frozen else options.steps
        image = _constrained(first_key, model, image, -(-steps // learning.LEAPFROGS))
    if options.frozen:
        check_part(sampler := model.sampler, "step")
        length = sampler.leapfrogs * sampler.moves if isinstance(sampler, HMC) else 1
        start_key, chain_key = jax.random.split(second_key)
        state = sampler.start(start_key, image) if hasattr(sampler, "start") else image
        image = run(chain_key, model, state, -(-options.steps // length))
    if not isinstance(image, jax.core.Tracer) and shape[0] * shape[1] >= _FEWEST_PIXELS_TO_JUDGE:
        _warn_if_adrift(float(drift(model, image)), options)
    return _displayed(model, image)


def _warn_if_adrift(found: float, options: SampleOptions) -> None:
    if not found <= 1:
        cause = "frozen chain is in another phase" if options.frozen else "chain has not settled"
        fix = "sample constrained, or fit with more penalty" if options.frozen else "use more steps"
        warn(f"the {cause}: its statistics are not the exemplar's (drift {found:.1f}); {fix}.")


@compiled("shape", small_kernels=True)
def _noise(key: PRNGKeyArray, model: Model, shape: Shape) -> Image:
    return jnp.clip(model.spectrum.noise(key, shape), *model.spectrum.limits[:, None, None])


@compiled(small_kernels=True)
def _displayed(model: Model, image: Image) -> Image:
    return model.spectrum.display(image)


@compiled(small_kernels=True)
def _constrained(key: PRNGKeyArray, model: Model, image: Image, steps: int) -> Image:
    """The Julesz ensemble (Zhu, Liu and Wu, 2000): the potentials go on learning from the chain."""
    start_key, key = jax.random.split(key)
    held: Any = learning.constrained(model)
    chains = jax.tree.map(lambda x: x[None], held.sampler.start(start_key, image))
    state = maxent.State(held, chains, optax.EmptyState())
    last = loop.repeat(key, loop.begin(state), learning.optimiser(state), stop=loop.after(steps))
    return last.state.chains.position[0]
