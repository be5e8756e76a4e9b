"""Gives each site of a sample a phase, with the wanted fractions and areas of interface.

Arrays have the phases first, and then the two or three axes of a torus.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from frame_jax._base import compiled, dot, is_traced, warn
from frame_jax.multiscale.labels import crossings, patterns, repair
from frame_jax.multiscale.labels.tilting import in_own_order
from frame_jax.multiscale.model import Phases, Tone

Scores = Float[Array, "phases *sites"]
# The phase of each known site, and -1 at the others.
Given = Int[Array, "*sites"]

# A phase with this much of its area in single pixels comes as specks.
_SPECKLED = 0.1
_BRIDGINGS, _ATTEMPTS = 4, 7
# The part of the scores that is blurred: for each unit by which a fraction must change, for each
# further attempt, and in all.
_BLUR_RATE, _BLUR_STEP, _MOST_BLUR = 10, 0.1, 0.7


def finish(
    key: PRNGKeyArray, tone: Tone, components: Array, fractions: Any, given: Given | None = None
) -> Array:
    """A whole periodic sample in the phases' values.

    A site's scores are its barycentric coordinates among the phases' codes. `patterns.matched`
    finds labels near the best ones that have the exemplar's patterns, and `repair` then makes the
    fractions exact.

    Args:
        key: Source of fractions that vary.
        tone: The tone of a model that has phases.
        components: The result of the descent.
        fractions: As in `SampleOptions`. Given numbers are of all the sites. The exemplar's are of
            the sites that are not known.
        given: The sites that are known.
    """
    image, labels, is_exact = _finish(key, tone, components, fractions, given)
    if is_traced(is_exact):
        return image
    crossings.warn_of_leaks(_phases(tone), np.asarray(labels))
    if not is_exact:
        cause = "they would need contacts that the exemplar never has"
        cause += "" if given is None else ", or other known sites"
        warn(f"the sample's phase fractions are not exact; {cause}.")
    return image


@compiled("fractions", small_kernels=True)
def _finish(
    key: PRNGKeyArray, tone: Tone, components: Array, fractions: Any, given: Given | None
) -> tuple[Array, Array, Array]:
    phases, sides = _phases(tone), components.shape[:-1]
    scores = _memberships(phases, components)
    scores = scores if given is None else _widened(tone, scores, given)
    # Without the barrier, the compiler would spend seconds on sums over a constant volume.
    is_free = lax.optimization_barrier(jnp.ones(sides, bool)) if given is None else given < 0
    wanted = _fractions(key, tone, fractions, sides)
    first = _best(scores, given)
    histograms = _histograms(tone, first, wanted)
    # At given fractions of over two phases, or of channels, the patterns would only be a guess.
    is_guess = isinstance(fractions, tuple) and (len(wanted) > 2 or phases.crossing is not None)
    # A blur lets the phases that must still grow do so from their edges.
    change = jnp.abs(repair.census(first, len(wanted)) / first.size - wanted).max()
    least = jnp.minimum(_BLUR_RATE * change, _MOST_BLUR) if isinstance(fractions, tuple) else 0.0
    is_possible = jnp.asarray(True)
    if given is not None and isinstance(fractions, tuple):
        lacking = wanted * given.size - repair.census(given, len(wanted))
        wanted, is_possible = jax.nn.relu(lacking) + 1e-9, lacking.min() > -1
        wanted /= wanted.sum()

    # A thin coating may be too little for the interface. A smoother one is then tried.
    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mix, weight = least + _BLUR_STEP * state[0], (not is_guess) * 0.5 ** state[0]
        smooth = lax.cond(mix > 0, _blurred, lambda same: same, scores)
        own = scores + jnp.minimum(mix, _MOST_BLUR) * (smooth - scores)
        labels = _best(own, given)
        labels, suits = patterns.matched(own, labels, is_free, wanted, histograms, weight)
        return state[0] + 1, *_repaired(phases, suits, labels, is_free, wanted)

    start = jnp.float32(0), first, jnp.asarray(False)
    _, labels, is_exact = lax.while_loop(lambda x: (x[0] < _ATTEMPTS) & ~x[2], attempt, start)
    return phases.values[labels], labels, is_exact & is_possible


def _repaired(
    phases: Phases, scores: Scores, labels: Array, is_free: Array, fractions: Array | None
) -> tuple[Array, Array]:
    """`repair.repaired`, with bridges that let a picture's channels cross."""
    if (crossing := phases.crossing) is None or labels.ndim > 2:
        return repair.repaired(phases, scores, labels, is_free, fractions)

    # The repair may cut a channel again, beside a bridge.
    def mend(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        is_bridge = state[0] | (crossings.bridged(crossing, state[1], turn) & is_free)
        labels = jnp.where(is_bridge, crossing.phase, state[1])
        return is_bridge, *repair.repaired(phases, scores, labels, is_free, fractions, is_bridge)

    start: tuple[Array, ...] = jnp.zeros_like(is_free), labels, jnp.asarray(True)
    return lax.fori_loop(0, _BRIDGINGS, mend, start)[1:]  # type: ignore[return-value]


def _histograms(tone: Tone, labels: Array, fractions: Array) -> patterns.Histograms:
    """The patterns that a sample should have in each of its planes."""
    phases, planes = _phases(tone), 1 if labels.ndim == 2 else 3
    # As for a Gaussian field's level sets, a fraction `Phi(t)` has the interface `exp(-t^2 / 2)`.
    levels = ndtri(jnp.stack([fractions, tone.shares]).clip(1e-6, 1 - 1e-6))
    contacts = phases.contacts[:planes]
    steps = 2 * (contacts.sum(axis=3) - jnp.diagonal(contacts, axis1=2, axis2=3))
    steps *= jnp.exp(jnp.diff(levels**2, axis=0) / 2)[None]
    moments = jnp.hstack([jnp.broadcast_to(fractions, steps[:, :1].shape), steps]).swapaxes(1, 2)
    own = patterns.of_labels(labels, len(fractions)) if phases.patterns is None else phases.patterns
    return patterns.tilted(own[:planes], moments)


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


def _blurred(scores: Scores) -> Scores:
    """A blur with a long tail, so that it rises toward a phase from far away."""

    def widen(_: int, state: tuple[Scores, Scores]) -> tuple[Scores, Scores]:
        total, blur = state
        for axis in range(1, scores.ndim):
            blur = (jnp.roll(blur, 1, axis) + 2 * blur + jnp.roll(blur, -1, axis)) / 4
        return total + blur / 16, blur

    return lax.fori_loop(0, 16, widen, (jnp.zeros_like(scores), scores))[0]


def _best(scores: Scores, given: Given | None) -> Array:
    labels = patterns.best(scores)
    return labels if given is None else jnp.where(given < 0, labels, given.astype(jnp.int8))
