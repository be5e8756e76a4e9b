"""The one way in for pictures: their pixels, which of those hold data, and what they mean."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from PIL import Image

from frame_jax._base import InputError, check_choice, check_kind, check_positive, warn
from frame_jax._base.backend import is_traced, refuse_tracing
from frame_jax._plain.registry import register
from frame_jax._signal import encodings
from frame_jax._signal.encodings import Encoding, Place, from_cmyk, full_scale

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
        has_alpha: Whether the last channel is opacity. With None, the last of 2 or 4 channels is
            a band like any other, unless it is wholly opaque.
        is_rgb: Whether the first three channels are red, green and blue. With None, they are if
            there is no other channel except alpha.
        profile: The contents of the ICC colour profile, or None.
        resolution: The pixels per inch, horizontally and vertically, or None.
        voxel_size: The calibrated distance between pixels along z, y and x, or None. That along z
            is 0 if the file has none.
        unit: The unit of `voxel_size`, such as `"um"`, or None.
        encoding: How the file stores the colours, or None. It is opaque, and lets `write_image`
            give a picture the same type, polarity, palette and value for missing pixels.
        place: The georeferencing or the window of the file, or None. It is opaque too, and is
            written with a picture of the same size. A model has none.
    """

    has_alpha: bool | None = None
    is_rgb: bool | None = None
    profile: bytes | None = dataclasses.field(default=None, repr=False)
    resolution: tuple[float, float] | None = None
    voxel_size: tuple[float, float, float] | None = None
    unit: str | None = None
    encoding: Encoding | None = None
    place: Place | None = None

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
        numbers: The pixels as their file stores them, or None. `write_image` writes these bit for
            bit wherever `pixels` has not been changed.
    """

    pixels: np.ndarray
    metadata: Metadata = Metadata()
    missing: np.ndarray | None = None
    numbers: np.ndarray | None = dataclasses.field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        check_kind("metadata", self.metadata, Metadata, "fj")
        own: Any = self.pixels
        check_array(array := np.asarray(from_pillow(own) if isinstance(own, Image.Image) else own))
        object.__setattr__(self, "pixels", array.reshape(*array.shape[:2], -1))
        sides, gaps = self.pixels.shape[:2], self.missing
        if gaps is not None and (np.shape(gaps) != sides or np.result_type(gaps) != "?"):
            raise InputError("`missing` does not fit the pixels; give True or False for each.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.pixels, dtype, copy=copy)

    @property
    def has_alpha(self) -> bool:
        """Whether the last channel is opacity."""
        channels, known = self.pixels.shape[2], self.metadata.has_alpha
        if known is None and channels in (2, 4):
            return bool((self.pixels[..., -1] == full_scale(self.pixels.dtype)).all())
        return bool(known) and channels > 1

    @property
    def colours(self) -> np.ndarray:
        """The pixels without their alpha."""
        return self.pixels[..., :-1] if self.has_alpha else self.pixels

    @property
    def visible(self) -> np.ndarray:
        """`(height, width)`: True where there is data that is not fully transparent."""
        seen = (self.pixels[..., -1] != 0) | (not (self.metadata.has_alpha and self.has_alpha))
        return seen if self.missing is None else seen & ~self.missing


class Annotated(np.ndarray):
    """An array that was read from a file, and would be misunderstood without its `metadata`.

    A view keeps it, as long as it has all the channels. The result of arithmetic is a plain array.
    """

    metadata: Metadata = Metadata()
    channels: int = 0

    def __array_finalize__(self, source: Any) -> None:
        vars(self).update(getattr(source, "__dict__", {}))

    def __array_wrap__(self, array: Any, context: Any = None, is_scalar: bool = False) -> Any:
        return array[()] if is_scalar else array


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
    is_whole = isinstance(image, Annotated) and array.shape[2:] == (image.channels,)
    return with_gaps(array, image.metadata if is_whole else Metadata(), masked)


def gaps_in(numbers: np.ndarray, no_data: str | None = None) -> np.ndarray:
    """The one rule for missing pixels: NaN, a declared number, or a customary one.

    In unsigned data the declared number, often 0, is also a real one, so every band must hold it. A
    customary one counts only if it lies further from all the others than they do from each other.
    """
    gaps = np.zeros(numbers.shape[:-1], bool)
    if no_data is not None:
        with np.errstate(over="ignore"):
            found = numbers == (int(no_data) if no_data.lstrip("-").isdigit() else float(no_data))
        gaps = found.all(axis=-1) if numbers.dtype.kind == "u" else found.any(axis=-1)
    is_signed = numbers.dtype.kind in "if"
    if is_signed and not -999 < float(numbers.min()) <= float(numbers.max()) < 1e19:
        values = numbers.astype(np.result_type(numbers, np.float32))
        is_finite, gaps = np.isfinite(values), gaps | np.isnan(values).any(axis=-1)
        is_code = is_finite & (np.isin(values, _NO_DATA) | (abs(values) >= 0.999 * _UNMEASURABLE))
        others = values[is_finite & ~is_code & ~gaps[..., None]]
        # The two ends of an integer type are the phases of a binary image.
        is_binary = numbers.dtype.kind == "i" and others.size and not np.ptp(others)
        if others.size and is_code.any() and not is_binary:
            far = abs(values - values.clip(others.min(), others.max())) > np.ptp(others)
            gaps |= (is_code & far).any(axis=-1)
    return gaps


def gaps_of(image: Any) -> np.ndarray:
    """The sites that a masked array, a `Picture` or a `Volume` declares to have no data."""
    if np.ma.is_masked(image):
        return image.mask.any(axis=-1)
    declared = getattr(image, "missing", None)
    return np.zeros(np.shape(image)[:-1], bool) if declared is None else declared


def with_gaps(pixels: np.ndarray, metadata: Metadata, declared: np.ndarray | None) -> Picture:
    """A picture that lacks the `declared` pixels, and those that `gaps_in` finds."""
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    return without(Picture(pixels, metadata, declared), gaps_in(pixels))


def without(picture: Any, gaps: np.ndarray) -> Any:
    """A picture or a volume in which those pixels are missing too."""
    gaps = gaps if picture.missing is None else gaps | picture.missing
    return dataclasses.replace(picture, missing=gaps if gaps.any() else None)


def as_seen(numbers: np.ndarray, metadata: Metadata, gaps: np.ndarray | None) -> Picture:
    """The colours of a file's numbers. The slices of a volume come one below another."""
    rows, own = numbers.reshape(-1, *numbers.shape[-2:]), metadata.encoding
    pixels = encodings.shown(rows, own, metadata.has_alpha) if own else rows
    gaps = gaps.reshape(rows.shape[:2]) if gaps is not None and gaps.any() else None
    return Picture(np.array(pixels, order="C"), metadata, gaps, numbers=rows)


