"""A discrete Gibbs field: features, their potentials, and a palette."""

import dataclasses
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax import histograms
from frame_jax._base import check_arrays, check_positive, pytree, static
from frame_jax._plain.errors import InputError, check_choice, check_integer, check_ranges
from frame_jax._signal.colour import Palette
from frame_jax._signal.pictures import Metadata
from frame_jax.field.features.cliques import Clique
from frame_jax.field.features.filter_histograms import FilterHistograms, filter_histograms
from frame_jax.field.features.responses import IntegerFilters, capacity_for, no_filters
from frame_jax.filters.kernels import Filter, as_bank

Histograms = Float[Array, "features bins"]


@pytree
class Model:
    """A discrete field: `p(image) ~ exp(-sum over features and sites of potential(response))`.

    Each pixel takes one of a few levels. The features are the field's filters and then its cliques.
    A clique's response is its code, which `nested.Clique` defines. The filters are applied to the
    level numbers scaled to [0, 1], whatever colours the palette gives them. `frame.as_maxent`
    converts the field for the learner of `fj.maxent`.

    Attributes:
        features: The filters and the range of each one's responses.
        potentials: The Lagrange multipliers. There is a row for each feature, with a value for each
            bin or code. Shorter rows are padded with zeros.
        palette: The grey or the colour that each level number stands for.
        observed: The exemplar's histograms, to which the potentials were fitted, with a row for
            each feature. They are zeros in a field that was given by hand.
        shares: The probability of each level in the noise that a sample starts from.
        correlation: The autocorrelation of that noise, with lag 0 at the centre.
        smoothing: The standard deviation, in bin widths, of the Gaussian that smooths the
            histograms and the potentials, or None.
        basis: The form of the filters' histograms. `"linear"` interpolates between evenly spaced
            knots. `"hard"` uses equal bins.
        names: A name for each feature.
        shape: The exemplar's `(height, width)`: the default size of a sample on the command line.
        dtype: The name of the type in which the exemplar was stored, such as `"uint8"`.
        cliques: The features that are cliques of pixels. Their rows follow those of the filters.
        filter_bins: The number of bins of the filters' histograms, if the rows are longer because
            of the cliques. Otherwise it is None.
        metadata: The metadata of the exemplar's file, to pass to `fj.write_image`, or None.
        suits_surrogate: Whether the surrogate sampler may be chosen for it by default. A fit sets
            this, unless it was told to use Gibbs sampling or the exemplar has flat regions.
    """

    features: IntegerFilters
    potentials: Histograms
    palette: Palette
    observed: Histograms
    shares: Float[Array, " levels"]
    correlation: Float[Array, "rows columns"]
    smoothing: Float[Array, ""] | None = None
    basis: histograms.Basis = static(default="linear")
    names: tuple[str, ...] = static(default=())
    shape: tuple[int, int] = static(default=(128, 128))
    dtype: str = static(default="uint8")
    cliques: tuple[Clique, ...] = static(default=())
    filter_bins: int | None = static(default=None)
    metadata: Metadata | None = static(default=None)
    suits_surrogate: bool | None = static(default=None)

    @property
    def levels(self) -> int:
        """The number of levels."""
        return self.features.levels

    @property
    def channels(self) -> int:
        """The number of channels of its palette and of its samples."""
        return self.palette.shape[-1]

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest value that a sample can hold. Not under `jit`."""
        return float(np.min(self.palette)), float(np.max(self.palette))

    @property
    def filters(self) -> tuple[Filter, ...]:
        """The filters, with their taps as rounded. Not under `jit`."""
        return tuple(map(Filter, self.features.kernels(), self.names))

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together. Not under `jit`."""
        check_choice("basis", self.basis, histograms.BASES)
        check_integer("levels", self.levels, 2, 256)
        check_choice("squared", self.features.squared, (False, True))
        check_choice("suits_surrogate", self.suits_surrogate, (None, False, True))
        features, levels = self.features, self.levels
        taps, sizes = np.asarray(features.taps), np.asarray(features.sizes)
        count = len(self.names) - len(self.cliques)
        if self.filter_bins is not None:
            check_integer("filter_bins", self.filter_bins, 2)
        parts = check_arrays("field", features, filters=count)["parts"]
        bins = check_arrays("field", self, features=len(self.names) or 1, levels=levels)["bins"]
        needed = [2, self.filter_bins or 0, *(each.codes(levels) for each in self.cliques)]
        if parts > 2 or bins < max(needed):
            raise InputError("the field's arrays have shapes that do not fit together.")
        fits = not count or np.less_equal(capacity_for(taps), features.capacity).all()
        if not (fits and (sizes >= 1).all() and (sizes <= taps.shape[2:]).all()):
            raise InputError("the field's filters do not have their recorded sizes.")
        whole = np.abs(taps).sum(axis=(1, 2, 3), dtype=float) * (levels - 1)
        check_ranges(
            "field",
            taps=(np.append(whole, -1 * (taps != np.rint(taps))), 0, 2**24),
            capacity=(features.capacity, 0, 2 * taps.size + 8),
            units=(features.units, 1e-44, np.inf),
            ranges=(np.diff(features.ranges), 1e-44, np.inf),
            origins=(features.origins, -(2**25), 2**25),
            shifts=(features.shifts, 0, 24),
            potentials=(self.potentials, -1e25, 1e25),
            histograms=(np.append(self.observed, self.shares), -1e-3, 1.001),
            correlation=(self.correlation, -1e6, 1e6),
            smoothing=(0 if self.smoothing is None else self.smoothing, 0, np.inf),
        )


