"""A field's filters in whole numbers, so that the energy and the sampler agree exactly.

Taps are rounded once. A response to an image of level numbers is then an integer, which never
drifts under incremental updates. Each filter's responses fall into `CELLS` cells, far finer than
its histogram's bins, and both the energy and the sampler read the potential of the cell.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from frame_jax._base import InputError, pytree, static
from frame_jax.filters.convolution import convolve
from frame_jax.filters.kernels import Filter, on_canvas
from frame_jax.histograms import as_ranges

CELLS = 4096

Levels = Int[Array, "height width"]
Responses = Int[Array, "filters parts height width"]

# Responses stay whole in float32, and a float32 FFT of one octal digit errs by far less than 1/2.
_MOST_RESPONSE, _MOST_TAP_SUM, _DIGIT_BITS = 2**24 - 1, 2**17, 3


@pytree
class IntegerFilters:
    """Filters with integer taps, and the range of each one's histogram.

    The whole numbers are stored as float32, so that `jax.grad` accepts a whole model.

    Each filter's integer responses are grouped into fine, equal intervals called cells, in which
    its potential is looked up.

    Attributes:
        taps: The kernels, centred and padded to one size. There is a second part, the imaginary
            one, if any filter is a spectrum analyser.
        sizes: The `(rows, columns)` of each kernel, which decide where it is `"valid"`.
        units: The response, to an image in [0, 1], that an integer response of 1 stands for.
        ranges: The low and the high end of each histogram, as responses to an image in [0, 1].
        origins: The integer response at which each filter's first cell begins.
        shifts: The base-2 logarithm of each filter's cell width.
        levels: The number of levels of the image.
        capacity: Upper bounds on the number of taps, and of kernel rows, that the sampler must
            visit.
        squared: Whether a spectrum analyser responds with its power, not with its amplitude.
    """

    taps: Float[Array, "filters parts rows columns"]
    sizes: Float[Array, "filters 2"]
    units: Float[Array, " filters"]
    ranges: Float[Array, "filters 2"]
    origins: Float[Array, " filters"]
    shifts: Float[Array, " filters"]
    levels: int = static()
    capacity: tuple[int, int] = static()
    squared: bool = static(default=False)

    @property
    def is_analyser(self) -> Bool[Array, " filters"]:
        """Which filters respond with a modulus."""
        return (self.taps[:, 1:] != 0).any(axis=(1, 2, 3))

    @property
    def is_balanced(self) -> Bool[Array, " filters"]:
        """Which filters are linear and blind to brightness, up to the rounding of their taps."""
        total, size = (x.sum(axis=(1, 2, 3)) for x in (self.taps, jnp.abs(self.taps)))
        return ~self.is_analyser & (jnp.abs(total) <= 1e-3 * size)

    @property
    def cell_map(self) -> tuple[Int[Array, " filters"], ...]:
        """The `origins`, the `shifts` and `is_analyser`, as the integers that `to_cells` takes."""
        return tuple(x.astype(jnp.int32) for x in (self.origins, self.shifts, self.is_analyser))

    def kernels(self) -> list[np.ndarray]:
        """The kernels as rounded, each at its own size; complex for a spectrum analyser."""
        canvas = np.asarray(self.taps, float)
        scales = np.asarray(self.units, float) * (self.levels - 1)
        kernels = []
        for parts, size, scale in zip(canvas, np.asarray(self.sizes, int), scales, strict=True):
            top, left = np.array(canvas.shape[2:]) // 2 - size // 2
            own = parts[:, top : top + size[0], left : left + size[1]] * scale
            kernels.append(own[0] + 1j * own[1] if own[1:].any() else own[0])
        return kernels

    def respond(self, levels: Levels) -> Responses:
        """The exact integer responses to an image of level numbers, on a torus."""
        base = 2**_DIGIT_BITS
        # Centring each digit halves the magnitudes, and with them the FFT's rounding error.
        middle = min(self.levels, base) // 2
        offset = middle * self.taps.astype(jnp.int32).sum((2, 3), jnp.int32, keepdims=True)
        total = jnp.zeros((), jnp.int32)
        for shift in range(0, (self.levels - 1).bit_length(), _DIGIT_BITS):
            digit = (levels >> shift) % base - middle
            total += (jnp.rint(convolve(digit, self.taps)).astype(jnp.int32) + offset) << shift
        return total

    def site_cells(self, responses: Responses) -> Int[Array, "filters height width"]:
        """The cell of every filter at every site."""
        return to_cells(jnp.unstack(responses, axis=1), *(x[:, None, None] for x in self.cell_map))

    def cell_values(self) -> Float[Array, "filters cells"]:
        """The response at the middle of each cell."""
        width = (1 << self.shifts.astype(jnp.int32)).astype(jnp.float32)
        first = self.origins + jnp.where(self.is_analyser, 0, (width - 1) / 2)
        values = (first[:, None] + width[:, None] * jnp.arange(CELLS)[None]) * self.units[:, None]
        return jnp.where(self.is_analyser[:, None], values**2, values) if self.squared else values


def round_filters(
    bank: Sequence[Filter], levels: int, ranges: Any = None, *, squared: bool = False
) -> IntegerFilters:
    """Rounds a bank. Without `ranges`, each histogram spans every response that can occur."""
    rounded = [_round(each.kernel, levels) for each in bank]
    taps = on_canvas([whole for whole, _ in rounded])
    units = np.array([step / (levels - 1) for _, step in rounded], np.float32)
    least, most = _attainable(taps, levels)
    is_analyser = taps[:, 1:].any(axis=(1, 2, 3))
    is_power = np.expand_dims(is_analyser & squared, 1)
    if ranges is None:
        ranges = np.stack([least, np.maximum(most, least + 1)], axis=1) * units[:, None]
        ranges = np.where(is_power, ranges**2, ranges)
    ranges = as_ranges(ranges, (len(bank), 2)).astype(np.float32)
    # The cells are even in the amplitude, also where the bins are even in its square.
    ends = np.where(is_power, np.sqrt(ranges.clip(0)), ranges)
    low, high = (np.clip(end / units.astype(float), least, most) for end in ends.T)
    # An analyser's cells start at 0, since its two parts are scaled before they are combined.
    span = np.ceil(high) - np.where(is_analyser, 0, np.floor(low))
    shifts = np.ceil(np.log2(np.maximum(span / (CELLS - 4), 1)))
    # The spare cell at each end holds the constant potential outside the range.
    origins = np.where(is_analyser, 0, np.maximum(np.floor(low) - 2**shifts, least))
    sizes = np.array([each.kernel.shape for each in bank])
    arrays = taps, sizes, units, ranges, origins, shifts
    leaves: list = [jax.device_put(np.asarray(each, np.float32)) for each in arrays]
    return IntegerFilters(*leaves, levels, capacity_for(taps), squared)  # type: ignore[call-arg]


def no_filters(levels: int) -> IntegerFilters:
    """For a field that has only cliques."""
    shapes = (0, 1, 1, 1), (0, 2), (0,), (0, 2), (0,), (0,)
    leaves = [jax.device_put(np.zeros(shape, np.float32)) for shape in shapes]
    return IntegerFilters(*leaves, levels=levels, capacity=(0, 0))  # type: ignore[misc]


def capacity_for(taps: np.ndarray) -> tuple[int, int]:
    """The sampler's work on `taps`, rounded up so that similar banks share a compiled program."""
    rows = (taps != 0).any(axis=1).reshape(-1, taps.shape[3])
    rows = rows[rows.any(axis=1)]
    lengths = rows.shape[1] - rows.argmax(axis=1) - rows[:, ::-1].argmax(axis=1)

    def round_up(count: int) -> int:
        step = max(8, 2 ** count.bit_length() // 32)
        return max(1, -(-count // step)) * step

    return round_up(int(lengths.sum())), round_up(len(rows))


def as_levels(signal: Array) -> Levels:
    """Raises `InputError` unless the signal is an image of level numbers."""
    if signal.ndim != 2 or signal.dtype.kind not in "iu":
        raise InputError(
            f"the signal is {signal.dtype}{list(signal.shape)}; "
            "give a (height, width) array of level numbers, as integers."
        )
    return jnp.asarray(signal, jnp.int32)


def to_cells(parts: Sequence[Array], origins: Array, shifts: Array, is_analyser: Array) -> Array:
    """The cell of each integer response. All arguments broadcast together."""
    cells = (parts[0] - origins) >> shifts
    if len(parts) == 2:
        half = (1 << shifts) >> 1
        real, imaginary = (jnp.clip((part + half) >> shifts, -CELLS, CELLS) for part in parts)
        length = jnp.sqrt((real * real + imaginary * imaginary).astype(jnp.float32))
        # Adding 2^23 leaves the nearest integer in the low bits. A cast would not vectorise.
        nearest = jax.lax.bitcast_convert_type(length + 2.0**23, jnp.int32) & 0xFFFF
        cells = jnp.where(is_analyser != 0, nearest, cells)
    return jnp.clip(cells, 0, CELLS - 1)


def _round(kernel: np.ndarray, levels: int) -> tuple[np.ndarray, float]:
    """Whole taps, and the value of a tap of 1. Small whole ratios between taps stay exact."""
    parts = np.abs(np.stack([kernel.real, kernel.imag]))
    if not parts.any():
        return kernel, 1.0
    most = min(_MOST_TAP_SUM, _MOST_RESPONSE // (levels - 1))
    # Rounding adds at most 1/2 to a tap, and at most doubles it.
    finest = parts.sum() / max(most - parts.size / 2, most / 2)
    # A modulus is rounded in any case, so it gains from a fine step and nothing from an exact one.
    exact = [] if kernel.imag.any() else parts[parts > 1e-9 * parts.max()].min() / np.arange(1, 65)
    for step in exact:
        ratios = parts / step
        if step >= finest and np.abs(ratios - np.rint(ratios)).max() < 1e-4:
            return np.rint(kernel / step), float(step)
    return np.rint(kernel / finest), float(finest)


def _attainable(taps: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on each filter's integer response."""
    least = np.minimum(taps, 0).sum(axis=(2, 3), dtype=float) * (levels - 1)
    most = np.maximum(taps, 0).sum(axis=(2, 3), dtype=float) * (levels - 1)
    longest = np.ceil(np.linalg.norm(np.maximum(most, -least), axis=1))
    is_analyser = taps[:, 1:].any(axis=(1, 2, 3))
    return np.where(is_analyser, 0, least[:, 0]), np.where(is_analyser, longest, most[:, 0])
