"""What the exemplars show through every filter of a bank, and how far an image is from that."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from frame_jax._base import InputError, compiled
from frame_jax._signal.colour import fit_palette
from frame_jax._signal.exemplars import Exemplars
from frame_jax.field.conversion import is_surrogate
from frame_jax.field.features.responses import CELLS, IntegerFilters, round_filters
from frame_jax.field.model import Model, filter_feature
from frame_jax.field.pursuit import whitening
from frame_jax.field.pursuit.options import FORM, Options
from frame_jax.field.pursuit.patches import Patch, cut
from frame_jax.filters import spectra
from frame_jax.filters.banks import impulse, paper_bank
from frame_jax.filters.kernels import Filter

# A filter needs this fraction of the valid pixels as sites, or its histogram describes one spot.
_LEAST_SITES = 0.2
_PALETTE_PIXELS = 2**17
_RANGE_PATCHES = 9
# A fitted range leaves this fraction of the responses out at each end, then widens by the margin.
_TAIL, _MARGIN = 0.0005, 0.1
_CORRELATION_REACH = 32
LOCAL_MEAN, _MEAN_REACH = "local mean", 16
# An exemplar has flat regions if over this fraction of its windows of this side have one level.
_MOST_FLAT, _FLAT_SIDE = 0.25, 5


@dataclasses.dataclass(frozen=True)
class Candidates:
    """The candidates of a pursuit.

    Attributes:
        bank: The filters that fit the exemplars; those of an earlier model come first.
        model: A field of all of them, with their observed histograms, on the host.
        spread: For each, the mean distance of a patch's histogram from the whole's.
        binning: `(filters, cells, bins)`: the weight of each cell in each bin.
    """

    bank: tuple[Filter, ...]
    model: Model
    spread: np.ndarray
    binning: np.ndarray

    def select(self, chosen: Sequence[int], potentials: np.ndarray) -> Model:
        """The field of the `chosen` filters."""
        whole, rows = self.model, list(chosen)
        bank, ranges = [self.bank[k] for k in rows], np.asarray(whole.features.ranges)[rows]
        part = dataclasses.replace(
            whole,
            features=round_filters(bank, whole.levels, ranges, squared=whole.features.squared),
            potentials=potentials,  # type: ignore[arg-type]
            observed=whole.observed[rows],  # type: ignore[index]
            names=tuple(whole.names[k] for k in rows),
        )
        return jax.device_put(part)

    def cells(self, levels: np.ndarray) -> np.ndarray:
        """The cell of every filter at every site of an image of level numbers, on a torus."""
        return np.asarray(_cells(self.model.features, levels))

    def distances(self, chains: np.ndarray) -> np.ndarray:
        """For each filter, half the L1 distance from the chains' histogram to the observed one."""
        found = _histograms(self.binning, np.sum([_count(self.cells(x)) for x in chains], axis=0))
        return np.abs(found - np.asarray(self.model.observed)).sum(axis=1) / 2


