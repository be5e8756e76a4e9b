"""What the decoders give, and the one rule for the axes of their arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from frame_jax._signal.encodings import Encoding
from frame_jax._signal.images import oversize
from frame_jax._signal.pictures import Metadata

# A damaged header can claim any size. So many values are 4 GB once they are float32.
_MOST_VALUES, _MOST_BYTES = 2**30, 2**33
# The most bands of a picture that could be a volume, the most of a colour, and a texture's side.
MOST_BANDS, _MOST_COLOURS, _LEAST_SIDE = 16, 4, 8


class Decoded(NamedTuple):
    """What a decoder gives.

    Attributes:
        numbers: As they are stored, with the axes `(depth, height, width, channels)`.
        metadata: What the file says of them, with their encoding.
        pages: The number of pictures in the file, if more than are given.
        orientation: That of EXIF or TIFF. Viewers ignore a value outside 1 to 8.
        missing: The voxels that a mask in the file declares to have no data.
        remark: A doubt about the axes.
    """

    numbers: np.ndarray
    metadata: Metadata
    pages: int = 1
    orientation: object = None
    missing: np.ndarray | None = None
    remark: str | None = None

    @classmethod
    def of(cls, numbers: np.ndarray, items: dict[str, Any], **encoding: Any) -> "Decoded":
        """A picture or a stack, with items of its metadata and of its encoding."""
        numbers = numbers if numbers.ndim == 4 else np.atleast_3d(numbers)[None]
        check_size(numbers.shape, numbers.dtype)
        if encoding.get("palette"):
            used = np.unique(numbers).astype(int)
            has_data = used != float(encoding.get("no_data") or "nan")
            encoding["levels"] = tuple(used[has_data | ~has_data.any()].tolist())
        items = {"has_alpha": numbers.shape[3] in (2, 4), **items}
        own = Encoding(dtype=numbers.dtype.name, **encoding)
        return cls(numbers, Metadata(**items, encoding=own))


class UnsupportedError(Exception):
    """A file that cannot be read or written as asked. The message is the cause, then the fix."""


def check_size(shape: Sequence[int], dtype: np.typing.DTypeLike = "uint8") -> None:
    """Raises `UnsupportedError` rather than let a decoder exhaust the memory."""
    depth, height, width, channels = map(int, shape)
    if np.dtype(dtype).kind not in "buif":
        kind = "Python objects" if np.dtype(dtype).hasobject else f"{np.dtype(dtype).name} values"
        raise UnsupportedError(f"it holds {kind}; save an array of real numbers")
    if problem := oversize(height, width):
        raise UnsupportedError(problem)
    count = height * width * channels
    if count > _MOST_VALUES or depth * count * np.dtype(dtype).itemsize > _MOST_BYTES:
        limit = "2^30 values" if count > _MOST_VALUES else "8 GiB"
        cause = f"it is too large, at {(depth, height, width, channels)}"
        raise UnsupportedError(f"{cause}, over the limit of {limit}; crop or shrink it")


def has_colours_last(shape: Sequence[int]) -> bool:
    """Whether three axes with no names are a picture's, even where a volume is asked for."""
    return shape[2] <= _MOST_COLOURS and min(shape[:2]) >= _LEAST_SIDE


def arranged(shape: Sequence[int], axes: str, is_volume: bool) -> tuple[list[int], list[int]]:
    """The order of an array's axes, and the shape `(depth, height, width, channels)` that follows.

    The axes have tifffile's letters, where Q is one with no name. Other than the rows and the
    columns, those of length 1 are dropped. A picture has all its pages along the depth.
    """
    places = [*range(len(shape))]
    if "Q" in axes and not {*"CS"} & {*axes}:
        if len(shape) > 4 or (len(shape) == 4 and shape[3] > MOST_BANDS):
            places = [k for k in places if shape[k] > 1]
        sides = [shape[k] for k in places]
        names = {2: "YX", 3: "ZYX", 4: "ZYXC"}.get(len(sides), "")
        if len(sides) == 3 and (has_colours_last(sides) if is_volume else _has_bands(sides)):
            names = "YXC"
        named = dict(zip(places, names, strict=False))
        axes = "".join(named.get(k, "Q") for k in range(len(shape)))
    elif is_volume and axes == "CYX" and shape[0] > _MOST_COLOURS:
        # tifffile calls the pages of an ImageJ stack channels unless it is told their axis.
        axes = "ZYX"
    depths = [k for k, axis in enumerate(axes) if axis not in "YXCS"]
    bands = [k for k, axis in enumerate(axes) if axis in "CS"]
    along, across = ([shape[k] for k in each if shape[k] > 1] for each in (depths, bands))
    if 0 in shape or "X" not in axes or len(across) > 1 or (is_volume and len(along) > 1):
        cause = f"its array has shape {tuple(shape)}" + f" and the axes {axes}" * ("Q" not in axes)
        raise UnsupportedError(f"{cause}; save (height, width), with any depth and channels")
    plane = [axes.index("Y"), axes.index("X")]
    sides = [int(np.prod(along)), *(shape[k] for k in plane), int(np.prod(across))]
    return depths + plane + bands, sides


def _has_bands(sides: Sequence[int]) -> bool:
    return sides[2] <= max(1, min(MOST_BANDS, sides[0] - 1, sides[1] - 1))
