"""A continuous model as a prior: under a likelihood, and round a hole."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from frame_jax._base import InputError, check_choice, check_integer, check_key, check_kind, compiled
from frame_jax._plain.errors import brief
from frame_jax._signal.colour import from_planes, to_planes
from frame_jax._signal.images import BOUNDARIES, Boundary, Image, Mask, as_image
from frame_jax.continuous import learning
from frame_jax.continuous.model import Model
from frame_jax.continuous.options import SampleOptions
from frame_jax.continuous.samplers import HMC, Mass
from frame_jax.filters.smoothing import blur

# Free pixels between a photograph's opposite edges, and known ones that are kept round a hole.
_STRIP, _SURROUND = 24, 64
# A likelihood's Hessian is read from impulses this far apart.
_SPACING = 25


class Posterior(NamedTuple):
    """Estimates from a posterior distribution. They are not clipped to the exemplar's range.

    Attributes:
        mean: The posterior mean of each pixel.
        deviation: The posterior standard deviation of each pixel.
        sample: The last image of the chain, which is one sample of the posterior.
    """

    mean: Image
    deviation: Image
    sample: Image


def posterior(
    key: PRNGKeyArray,
    model: Model,
    log_likelihood: Callable[[Image], Float[Array, ""]],
    init: ArrayLike,
    *,
    steps: int = 600,
    boundary: Boundary = "valid",
    metropolis: bool = False,
) -> Posterior:
    """Samples `p(x | data)`, which is proportional to `exp(log_likelihood(x) - energy(x))`.

    The potentials are frozen. The sampler's mass also holds the likelihood's curvature at `init`,
    so a sharp likelihood does not shorten the steps. It works under `jit` and `vmap`.

    Args:
        key: Source of the chain's draws.
        model: The continuous model that is the prior.
        log_likelihood: A function from a `(height, width, channels)` image `x` to the number
            `log p(data | x)`. JAX must be able to differentiate it twice.
        init: The image at which the chain starts, such as the noisy picture. It sets the size of
            the result.
        steps: The number of leapfrog steps. The first quarter are the sampler's warm-up, and are
            left out of the mean and the standard deviation.
        boundary: With `"wrap"`, the image is a torus. With `"valid"`, it is a part of a larger
            torus, which suits a photograph.
        metropolis: Whether moves have a Metropolis test, which makes the sampler exact. The chain
            then needs several times as many steps. Without it, the prior also lacks its barrier on
            the local power, which would make the steps from a noisy `init` short.
    """
    check_key(key)
    check_kind("model", model, Model, "continuous")
    check_integer("steps", steps, 1)
    check_choice("boundary", boundary, BOUNDARIES)
    image = as_image(init, model.channels)
    found = jax.eval_shape(log_likelihood, image) if callable(log_likelihood) else log_likelihood
    if getattr(found, "shape", None) != ():
        raise InputError(f"the log-likelihood gives {brief(found)}; give a function to a number.")
    own = np.s_[: image.shape[0], : image.shape[1]]

    @compiled(small_kernels=True)
    def run(key: PRNGKeyArray, model: Model, image: Image) -> tuple[Posterior, Array]:
        mass = Mass(model.spectrum, _curvature(log_likelihood, model, image))
        warmup = -(-steps // learning.LEAPFROGS) // 4
        sampler = learning.short_paths(mass, metropolis, warmup)
        if not metropolis:
            spectrum = dataclasses.replace(model.spectrum, ceilings=None)
            model = dataclasses.replace(model, features=(*model.features[:-1], spectrum))
        target = _Tilted(model, lambda x: log_likelihood(x[own]))
        start = _with_strip(image, "symmetric") if boundary == "valid" else image
        found, time = _chain(key, target, sampler, start, steps)
        return Posterior(*(each[own] for each in found)), time

    result, time = run(key, model, image)
    if not isinstance(time, jax.core.Tracer) and not time > 0:
        raise InputError(
            "the chain never moved; make the log-likelihood and its gradient finite at init, "
            "or use more steps."
        )
    return result


def inpaint(
    key: PRNGKeyArray, model: Model, image: Image, mask: Mask, options: SampleOptions
) -> Image:
    """A chain on the pixels of the hole, with the others fixed and the potentials frozen.

    A hole alone need not have the exemplar's statistics, so it is never constrained to them. With
    `options.frozen`, the chain takes the Metropolis test.
    """
    part: Any = np.s_[:, :]
    if not isinstance(mask, jax.core.Tracer) and np.any(mask):
        places = np.nonzero(np.asarray(mask))
        part = tuple(slice(max(x.min() - _SURROUND, 0), x.max() + _SURROUND + 1) for x in places)
    filled = _inpaint(key, model, image[part], jnp.asarray(mask)[part], options)
    return image.at[part].set(filled)


@compiled("options", small_kernels=True)
def _inpaint(
    key: PRNGKeyArray, model: Model, image: Image, mask: Mask, options: SampleOptions
) -> Image:
    noise_key, key = jax.random.split(key)
    free = _with_strip(mask[..., None], "constant", constant_values=True)
    # A pixel beside a fixed one can move only a little. A velocity that fades towards the fixed
    # pixels keeps the steps long.
    mobility = free * jnp.clip(2 * blur(free, 3.0, axes=(0, 1)) - 1, 0.15, 1)
    noise, mean = model.spectrum.noise(noise_key, free.shape), model.spectrum.mean[None, None]
    start = jnp.where(free, mean + mobility * (noise - mean), _with_strip(image, "edge"))
    sampler = learning.short_paths(Mass(model.spectrum, mobility=mobility), options.frozen)
    found, _ = _chain(key, model, sampler, start, options.steps)
    return model.spectrum.display(found.sample[: image.shape[0], : image.shape[1]])


@dataclasses.dataclass(frozen=True)
class _Tilted:
    """A model's energy less a log-likelihood, as a sampler takes it."""

    model: Model
    log_likelihood: Callable[[Image], Array]

    def energy_and_statistics(self, image: Image) -> tuple[Array, tuple]:
        return self.model.energy(image) - self.log_likelihood(image), ()