def blanked(picture: Picture, where: np.ndarray) -> Picture:
    """A copy of a picture from a file, with a pixel that has data repeated in those places."""
    gaps, pixels, numbers = gaps_of(picture), picture.pixels.copy(), np.array(picture.numbers)
    for each in (pixels, numbers):
        first = np.unravel_index(gaps.argmin(), gaps.shape)
        each[where] = full_scale(each.dtype) if gaps.all() else each[first]
    return dataclasses.replace(picture, pixels=pixels, numbers=numbers)


def padded(picture: Picture, margins: list[tuple[int, int]]) -> Picture:
    """A picture from a file with its edges repeated. Its own pixels keep their place on Earth."""
    arrays: Any = picture.pixels, picture.numbers
    pixels, numbers = (np.pad(x, [*margins, (0, 0)], "edge") for x in arrays)
    place, gaps = picture.metadata.place, picture.missing
    place = place and Place(pixels.shape[:2], place.tags, (margins[0][0], margins[1][0]))
    metadata = dataclasses.replace(picture.metadata, place=place)
    gaps = None if gaps is None else np.pad(gaps, margins)
    return Picture(pixels, metadata, gaps, numbers=numbers)


def as_data(picture: Picture) -> Picture:
    """A picture whose numbers matter, such as a mask: a higher one is brighter, however shown."""
    encoding = picture.metadata.encoding
    if encoding is None or not encoding.is_inverted:
        return picture
    if encoding.dtype in ("bool", "uint8", "uint16"):
        return in_other_polarity(picture)
    return recoded(picture, is_inverted=False)


def in_other_polarity(picture: Picture) -> Picture:
    """The picture that a file's numbers would show if its black and white were swapped."""
    pixels, encoding = picture.pixels.copy(), picture.metadata.encoding
    pixels[..., 0] = full_scale(pixels.dtype) - pixels[..., 0]
    picture = dataclasses.replace(picture, pixels=pixels)
    return recoded(picture, is_inverted=not (encoding and encoding.is_inverted))


def recoded(source: Any, **changes: Any) -> Any:
    """A picture or a volume that was read from a file, with those changes to its encoding."""
    encoding = dataclasses.replace(source.metadata.encoding, **changes)
    metadata = dataclasses.replace(source.metadata, encoding=encoding)
    return dataclasses.replace(source, metadata=metadata)


def check_layout(array: Any) -> None:
    """Raises `InputError` unless an array is an image, and warns if its channels come first."""
    check_array(array)
    if doubt := of_axis_order(array.shape):
        warn(doubt)


def check_array(array: Any, noun: str = "image", sides: str = "height, width") -> None:
    """Raises `InputError` unless it holds real numbers along those sides, and perhaps channels."""
    count = len(sides.split(","))
    if array.ndim not in (count, count + 1) or array.size == 0:
        raise InputError(
            f"the {noun} has shape {array.shape}; give ({sides}) or "
            f"({sides}, channels), with no empty axis."
        )
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise InputError(f"the {noun} holds {array.dtype} values; give real numbers.")


def of_axis_order(shape: tuple[int, ...]) -> str | None:
    """The warning for a shape that looks like `(channels, height, width)`."""
    if len(shape) < 3:
        return None
    is_thin = any(shape[0] <= most < min(shape[1:]) for most in (4, 16))
    if not (is_thin or 16 < shape[0] <= shape[1] == shape[2]):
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
    is_possible = len(values) == 2 and all((values > 0) & (values < 1e30))
    return (values[0], values[1]) if is_possible else None


def is_grey(colours: np.ndarray) -> bool:
    """Whether every one of `(..., 3)` colours is a grey."""
    if colours.dtype.kind != "f":
        return bool((colours == colours[..., :1]).all())
    return bool(np.ptp(colours, axis=-1).max() <= _ROUNDING * np.ptp(colours))


def stored_type(dtype: np.dtype) -> str:
    """The name of the type in which pixels are written: their own if that is 8 or 16-bit."""
    return dtype.name if dtype.kind in "iu" and dtype.itemsize <= 2 else "float32"
