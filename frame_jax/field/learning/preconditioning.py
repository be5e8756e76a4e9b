"""The default update of filters' potentials, which allows for a chain that lags behind them."""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from frame_jax import histograms
from frame_jax._base import InputError, dot, pytree
from frame_jax.field.features.filter_histograms import FilterHistograms, Histograms

_NARROW_TAPS = 100
_INTEGRAL, _PROPORTIONAL = 0.25, 0.5
_BINWISE_GAIN = 2.0
# Added to every bin's probability, so that empty bins take long steps but not endless ones.
_FLOOR = 0.1
_MEMORY = 0.8
# A frozen chain shows no mobility at all.
_LEAST_MOBILITY = 0.5
_LONGEST_STEP = 2.0
_LEAST_MASS = 1e-9


@pytree
class Preconditioner:
    """The update, with what it remembers. Checkpoints hold these in this order.

    Attributes:
        mobility: A running sum of how far each histogram moves by chance, in each metric.
        swing: Likewise of how far its drift turns back from one step to the next.
        weight: The total weight of those sums.
        drift: The last step's change of the histograms.
        last: The last correction.
    """

    mobility: Float[Array, "2 filters 1"]
    swing: Float[Array, "2 filters 1"]
    weight: Float[Array, ""]
    drift: Histograms
    last: Histograms

    @classmethod
    def start(cls, potentials: Histograms) -> Self:
        """The memory before any step."""
        sums = 2, len(potentials), 1
        shapes = sums, sums, (), potentials.shape, potentials.shape
        return cls(*(jax.device_put(np.zeros(shape, np.float32)) for shape in shapes))

    def update(
        self,
        feature: FilterHistograms,
        gradient: Histograms,
        observed: Histograms,
        synthesised: Histograms,
        diagnostics: Any,
    ) -> tuple[Histograms, "Preconditioner"]:
        """A preconditioned gradient step with a proportional term. The method is our own.

        For each filter, with the gradient `g` less its mean and the temperature `T`:

            c[t] = -T S (A / m_A + 2 B / m_B) S g
            lambda += 0.25 c[t] + 0.5 (c[t] - c[t - 1])

        `A` and `B` are the two metrics of `_directions`, and `m_A` and `m_B` are the histogram's
        mobilities in them, from `_mobilities`. `S` is the smoothing of `_blur`. `c` loses its mean
        and, for a filter whose taps sum to 0 or that `_repeats_a_tilt`, its straight line. It is
        then scaled down to at most 2.

        Plain gradient steps leave a wide filter's histogram swinging for hundreds of sweeps, and a
        Newton step from the histograms' covariance swings more. What matters is how far a histogram
        moves in *one* step when its potential changes. By the fluctuation-dissipation theorem that
        is half the covariance of its own random moves, which the chain shows for free. The
        proportional term damps the swing. The fixed point is still `g = 0`.
        """
        if getattr(diagnostics, "moves", None) is None:
            raise InputError("the default update needs a Gibbs sampler; give an optax optimiser.")
        mass = (observed + synthesised) / 2 + _FLOOR / feature.bins
        moves = diagnostics.moves.reshape(-1, *gradient.shape)
        mobilities, memory = _mobilities(self, moves, diagnostics.part_sites.mean(), mass)

        blurred = functools.partial(jax.vmap(histograms.smooth), sigma=_blur(feature))
        smooth, binwise = _directions(_centred(blurred(gradient)), mass) / mobilities
        correction = -blurred(smooth + _BINWISE_GAIN * binwise) * diagnostics.temperature.mean()
        # On a torus a balanced filter's mean response is 0, so a tilt could only drift.
        correction -= jnp.where(feature.filters.is_balanced[:, None], _tilt(correction, mass), 0)
        level = _tilt(correction, observed + _LEAST_MASS)
        correction -= jnp.where(_repeats_a_tilt(feature)[:, None], level, 0)
        correction = _centred(correction)
        correction /= jnp.maximum(jnp.abs(correction).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        change = _INTEGRAL * correction + _PROPORTIONAL * (correction - self.last)
        return change, Preconditioner(*memory, last=correction)  # type: ignore[misc]


def _blur(feature: FilterHistograms) -> Float[Array, " filters"]:
    """The deviation, in bins, of a Gaussian that smooths each filter's steps.

    A wide filter has few independent sites, so the fine detail of its histogram is chance. A
    potential that chases it is rough, which slows the chain and leaves it biased once it is free.
    With 24 bins, the deviation is 0 up to 100 taps, and about 1 from 900.
    """
    width = jnp.clip((tap_counts(feature) - _NARROW_TAPS) / 800, 0, 1)
    return jnp.sqrt(width) * (feature.bins / 24)


def tap_counts(feature: FilterHistograms) -> Float[Array, " filters"]:
    """The number of each filter's taps that are not 0."""
    return (feature.filters.taps != 0).any(axis=1).sum(axis=(1, 2), dtype=jnp.float32)


def _repeats_a_tilt(feature: FilterHistograms) -> Bool[Array, " filters"]:
    """The wide filters that see the mean level, if a narrow one does too.

    A tilt of either is the same energy. Opposite tilts could grow without bound, and the surrogate
    sampler would stall, since the wide filter would refuse all that the narrow one proposes.
    """
    sees_mean = ~feature.filters.is_balanced & ~feature.filters.is_analyser
    is_wide = tap_counts(feature) > _NARROW_TAPS
    return sees_mean & is_wide & (sees_mean & ~is_wide).any()


def _mobilities(
    state: Preconditioner, moves: Float[Array, "parts filters bins"], sites: Array, mass: Array
) -> tuple[Float[Array, "2 filters 1"], tuple[Array, ...]]:
    """Each histogram's mobility in each metric `M`, and the first four parts of the next state.

        m = mean(sites * variance of the parts' moves in M / 2) + max(mean(swing), 0) + 0.5

    The means forget by 0.8 a step. The swing measures oscillation: it is
    `-<M drift[t], drift[t - 1]>` times half of all the sites, where the drift is the parts' mean
    move, and is clipped to about `2 m`. Steps that are too long, as when several filters see the
    same thing, overshoot to and fro, and so make it positive.
    """
    drift = moves.mean(axis=0)
    chance = moves - drift[None]
    squared = (_directions(chance, mass[None]) * chance[None]).sum(axis=(1, 3))
    mobility = _MEMORY * state.mobility + squared[..., None] * sites / (2 * (len(moves) - 1))
    turn = (_directions(drift, mass) * state.drift[None]).sum(axis=2, keepdims=True)
    weight = _MEMORY * state.weight + 1
    # Only a lasting swing may slow the steps much: one large turn is usual at the start.
    most = 2 * (mobility + jnp.maximum(state.swing, 0)) / weight
    swing = _MEMORY * state.swing - jnp.clip(turn * sites * len(moves) / 2, -most, most)
    total = (mobility + jnp.maximum(swing, 0)) / weight + _LEAST_MOBILITY
    return total, (mobility, swing, weight, drift)


def _directions(errors: Array, mass: Array) -> Array:
    """`A e` and `B e`, for histogram errors `e` that sum to 0, and the bins' mass `p`.

        p = (H_observed + H_synthesised) / 2 + 0.1 / bins
        (A e)[i] = sum over j >= i of (e[0] + ... + e[j]) / ((p[j] + p[j + 1]) / 2)
        (B e)[i] = e[i] / p[i]

    Under a wide filter mass creeps from bin to bin, so `A` sets the potential's *slope* by the mass
    that must cross it. Under a narrow one mass jumps, so `B` treats each bin alone.
    """
    bins = errors.shape[-1]
    between = (mass[..., 1:] + mass[..., :-1]) / 2
    before = jnp.triu(jnp.ones((bins, bins - 1), errors.dtype))
    crossing = dot(errors, before)
    return jnp.stack([dot(crossing / between, before.T), errors / mass])


def _centred(values: Histograms) -> Histograms:
    return values - values.mean(axis=1, keepdims=True)


def _tilt(values: Histograms, mass: Histograms) -> Histograms:
    """The straight line in each potential, by least squares weighted by the mass."""
    place = jnp.arange(values.shape[1], dtype=values.dtype)[None]
    place = place - (mass * place).sum(axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
    along, length = ((mass * place * x).sum(axis=1, keepdims=True) for x in (values, place))
    return place * along / length
