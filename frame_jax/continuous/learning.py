"""The method of multipliers, which both fits a model and draws a constrained sample."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax import maxent
from frame_jax._base import dot, pytree
from frame_jax._signal.images import Image
from frame_jax.continuous import pooling
from frame_jax.continuous.features import reads_colours
from frame_jax.continuous.model import Model, whitened_errors
from frame_jax.continuous.samplers import HMC, Mass
from frame_jax.continuous.spectrum import Spectrum
from frame_jax.maxent.model import Statistics

LEAPFROGS = 5
# The chain swings about the constraint at a frequency of about `sqrt(_STIFFNESS)`. It is stable
# while `_GAIN` is less than `_FRICTION * _STIFFNESS`.
_STIFFNESS, _FRICTION, _GAIN, _SPECTRUM_GAIN = 4.0, 0.5, 1.0, 0.06
_DECAY, _SPECTRUM_DECAY, _RIDGE, _MOST_PROBES = 0.02, 0.004, 0.3, 64


@pytree
class Constrained(Model):
    """A model with the augmented Lagrangian: `energy + 2 * pixels * |(H - h) W|^2`."""

    def energy_and_statistics(self, signal: Array) -> tuple[Float[Array, ""], Statistics]:
        """The model's own, with the term that holds the whole image's statistics."""
        energy, found = Model.energy_and_statistics(self, signal)
        squares = sum(jnp.square(each).sum() for each in whitened_errors(self, found))
        return energy + _STIFFNESS / 2 * signal.shape[0] * signal.shape[1] * squares, found


def short_paths(mass: Mass, metropolis: bool = False, warmup: int | None = None) -> HMC:
    """The sampler of constrained chains and of posteriors.

    Without the Metropolis test it is biased. Feedback on the statistics takes out its bias in them.
    """
    return HMC(mass, leapfrogs=LEAPFROGS, friction=_FRICTION, metropolis=metropolis, warmup=warmup)


def constrained(model: Model) -> Model:
    """The model as the learning loop takes it."""
    return _converted(model, Constrained, -1, short_paths(Mass(model.spectrum)))


def released(model: Model, sampler: Any) -> Model:
    """The inverse of `constrained`.

    The decay leaves an error in the statistics, on which the augmented term pulls. At rest that
    pull is `stiffness * decay / gain` times the potentials' own. Frozen chains need it too.
    """
    return _converted(model, Model, 1, sampler)


def _converted(model: Model, kind: type, power: int, sampler: Any) -> Model:
    """The model as another class, with its potentials times that power of `released`'s factor."""
    factors = [1 + _STIFFNESS * _decay(each) / _GAIN for each in model.features[:-1]]
    potentials = tuple(x * k**power for x, k in zip(model.potentials, [*factors, 1], strict=True))
    fields = {each.name: getattr(model, each.name) for each in dataclasses.fields(Model)}
    return kind(**fields | {"potentials": potentials, "sampler": sampler})


def _decay(feature: Any) -> float:
    return _DECAY * (0.3 if reads_colours(feature) else 2 ** getattr(feature, "octave", 0))


def optimiser(state: maxent.State) -> optax.GradientTransformation:
    """The update of the potentials, for chains that have just run for a time `t`:

        potentials += t * (W W' (H - h) - decay * potentials).

    `W W'` is the inverse of the Gram matrix of the statistics' gradients, so every statistic comes
    to rest at about the same rate. The decay is a ridge penalty on the potentials' force. It keeps
    them finite where no image has all the observed statistics, and it doubles with each octave,
    since a coarse one is observed at few sites.
    """
    model: Any = state.model
    white = model.spectrum.white(state.chains.position.shape[1:])

    def update(gradient: Any, memory: Any, potentials: Any, *, diagnostics: Any, **_: Any) -> tuple:
        rates = []
        for k, matrix in enumerate(model.whitening):
            pull = dot(matrix, dot(gradient[k].ravel(), matrix)).reshape(gradient[k].shape)
            rates.append(-_GAIN * pull - _decay(model.features[k]) * potentials[k])
        # On a small torus several lags are the same one.
        pull = (gradient[-1] - model.observed[-1] + white) / white[0].sum()
        learnt = potentials[-1] - first(model.spectrum, model.features[:-1])
        rates.append(-_SPECTRUM_GAIN * pull - _SPECTRUM_DECAY * learnt)
        return tuple(diagnostics.time.mean() * each for each in rates), memory

    return optax.GradientTransformationExtraArgs(optax.identity().init, update)


def first(spectrum: Spectrum, others: Sequence[Any]) -> Array:
    """The spectrum's potentials before learning: the precision of its Gaussian field.

    If there are other features, half of that precision is left to them.
    """
    return spectrum.white() / (4 if others else 2)


def gram(key: PRNGKeyArray, feature: Any, spectrum: Spectrum, image: Image) -> Array:
    """`G = pixels * J A A' J'`, for the Jacobian `J` of the statistics and the samplers' `A`.

    It is the covariance of the change in the statistics under a random velocity. Each cell's change
    is taken as a separate draw, and the estimate is shrunk to its diagonal if the draws are few.
    """
    counts = jax.eval_shape(pooling.cell_sums, feature, image)
    cells, size = counts[1].size, counts[0].shape[2]
    probes = min(max(2, -(-2 * size // cells)), _MOST_PROBES)

    def probe(key: PRNGKeyArray) -> Array:
        velocity = Mass(spectrum).velocity(jax.random.normal(key, image.shape, jnp.float32))
        found = jax.jvp(lambda x: pooling.cell_sums(feature, x), (image,), (velocity,))
        return found[1][0].reshape(cells, size) / found[0][1].sum()

    changes = jax.lax.map(probe, jax.random.split(key, probes)).reshape(-1, size)
    matrix = dot(changes.T, changes) * (image.shape[0] * image.shape[1] / probes)
    return matrix + max(0, size / len(changes) - 0.5) * jnp.diag(jnp.diag(matrix))


def whitening(matrix: Array) -> Array:
    """`W`, such that `W W'` is the inverse of a Gram matrix with a ridge."""
    # The decomposition is of the correlations, since the statistics may have any units.
    scales = jax.lax.rsqrt(jnp.diag(matrix) + 0.05 * jnp.diag(matrix).mean() + 1e-20)
    identity = jnp.eye(len(matrix), dtype=jnp.float32)
    factor = jnp.linalg.cholesky(matrix * jnp.outer(scales, scales) + _RIDGE * identity)
    return scales[:, None] * jax.scipy.linalg.solve_triangular(factor, identity, lower=True).T


def with_model(state: maxent.State, **changes: Any) -> maxent.State:
    """A learner with some fields of its model changed."""
    return dataclasses.replace(state, model=dataclasses.replace(state.model, **changes))