def blank_field(levels: int) -> Model:
    """The grey field with no features."""
    check_integer("levels", levels, 2, 256)
    empty, palette = np.zeros((0, 2)), np.linspace(0, 1, levels)[:, None]
    arrays = empty, palette, empty, np.full(levels, 1 / levels), np.ones((1, 1))
    return Model(no_filters(int(levels)), *(jax.device_put(x.astype(np.float32)) for x in arrays))


def from_filters(
    kernels: Iterable[Filter | ArrayLike | Sequence],
    potentials: Iterable[ArrayLike | Sequence],
    ranges: ArrayLike | Sequence[tuple[float, float]],
    *,
    levels: int = 8,
    basis: histograms.Basis = "linear",
    smoothing: float | None = None,
) -> Model:
    """A grey field given by hand, with levels evenly spaced over [0, 1].

    Args:
        kernels: Arrays or `Filter`s of any sizes. A complex kernel is a spectrum analyser.
        potentials: For each kernel, values at evenly spaced responses over its range: linear
            between them and constant outside. Their lengths may differ. They may be traced.
        ranges: For each kernel, the lowest and the highest of those responses.
        levels: The number of grey levels, from 2 to 256.
        basis: With `"linear"`, the potentials' values are at knots. With `"hard"`, they are those
            of equal bins that divide the range.
        smoothing: The standard deviation, in bin widths, of a Gaussian that smooths the potentials.

    Example:
        An Ising chain, in which unequal neighbours cost 1.5:

        >>> model = from_filters([[[1, -1]]], [[1.5, 0, 1.5]], [(-1, 1)], levels=2)
    """
    bank = as_bank(kernels)
    tables = _checked_potentials(potentials, len(bank))
    features = filter_histograms(bank, levels=levels, ranges=ranges, basis=basis).filters
    lengths = np.array([len(table) for table in tables])
    if smoothing is not None:
        check_positive("smoothing", smoothing, or_zero=True)
        if np.ptp(lengths):
            raise InputError("smoothed potentials differ in length; give each the same length.")
    bins = int(lengths.max())
    # The ranges have been checked, but under `jit` the feature's own copy of them is traced.
    longer = extended_ranges(np.array(ranges, np.float32), lengths, bins, basis)
    return dataclasses.replace(
        blank_field(levels),
        features=dataclasses.replace(features, ranges=jax.device_put(longer)),
        potentials=jnp.stack([padded_table(table, bins) for table in tables]),
        observed=jax.device_put(np.zeros((len(bank), bins), np.float32)),
        smoothing=None if smoothing is None else jax.device_put(np.float32(smoothing)),
        basis=basis,
        names=tuple(each.name for each in bank),
    )


def margins(model: Model) -> tuple[int, int]:
    """The rows and the columns that its largest feature spans: how far free edges reach."""
    window: tuple = tuple(side - 1 for side in model.features.taps.shape[-2:])
    top, left = np.max([window, *(each.extent for each in model.cliques)], axis=0).tolist()
    return top, left


def filter_feature(model: Model) -> FilterHistograms:
    """The feature of its filters."""
    bins = model.filter_bins or model.potentials.shape[1]
    return FilterHistograms(model.features, model.smoothing, bins, model.basis)


def joined(tables: Sequence[Array], bins: int) -> Array:
    """The rows of the tables, each lengthened with zeros to `bins`."""
    parts = [jnp.pad(x, [(0, 0), (0, bins - x.shape[1])]) for x in tables if len(x)]
    return jnp.concatenate(parts) if len(parts) > 1 else parts[0]


def padded_table(table: Array, bins: int) -> Array:
    """Potentials lengthened to `bins` by repeating their last value."""
    return jnp.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, bins - table.shape[-1])], "edge")


def extended_ranges(ranges: np.ndarray, lengths: ArrayLike, bins: int, basis: str) -> np.ndarray:
    """The ranges over which each `padded_table` is the same function as before."""
    fence = basis == "linear"
    stretch = (bins - fence) / (np.asarray(lengths) - fence)
    low, high = ranges.astype(float).T
    return np.stack([low, low + (high - low) * stretch], axis=1).astype(np.float32)


def _checked_potentials(potentials: Iterable[ArrayLike | Sequence], count: int) -> list[Array]:
    try:
        tables = [jnp.asarray(table, jnp.float32) for table in potentials]
    except (TypeError, ValueError):
        raise InputError("the potentials are malformed; give a list of numbers a kernel.") from None
    if len(tables) != count:
        raise InputError(f"{count} kernel(s) but {len(tables)} potential(s); give one each.")
    for place, table in enumerate(tables):
        if table.ndim != 1 or len(table) < 2:
            raise InputError(f"potential {place} has shape {table.shape}; give 2 or more values.")
        if not isinstance(table, jax.core.Tracer) and not np.isfinite(table).all():
            raise InputError(f"potential {place} has NaN or infinite values; use finite ones.")
    return tables