def observe(exemplars: Exemplars, options: Options, earlier: Model | None) -> Candidates:
    """Measures the exemplars. An `earlier` model keeps its palette, bins, filters and ranges."""
    exemplars.require()
    if isinstance(earlier, Model) and earlier.cliques:
        raise InputError("start has cliques; go on from it with `nested.fit`.")
    palette, form = palette_of(exemplars, options, earlier), form_of(options, earlier)
    inherited = () if earlier is None else earlier.filters
    is_signal = all(len(image) == 1 for image in exemplars.images)
    bank, ranges = given_bank(options, inherited, is_signal=is_signal)
    if earlier is not None:
        ranges[: len(inherited)] = earlier.features.ranges
    is_default = options.bank is None and options.pursue and not inherited
    whitens = is_default if options.whiten is None else options.whiten
    windows: tuple[tuple[int, int], ...] = ()
    if whitens and not any(each.name == whitening.NAME for each in inherited):
        windows = whitening.SIGNAL_WINDOWS if is_signal else whitening.PICTURE_WINDOWS
    canvas = tuple(np.max([*(each.kernel.shape for each in bank), *windows], axis=0).tolist())
    patches = cut(exemplars, palette, canvas, options.boundary)
    if (tuned := whitening.whitening_filter(patches, windows)) is not None:
        bank, ranges = (*bank, tuned), np.vstack([ranges, [np.nan, np.nan]])
    if options.hold and is_default:
        # Over all the levels, so that its potential slopes at every blank image.
        bank, ranges = (*bank, _local_mean(exemplars)), np.vstack([ranges, [0, 1]])

    fits = _fitting(bank, patches)
    required = len(bank) if not options.pursue else len(inherited)
    check_fitting(bank, fits[:required] if fits.any() else fits)
    bank, ranges = tuple(x for x, keep in zip(bank, fits, strict=True) if keep), ranges[fits]
    check_count(options, required, len(bank))
    squared = form["squared_analysers"]
    if np.isnan(ranges).any():
        widest = round_filters(bank, len(palette), squared=squared)
        ranges = np.where(np.isnan(ranges), _fitted_ranges(widest, bank, patches), ranges)

    features = round_filters(bank, len(palette), ranges, squared=squared)
    smoothing: Any = np.float32(form["smoothing"]) if form["smoothing"] else None
    levels = sum(np.bincount(x.levels[x.own & x.valid], minlength=len(palette)) for x in patches)
    shape = exemplars.images[0].shape[:2]
    zeros, basis = np.zeros((len(bank), form["bins"]), np.float32), form["basis"]
    probabilities = (levels / np.sum(levels)).astype(np.float32)
    correlation = correlation_of(patches, shape)
    arrays: list = [zeros, palette, zeros, probabilities, correlation, smoothing]
    model = Model(features, *arrays, basis, tuple(x.name for x in bank), shape, exemplars.dtype)  # type: ignore[call-arg]
    sampler = options.learning.sampler
    suits = (sampler is None or is_surrogate(sampler)) and not _has_flat_regions(patches, shape)
    model = dataclasses.replace(model, metadata=exemplars.metadata, suits_surrogate=suits)
    counts = np.stack([_count_patch(features, bank, patch) for patch in patches])
    binning = np.asarray(_binning(model))
    observed = _histograms(binning, counts.sum(axis=0))
    gaps = [np.abs(_histograms(binning, each) - observed).sum(axis=1) / 2 for each in counts]
    spread = np.average(gaps, axis=0, weights=counts.sum(axis=2))
    model = dataclasses.replace(model, observed=observed)  # type: ignore[arg-type]
    return Candidates(bank, model, spread, binning)


def palette_of(exemplars: Exemplars, options: Any, start: Model | None) -> np.ndarray:
    """A new palette, or that of `start`. Raises `InputError` unless that is a field that suits."""
    channels = exemplars.channels
    if start is not None and not (isinstance(start, Model) and start.channels == channels):
        raise InputError(f"start must be a field with the exemplar's {channels} channel(s).")
    levels = form_of(options, start)["levels"]
    if start is None:
        return fit_palette(exemplars.pixels(_PALETTE_PIXELS), levels)
    return np.asarray(start.palette)


def form_of(options: Any, earlier: Model | None) -> dict[str, Any]:
    """The options of `FORM`, filled in. Raises `InputError` for one that `earlier` contradicts."""
    given = {x: own for x in FORM if (own := getattr(options, x, None)) is not None}
    if earlier is None:
        return FORM | given
    smoothing = float(0 if earlier.smoothing is None else earlier.smoothing)
    own = earlier.levels, earlier.potentials.shape[1], earlier.basis, smoothing
    kept = dict(zip(FORM, (*own, earlier.features.squared), strict=True))
    for name, value in given.items():
        if kept[name] != (np.float32(value) if name == "smoothing" else value):
            raise InputError(
                f"{name} is {value!r}, but that of start is {kept[name]!r}, and its potentials "
                f"need it; leave {name} as None, or fit without start."
            )
    return kept


def check_count(options: Options, least: int, most: int) -> None:
    """Raises `InputError` unless the fit can have the number of filters that was asked for."""
    if options.filters is not None and not least <= options.filters <= most:
        cause = f"{least} are given" if options.filters < least else f"there are {most} to be had"
        raise InputError(f"filters is {options.filters}, but {cause}; leave it as None.")


def check_fitting(bank: Sequence[Filter], fits: Any) -> None:
    """Raises `InputError` unless each of the filters fits the exemplars."""
    if not np.all(fits):
        misfit = bank[int(np.argmin(fits))]
        raise InputError(
            f"the exemplar is too small for {misfit.name}, which is {misfit.kernel.shape}; "
            "give a larger exemplar or smaller filters."
        )


