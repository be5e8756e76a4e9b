"""The windows from which each octave learns: the exemplar's, and those of a multiscale sample."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from frame_jax._base import InputError, compiled, warn
from frame_jax._signal.colour import few_colours, principal_axes
from frame_jax._signal.exemplars import Exemplars
from frame_jax._signal.windows import draw_windows, whole_windows
from frame_jax.conditional import network
from frame_jax.conditional.model import NEAR, WIDE, Levels, Octave
from frame_jax.multiscale import SampleOptions, sampling
from frame_jax.multiscale.fitting import fit_parts

# An image in the numbers of its levels, and its mask of valid pixels.
Picture = tuple[np.ndarray, np.ndarray]

SIDE = 2 * WIDE
# The teacher's sample has the scale of the third octave from the top, and this side.
TAUGHT_OCTAVES, _TEACHER_SIDE = 3, 640
_MOST_LABELS, _FEWEST_WINDOWS, _MOST_SHIFTS = 8, 100, 16
# Inputs are cut off at this multiple of the largest that is seen.
_BOUND = 1.2
# Windows are prepared so many at a time.
CHUNK = 256
# The fraction of each source's windows that is held out, and their number.
_HELD_OUT, _HELD_WINDOWS = 0.1, 4096


class Examples(NamedTuple):
    """Windows, and the mean pixel of each child of their middle blocks."""

    windows: network.Features
    children: Float[Array, "count 4 channels"]


def without_wild_pixels(exemplars: Exemplars) -> Exemplars:
    """Leaves out hot pixels and the like, which would set every scale. 8-bit data has none."""
    low, high = np.quantile(exemplars.pixels(2**18), [0.001, 0.999], axis=0)
    reach = np.where((high > low) & (exemplars.dtype != "uint8"), 2.5 * (high - low), np.inf)
    middle = (low + high) / 2
    wild = [valid & (np.abs(x - middle) > reach).any(axis=2) for x, valid in exemplars.masked]
    if count := sum(map(np.count_nonzero, wild)):
        message = f"{count} pixel(s) of the exemplar lie far beyond all others, and are left out."
        warn(message)
    images = tuple(x.clip(low - reach, high + reach).astype("f") for x in exemplars.images)
    valid = tuple(map(np.greater, exemplars.valid, wild))
    return dataclasses.replace(exemplars, images=images, valid=valid)


def levels_of(exemplars: Exemplars, pixels: np.ndarray) -> Levels:
    """For each channel, its few evenly spaced values, or those of 8 bits, or else real numbers."""
    rows = []
    for channel in pixels.T.astype(float):
        values = np.unique(channel)
        gaps = np.diff(values)
        if 1 < len(values) <= _MOST_LABELS and np.allclose(gaps, gaps[0], rtol=1e-4, atol=0):
            rows.append((values[0], gaps.mean(), len(gaps)))
        elif exemplars.dtype == "uint8":
            rows.append((0, 1 / 255, 255))
        else:
            rows.append((channel.mean(), channel.std() or 1e-6 * (abs(values[0]) or 1), 0))
    colours, _ = few_colours(pixels, _MOST_LABELS) or ((), None)
    if len(colours) > 2 and any(highest != len(colours) - 1 for *_, highest in rows):
        raise InputError(
            f"the exemplar has only {len(colours)} colours, which a conditional pyramid would "
            "blend; number them 0, 1, 2 and so on, or use the multiscale model."
        )
    return Levels(*np.array(rows, np.float32).T)


def at_octave(pictures: list[Picture], octave: int) -> list[Picture]:
    """The means over squares of `2 ** octave` pixels, on up to 16 of the squares' grids."""
    for left in reversed(range(octave)):
        shifts = [*np.ndindex(2, 2)] if 4**left < _MOST_SHIFTS else [(0, 0)]
        pictures = [_halved(x, shift) for x, shift in itertools.product(pictures, shifts)]
    return pictures


def _halved(picture: Picture, shift: tuple[int, ...]) -> Picture:
    image, valid = (each[shift[0] :, shift[1] :] for each in picture)
    rows, columns = len(valid) // 2 * 2, valid.shape[1] // 2 * 2
    quarters = [np.s_[y:rows:2, x:columns:2] for y, x in np.ndindex(2, 2)]
    counts = sum(np.float32(valid[each]) for each in quarters)
    sums = sum(image[each] * valid[each][..., None] for each in quarters)
    return sums / np.maximum(counts, 1)[..., None], np.greater(counts, 2)


def teacher(key: PRNGKeyArray, pictures: list[Picture], octave: int) -> list[Picture]:
    """A large sample of the multiscale model of the pictures at that octave."""
    for _ in range(octave):
        pictures = [_halved(each, (0, 0)) for each in pictures]
    images, valid = zip(*pictures, strict=True)
    (first, second), shape = jax.random.split(key), (_TEACHER_SIDE,) * 2
    model, _ = fit_parts(first, Exemplars(images, valid, "uint8"), [len(images)], None, (), None)
    image = np.asarray(sampling.sample(second, model, shape, None, SampleOptions(), ()))
    return [(image, np.ones(shape, bool))]


