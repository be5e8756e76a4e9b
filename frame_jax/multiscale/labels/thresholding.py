"""Gives each site of a sample a phase, with the wanted fractions and areas of interface.

Arrays have the phases first, and then the two or three axes of a torus.
"""

import functools
import itertools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from frame_jax._base import InputError, apart, compiled, dot
from frame_jax._base.backend import is_traced
from frame_jax.multiscale.labels import repair
from frame_jax.multiscale.labels.tilting import in_own_order
from frame_jax.multiscale.model import Model, Phases, Tone

Scores = Float[Array, "phases *sites"]
# The phase of each known site, and -1 at the others.
Given = Int[Array, "*sites"]

_ROUNDS, _ATTEMPTS = 24, 7
# Summed over the axes. Without any, interfaces are a tenth too short. At given fractions of over
# two phases the wanted interface is only a guess, and sharpening in full for it would make specks.
_MOST_SHARPENING, _MOST_FOR_A_GUESS = 1.5, 0.15
# The part of the scores that is blurred, for each unit by which a fraction must change, and in all.
_BLUR_RATE, _MOST_BLUR = 10, 0.7
# A phase with this much of its area in single pixels comes as specks.
_SPECKLED = 0.1
# Each further attempt asks for less interface, by this factor to the power `attempt^1.5`. The last
# asks for about a sixth less.
_SMOOTHING = 0.987


def check_fractions(model: Model, fractions: Any) -> None:
    """Raises `InputError` unless the option `fractions` suits the model."""
    if fractions is not None and model.phases is None:
        raise InputError("the model has no phases; drop the fractions, or fit it to a label image.")
    if isinstance(fractions, tuple) and len(fractions) != (count := len(model.tone.shares)):
        raise InputError(
            f"{len(fractions)} fractions were given for {count} phases; give one each."
        )


def finish(
    key: PRNGKeyArray, tone: Tone, components: Array, fractions: Any, given: Given | None = None
) -> Array:
    """A whole periodic sample in the phases' values.

    A site gets the phase `k` with the highest `p_k + b_k - sum over the axes of a_k D p_k`. Here
    `p` are its barycentric coordinates among the phases' codes, and `D` is the second difference
    along an axis. A phase that no neighbour has also pays a penalty. The biases `b` are solved for
    the fractions, the penalties for the number of specks, and the sharpenings `a` for the interface
    of each phase along each axis. `repair` then makes the fractions exact.

    Args:
        key: Source of fractions that vary.
        tone: The tone of a model that has phases.
        components: The result of the descent.
        fractions: As in `SampleOptions`. Given numbers are of all the sites. The exemplar's are of
            the sites that are not known.
        given: The sites that are known.
    """
    image, is_exact = _finish(key, tone, components, fractions, given)
    if not is_traced(is_exact) and not is_exact:
        cause = "they would need contacts that the exemplar never has"
        cause += "" if given is None else ", or other known sites"
        warnings.warn(f"the sample's phase fractions are not exact; {cause}.", stacklevel=4)
    return image


