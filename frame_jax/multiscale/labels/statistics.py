"""Learns the phases of label images. Nothing here depends on how they are numbered."""

from collections.abc import Sequence

import numpy as np

from frame_jax._signal.colour import few_colours
from frame_jax._signal.exemplars import Exemplars
from frame_jax._signal.images import Boundary
from frame_jax.multiscale.labels import crossings, patterns
from frame_jax.multiscale.model import PATTERNS, Phases

_MOST_PIXELS = 1 << 22
# The side of the pieces whose fractions are compared is this fraction of the exemplar's.
_PIECE = 1 / 4
# In labels that were smoothed, each phase still has this share of the pixels, and this many times
# that of the median value. Together they have the third share, and the last share of the values
# lies between any two.
_LEAST_PHASE, _SPIKE, _PURE, _GAP = 0.04, 20, 0.25, 0.1
# Where each grain has a number, this share of the neighbours are equal.
_FLAT, _JUDGED_SIDE = 0.65, 512


def find_values(exemplars: Exemplars, most: int) -> np.ndarray | None:
    """The `(phases, channels)` values, most common first, or None unless there are 2 to `most`."""
    if few_colours(exemplars.pixels(4096), most) is None:
        return None
    pixels = exemplars.pixels(_MOST_PIXELS)
    if (found := few_colours(pixels, most)) is None or len(found[0]) < 2:
        return None
    values, counts = found
    firsts = [(pixels == value).all(axis=1).argmax() for value in values]
    return values[np.lexsort((firsts, -counts))]


def mistaken_for_greys(exemplars: Exemplars, most: int) -> str | None:
    """The cause and the fix, if a picture of over `most` values seems to be one of labels."""
    if not most or find_values(exemplars, most) is not None:
        return None
    image, valid = exemplars.cropped(_JUDGED_SIDE).masked[0]
    _, ranks, sizes = np.unique(image[valid], axis=0, return_inverse=True, return_counts=True)
    numbered = np.zeros(valid.shape, int)
    numbered[valid] = ranks.ravel()
    steps = abs(np.diff(numbered))[valid[:, 1:] & valid[:, :-1]]
    # A smooth field in few levels has flat areas too, but steps from each level to the next.
    if not steps.any() or np.median(steps[steps > 0]) <= 1:
        return None
    shares = sizes / sizes.sum()
    spikes = shares[shares > max(_LEAST_PHASE, _SPIKE * np.median(shares))]
    # A photograph's common greys lie side by side.
    are_apart = (np.diff(np.flatnonzero(np.isin(shares, spikes))) > _GAP * len(sizes)).all()
    if len(spikes) > 1 and are_apart and spikes.sum() > _PURE:
        cause = f"its {len(spikes)} phases have {len(sizes)} values, as after resizing or JPEG"
        return f"{cause}, and would be learnt as greys; threshold it again"
    flat_values = np.unique(numbered[:, 1:][np.diff(numbered) == 0])
    if np.mean(steps == 0) > _FLAT and len(flat_values) > max(most, len(sizes) / 2):
        cause = (
            f"its {len(sizes)} labels, such as a number for each grain, would be learnt as greys"
        )
        return f"{cause}; merge them into at most {most} phases, such as grains and boundaries"
    return None


def label(image: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The number of the value that is nearest to each pixel."""
    return np.argmin([np.abs(image - value).sum(axis=-1) for value in values], axis=0)


def learn(
    planes: Sequence[Exemplars], values: np.ndarray, boundary: Boundary = "valid"
) -> tuple[Phases, np.ndarray]:
    """The statistics of the phases, and their fractions, from one set of slices or from three."""
    count = len(values)
    # Pixels that are not valid get a further label.
    labelled = [[np.where(keep, label(x, values), count) for x, keep in e.masked] for e in planes]
    pooled = [each for plane in labelled for each in plane]
    sizes = np.bincount(np.concatenate(pooled, axis=None), minlength=count)[:count]
    fractions = sizes / sizes.sum()
    wide = [[np.pad(x, (0, 2 * (boundary == "wrap")), "wrap") for x in plane] for plane in labelled]
    contacts = np.array([[_contacts(plane, axis, count) for axis in (0, 1)] for plane in wide])
    contacts = np.broadcast_to(contacts, (3, *contacts.shape[1:]))
    variation = _variation(pooled, fractions)
    parts = values, _codes(fractions), contacts, _specks(pooled, count), *variation
    arrays: list = [np.asarray(each, np.float32) for each in parts]
    histograms = np.array([patterns.observe(plane, count) for plane in wide], np.float32)
    arrays += [np.resize(histograms, (3, count, PATTERNS)), *crossings.observe(labelled[0], count)]
    return Phases(*arrays), fractions


def _codes(fractions: np.ndarray) -> np.ndarray:
    """One-hot vectors along their principal axes, with a variance of 1 along the first."""
    centred = np.eye(len(fractions)) - fractions
    variances, axes = np.linalg.eigh(centred.T * fractions @ centred)
    return centred @ axes[:, :0:-1] / np.sqrt(variances[-1])


def _contacts(labels: Sequence[np.ndarray], axis: int, count: int) -> np.ndarray:
    """The fraction of the pairs of neighbours along an axis that has each two phases."""
    lines = [np.moveaxis(each, axis, 0) for each in labels]
    pairs = np.concatenate([(x[1:] * (count + 1) + x[:-1]).ravel() for x in lines])
    table = np.bincount(pairs, minlength=(count + 1) ** 2).reshape(count + 1, -1)[:count, :count]
    return (table + table.T) / max(2 * table.sum(), 1)


def _specks(labels: Sequence[np.ndarray], count: int) -> np.ndarray:
    """The fraction of the inner pixels that have each phase, and differ from all 4 neighbours."""
    found, inner = np.zeros(count + 1), 0
    for x in labels:
        own, others = x[1:-1, 1:-1], (x[2:, 1:-1], x[:-2, 1:-1], x[1:-1, 2:], x[1:-1, :-2])
        found += np.bincount(own[np.all([own != y for y in others], axis=0)], minlength=count + 1)
        inner += int(np.count_nonzero(own < count))
    return found[:count] / max(inner, 1)


def _variation(labels: Sequence[np.ndarray], fractions: np.ndarray) -> tuple[np.ndarray, float]:
    """`Phases.deviations` and `Phases.integral_range` (Lantuéjoul, 1991), from square pieces."""
    count, side = len(fractions), max(1, int(_PIECE * min(min(each.shape) for each in labels)))
    pieces = []
    for each in labels:
        members = np.pad(each[..., None] == np.arange(count), [(1, 0), (1, 0), (0, 0)])
        sums, step = members.cumsum(0, np.int32).cumsum(1, np.int32), max(1, side // 4)
        rows = sums[side::step] - sums[:-side:step]
        pieces.append((rows[:, side::step] - rows[:, :-side:step]).reshape(-1, count))
    sizes = np.concatenate(pieces)
    sizes = sizes[2 * sizes.sum(axis=1) > side**2]
    gaps = sizes / sizes.sum(axis=1, keepdims=True) - fractions
    # Pieces lie nearer to their own picture's mean than to the material's.
    pieces_held = sum(each.size for each in labels) / side**2
    covariance = gaps.T @ gaps / max(len(gaps), 1) * pieces_held / max(pieces_held - 1, 1)
    ratio = float(np.clip(np.trace(covariance) / (fractions @ (1 - fractions)), 1e-9, 0.99))
    variances, axes = np.linalg.eigh(covariance / ratio)
    return axes * np.sqrt(variances.clip(0)), side**2 * ratio / (1 - ratio)