def _chain(key: PRNGKeyArray, target: Any, sampler: HMC, start: Image, steps: int) -> tuple:
    """The chain's `Posterior`, and how far it went. The sums are Welford's."""
    (start_key, key), count = jax.random.split(key), -(-steps // sampler.leapfrogs)
    sampler = sampler.for_run(count)

    def one(index: Array, carry: tuple) -> tuple:
        state, mean, variance, time = carry
        state, seen = sampler.step(jax.random.fold_in(key, index), target, state)
        weight, gap = 1 / jnp.maximum(index - count // 4 + 1, 1), state.position - mean
        variance = (1 - weight) * (variance + weight * gap**2)
        return state, mean + weight * gap, variance, time + seen.time

    first = sampler.start(start_key, start), start, jnp.zeros_like(start), jnp.float32(0)
    state, mean, variance, time = jax.lax.fori_loop(0, count, one, first)
    return Posterior(mean, jnp.sqrt(variance), state.position), time


def _with_strip(image: Array, mode: str, **options: Any) -> Array:
    """Pads the bottom and the right, up to sides that are quick to transform and to halve."""
    margins = [(0, (_STRIP + -(side + _STRIP) % 16) * (side > 1)) for side in image.shape[:2]]
    return jnp.pad(image, [*margins, (0, 0)], mode, **options)


def _curvature(log_likelihood: Callable, model: Model, image: Image) -> Array:
    """The mean response of the negative Hessian to an impulse in each colour component."""
    sides = [min(_SPACING, side - 1 + side % 2) for side in image.shape[:2]]
    rows, columns = (full // side for full, side in zip(image.shape, sides, strict=False))
    impulses = np.zeros(image.shape[:2], np.float32)
    tiles = np.s_[: rows * sides[0], : columns * sides[1]]
    impulses[tiles][sides[0] // 2 :: sides[0], sides[1] // 2 :: sides[1]] = 1

    def response(axis: Array) -> Array:
        change = from_planes(jnp.asarray(impulses)[None], axis[None])
        found = jax.jvp(jax.grad(log_likelihood), (image,), (change,))[1]
        plane = to_planes(found, axis[:, None])[0]
        return -plane[tiles].reshape(rows, sides[0], columns, sides[1]).mean(axis=(0, 2))

    return jax.lax.map(response, model.spectrum.synthesis)
