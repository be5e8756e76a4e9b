"""The one check that pictures which are used together have their values on one scale.

Only 8-bit levels say where white is. Any other picture is taken to reach an eighth of its white,
which tells 12-bit data in a 16-bit file, and floats that run to 255, from a dark picture.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from frame_jax._base import InputError, check_ranges, warn
from frame_jax._plain.registry import register
from frame_jax._signal.encodings import full_scale
from frame_jax._signal.pictures import Metadata, Picture, is_grey

_MOST_PIXELS, _TAIL = 2**17, 0.05
_DOUBTFUL_RATIO, _WRONG_RATIO = 8, 64
# Beyond these, values are not those of an 8-bit picture that was filtered or brightened.
_BELOW_BLACK, _ABOVE_WHITE = -0.25, 2.0
_TWELVE_BITS = 2**12 / 2**16


@register("scale")
@dataclasses.dataclass(frozen=True)
class Scale:
    """The range of the values of some pictures, by which a mismatch of units is detected.

    Attributes:
        dtype: The narrowest type that holds them, or None if that is unknown or differs.
        low: The lowest value.
        high: The highest value.
        level: The magnitude that a twentieth of the values exceed, in the median picture.
        has_grey: Whether one of the pictures is grey.
        is_sure: False if the `level` is only a guess, which is no ground for a refusal.
    """

    dtype: str | None
    low: float
    high: float
    level: float
    has_grey: bool = True
    is_sure: bool = True

    def __post_init__(self) -> None:
        check_ranges("scale", values=([self.low, self.high, self.level], -np.inf, np.inf))

    @classmethod
    def between(cls, dtype: str | None, low: float, high: float) -> "Scale":
        """A scale of which only the ends are known. One of them may be a single wild pixel."""
        return cls(dtype, float(low), float(high), float(max(-low, high)), is_sure=dtype == "uint8")

    @classmethod
    def of(cls, picture: Picture, valid: np.ndarray | None = None) -> "Scale":
        """The scale of a picture's `valid` pixels: by default, its visible ones."""
        kept = (picture.visible if valid is None else valid) & np.isfinite(picture.pixels).all(2)
        values, white = picture.colours[kept], full_scale(picture.pixels.dtype)
        if not values.size:
            return ANY_SCALE
        some = values[:: 1 + 2 * (len(values) // _MOST_PIXELS)].astype(float) / white
        low, high = float(values.min()) / white, float(values.max()) / white
        level = float(np.quantile(abs(some), 1 - _TAIL))
        return cls(depth_of(some).name, low, high, level, is_grey(some))

    @property
    def peak(self) -> float:
        """The largest magnitude."""
        return max(-self.low, self.high)


# That of a black picture, which suits every other.
ANY_SCALE = Scale.between(None, 0, 0)


def depth_of(array: np.ndarray) -> np.dtype:
    """The array's own integer type, or the one that its floats were scaled from."""
    if array.dtype.kind in "iu" and array.dtype.itemsize <= 2:
        return array.dtype.newbyteorder("=")
    values = array[np.isfinite(array)].astype(np.float32)
    for dtype, scale in (("uint8", 255), ("uint16", 65535)):
        stored = np.rint(values.clip(0, 1) * scale)
        if np.allclose(stored / scale, values, rtol=0, atol=1.5e-7):
            return np.dtype(dtype)
    return np.dtype("float32")


def scale_of(model: Any) -> Scale:
    """The scale of what a model was fitted to. Not under `jit`."""
    return Scale.between(model.dtype, *model.value_range)


def scale_beside(model: Any, picture: Picture, hole: np.ndarray) -> Scale:
    """The scale of a picture round a hole. Alpha counts where it may be a model's highest value."""
    valid = picture.visible & ~hole
    if model.dtype != "uint8":
        picture = Picture(picture.pixels, Metadata(has_alpha=False))
    return Scale.of(picture, valid)


def joined(scales: Iterable[Scale]) -> Scale:
    """The scale of several pictures together."""
    dtypes, lows, highs, levels, greys, _ = zip(*map(dataclasses.astuple, scales), strict=True)
    dtype = dtypes[0] if len(set(dtypes)) == 1 else None
    return Scale(dtype, min(lows), max(highs), float(np.median(levels)), any(greys))


def check_scales(scales: Mapping[str, Scale]) -> None:
    """Checks pictures, or what was learnt from them, against each other.

    Args:
        scales: The scale of each, under the name that a message calls it.

    Raises:
        InputError: If two are on different scales. Where one may just be dark, this only warns.
    """
    # A black picture suits every scale.
    names = [name for name, scale in scales.items() if scale.peak > 0]
    brightest = sorted(names, key=lambda name: scales[name].level)[-1:]
    lowest = sorted(names, key=lambda name: scales[name].low)[:1]
    pairs = [(one, other) for other in brightest + lowest for one in names]
    worst = max(pairs, key=lambda pair: _conflict(*map(scales.__getitem__, pair)), default=None)
    if worst is None or not (conflict := _conflict(scales[worst[0]], scales[worst[1]])):
        return
    spans = [f"{x} has values from {scales[x].low:.3g} to {scales[x].high:.3g}" for x in worst]
    cause = f"{', but '.join(spans)}, where 1 is white at 8 or 16 bits"
    if conflict > 1:
        raise InputError(f"{cause}; bring them to one scale.")
    warn(f"{cause}; unless one is just dark, bring them to one scale.")


def _conflict(dim: Scale, other: Scale) -> int:
    """0 if `other` is within the reach of `dim`, 1 if that is doubtful, and 2 if it is not."""
    if dim.dtype == "uint8":
        is_doubtful = is_wrong = other.level > _ABOVE_WHITE or other.low < _BELOW_BLACK
    else:
        ratio = other.level / dim.peak
        is_shallow = (dim.dtype, other.dtype) == ("uint16", "uint8") and dim.peak < _TWELVE_BITS
        is_doubtful, is_wrong = ratio > _DOUBTFUL_RATIO, is_shallow or ratio > _WRONG_RATIO
    return is_doubtful * (1 + (is_wrong and other.is_sure))
