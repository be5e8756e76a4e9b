"""What a file's numbers mean: the one step that turns them into colours, and its inverse."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy

from frame_jax._base import InputError
from frame_jax._plain.registry import register

# The types whose whole range stands for [0, 1], from the shallowest to the deepest.
SCALED = ("uint8", "uint16")
_FULL_SCALE = {np.dtype("uint8"): 255, np.dtype("uint16"): 65535}
# Up to this many different numbers are labels. More are a quantity.
_MOST_LABELS = 256
# float32 is too coarse for a quantity whose range has fewer of its steps than this.
_FEWEST_STEPS = 2**12


@register("encoding")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Encoding:
    """How a file stores its picture.

    Attributes:
        dtype: The name of the stored type.
        white: The number that stands for 1, if the data has fewer bits than its type.
        is_inverted: Whether the lowest number of the first band is shown as white.
        is_cmyk: Whether the first four bands are inks.
        is_premultiplied: Whether the colours are multiplied by alpha.
        is_linear: Whether the colours are linear in light, as in OpenEXR.
        palette: The red, green, blue and alpha of each number, as little-endian 16-bit values.
        levels: With a palette, the numbers that are used. Without one, labels that float32 cannot
            hold, for each of which a picture has its rank.
        offset: What is taken off a quantity whose variation float32 would otherwise lose.
        no_data: The number that marks a missing pixel, as the file writes it.
        names: The names of the bands.
    """

    dtype: str
    white: int | None = None
    is_inverted: bool = False
    is_cmyk: bool = False
    is_premultiplied: bool = False
    is_linear: bool = False
    palette: bytes | None = dataclasses.field(default=None, repr=False)
    levels: tuple[float, ...] | None = dataclasses.field(default=None, repr=False)
    offset: float = 0
    no_data: str | None = None
    names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if np.dtype(self.dtype).kind not in "buif" or (self.palette and not self.levels):
            raise ValueError("the encoding has no type of numbers, or its palette has no levels")

    @property
    def table(self) -> np.ndarray:
        """The palette, as `(count, 4)`."""
        return np.frombuffer(self.palette or b"", "<u2").reshape(-1, 4)

    def as_palette(self) -> "Encoding":
        """The greys of 1 or 8 bits as a palette, which keeps both the numbers and their look."""
        numbers = np.unique(np.arange(256).astype(self.dtype))[:, None]
        greys = shown(numbers, self, False).astype("<u2") * 257
        table = np.hstack([greys, greys, greys, np.full_like(greys, 65535)])
        return Encoding(dtype="uint8", palette=table.tobytes(), levels=(*range(len(table)),))


@dataclasses.dataclass(frozen=True)
class Place:
    """Where a picture lies.

    Attributes:
        shape: The `(height, width)` of the picture of which this is true.
        tags: The GeoTIFF tags by their numbers, or the windows of an OpenEXR by their names.
        corner: The row and the column at which the tags' own first pixel lies in the picture.
    """

    shape: tuple[int, int]
    tags: tuple[tuple[int | str, tuple | str], ...]
    corner: tuple[int, int] = (0, 0)


def full_scale(dtype: np.typing.DTypeLike) -> int:
    """The stored value that stands for 1: 255 for uint8, 65535 for uint16, else 1."""
    return _FULL_SCALE.get(np.dtype(dtype).newbyteorder("="), 1)


def shown(numbers: np.ndarray, encoding: Encoding, has_alpha: bool | None) -> np.ndarray:
    """The colours for the eye, along the last axis. Floats and wide integers have no white."""
    if encoding.palette:
        table = encoding.table
        colours = [0] if (table[:, :3] == table[:, :1]).all() else [0, 1, 2]
        table = table[:, colours + [3] * bool(has_alpha)]
        table = table if (table % 257).any() else (table // 257).astype(np.uint8)
        return table[numbers[..., 0].astype(np.uint16)]
    values = numbers.astype(np.uint8) if numbers.dtype == bool else numbers
    if white := 1 if numbers.dtype == bool else encoding.white:
        dtype = np.uint8 if 255 % white == 0 else np.uint16
        values = np.rint(np.linspace(0, full_scale(dtype), white + 1)).astype(dtype)[values]
    if encoding.is_inverted and full_scale(values.dtype) > 1:
        values = np.concatenate([~values[..., :1], values[..., 1:]], axis=-1)
    if encoding.is_premultiplied:
        values = _straight(values)
    if encoding.is_cmyk:
        values = np.concatenate([from_cmyk(values[..., :4]), values[..., 4:]], axis=-1)
    return narrowed(values, encoding)


def unshown(pixels: np.ndarray, encoding: Encoding, has_alpha: bool | None) -> np.ndarray:
    """The inverse of `shown`, for `widened` pixels of any type. It leaves them to be rounded."""
    white = encoding.white or full_scale(encoding.dtype)
    is_inverted = encoding.is_inverted and (encoding.dtype == "bool" or white > 1)
    if not (is_inverted or encoding.palette or encoding.is_cmyk or encoding.is_premultiplied):
        own = full_scale(pixels.dtype)
        return pixels if own == white else pixels * np.float64(white / own)
    values = pixels / np.float64(full_scale(pixels.dtype))
    if encoding.palette:
        levels = np.array(encoding.levels)[:, None]
        colours = shown(levels, encoding, has_alpha)
        tree = scipy.spatial.KDTree(colours / full_scale(colours.dtype))
        return levels[tree.query(np.nan_to_num(values))[1]]
    if encoding.is_cmyk:
        light = values[..., :3].max(axis=-1, keepdims=True)
        inks = 1 - values[..., :3] / np.where(light > 0, light, 1)
        values = np.concatenate([inks, 1 - light, values[..., 3:]], axis=-1)
    if encoding.is_premultiplied:
        values[..., :-1] *= values[..., -1:]
    if is_inverted:
        values[..., 0] = 1 - values[..., 0]
    return values * white


def narrowing(values: np.ndarray) -> dict:
    """The `levels` or the `offset` with which float32 keeps these finite values apart, if any."""
    if values.dtype.itemsize < 4 or values.dtype == np.float32 or not values.size:
        return {}
    low, high = values.min().item(), values.max().item()
    step = float(np.spacing(np.float32(min(max(-low, high), 1e38))))
    if values.dtype.kind == "f":
        return {"offset": low} if 0 < high - low < _FEWEST_STEPS * step else {}
    if step > 1 and len(labels := np.unique(values)) <= _MOST_LABELS:
        return {"levels": tuple(labels.tolist())}
    return {"offset": low} if step > 1 and high - low < 2**24 else {}


def narrowed(values: np.ndarray, encoding: Encoding) -> np.ndarray:
    """The values as ranks among the `levels`, or less the `offset`."""
    if encoding.levels and not encoding.palette:
        levels = np.array(encoding.levels, encoding.dtype)
        return np.searchsorted(levels[:-1], values).astype(np.int16)
    if not encoding.offset:
        return values
    shifted = values - np.array(encoding.offset, encoding.dtype)
    return shifted.astype(shifted.dtype.str.replace("u", "i"))


def widened(pixels: np.ndarray, encoding: Encoding) -> np.ndarray:
    """The inverse of `narrowed`."""
    if encoding.levels and not encoding.palette:
        ranks = np.rint(np.nan_to_num(pixels)).astype(np.intp)
        return np.array(encoding.levels, encoding.dtype).take(ranks, mode="clip")
    if not encoding.offset:
        return pixels
    if np.dtype(encoding.dtype).kind != "f":
        room = min(np.iinfo(encoding.dtype).max - encoding.offset, 2**30)
        pixels = np.rint(np.nan_to_num(pixels * 1.0)).clip(0, room)
    return pixels.astype(encoding.dtype) + np.array(encoding.offset, encoding.dtype)


def shared_encoding(encodings: Sequence[Encoding | None]) -> Encoding | None:
    """What all of these agree on, with a type that holds the numbers of each."""
    known = [each for each in encodings if each]
    if len({(x.offset, None if x.palette else x.levels) for x in known}) > 1:
        raise InputError("the pictures' large numbers were shifted unalike; learn them together.")
    if not known or len(known) < len(encodings):
        return None
    items = {k: x for k, x in vars(known[0]).items() if all(vars(y)[k] == x for y in known)}
    if any(each.palette for each in known):
        used = {level for each in known for level in each.levels or ()}
        items["levels"] = tuple(sorted(used)) if "palette" in items else None
    items["dtype"] = np.result_type(*(each.dtype for each in known)).name
    return Encoding(**items)


def in_light(pixels: np.ndarray, has_alpha: bool, *, is_linear: bool) -> np.ndarray:
    """Linear light from sRGB's values, or those from linear light (IEC 61966-2-1), as floats.

    A grey map without alpha and a normal map are data, and keep their numbers.
    """
    pixels, count = pixels / np.float64(full_scale(pixels.dtype)), pixels.shape[2] - has_alpha
    if (count == 3 or (count == 1 and has_alpha)) and not looks_normal(np.nan_to_num(pixels)):
        x = pixels[..., :count]
        if is_linear:
            x[...] = np.where(x <= 0.04045, x / 12.92, (abs(x + 0.055) / 1.055) ** 2.4)
        else:
            x[...] = np.where(x <= 0.0031308, x * 12.92, 1.055 * abs(x) ** (1 / 2.4) - 0.055)
    return pixels


def from_cmyk(inks: np.ndarray) -> np.ndarray:
    """RGB of the same type from ideal inks: each channel is (1 - ink) (1 - black)."""
    if inks.dtype.kind == "f":
        return (1 - inks[..., :3]) * (1 - inks[..., 3:])
    white = np.iinfo(inks.dtype).max
    light = (white - inks).astype(f"u{2 * inks.itemsize}")
    return ((light[..., :3] * light[..., 3:] + white // 2) // white).astype(inks.dtype)


def is_signed(normal: np.ndarray) -> bool:
    """Whether vectors are stored as they are, not mapped onto [0, 1]."""
    return bool(normal[..., :2].mean() < 0.25 and normal[..., :2].min() < 0)


def vectors_in(normal: np.ndarray) -> np.ndarray:
    """The vectors of a normal map."""
    return normal[..., :3] if is_signed(normal) else 2 * normal[..., :3] - 1


def lacks_z(vectors: np.ndarray) -> bool:
    """Whether only x and y are stored, with a blue that is absent, constant or dark."""
    return vectors.shape[-1] < 3 or not np.ptp(vectors[..., 2]) or vectors[..., 2].mean() < -0.9


def looks_normal(image: np.ndarray) -> bool:
    """Whether a picture holds nearly unit vectors that face outward, or their x and y."""
    if image.shape[2] not in (2, 3, 4):
        return False
    vectors = vectors_in(image).reshape(-1, min(image.shape[2], 3)).astype(np.float64)
    mean = vectors.mean(axis=0)
    if lacks_z(vectors):
        # Slopes are centred, and unlike the channels of a colour they do not rise together.
        variances = np.linalg.eigvalsh(np.cov(vectors[:, :2].T, bias=True))
        is_inside = np.quantile(np.hypot(*vectors.T[:2]), 0.99) < 1.1
        is_slope = np.hypot(*mean[:2]) < 0.08 and variances[0] > variances[1] / 20
        if (is_inside and is_slope) or len(mean) == 2:
            return bool(is_inside and is_slope)
    # Reducing a normal map shortens its vectors. JPEG's blurred colour scatters their lengths.
    shortest, median, longest = np.quantile(np.linalg.norm(vectors, axis=1), [0.1, 0.5, 0.9])
    is_unit = 0.8 < median < 1.05 and longest < min(1.35, 1.05 + max(0, 1 - shortest))
    return bool(is_unit and np.hypot(*mean[:2]) < 0.2 * mean[2])


def _straight(values: np.ndarray) -> np.ndarray:
    """Undoes premultiplication. Colour under an alpha of zero stays as stored."""
    white = 1 if values.dtype.kind == "f" else np.iinfo(values.dtype).max
    alpha = values[..., -1:].astype(np.float64)
    divided = values[..., :-1] * (white / np.where(alpha > 0, alpha, white))
    if values.dtype.kind != "f":
        divided = np.rint(divided).clip(0, white)
    return np.concatenate([divided.astype(values.dtype), values[..., -1:]], axis=-1)