def reach_of(shape: tuple[int, ...]) -> tuple[int, int]:
    """The greatest lags of the autocorrelation that a model keeps of an exemplar."""
    return min(_CORRELATION_REACH, shape[0] // 2), min(_CORRELATION_REACH, shape[1] // 2)


def correlation_of(patches: Sequence[Patch], shape: tuple[int, ...]) -> np.ndarray:
    """The autocorrelation that a model keeps of an exemplar of that shape."""
    planes, masks = [x.levels for x in patches], [x.valid for x in patches]
    return spectra.autocorrelation(planes, masks, reach_of(shape))


def _local_mean(exemplars: Exemplars) -> Filter:
    """The mean of a window as large as the bank's, or half as large as the exemplar."""
    sides = np.max([image.shape[:2] for image in exemplars.images], axis=0)
    window = np.ones(2 * np.minimum(sides // 4, _MEAN_REACH) + 1)
    return Filter(window / window.size, LOCAL_MEAN)


def given_bank(
    options: Options, inherited: tuple[Filter, ...] = (), *, is_signal: bool = False
) -> tuple[tuple[Filter, ...], np.ndarray]:
    """The bank, and its ranges with NaN where they are still to be fitted."""
    if options.bank is not None:
        offered = list(options.bank)
    elif options.pursue:
        offered = list(paper_bank(dimensions=1 if is_signal else 2))
    else:
        offered = []
    ranges = np.full((len(offered), 2), np.nan) if options.ranges is None else options.ranges
    pairs = [(each, (np.nan, np.nan)) for each in inherited]
    for each, limits in zip(offered, np.broadcast_to(ranges, (len(offered), 2)), strict=True):
        if not any(_same(each, other) for other in inherited):
            pairs.append((each, limits))
    if options.force_impulse and not any(each.kernel.size == 1 for each, _ in pairs):
        pairs.append((impulse(), (0, 1)))
    if not pairs:
        raise InputError("there are no filters to fit; without pursuit give a bank or a model.")
    return tuple(each for each, _ in pairs), np.array([limits for _, limits in pairs], float)


def _has_flat_regions(patches: Sequence[Patch], shape: tuple[int, ...]) -> bool:
    """Whether so much of the exemplar is flat that the surrogate sampler would stall.

    The narrow filters then pin most pixels, and they alone propose moves. The wide filters can only
    refuse, so their potentials grow without moving their histograms.
    """
    size = min(_FLAT_SIDE, shape[0]), min(_FLAT_SIDE, shape[1])
    is_flat = np.concatenate([np.ptp(each.windows(size), axis=1) == 0 for each in patches])
    return bool(is_flat.sum() > _MOST_FLAT * len(is_flat))


def _same(first: Filter, second: Filter) -> bool:
    """Whether two filters differ by no more than the rounding of taps."""
    a, b = first.kernel, second.kernel
    return a.shape == b.shape and bool(np.linalg.norm(a - b) <= 0.01 * np.linalg.norm(a))


def _fitting(bank: Sequence[Filter], patches: Sequence[Patch]) -> np.ndarray:
    """Which filters have enough sites in the patches."""
    sizes = {each.kernel.shape for each in bank} | {(1, 1)}
    sites = {size: sum(patch.sites(size).sum() for patch in patches) for size in sizes}
    return np.array([sites[each.kernel.shape] >= _LEAST_SITES * sites[1, 1] for each in bank])


def _fitted_ranges(
    features: IntegerFilters, bank: Sequence[Filter], patches: Sequence[Patch]
) -> np.ndarray:
    fullest = sorted(patches, key=lambda x: -(x.own & x.valid).sum())
    counts = np.sum([_count_patch(features, bank, x) for x in fullest[:_RANGE_PATCHES]], axis=0)
    below = counts.cumsum(axis=1) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ends = np.stack([(below > _TAIL).argmax(axis=1), (below >= 1 - _TAIL).argmax(axis=1)], axis=1)
    values = np.asarray(jax.jit(IntegerFilters.cell_values)(features), float)
    low, high = np.take_along_axis(values, ends, 1).T
    least, most = np.asarray(features.ranges, float).T
    # The floor gives a constant response, as of a checkerboard, room for a potential around it.
    margin = np.maximum(_MARGIN * (high - low), 0.02 * (most - least))
    return np.stack([np.maximum(low - margin, least), np.minimum(high + margin, most)], axis=1)


def _count_patch(features: IntegerFilters, bank: Sequence[Filter], patch: Patch) -> np.ndarray:
    sites = {size: patch.sites(size) for size in {each.kernel.shape for each in bank}}
    cells = np.asarray(_cells(features, patch.levels))
    return _count([own[sites[each.kernel.shape]] for own, each in zip(cells, bank, strict=True)])


def _count(cells: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(own.ravel(), minlength=CELLS) for own in cells])


def _histograms(binning: np.ndarray, counts: np.ndarray) -> np.ndarray:
    fractions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return (fractions.astype(np.float32)[:, None] @ binning)[:, 0]


@compiled(small_kernels=True)
def _binning(model: Model) -> Array:
    feature = filter_feature(model)
    return feature.smoothed(feature.cell_weights())


@compiled(small_kernels=True)
def _cells(features: IntegerFilters, levels: Array) -> Array:
    return features.site_cells(features.respond(levels)).astype(np.uint16)
