"""`fj.diagnose`: runs several chains of a model with its potentials frozen, and compares them."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from frame_jax import api
from frame_jax._base import InputError, check_integer, check_key, compiled, pytree
from frame_jax._plain.registry import family_of, name_of
from frame_jax._signal.images import as_image, as_shape
from frame_jax.maxent.convergence import FEWEST_DRAWS, effective_sample_size, r_hat
from frame_jax.maxent.model import Model, check_part, position
from frame_jax.maxent.sampling import advance, as_sides, state_at

# The default starts of the chains of a model of pictures, in their order.
STARTS = "a default sample", "white noise", "a dark constant image", "a light constant image"


@pytree
class Diagnostics:
    """What `diagnose` found. The three dictionaries have the same keys.

    Attributes:
        traces: Each quantity at each draw, as a `(chains, draws, ...)` array. ArviZ takes them as
            they are: `arviz.from_dict(posterior=traces)`. `"energy"` is that of `fj.energy`. A
            discrete field has `"distance"`, which is half the L1 distance between each feature's
            histogram and the observed one, or NaN if none was observed. Other models have
            `"statistics_0"`, `"statistics_1"` and so on, for each of their features.
        r_hat: The `maxent.r_hat` of each trace. It is near 1 if the chains agree.
        effective_sample_size: The `maxent.effective_sample_size` of each trace.
        last: Each chain's last image or signal, stacked on a first axis.
    """

    traces: dict[str, Array]
    r_hat: dict[str, Array]
    effective_sample_size: dict[str, Array]
    last: Array


@pytree
class Chain:
    """How a chain of a `maxent.Model` is run and measured. Another family has a subclass."""

    model: Model

    def start(self, key: PRNGKeyArray, image: Array) -> Any:
        """The sampler's state at an image."""
        return state_at(key, self.model, image.shape, image)

    def advance(self, key: PRNGKeyArray, state: Any, steps: Array) -> Any:
        """The state after that many steps of the sampler."""
        return advance(key, self.model, state, steps)

    def measure(self, state: Any) -> dict[str, Array]:
        """One draw of each trace."""
        energy, statistics = self.model.energy_and_statistics(position(state))
        return {"energy": energy} | {f"statistics_{k}": x for k, x in enumerate(statistics)}

    def image(self, state: Any) -> Array:
        """The image of a state."""
        return position(state)


@functools.singledispatch
def chain_of(model: Any, shape: tuple[int, ...], sampler: Any) -> Chain:
    """The model's chain with that sampler, or with its own if that is None."""
    if not isinstance(model, Model):
        raise InputError(
            f"a {name_of(family_of(model).model)} model is not sampled by a Markov chain; give a "
            "discrete field, a continuous model or a `maxent.Model`."
        )
    if isinstance(sampler, str):
        raise InputError(f"only a discrete field has the sampler {sampler!r}; give an object.")
    check_part(sampler := model.sampler if sampler is None else sampler, "step")
    return Chain(dataclasses.replace(model, sampler=sampler))