@compiled("fractions", small_kernels=True)
def _finish(
    key: PRNGKeyArray, tone: Tone, components: Array, fractions: Any, given: Given | None
) -> tuple[Array, Array]:
    phases, sides = _phases(tone), components.shape[:-1]
    scores = _memberships(phases, components)
    scores = scores if given is None else _widened(tone, scores, given)
    is_free = jnp.ones(sides, bool) if given is None else given < 0
    wanted = _fractions(key, tone, fractions, sides)
    # As for a Gaussian field's level sets, a fraction `Phi(t)` has the interface `exp(-t^2 / 2)`.
    levels = ndtri(jnp.stack([wanted, tone.shares]).clip(1e-6, 1 - 1e-6))
    areas = _interfaces(phases, len(sides)) * jnp.exp(jnp.diff(levels**2, axis=0) / 2)
    # Phases that must still grow do so from their edges, and not as specks.
    found = repair.census(_best(scores, None), len(wanted)) / is_free.size
    change = jnp.abs(found - wanted).max()
    mix = 0.0 if fractions is None else jnp.minimum(_BLUR_RATE * change, _MOST_BLUR)
    smooth = 0.0 if fractions is None else mix * _blurred(scores)
    is_possible = jnp.asarray(True)
    if given is not None and isinstance(fractions, tuple):
        lacking = wanted * given.size - repair.census(given, len(wanted))
        wanted, is_possible = jax.nn.relu(lacking) + 1e-9, lacking.min() > -1
        wanted /= wanted.sum()

    is_guess = isinstance(fractions, tuple) and len(wanted) > 2
    most = _MOST_FOR_A_GUESS if is_guess else _MOST_SHARPENING

    # A thin coating may be too little for the interface. A smoother one is then tried.
    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        figures = jnp.vstack([wanted, phases.specks, areas * _SMOOTHING ** (state[0] ** 1.5)])
        own = _calibrated((1 - mix) * scores, smooth, given, is_free, figures, most)
        return state[0] + 1, *repair.repaired(phases, own, _best(own, given), is_free, wanted)

    start = jnp.float32(0), jnp.zeros(sides, jnp.int8), jnp.asarray(False)
    _, labels, is_exact = lax.while_loop(lambda x: (x[0] < _ATTEMPTS) & ~x[2], attempt, start)
    return phases.values[labels], is_exact & is_possible


@compiled(small_kernels=True)
def project(tone: Tone, components: Array, given: Given) -> Array:
    """Part of a picture in the phases' values, whatever its fractions."""
    scores = _memberships(phases := _phases(tone), components)
    scores = _widened(tone, scores, given)
    return phases.values[repair.repaired(phases, scores, _best(scores, given), given < 0, None)[0]]


def given_phases(tone: Tone, image: Array, is_free: Bool[Array, "*sites"]) -> Given:
    """The nearest phase at each site that is not free."""
    values = jnp.expand_dims(_phases(tone).values, range(1, image.ndim))
    return jnp.where(is_free, -1, jnp.abs(image[None] - values).sum(axis=-1).argmin(axis=0))


def _phases(tone: Tone) -> Phases:
    assert tone.phases is not None
    return tone.phases


def _fractions(key: PRNGKeyArray, tone: Tone, fractions: Any, sides: tuple[int, ...]) -> Array:
    """The wanted fractions, in the model's order of the phases."""
    phases = _phases(tone)
    if fractions is None:
        return tone.shares
    if fractions != "vary":
        return in_own_order(phases, fractions)
    # Each axis lowers the variance by the square root of `a / (a + side^2)`.
    squares = np.square(sides, dtype=np.float32)
    variance = jnp.sqrt(phases.integral_range / (phases.integral_range + squares)).prod()
    noise = jax.random.normal(jax.random.fold_in(key, 1), tone.shares.shape, jnp.float32)
    drawn = jnp.maximum(tone.shares + jnp.sqrt(variance) * dot(phases.deviations, noise), 0)
    return drawn / drawn.sum()


def _interfaces(phases: Phases, axes: int) -> Float[Array, "axes phases"]:
    """The fraction of the pairs of neighbours along each axis that leads out of each phase."""
    xy, xz, yz = phases.contacts.sum(axis=3) - jnp.diagonal(phases.contacts, axis1=2, axis2=3)
    return xy if axes == 2 else jnp.stack([xz[0] + yz[0], xy[0] + yz[1], xy[1] + xz[1]]) / 2


def _memberships(phases: Phases, components: Array) -> Scores:
    corners = jnp.hstack([phases.codes, jnp.ones_like(phases.codes[:, :1])])
    inverse = jnp.expand_dims(jnp.linalg.inv(corners), range(2, components.ndim + 1))
    return sum((row * components[None, ..., k] for k, row in enumerate(inverse[:-1])), inverse[-1])


