"""The one way in for pictures: their pixels, which of those hold data, and what they mean."""

import dataclasses
import operator
import warnings
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from PIL import Image

from frame_jax._base import InputError, check_choice, check_kind, check_positive
from frame_jax._base.backend import is_traced, refuse_tracing
from frame_jax._base.registry import register

_FULL_SCALE = {np.dtype("uint8"): 255, np.dtype("uint16"): 65535}
# What surveys and rasters write for a missing value, beside numbers that nothing measures.
_NO_DATA, _UNMEASURABLE = (-999, -9999, -99999, -999999, -32767, -32768, 1 - 2**31, -(2**31)), 1e20
# Channels that differ by less than this fraction of their range are one grey.
_ROUNDING = 1e-4


@register("metadata")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Metadata:
    """How a picture's pixels are to be interpreted.

    A fitted model keeps its exemplar's metadata, so that samples can be written with the same.

    Attributes:
        has_alpha: Whether the last channel is opacity. With None, it is opacity if there are 2 or 4
            channels.
        is_rgb: Whether the first three channels are red, green and blue. With None, they are if
            there is no other channel except alpha.
        profile: The contents of the ICC colour profile, or None.
        resolution: The pixels per inch, horizontally and vertically, or None.
    """

    has_alpha: bool | None = None
    is_rgb: bool | None = None
    profile: bytes | None = dataclasses.field(default=None, repr=False)
    resolution: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_choice("has_alpha", self.has_alpha, (None, False, True))
        check_choice("is_rgb", self.is_rgb, (None, False, True))
        if not isinstance(self.profile, bytes | None):
            raise InputError("the profile is not bytes; give the contents of an .icc file.")
        if self.resolution is not None:
            if np.shape(self.resolution) != (2,):
                raise InputError("the resolution is not a pair; give (across, down).")
            for each in self.resolution:
                check_positive("resolution", each)
            object.__setattr__(self, "resolution", tuple(map(float, self.resolution)))


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    """Pixels with their metadata. Every function that takes an image also takes one of these.

    Attributes:
        pixels: `(height, width, channels)`, upright and in the file's own type. Unsigned values of
            up to 16 bits span the whole of uint8 or uint16. Colour is not premultiplied by alpha.
        metadata: The meaning of the channels, the colour profile and the resolution.
        missing: A `(height, width)` mask that is True where there is no data, or None if there is
            data everywhere.
    """

    pixels: np.ndarray
    metadata: Metadata = Metadata()
    missing: np.ndarray | None = None

    def __post_init__(self) -> None:
        check_kind("metadata", self.metadata, Metadata, "fj")
        own: Any = self.pixels
        _check_array(array := np.asarray(from_pillow(own) if isinstance(own, Image.Image) else own))
        object.__setattr__(self, "pixels", array.reshape(*array.shape[:2], -1))
        own = self.missing
        if own is not None and (
            np.shape(own) != self.pixels.shape[:2] or np.result_type(own) != "?"
        ):
            raise InputError("`missing` does not fit the pixels; give True or False for each.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.pixels, dtype, copy=copy)

    @property
    def has_alpha(self) -> bool:
        """Whether the last channel is opacity."""
        channels, known = self.pixels.shape[2], self.metadata.has_alpha
        return channels in (2, 4) if known is None else known and channels > 1

    @property
    def colours(self) -> np.ndarray:
        """The pixels without their alpha."""
        return self.pixels[..., :-1] if self.has_alpha else self.pixels

    @property
    def visible(self) -> np.ndarray:
        """`(height, width)`: True where there is data that is not fully transparent."""
        seen = self.pixels[..., -1] != 0 if self.has_alpha else np.ones(self.pixels.shape[:2], bool)
        return seen if self.missing is None else seen & ~self.missing


def full_scale(dtype: np.typing.DTypeLike) -> int:
    """The stored value that stands for 1: 255 for uint8, 65535 for uint16, else 1."""
    return _FULL_SCALE.get(np.dtype(dtype).newbyteorder("="), 1)


def as_picture(image: Any) -> Picture:
    """A `Picture`, from an array, a masked array or a Pillow image.

    Raises:
        InputError: If the shape or the type is not that of an image.
    """
    if isinstance(image, Picture):
        return image
    if isinstance(image, Image.Image):
        return from_pillow(image)
    if is_traced(image):
        refuse_tracing(image)
    array = np.asarray(image)
    check_layout(array)
    masked: Any = np.atleast_3d(image.mask).any(axis=2) if np.ma.is_masked(image) else None
    return with_gaps(array, Metadata(), masked)


def with_gaps(pixels: np.ndarray, metadata: Metadata, declared: np.ndarray | None) -> Picture:
    """A picture that lacks the `declared` pixels, and those that hold a customary no-data value.

    Such a value counts only if it lies further from all the others than they do from each other.
    """
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    gaps = np.zeros(pixels.shape[:2], bool) if declared is None else declared
    if pixels.dtype.kind in "if" and not -999 < float(pixels.min()) <= float(pixels.max()) < 1e19:
        values, is_finite = pixels.astype(np.float64), np.isfinite(pixels)
        is_code = is_finite & (np.isin(values, _NO_DATA) | (abs(values) >= 0.999 * _UNMEASURABLE))
        others = values[is_finite & ~is_code & ~gaps[..., None]]
        if others.size:
            far = abs(values - values.clip(others.min(), others.max())) > np.ptp(others)
            gaps = gaps | (is_code & far).any(axis=2)
    return Picture(pixels, metadata, gaps if gaps.any() else None)


def check_layout(array: Any) -> None:
    """Raises `InputError` unless an array is an image, and warns if its channels come first."""
    _check_array(array)
    if doubt := of_axis_order(array.shape):
        warnings.warn(doubt, stacklevel=4)


def _check_array(array: Any) -> None:
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"the image has shape {array.shape}; give (height, width) or "
            "(height, width, channels), with no empty axis."
        )
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise InputError(f"the image holds {array.dtype} values; give real numbers.")


