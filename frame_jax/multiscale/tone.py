"""Single pixels: the colour components, and the last step that gives a sample its values."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from frame_jax._base import add_at, compiled, dot, look_up
from frame_jax._signal.clustering import label_all, offsets_of
from frame_jax._signal.colour import GAMUT_PIXELS, few_colours, gamut, into_gamut, principal_axes
from frame_jax._signal.images import Image
from frame_jax.histograms import by_rank
from frame_jax.multiscale.model import Phases, Tone

MOST_PIXELS = 1 << 18
_MOST_COMPONENTS = 12
_MOST_LABELS = 32
_KNOTS, _BINS = 4096, 2048


def learn(rng: np.random.Generator, pixels: np.ndarray) -> Tone:
    """The statistics of `(count, channels)` pixels, as NumPy arrays."""
    ordered = np.sort(pixels.T, axis=1)
    quantiles = ordered[:, ((np.arange(_KNOTS) + 0.5) / _KNOTS * len(pixels)).astype(int)]
    labels = few_colours(pixels, _MOST_LABELS)
    pixels = np.clip(pixels, *limits(quantiles)).astype(np.float64)
    mean, variances, axes = principal_axes(pixels)
    analysis, synthesis = _components(variances, axes)
    if labels is not None:
        palette, counts = labels
        radii = np.zeros(len(palette))
    else:
        rows = (rng.permutation(pixels)[:GAMUT_PIXELS] - mean) @ analysis
        centres, counts, radii = gamut(rows)
        palette = centres @ synthesis + mean
    probabilities, is_discrete = counts / counts.sum(), labels is not None
    tone = Tone(mean, analysis, synthesis, quantiles, palette, probabilities, radii, is_discrete)  # type: ignore[arg-type]
    return jax.tree.map(np.float32, tone)


def of_phases(phases: Phases, fractions: np.ndarray) -> Tone:
    """The statistics of a label image's pixels, as NumPy arrays."""
    values = np.asarray(phases.values, np.float64)
    mean, ranks = fractions @ values, (np.arange(_KNOTS) + 0.5) / _KNOTS
    pixels = values[np.searchsorted(fractions.cumsum()[:-1], ranks)]
    synthesis = np.linalg.pinv(np.asarray(phases.codes, np.float64)) @ (values - mean)
    parts = mean, np.linalg.pinv(synthesis), synthesis, np.sort(pixels.T), values, fractions
    return jax.tree.map(np.float32, Tone(*parts, 0 * fractions, True, phases))  # type: ignore[arg-type]