def _widened(tone: Tone, scores: Scores, given: Given) -> Scores:
    """Raises a lone known site's phase at its best neighbour, unless that phase comes as specks."""

    def highest(values: Array) -> Array:
        axes = (axis for axis, side in enumerate(values.shape) if side > 1)
        shifted = (jnp.roll(values, step, axis) for axis in axes for step in (-1, 1))
        return functools.reduce(jnp.maximum, shifted, jnp.full_like(values, -jnp.inf))

    is_solid = _phases(tone).specks < _SPECKLED * tone.shares
    # A site beside two known ones could be asked for two phases.
    is_open = (given < 0) & (repair.around(jnp.int8(given >= 0)) == 1)
    for phase, own in enumerate(scores):
        is_alone = (given == phase) & (repair.around(jnp.int8(given == phase)) == 0)
        best = jnp.where(is_alone, highest(jnp.where(is_open, own, -jnp.inf)), jnp.inf)
        is_raised = is_open & is_solid[phase] & (own >= -highest(-best))
        scores = scores.at[phase].set(jnp.where(is_raised, scores.max(axis=0) + 0.5, own))
    return scores


def _curvature(scores: Scores, axis: int) -> Scores:
    return jnp.roll(scores, 1, axis) + jnp.roll(scores, -1, axis) - 2 * scores


def _blurred(scores: Scores) -> Scores:
    """A blur with a long tail, so that it rises toward a phase from far away."""

    def widen(_: int, state: tuple[Scores, Scores]) -> tuple[Scores, Scores]:
        total, blur = state
        for axis in range(1, scores.ndim):
            blur += _curvature(blur, axis) / 4
        return total + blur / 16, blur

    return lax.fori_loop(0, 16, widen, (jnp.zeros_like(scores), scores))[0]


def _best(scores: Scores, given: Given | None) -> Array:
    labels, top = jnp.zeros(scores.shape[1:], jnp.int8), scores[0]
    for phase in range(1, len(scores)):
        labels, top = jnp.where(scores[phase] > top, phase, labels), jnp.maximum(scores[phase], top)
    return labels if given is None else jnp.where(given < 0, labels, given.astype(jnp.int8))


def _calibrated(
    scores: Scores, smooth: Any, given: Given | None, is_free: Array, wanted: Array, most: float
) -> Scores:
    """The scores, plus a `smooth` part, under the settings that give the `wanted` figures.

    The rows of both arrays are: the fractions and their biases, the specks and their penalties, and
    for each axis the interfaces and their sharpenings, which sum to at most `most`.
    """
    count, axes = len(scores), range(scores.ndim - 1)
    sites = jnp.maximum(is_free.sum(), 1)
    low = np.array([-np.inf, -1, *[-0.5 / len(axes)] * len(axes)], "f")[:, None]
    high = np.array([np.inf, 0, *[most / len(axes)] * len(axes)], "f")[:, None]

    def adjusted(settings: Array) -> Scores:
        biases, penalties, *sharpenings = jnp.expand_dims(settings, range(2, scores.ndim + 1))
        sharp = (
            scores + smooth + biases - sum(sharpenings[k] * _curvature(scores, k + 1) for k in axes)
        )
        labels = apart(sites > 0, lambda: _best(sharp, given))
        alone = jnp.stack([repair.around(jnp.int8(labels == k)) == 0 for k in range(count)])
        return sharp + penalties * alone

    def measure(labels: Array) -> Array:
        edges = [labels != jnp.roll(labels, 1, axis) for axis in axes]
        lone = [x & jnp.roll(x, -1, axis) for axis, x in enumerate(edges)]
        # The model knows specks as a slice shows them.
        specks = [x & y for x, y in itertools.combinations(lone, 2)]
        found = [
            repair.census(jnp.where(is_free & x, labels, -1), count)
            for x in (is_free, *edges, *specks)
        ]
        return (
            jnp.stack(
                [found[0], sum(found[1 + len(axes) :]) / len(specks), *found[1 : 1 + len(axes)]]
            )
            / sites
        )

    def improve(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        settings, steps, before = state
        labels = apart(sites > 0, lambda: _best(adjusted(settings), given))
        short = jnp.sign(wanted - measure(labels)).astype(jnp.float32)
        # Sites crowd at the corners, so no one rate suits: each step grows until it overshoots.
        steps = jnp.minimum(steps * jnp.where(short * before < 0, 0.45, 1.2), 0.3)
        return jnp.clip(settings + steps * short, low, high), steps, short

    zeros = jnp.zeros_like(wanted, jnp.float32)
    return adjusted(lax.fori_loop(0, _ROUNDS, improve, (zeros, zeros + 0.02, zeros))[0])
