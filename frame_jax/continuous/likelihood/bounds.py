"""`fj.log_partition` and `fj.bits_per_pixel` of continuous FRAME, by annealing from a Gaussian."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import compiled, pytree, static, tree_where
from frame_jax._signal.images import Image, Shape
from frame_jax.continuous import sampling
from frame_jax.continuous.likelihood.coordinates import Framed, Torus
from frame_jax.continuous.model import Model
from frame_jax.continuous.options import SampleOptions
from frame_jax.maxent import annealing, quantisation

# The step size times the energy's typical frequency, for 512 steps, and the longest step.
_ANGLE, _LONGEST_STEP = 0.35, 0.5
# The rate at which the momentum is refreshed, per unit of integration time.
_FRICTION = 0.5
# The bins of the histogram that tells phases apart.
_BINS = 8
# The values that annealing in one direction moves, by default. A CPU takes a few seconds for them.
_MOVED_VALUES = 1e7


def log_partition(
    key: PRNGKeyArray, model: Model, shape: Shape, *, chains: int | None, steps: int | None
) -> annealing.Estimate:
    """`fj.log_partition` of continuous FRAME. A constrained sample shows where its texture lies."""
    key, sample_key = jax.random.split(key)
    image = _sample(sample_key, model, shape)
    return _log_integral(key, model, Torus(model.spectrum), image, chains, steps)


def bits_per_pixel(
    key: PRNGKeyArray,
    model: Model,
    image: Image,
    *,
    levels: quantisation.Levels,
    chains: int | None,
    steps: int | None,
) -> tuple[Array, Array]:
    """`fj.bits_per_pixel` of continuous FRAME.

    The picture is a window of a larger torus, so its opposite edges do not meet. Its probability is
    the integral of the density over the rest of the torus, and over the values that are rounded to
    the picture's.
    """
    rounded = levels[quantisation.level_numbers(image, levels)]
    parts = Torus(model.spectrum), rounded, *quantisation.cells(image, levels)
    whole = Framed(*parts, is_free=True).surroundings()
    given, total = (
        _log_integral(own, model, Framed(*parts, is_free=is_free), whole, chains, steps)
        for own, is_free in zip(jax.random.split(key), (False, True), strict=True)
    )
    return annealing.code_length(given, total, image.shape[0] * image.shape[1])


@compiled("shape", small_kernels=True)
def _sample(key: PRNGKeyArray, model: Model, shape: Shape) -> Image:
    """Once it is traced, `sample` gives no warning, for which the caller has no use."""
    return sampling.sample(key, model, shape, None, SampleOptions())


def _log_integral(
    key: PRNGKeyArray,
    model: Model,
    coordinates: Torus | Framed,
    image: Image,
    chains: int | None,
    steps: int | None,
) -> annealing.Estimate:
    """The logarithm of the integral of `exp(-energy)` over the images of some coordinates."""
    key, start_key = jax.random.split(key)
    chains, steps = annealing.effort(_MOVED_VALUES / image.size, image.size, chains, steps)
    # A step's own work grows as the fifth power of its size, and that of annealing as the inverse.
    path = _Path(model, coordinates, _ANGLE * min(512 / steps, 2) ** (1 / 3), image.size)
    starts = _starts(start_key, Torus(model.spectrum), image)
    return annealing.bracket(key, *jax.lax.stop_gradient((path, starts)), chains, steps)


@compiled()
def _starts(key: PRNGKeyArray, torus: Torus, image: Image) -> Array:
    """The `z` of the image, of noise, and of the darkest, the brightest and the mean colour."""
    colours = jnp.concatenate([torus.spectrum.limits, torus.spectrum.mean[None]])
    constants = jax.vmap(torus.noise)(0 * image[None] + colours[:, None, None])
    noise = jax.random.normal(key, image.shape, jnp.float32)
    return jnp.concatenate([torus.noise(image)[None], noise[None], constants])


class _Chain(NamedTuple):
    """A position `z` with its momentum, `V` and its gradient there, and the tuned step size."""

    z: Array
    momentum: Array
    excess: Array
    slope: Array
    step_size: Array


@pytree
class _Path:
    """An `annealing.Path` in some coordinates `z`, whose base is white noise.

    Its sampler is underdamped Langevin dynamics. A leapfrog step keeps volumes, so in place of a
    Metropolis test, its change of the total energy counts as work, and the weights stay exact
    (Sivak, Chodera and Crooks, 2013). That allows much longer steps on a large image.

    Attributes:
        model: The model, whose energy is integrated.
        coordinates: They take `z` to an image.
        angle: The step size times the frequency at which the curvature of `V` makes `z` swing.
        size: The number of values in `z`.
    """

    model: Model
    coordinates: Torus | Framed
    angle: float
    size: int = static()

    def start(self, key: PRNGKeyArray, signal: Array) -> _Chain:
        momentum = jax.random.normal(key, signal.shape, jnp.float32)
        return _Chain(signal, momentum, jnp.float32(jnp.nan), 0 * signal, jnp.float32(0.02))

    def redraw(self, key: PRNGKeyArray, chain: _Chain, shares: Array) -> _Chain:
        key, noise_key = jax.random.split(key)
        z = jax.random.normal(noise_key, chain.z.shape, jnp.float32)
        return self.start(key, z)._replace(step_size=chain.step_size)

    def move(
        self, key: PRNGKeyArray, chain: _Chain, shares: Array, beta: Array, tune: Array
    ) -> annealing.Move:
        # A new chain's first step has no length. It finds `V`, which is then compiled only once.
        is_new = jnp.isnan(chain.excess)
        size = ~is_new * jnp.minimum(chain.step_size * jnp.sqrt(2 / (1 + beta)), _LONGEST_STEP)
        kept, noise = jnp.exp(-_FRICTION * size), jax.random.normal(key, chain.z.shape, jnp.float32)
        before = kept * chain.momentum + jnp.sqrt(1 - kept**2) * noise
        # Between the two kicks, the base's own motion is a rotation.
        kicked, cos, sin = before - size / 2 * beta * chain.slope, jnp.cos(size), jnp.sin(size)
        z, turned = cos * chain.z + sin * kicked, cos * kicked - sin * chain.z
        excess, slope = jax.value_and_grad(self._excess)(z)
        after = turned - size / 2 * beta * slope
        kinetic = (kicked**2 - before**2 + after**2 - turned**2).sum() / 2
        work = jnp.where(is_new, 0, beta * (excess - chain.excess) + kinetic)
        # To turn back from an unstable step keeps volumes too, since its reverse is also refused.
        is_stable = abs(work) < 0.02 * self.size + 10
        bend = jnp.linalg.norm(slope - chain.slope) / jnp.linalg.norm(z - chain.z)
        best = jnp.minimum(self.angle / jnp.sqrt(bend), _LONGEST_STEP)
        tuned = jnp.where(is_stable, jnp.sqrt(chain.step_size * best), chain.step_size / 2)
        step_size = jnp.where(tune & ~is_new, tuned, chain.step_size)
        moved = _Chain(z, after, excess, slope, step_size)
        stayed = chain._replace(momentum=-before, step_size=step_size)
        chain = tree_where(is_stable, moved, stayed)
        log_base, work = -jnp.square(chain.z).sum() / 2, jnp.where(is_stable, work, 0)
        return annealing.Move(chain, chain.excess - log_base, log_base, work)

    def shares(self, chain: _Chain) -> Array:
        brightness = self.model.spectrum.encode(self.coordinates.image(chain.z)[0])[0]
        bins = jnp.clip(jnp.floor(2 * brightness) + _BINS // 2, 0, _BINS - 1).astype(jnp.int32)
        return (jnp.bincount(bins.ravel(), length=_BINS) / bins.size).astype(jnp.float32)

    def _excess(self, z: Array) -> Array:
        """`V`, for which the integral of `exp(-energy)` is the mean of `exp(-V)` over the base."""
        image, log_weight = self.coordinates.image(z)
        return self.model.energy(image) - log_weight