def suffice(pictures: list[Picture]) -> bool:
    """Whether an octave can learn from those pictures alone, with windows to spare."""
    count = sum(whole_windows(valid, (SIDE, SIDE)).sum() for _, valid in pictures)
    return count >= 10 * _FEWEST_WINDOWS


def draw(
    rng: np.random.Generator, sources: list[tuple[list[Picture], float]], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Windows to learn from, and others that are held out, from sources in given proportions.

    Those that are held out are a band across the middle, so their own blocks are not learnt.
    A source that has too few windows is passed over.
    """
    found = []
    for pictures, share in sources:
        windows, corners = draw_windows(rng, pictures, (SIDE, SIDE), int(share * count * 1.1) + 400)
        if len(windows) >= _FEWEST_WINDOWS:
            ordered = np.argsort(-np.abs(corners[:, 0] - corners[:, 0].mean()), kind="stable")
            parts = np.split(ordered, [int(len(ordered) * (1 - _HELD_OUT))])
            found.append((windows, [*map(rng.permutation, parts)], share))
    if not found:
        raise InputError(
            f"the exemplar is too small, or has too many gaps: each octave that has no teacher "
            f"needs {_FEWEST_WINDOWS} windows of {SIDE}x{SIDE}; give more, or use fewer octaves."
        )
    ends = np.cumsum([0, *(share for *_, share in found)])

    def mixed(part: int, total: int) -> np.ndarray:
        sizes = zip(found, np.diff(np.rint(ends / ends[-1] * total)).astype(int), strict=True)
        return np.concatenate([x[np.resize(parts[part], n)] for (x, parts, _), n in sizes])

    return mixed(0, count), mixed(1, _HELD_WINDOWS)


def standardise(windows: np.ndarray, is_top: bool, least: float) -> Octave:
    """An octave with no network yet, whose scales suit the windows.

    Args:
        windows: Some of the octave's windows.
        is_top: Whether the octave is the coarsest.
        least: No deviation is taken to be under this.
    """
    blocks, channels = _blocks(windows[:: len(windows) // 4096 + 1].astype(float)), windows.shape[3]
    means, mean = blocks.mean(axis=0), blocks.mean(axis=(0, 2, 3))
    details = (blocks - (mean[:, None, None] if is_top else means)).swapaxes(1, 3)
    _, variances, axes = principal_axes(details.reshape(-1, channels))
    variances += least**2 + 1e-6 * variances[0]
    whitening = np.tril(np.linalg.inv(np.linalg.cholesky(axes * variances @ axes.T)))
    # A component that is nearly absent is not raised to the strength of the others.
    analysis = axes / np.sqrt(variances + 1e-3 * variances[0])
    means = np.einsum("cnp,ck->knp", means - mean[:, None, None], analysis)
    spreads = np.sqrt(np.square(means - means[..., WIDE**2 // 2, None]).mean(axis=(1, 2)) + 0.1)
    sizes = np.abs(details @ analysis).max(axis=(0, 1, 2)), np.abs(means).max((1, 2)) / spreads
    parts: Any = mean, analysis, spreads, _BOUND * np.maximum(*sizes) + 1, whitening
    return Octave(None, *map(np.float32, parts))  # type: ignore[arg-type]


def _blocks(windows: Any) -> Any:
    """Windows as `(children, channels, windows, blocks)`."""
    split = windows.reshape(len(windows), WIDE, 2, WIDE, 2, -1).transpose(2, 4, 5, 0, 1, 3)
    return split.reshape(4, -1, len(windows), WIDE**2)


def examples_of(octave: Octave, windows: np.ndarray, is_top: bool) -> Examples:
    """What the network reads of each window, and what it is to predict."""
    chunks = [_examples(octave, x, is_top) for x in np.split(windows, len(windows) // CHUNK)]
    return jax.device_put(jax.tree.map(lambda *parts: np.concatenate(parts), *chunks))


@compiled()
def _examples(octave: Octave, windows: Array, is_top: Array) -> Examples:
    blocks = _blocks(windows)
    means = jnp.where(is_top, octave.mean[:, None, None], blocks.mean(axis=0))
    wide, near = network.describe(octave, means, blocks - means[None], 0 * means[0], is_top)
    inner = slice((WIDE - NEAR) // 2, (WIDE + NEAR) // 2)
    near = near[:, np.arange(WIDE**2).reshape(WIDE, WIDE)[inner, inner].ravel()]
    return Examples(network.Features(wide, near), blocks[..., WIDE**2 // 2].transpose(2, 0, 1))