def of_axis_order(shape: tuple[int, ...]) -> str | None:
    """The warning for a shape that looks like `(channels, height, width)`."""
    if len(shape) < 3:
        return None
    is_thin = any(shape[0] <= most < min(shape[1:]) for most in (4, 16))
    if not (is_thin or 16 < shape[0] < shape[1] == shape[2]):
        return None
    return (
        f"an array of shape {shape} is taken as (height, width, channels); if its channels come "
        "first, move them with `np.moveaxis(array, 0, -1)`."
    )


def from_pillow(image: Image.Image) -> Picture:
    """The colours that a Pillow image shows, with its profile and its resolution."""
    has_alpha = image.has_transparency_data
    if image.mode == "CMYK":
        pixels = from_cmyk(np.asarray(image))
    elif image.mode in ("P", "PA"):
        grey = is_grey(np.reshape(image.getpalette() or [], (-1, 3)))
        pixels = np.asarray(image.convert("RGBA"))
        pixels = pixels[..., ([0] if grey else [0, 1, 2]) + ([3] if has_alpha else [])]
    elif image.mode[0] in "IF":
        pixels, has_alpha = np.asarray(image), False
    else:
        mode = Image.getmodebase(image.mode) + ("A" if has_alpha else "")
        pixels = np.asarray(image if image.mode == mode else image.convert(mode))
    profile, resolution = image.info.get("icc_profile"), as_resolution(image.info.get("dpi"))
    metadata = Metadata(
        has_alpha=has_alpha,
        profile=profile if isinstance(profile, bytes) else None,
        resolution=resolution,
    )
    return with_gaps(pixels, metadata, None)


def as_resolution(pair: Any, units_an_inch: float = 1.0) -> tuple[float, float] | None:
    """Pixels an inch, from pixels a unit; None if a file gives nothing that makes sense."""
    values = np.array([float(each) * units_an_inch for each in pair or ()])
    return (
        (values[0], values[1]) if len(values) == 2 and all((values > 0) & (values < 1e30)) else None
    )


def is_grey(colours: np.ndarray) -> bool:
    """Whether every one of `(..., 3)` colours is a grey."""
    if colours.dtype.kind != "f":
        return bool((colours == colours[..., :1]).all())
    return bool(np.ptp(colours, axis=-1).max() <= _ROUNDING * np.ptp(colours))


def from_cmyk(inks: np.ndarray) -> np.ndarray:
    """RGB of the same type from ideal inks: each channel is (1 - ink) (1 - black)."""
    if inks.dtype.kind == "f":
        return (1 - inks[..., :3]) * (1 - inks[..., 3:])
    white = np.iinfo(inks.dtype).max
    light = (white - inks).astype(f"u{2 * inks.itemsize}")
    return ((light[..., :3] * light[..., 3:] + white // 2) // white).astype(inks.dtype)


def in_mode(picture: Picture, colours: int, has_alpha: bool) -> Picture:
    """The same picture with that many colours and with or without alpha, as far as nothing is lost.

    Grey becomes RGB and back, and an opaque alpha comes and goes.
    """
    own, white = picture.colours, full_scale(picture.pixels.dtype)
    alpha = picture.pixels[..., own.shape[2] :]
    if (own.shape[2], colours) == (1, 3) or ((own.shape[2], colours) == (3, 1) and is_grey(own)):
        own = own[..., :1].repeat(colours, axis=2)
    if (alpha == white).all():
        alpha = np.full((*own.shape[:2], int(has_alpha)), white, own.dtype)
    metadata = picture.metadata
    if (own.shape[2], alpha.size > 0) != (picture.colours.shape[2], picture.has_alpha):
        metadata = dataclasses.replace(metadata, has_alpha=alpha.size > 0, is_rgb=None)
    return Picture(np.dstack([own, alpha]), metadata, picture.missing)


def in_one_mode(pictures: Sequence[Picture]) -> list[Picture]:
    """Pictures whose modes differ, in the plainest one that holds them all, if there is one."""
    counts = {each.colours.shape[2] for each in pictures}
    if len({each.pixels.shape[2] for each in pictures}) == 1:
        return [*pictures]
    plain = [in_mode(each, 1 if 1 in counts else max(counts), False) for each in pictures]
    has_alpha = any(each.has_alpha for each in plain)
    return [in_mode(each, each.colours.shape[2], has_alpha) for each in plain]


def shared_metadata(pictures: Sequence[Picture]) -> Metadata:
    """Each item from the first picture that has it. Warns if profiles or resolutions differ."""
    items = {}
    for field in dataclasses.fields(Metadata):
        known = [x for each in pictures if (x := getattr(each.metadata, field.name)) is not None]
        items[field.name] = known[0] if known else None
        # Formats round a resolution differently.
        alike = (
            (lambda a, b: np.allclose(a, b, 0.01)) if field.name == "resolution" else operator.eq
        )
        if field.name in ("profile", "resolution") and not all(alike(x, known[0]) for x in known):
            message = f"the pictures differ in their {field.name}, and the first is kept"
            warnings.warn(f"{message}; their pixels are not converted.", stacklevel=4)
    if any(each.metadata.has_alpha is False for each in pictures):
        items["has_alpha"] = False
    return Metadata(**items)


def stored_type(dtype: np.dtype) -> str:
    """The name of the type in which pixels are written: their own if that is 8 or 16-bit."""
    return dtype.name if dtype.kind in "iu" and dtype.itemsize <= 2 else "float32"