def distinct_channels(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels that repeat no earlier one and, for every channel, which of those it equals."""
    firsts: dict[bytes, int] = {}
    equals = [firsts.setdefault(each.tobytes(), index) for index, each in enumerate(pixels.T)]
    return np.unique(equals, return_inverse=True)


def repeated(tone: Tone, sources: np.ndarray) -> Tone:
    """The statistics of pixels whose channels are the channels `sources` of the tone's pixels."""
    analysis = tone.analysis / np.bincount(sources)[:, None].astype(np.float32)
    phases = tone.phases and dataclasses.replace(tone.phases, values=tone.palette[:, sources])
    return dataclasses.replace(
        tone,
        phases=phases,
        mean=tone.mean[sources],
        analysis=analysis[sources],
        synthesis=tone.synthesis[:, sources],
        quantiles=tone.quantiles[sources],
        palette=tone.palette[:, sources],
    )


def limits(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds for each channel that cut off only wild values, such as a hot pixel in float data."""
    low, high = quantiles[:, [1, -2]].T.astype(np.float64)
    margin = np.where(high > low, high - low, np.inf)
    return low - margin, high + margin


def encode(tone: Tone, image: Array) -> Array:
    """Pixels as components: zero mean, and a variance of 1 in the first.

    Over two phases are no linear function of their values. A pixel then gets the mean of their
    codes, weighted by the inverse of its distance from each value.
    """
    if tone.phases is not None and len(values := tone.phases.values) > 2:
        gaps = image[..., None, :] - jnp.broadcast_to(values, (*image.shape[:-1], *values.shape))
        weights = lax.rsqrt(jnp.square(gaps / jnp.ptp(values)).sum(axis=-1) + 1e-16)
        return dot(weights / weights.sum(axis=-1, keepdims=True), tone.phases.codes)
    return dot(image - jnp.broadcast_to(tone.mean, image.shape), tone.analysis)


def decode(tone: Tone, components: Array) -> Array:
    """The inverse of `encode`."""
    image = dot(components, tone.synthesis)
    return image + jnp.broadcast_to(tone.mean, image.shape)


@compiled(small_kernels=True)
def finish(tone: Tone, components: Image) -> Image:
    """A whole sample in the exemplar's values: its colours, and its histogram in each channel."""
    rows = components.reshape(-1, components.shape[-1])
    if tone.discrete:
        pixels = tone.palette[_balanced_labels(tone, rows)]
    else:
        # Matching each channel alone can make a new hue, so `_confine` comes last.
        pixels = _confine(tone, _equalised(decode(tone, rows), tone.quantiles))
    return pixels.reshape(*components.shape[:-1], -1)


@compiled(small_kernels=True)
def finish_part(tone: Tone, components: Image, is_own: Array) -> Image:
    """A whole picture in the exemplar's values, with its histogram where `is_own` is True."""
    if tone.discrete:
        return project(tone, components)
    rows = components.reshape(-1, components.shape[-1])
    pixels = _equalised(decode(tone, rows), tone.quantiles, is_own.ravel())
    return _confine(tone, pixels).reshape(*components.shape[:-1], -1)


@compiled()
def project(tone: Tone, components: Image) -> Image:
    """Part of a picture in the exemplar's colours and range, whatever its histogram."""
    rows = components.reshape(-1, components.shape[-1])
    if tone.discrete:
        pixels = tone.palette[_nearest_colour(tone, rows, 0.0)]
    else:
        pixels = _confine(tone, decode(tone, rows))
    return pixels.reshape(*components.shape[:-1], -1)


def match_histograms(pixels: Float[Array, "count channels"], quantiles: Array) -> Array:
    """Each value replaced by its channel's quantile of the same rank."""
    ranked = _quantile(quantiles, (jnp.arange(len(pixels), dtype=jnp.float32) + 0.5) / len(pixels))
    return lax.map(lambda pair: by_rank(*pair), (pixels.T, ranked)).T


def _equalised(pixels: Float[Array, "count channels"], quantiles: Array, counted: Any = 1) -> Array:
    """`match_histograms` by counting, which is quick, and keeps equal values equal."""

    def one(pair: tuple[Array, Array]) -> Array:
        values, goals = pair
        # The bins are fine where values crowd, and have no outer limit.
        values -= values.mean()
        knee = 2 * jnp.abs(values).mean() + 1e-30
        place = (1 + values / (jnp.abs(values) + knee)) * (_BINS / 2)
        bins = jnp.clip(place.astype(jnp.int32), 0, _BINS - 1)
        counts = add_at(jnp.zeros(_BINS, jnp.int32), bins, jnp.int32(counted))
        ranks = look_up(counts.cumsum() - counts, bins) + look_up(counts, bins) * (place - bins)
        return _quantile(goals, ranks / jnp.maximum(counts.sum(), 1))

    return lax.map(one, (pixels.T, quantiles)).T


def _components(variances: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not variances[0] > 1e-70:
        return np.zeros((len(axes), 1)), np.zeros((1, len(axes)))
    count = min(np.count_nonzero(variances > 1e-8 * variances[0]), _MOST_COMPONENTS)
    axes = axes[:, :count]
    return axes / np.sqrt(variances[0]), axes.T * np.sqrt(variances[0])


def _nearest_colour(tone: Tone, rows: Array, penalties: Array | float) -> Array:
    centres = encode(tone, tone.palette)
    return label_all(rows, centres.T, offsets_of(centres, tone.shares > 0) + penalties)


def _confine(tone: Tone, pixels: Array) -> Array:
    """Draws each stray pixel in to the edge of the nearest cluster of the exemplar's colours."""
    if tone.analysis.shape[1] > 1:
        rows, centres = encode(tone, pixels), encode(tone, tone.palette)
        pixels += dot(into_gamut(rows, centres, tone.radii, tone.shares > 0), tone.synthesis)
    return jnp.clip(pixels, tone.quantiles[None, :, 0], tone.quantiles[None, :, -1])


def _quantile(quantiles: Float[Array, "*channels knots"], fractions: Array) -> Array:
    place = jnp.maximum(fractions * quantiles.shape[-1] - 0.5, 0)
    below = place.astype(jnp.int32)
    low, high = (quantiles.at[..., index].get(mode="clip") for index in (below, below + 1))
    return jnp.minimum(low + (high - low) * jnp.broadcast_to(place - below, low.shape), high)


def _balanced_labels(tone: Tone, rows: Array) -> Array:
    """The nearest labels, under penalties that give each label the exemplar's fraction."""
    if rows.shape[1] == 1:
        # On a line the best such labelling is by rank, which is exact.
        order = jnp.argsort(encode(tone, tone.palette)[:, 0])
        ranks = (jnp.arange(len(rows)) + 0.5) / len(rows)
        edges = jnp.cumsum(tone.shares[order])[:-1]
        return by_rank(rows[:, 0], order[jnp.searchsorted(edges, ranks, method="compare_all")])

    def adjust(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        penalties, steps, before = state
        counts = jnp.bincount(_nearest_colour(tone, rows, penalties), length=len(penalties))
        excess = jnp.sign(counts / len(rows) - tone.shares).astype(jnp.float32)
        # Pixels crowd at the labels, so no one rate suits: each step grows until it overshoots.
        steps = jnp.minimum(steps * jnp.where(excess * before < 0, 0.5, 1.2), 1)
        return penalties + steps * excess, steps, excess

    zeros = jnp.zeros_like(tone.shares)
    penalties, _, _ = lax.fori_loop(0, 60, adjust, (zeros, zeros + 0.02, zeros))
    return _nearest_colour(tone, rows, penalties)
