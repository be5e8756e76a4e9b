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
from frame_jax._signal.images import Image, Pixels, namespace
from frame_jax.histograms import by_rank
from frame_jax.multiscale.model import Phases, Tone
from frame_jax.multiscale.values import increments, kinds

MOST_PIXELS = 1 << 18
_MOST_COMPONENTS = 12
# An exemplar keeps its own colours if it has no more than this many greys, or this many colours.
_MOST_GREYS, _MOST_COLOURS = 32, 256
# Fine values get up to the second number of quantiles, so that their tails stay whole.
_KNOTS, _MOST_KNOTS, _BINS = 4096, 65536, 2048
# Channels that may have different units get at least this part of the greatest deviation.
_LEAST_DEVIATION = 0.5
# The fractions of colours are balanced on this many pairs of a pixel and a colour.
_MOST_PAIRS = 1 << 23
# Held in full to its fraction, a category would break into specks, so it keeps this much say.
_OWN_CHOICE = 0.6
# Where this share of the pixels has an end of the range, a fill's values snap to it from so many
# deviations away.
_PILE, _SNAP = 0.1, 0.06
# Values are wild if they lie half the range between these quantiles beyond them.
_TAME, _MOST_JUDGED = np.array([0.002, 0.998], np.float32), 16384


def own_colours(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The colours of a drawing or of a palette and their counts, or None if there are many."""
    # A constant channel, such as an opaque alpha, makes no colour.
    varying = pixels[:, np.ptp(pixels, axis=0) > 0]
    is_grey = (varying == varying[:, :1]).all()
    return few_colours(pixels, _MOST_GREYS if is_grey else _MOST_COLOURS)


def learn(rng: np.random.Generator, pixels: np.ndarray, is_mixed: bool = False) -> Tone:
    """The statistics of `(count, coordinates)` pixels, as NumPy arrays.

    8-bit channels share a unit, unless the pixels are `is_mixed` of several kinds.
    """
    is_fine = any(map(kinds.is_fine, pixels.T))
    knots = np.clip(1 << len(pixels).bit_length() - 1, _KNOTS, _MOST_KNOTS if is_fine else _KNOTS)
    ordered = np.sort(pixels.T, axis=1)
    quantiles = ordered[:, ((np.arange(knots) + 0.5) / knots * len(pixels)).astype(int)]
    labels = own_colours(pixels)
    pixels = np.clip(pixels, *limits(quantiles)).astype(np.float64)
    deviations, gains = pixels.std(axis=0), np.ones(pixels.shape[1])
    if is_fine or is_mixed:
        is_faint = (np.ptp(pixels, axis=0) > 0) & (deviations < _LEAST_DEVIATION * deviations.max())
        gains[is_faint] = _LEAST_DEVIATION * deviations.max() / deviations[is_faint]
    mean, variances, axes = principal_axes(pixels * gains)
    analysis, synthesis = _components(variances, axes)
    mean, analysis, synthesis = mean / gains, analysis * gains[:, None], synthesis / gains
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
    return dataclasses.replace(
        tone,
        mean=tone.mean[sources],
        analysis=analysis[sources],
        synthesis=tone.synthesis[:, sources],
        quantiles=tone.quantiles[sources],
        palette=tone.palette[:, sources],
    )


def limits(values: Pixels) -> tuple[Pixels, Pixels]:
    """For each row of values, bounds that cut off only wild ones, such as hot pixels.

    It passes over NaN.
    """
    xp = namespace(values)
    low, high = xp.nanquantile(values, _TAME, axis=1).astype(values.dtype)
    margin = xp.where(high > low, (high - low) / 2, np.inf)
    return low - margin, high + margin


@compiled()
def tamed(channels: kinds.Kinds, image: Array, hole: Array) -> Array:
    """The coordinates of a picture or a volume, with the wild values outside a hole cut off."""
    found = kinds.coordinates(channels, image)
    rows, step = found.reshape(hole.size, -1), -(-hole.size // _MOST_JUDGED) | 1
    low, high = limits(jnp.where(hole.ravel()[::step, None], np.nan, rows[::step]).T)
    return jnp.fmin(jnp.fmax(rows, low[None]), high[None]).reshape(found.shape)


def encode(tone: Tone, image: Array) -> Array:
    """Pixels as components: zero mean, and a variance of 1 in the first.

    Over two phases are no linear function of their values. A pixel then gets the mean of their
    codes, weighted by the inverse of its distance from each value.
    """
    if tone.phases is not None and len(values := tone.phases.values) > 2:
        gaps = image[..., None, :] - jnp.broadcast_to(values, (*image.shape[:-1], *values.shape))
        weights = lax.rsqrt(jnp.square(gaps / jnp.ptp(values)).sum(axis=-1) + 1e-16)
        return dot(weights / weights.sum(axis=-1, keepdims=True), tone.phases.codes)
    return _analysed(tone, kinds.coordinates(tone.kinds, image))


def decode(tone: Tone, components: Array) -> Array:
    """The inverse of `encode`."""
    return kinds.values(tone.kinds, synthesised(tone, components))


def _analysed(tone: Tone, coordinates: Array) -> Array:
    return dot(coordinates - jnp.broadcast_to(tone.mean, coordinates.shape), tone.analysis)


def synthesised(tone: Tone, components: Array) -> Array:
    """The coordinates that components stand for."""
    image = dot(components, tone.synthesis)
    return image + jnp.broadcast_to(tone.mean, image.shape)


@compiled(small_kernels=True)
def finish(tone: Tone, components: Image, field: increments.Increments | None = None) -> Image:
    """A whole sample in the exemplar's values: its colours, and its histogram in each channel.

    A picture is also given the spectrum and the increments of a `field`.
    """
    rows, sides = components.reshape(-1, components.shape[-1]), components.shape[:-1]
    if tone.discrete:
        return _as_image(tone, tone.palette[_balanced_labels(tone, rows)], sides)
    pixels = _toned(tone, rows)
    if field is not None and len(rows) > 1:
        tame = tone.quantiles.clip(*(x[:, None] for x in limits(tone.quantiles)))

        def equalised(image: Image) -> Image:
            return _equalised(image.reshape(pixels.shape), tame).reshape(image.shape)

        image = increments.polished(field, tone.kinds, pixels.reshape(*sides, -1), equalised)
        pixels = _equalised(image.reshape(pixels.shape), tone.quantiles)
    return _as_image(tone, pixels, sides)


@compiled(small_kernels=True)
def finish_part(tone: Tone, components: Image, is_own: Array) -> Image:
    """A whole picture in the exemplar's values, with its histogram where `is_own` is True."""
    if tone.discrete:
        return project(tone, components)
    rows = components.reshape(-1, components.shape[-1])
    return _as_image(tone, _toned(tone, rows, is_own.ravel()), components.shape[:-1])


@compiled()
def project(tone: Tone, components: Image) -> Image:
    """Part of a picture in the exemplar's colours and range, whatever its histogram."""
    rows = components.reshape(-1, components.shape[-1])
    if tone.discrete:
        pixels = tone.palette[_nearest_colour(tone, rows, 0.0)]
    else:
        pixels = _confine(tone, _snapped(tone, synthesised(tone, rows)))
    return _as_image(tone, pixels, components.shape[:-1])


def released(tone: Tone, components: Array, *, snap: bool = False) -> Array:
    """`decode`, for values that data may have taken out of the exemplar's range.

    They keep their sign if all of the exemplar's have one, and do not pass an end at which those
    pile up. With `snap`, those that are nearly there take it.
    """
    rows = synthesised(tone, components.reshape(-1, components.shape[-1]))
    ends, is_piled = _piles(tone)
    limits = jnp.where(is_piled, ends, np.array([[-np.inf], [np.inf]], np.float32))
    rows = (_snapped(tone, rows) if snap else rows).clip(limits[:1], limits[1:])
    low, high = kinds.nearest(tone.kinds, ends)[:, None]
    signs = jnp.where(low >= 0, 0, -np.inf), jnp.where(high <= 0, 0, np.inf)
    return kinds.values(tone.kinds, rows).clip(*signs).reshape(*components.shape[:-1], -1)


def _piles(tone: Tone) -> tuple[Array, Array]:
    """The lowest and the highest coordinates, and whether many pixels have each, as dry ones do."""
    inner = int(_PILE * tone.quantiles.shape[1])
    ends, near = (tone.quantiles[:, np.array([k, -1 - k])].T for k in (0, inner))
    return ends, ends == near


def _snapped(tone: Tone, pixels: Array) -> Array:
    reach = _SNAP * jnp.abs(tone.synthesis).max(axis=0, keepdims=True)
    for end, is_piled in zip(*_piles(tone), strict=True):
        is_near = is_piled[None] & (jnp.abs(pixels - end[None]) < reach)
        pixels = jnp.where(is_near, end[None], pixels)
    return pixels


def _toned(tone: Tone, rows: Array, counted: Any = 1) -> Array:
    """Coordinates with the exemplar's histograms."""
    plain = synthesised(tone, rows)
    pixels = _equalised(plain, tone.quantiles, counted)
    if tone.kinds:
        pixels += _OWN_CHOICE * kinds.are(kinds.Category, tone.kinds)[None] * (plain - pixels)
    # Matching each channel alone can make a new hue, so `_confine` comes last.
    return _confine(tone, pixels)


def _as_image(tone: Tone, rows: Array, sides: tuple[int, ...]) -> Image:
    return kinds.nearest(tone.kinds, rows).reshape(*sides, -1)


def match_histograms(
    pixels: Float[Array, "count channels"], weights: Array, quantiles: Array
) -> Array:
    """Each value replaced by its channel's quantile of the same weighted rank."""

    def one(pair: tuple[Array, Array]) -> Array:
        order = jnp.argsort(pair[0])
        ranks = jnp.cumsum(weights[order]) - weights[order] / 2
        return jnp.zeros_like(ranks).at[order].set(quantile(pair[1], ranks), unique_indices=True)

    return lax.map(one, (pixels.T, quantiles)).T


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
        return quantile(goals, ranks / jnp.maximum(counts.sum(), 1))

    return lax.map(one, (pixels.T, quantiles)).T


def _components(variances: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not variances[0] > 1e-70:
        return np.zeros((len(axes), 1)), np.zeros((1, len(axes)))
    count = min(np.count_nonzero(variances > 1e-8 * variances[0]), _MOST_COMPONENTS)
    axes = axes[:, :count]
    return axes / np.sqrt(variances[0]), axes.T * np.sqrt(variances[0])


def _nearest_colour(tone: Tone, rows: Array, penalties: Array | float) -> Array:
    centres = _analysed(tone, tone.palette) if tone.phases is None else tone.phases.codes
    return label_all(rows, centres.T, offsets_of(centres, tone.shares > 0) + penalties)


def _confine(tone: Tone, pixels: Array) -> Array:
    """Draws each stray pixel in to the edge of the nearest cluster of the exemplar's colours."""
    if tone.analysis.shape[1] > 1:
        rows, centres = _analysed(tone, pixels), _analysed(tone, tone.palette)
        pixels += dot(into_gamut(rows, centres, tone.radii, tone.shares > 0), tone.synthesis)
    return jnp.clip(pixels, tone.quantiles[None, :, 0], tone.quantiles[None, :, -1])


def quantile(quantiles: Float[Array, "*channels knots"], fractions: Array) -> Array:
    """The values below which those fractions of the pixels lie."""
    place = jnp.maximum(fractions * quantiles.shape[-1] - 0.5, 0)
    below = place.astype(jnp.int32)
    low, high = (quantiles.at[..., index].get(mode="clip") for index in (below, below + 1))
    return jnp.minimum(low + (high - low) * jnp.broadcast_to(place - below, low.shape), high)


def _balanced_labels(tone: Tone, rows: Array) -> Array:
    """The nearest labels, under penalties that give each label the exemplar's fraction."""
    if rows.shape[1] == 1:
        # On a line the best such labelling is by rank, which is exact.
        order = jnp.argsort(_analysed(tone, tone.palette)[:, 0])
        ranks = (jnp.arange(len(rows)) + 0.5) / len(rows)
        edges = jnp.cumsum(tone.shares[order])[:-1]
        return by_rank(rows[:, 0], order[jnp.searchsorted(edges, ranks, method="compare_all")])

    def adjust(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        penalties, steps, before = state
        counts = jnp.bincount(_nearest_colour(tone, some, penalties), length=len(penalties))
        excess = jnp.sign(counts / len(some) - tone.shares).astype(jnp.float32)
        # Pixels crowd at the labels, so no one rate suits: each step grows until it overshoots.
        steps = jnp.minimum(steps * jnp.where(excess * before < 0, 0.5, 1.2), 1)
        return penalties + steps * excess, steps, excess

    zeros, most = jnp.zeros_like(tone.shares), _MOST_PAIRS // len(tone.shares)
    some = rows if len(rows) <= most else rows[np.random.default_rng(0).choice(len(rows), most)]
    penalties, _, _ = lax.fori_loop(0, 60, adjust, (zeros, zeros + 0.02, zeros))
    return _nearest_colour(tone, rows, penalties)