def diagnose(
    key: PRNGKeyArray,
    model: Any,
    shape: tuple[int, ...],
    *,
    chains: int | None = None,
    draws: int = 100,
    warmup: int = 200,
    thin: int = 1,
    init: Any = None,
    sampler: Any = None,
) -> Diagnostics:
    """Runs several Markov chains with the potentials frozen, and measures whether they agree.

    Their target is the model's own distribution on a torus. Chains from very different starts that
    come to agree are evidence that it has one phase. It works under `jit` and `vmap`.

    Args:
        key: Source of the starts and of the chains' draws.
        model: A discrete field, a continuous model or a `maxent.Model`.
        shape: The `(height, width)` of each chain. For a `maxent.Model`, the shape of its signal.
        chains: The number of chains. By default it is 4, or that of the images in `init`.
        draws: The number of draws that are recorded from each chain, at least 4.
        warmup: The number of the sampler's steps before the first draw. With 0, the first draw is
            the start. A step of a field's named sampler is one sweep.
        thin: The number of the sampler's steps from one draw to the next.
        init: The image or signal at which each chain starts, as a list or stacked on a first axis.
            By default the chains start in turn at a default sample, at its pixels in a random
            order, and at the constant images of its darkest and its lightest pixel. Those of a
            `maxent.Model` start where its sampler's `init` puts them.
        sampler: A sampler, such as a `gibbs.BlockSampler` or a `continuous.HMC`. For a discrete
            field it may also be `"gibbs"` or `"surrogate"`. By default it is that of `fj.sample`.

    Returns:
        The traces, with their R-hat and effective sample size, and the chains' last images.

    Raises:
        InputError: If the model is not sampled by a Markov chain, as a Gaussian field is not.
    """
    check_key(key)
    check_integer("draws", draws, FEWEST_DRAWS)
    check_integer("warmup", warmup, 0)
    check_integer("thin", thin, 1)
    if chains is not None:
        check_integer("chains", chains, 1)
    is_picture = hasattr(model, "channels")
    shape = as_shape(shape) if is_picture else as_sides(shape)
    chain = chain_of(model, shape, sampler)
    if hasattr(own := chain.model.sampler, "for_run"):
        # A sampler that adapts for half of a run must end that within the warm-up, if there is one.
        own = own.for_run(2 * warmup or draws * thin)
        chain = dataclasses.replace(chain, model=dataclasses.replace(chain.model, sampler=own))
    start_key, key = jax.random.split(key)
    starts = None
    if init is not None:
        starts = _given(model, shape, init, chains)
    elif is_picture:
        sample_key, order_key = jax.random.split(start_key)
        starts = _dispersed(order_key, api.sample(sample_key, model, shape), chains or len(STARTS))
    keys = jax.random.split(key, (chains or len(STARTS)) if starts is None else len(starts))
    traces, last = _run(keys, chain, starts, warmup, thin, shape=shape, draws=draws)
    found = (jax.tree.map(each, traces) for each in (r_hat, effective_sample_size))
    return Diagnostics(traces, next(found), next(found), last)


def _given(model: Any, shape: tuple[int, ...], init: Any, chains: int | None) -> Array:
    """The caller's starts, checked and stacked."""
    is_several = isinstance(init, list | tuple) or np.ndim(init) > len(shape)
    if not is_several or not len(init) or any(np.shape(x)[: len(shape)] != shape for x in init):
        raise InputError(f"init is not a list of starts of shape {shape}; give one for each chain.")
    if chains not in (None, len(init)):
        raise InputError(f"init has {len(init)} start(s) for {chains} chain(s); make them agree.")
    is_picture = hasattr(model, "channels")
    return jnp.stack([as_image(x, model.channels) if is_picture else jnp.asarray(x) for x in init])


@compiled("count", small_kernels=True)
def _dispersed(key: PRNGKeyArray, sample: Array, count: int) -> Array:
    """`STARTS`, repeated to that count."""
    pixels = sample.reshape(-1, sample.shape[2])
    tones = pixels.sum(axis=1)
    ends = [jnp.broadcast_to(pixels[k], pixels.shape) for k in (tones.argmin(), tones.argmax())]
    starts = []
    for own in jax.random.split(key, -(-count // len(STARTS))):
        starts += [pixels, jax.random.permutation(own, pixels), *ends]
    return jnp.stack(starts[:count]).reshape(count, *sample.shape)


@compiled("shape", "draws", small_kernels=True)
def _run(
    keys: PRNGKeyArray,
    chain: Chain,
    starts: Array | None,
    warmup: int,
    thin: int,
    shape: tuple[int, ...],
    draws: int,
) -> tuple[dict[str, Array], Array]:
    def one(key: PRNGKeyArray, image: Array | None) -> tuple[dict[str, Array], Array]:
        start_key, key = jax.random.split(key)
        if image is None:
            state = chain.model.sampler.init(start_key, chain.model, shape)
        else:
            state = chain.start(start_key, image)

        def draw(state: Any, count: Array) -> tuple[Any, dict[str, Array]]:
            steps = jnp.where(count == 0, warmup, thin)
            state = chain.advance(jax.random.fold_in(key, count), state, steps)
            return state, chain.measure(state)

        state, traces = jax.lax.scan(draw, state, jnp.arange(draws))
        return traces, chain.image(state)

    return jax.vmap(one)(keys, starts)
