"""The one rule by which numbers change their type. Labels stay labels."""

from typing import Any

import numpy as np

from frame_jax._base import warn
from frame_jax._signal.encodings import full_scale, narrowing, unshown, widened
from frame_jax._signal.pictures import gaps_in
from frame_jax._signal.scales import depth_of
from frame_jax.io.decoding import UnsupportedError

# A sample may pass its exemplar's range a little: this share of its values, by this part of it.
_STRAYS, _OVERSHOOT = 0.01, 0.5


def converted(array: np.ndarray, dtype: np.dtype, *, are_labels: bool = False) -> np.ndarray:
    """The array in another type. Integers that `are_labels` keep their numbers as integers."""
    own, white = full_scale(array.dtype), full_scale(dtype)
    if dtype.kind == "f" or array.dtype == dtype:
        return cast(array, dtype, 1 if array.dtype == dtype else 1 / own)
    if array.dtype.kind in "biu":
        is_scaled = white > 1 and not are_labels and (own > 1 or is_binary(array))
        if not is_scaled and not np.array_equal(array.astype(dtype), array):
            span = f"values from {array.min()} to {array.max()}"
            raise UnsupportedError(f"{dtype} cannot hold {span}; use a wider dtype")
        return cast(array, dtype, white / own if is_scaled else 1)
    if are_numbers(array):
        return cast(array, dtype, 1) if dtype.kind != "b" else converted(array.astype(int), dtype)
    # A sample of 8-bit or 16-bit labels has them as fractions of white.
    is_fractions = white == 1 and not is_binary(array)
    is_fractions &= dtype.kind != "b" or bool((array[array != 0] == array.max()).all())
    return cast(array, dtype, full_scale(depth_of(array)) if is_fractions else white)


def stored(sample: np.ndarray, metadata: Any) -> np.ndarray:
    """The numbers by which a file with that metadata stores a model's values."""
    own = metadata.encoding
    return cast(unshown(widened(sample, own), own, metadata.has_alpha), np.dtype(own.dtype))


def is_binary(array: np.ndarray) -> bool:
    """Whether all values are 0 or 1."""
    return bool(((array == 0) | (array == 1)).all())


def are_numbers(array: np.ndarray) -> bool:
    """Whether all values are whole, and not all black and white."""
    return bool((np.rint(array) == array).all()) and not is_binary(array)


def cast(array: np.ndarray, dtype: np.dtype, factor: float = 1) -> np.ndarray:
    """The array times the factor, rounded and clipped to the type. It warns of much clipping."""
    if factor == 1 and dtype.kind == "f" and not np.can_cast(array.dtype, dtype):
        for band in np.moveaxis(array, -1, 0):
            values = band[np.isfinite(band) & ~gaps_in(band[..., None])]
            if values.size and _is_spoilt(values, dtype):
                span = f"values from {values.min()} to {values.max()}"
                raise UnsupportedError(f"{dtype} would merge {span}; keep their type, in .tif")
    if factor == 1 and (dtype.kind == "f" or array.dtype.kind in "biu"):
        return array.astype(dtype, copy=False)
    if dtype.kind != "f" and not np.isfinite(array).all():
        fix = "replace them, or write float32 to .tif or .npy"
        raise UnsupportedError(f"{dtype} cannot hold NaN or infinite pixels; {fix}")
    result, strays = np.empty(array.shape, dtype), 0.0
    # The work is in float64, so a large array is taken a slice at a time.
    for place, part in enumerate(array):
        values = part.astype(np.float64) * factor
        if dtype.kind != "f":
            low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
            rounded = np.rint(values)
            values = rounded.clip(low, high if high < 2**53 else np.nextafter(high, 0))
            excess = abs(rounded - values)
            strays += np.count_nonzero(excess) + array.size * (excess > _OVERSHOOT * high).any()
        result[place] = values
    if strays > _STRAYS * array.size:
        cause = f"{dtype} clips some of the values from {array.min():g} to {array.max():g}"
        warn(f"{cause}; scale them, or write floats to .tif or .npy.")
    return result


def _is_spoilt(values: np.ndarray, dtype: np.dtype) -> bool:
    most = 2**11 if dtype == np.float16 and values.dtype.kind != "f" else float(np.finfo(dtype).max)
    return max(-float(values.min()), float(values.max())) > most or bool(narrowing(values))
