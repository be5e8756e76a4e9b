"""Checks what a `fit` is given, and works out which pixels it may learn from."""

import bisect
import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike

from frame_jax._base import InputError
from frame_jax._signal.images import as_host_image, oversize
from frame_jax._signal.masks import as_mask

OneOrMany = ArrayLike | Sequence[ArrayLike]

_FEWEST_PIXELS = 32
# Transparency that leaves less than this fraction of the visible pixels inside a wholly visible
# window is the holes of a net or a lace, not a surround.
_SOLID_WINDOW, _SOLID_FRACTION = 8, 0.25


@dataclasses.dataclass(frozen=True)
class Exemplars:
    """Pictures of one texture, on the host.

    Attributes:
        images: Finite float32 `(height, width, channels)` arrays with the same channels. Pixels
            that are not valid hold the mean of the valid ones, so they carry no information.
        valid: For each image, `(height, width)`: True where it may be learnt from.
        dtype: The name of the narrowest file type that holds the values.
    """

    images: tuple[np.ndarray, ...]
    valid: tuple[np.ndarray, ...]
    dtype: str

    @property
    def channels(self) -> int:
        """The number of channels of every image."""
        return self.images[0].shape[2]

    def require(self, fewest: int = _FEWEST_PIXELS) -> None:
        """Raises `InputError` unless there are that many valid pixels."""
        require_pixels(sum(int(valid.sum()) for valid in self.valid), fewest)

    def cropped(self, side: int) -> "Exemplars":
        """At most `side` rows and columns of each, around its middle valid pixel."""
        images, masks = [], []
        for image, valid in zip(self.images, self.valid, strict=True):
            rows = valid.sum(axis=1).cumsum()
            row = int(np.searchsorted(rows, rows[-1] / 2))
            columns = np.flatnonzero(valid[row])
            middle = np.array([row, columns[len(columns) // 2]])
            top, left = np.minimum(middle - side // 2, np.subtract(valid.shape, side)).clip(0)
            own = np.s_[top : top + side, left : left + side]
            images.append(image[own])
            masks.append(valid[own])
        return Exemplars(tuple(images), tuple(masks), self.dtype)

    def solid(self) -> np.ndarray:
        """The first image or, if some of it is not valid, its largest square that is."""
        image, valid = self.images[0], self.valid[0]
        if valid.all():
            return image
        sides = range(1, min(valid.shape) + 1)
        side = bisect.bisect(sides, False, key=lambda x: not whole_windows(valid, (x, x)).any())
        top, left = np.argwhere(whole_windows(valid, (side, side)))[0]
        return image[top : top + side, left : left + side]

    def pixels(self, most: int) -> np.ndarray:
        """At most `most` valid pixels, as `(count, channels)`; the same ones on every call."""
        pixels = np.concatenate([x[keep] for x, keep in zip(self.images, self.valid, strict=True)])
        if len(pixels) <= most:
            return pixels
        return pixels[np.random.default_rng(0).integers(len(pixels), size=most)]


def prepare(image: OneOrMany, valid: OneOrMany | None = None) -> Exemplars:
    """Checks one image or a list of them.

    Args:
        image: The exemplars. They may differ in size but not in channels.
        valid: A mask for each image, True where it may be learnt from. Without one, the last of
            2 or 4 channels is alpha, as in a file, and fully transparent colour is not learnt.

    Raises:
        InputError: If the images or the masks are malformed, or a valid pixel is not finite.
    """
    arrays = [np.asarray(each) for each in as_list(image)]
    if not arrays:
        raise InputError("the list of exemplars is empty; give at least one image.")
    masks: list[ArrayLike | None] = [None] * len(arrays) if valid is None else [*as_list(valid)]
    if len(masks) != len(arrays):
        raise InputError(f"{len(arrays)} image(s) but {len(masks)} valid mask(s); give one each.")
    images, kept = zip(*map(_clean, arrays, masks), strict=True)
    channels = sorted({each.shape[2] for each in images})
    if len(channels) > 1:
        raise InputError(f"the exemplars have {channels} channels; convert them to one mode.")
    depth = np.result_type(*map(_depth, arrays))
    return Exemplars(images, kept, depth.name)


def require_pixels(count: int, fewest: int = _FEWEST_PIXELS) -> None:
    """Raises `InputError` if an exemplar of `count` pixels is too small."""
    if count < fewest:
        fix = f"give one with at least {fewest}"
        raise InputError(f"the exemplar has {count} pixel(s), too small to learn from; {fix}.")


def whole_windows(valid: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """For each place where a `size` window fits, by its top left: is every pixel of it valid?"""
    height, width = size
    if height > valid.shape[0] or width > valid.shape[1]:
        return np.zeros(np.maximum(np.subtract(valid.shape, size) + 1, 0), bool)
    total = np.pad(~valid, ((1, 0), (1, 0))).cumsum(0, np.int32).cumsum(1, np.int32)
    rows = total[height:] - total[:-height]
    return rows[:, width:] == rows[:, :-width]


def as_list(value: OneOrMany) -> list[ArrayLike]:
    """A list of images stays as it is; nested lists of numbers are one image."""
    if isinstance(value, Sequence) and not isinstance(value, str):
        return list(value) if all(np.ndim(each) >= 2 for each in value) else [np.asarray(value)]
    return [value]  # type: ignore[list-item]


def _clean(array: np.ndarray, mask: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    if array.ndim > 1 and (problem := oversize(*array.shape[:2])):
        raise InputError(f"cannot learn from an exemplar: {problem}.")
    image = as_host_image(array)
    has_alpha = mask is None and image.shape[2] in (2, 4)
    if mask is not None:
        valid = np.asarray(as_mask(mask, image.shape, "valid"))
    else:
        valid = image[..., -1] != 0 if has_alpha else np.ones(image.shape[:2], bool)
    if not valid.any():
        cause = "is fully transparent" if has_alpha else "has no valid pixel"
        raise InputError(f"an exemplar {cause}; give one with pixels to learn from.")
    broken = np.count_nonzero(valid & ~np.isfinite(image).all(axis=2))
    if broken:
        raise InputError(f"an exemplar has {broken} NaN or infinite pixel(s); fill or crop them.")
    if valid.all():
        return image, valid
    image[~valid] = image[valid].mean(axis=0, dtype=np.float64)
    if has_alpha and _is_openwork(valid):
        image[~valid, -1] = 0
        valid = np.ones_like(valid)
    return image, valid


def _is_openwork(visible: np.ndarray) -> bool:
    window = min(_SOLID_WINDOW, visible.shape[0]), min(_SOLID_WINDOW, visible.shape[1])
    places = whole_windows(visible, window)
    return bool(places.mean() < _SOLID_FRACTION * visible.mean())


def _depth(array: np.ndarray) -> np.dtype:
    """The array's own integer type, or the one that its floats were scaled from."""
    if array.dtype.kind in "iu" and array.dtype.itemsize <= 2:
        return array.dtype.newbyteorder("=")
    values = array[np.isfinite(array)].astype(np.float32)
    for dtype, scale in (("uint8", 255), ("uint16", 65535)):
        stored = np.clip(np.rint(values * scale), 0, scale)
        if np.allclose(stored / scale, values, rtol=0, atol=1.5e-7):
            return np.dtype(dtype)
    return np.dtype("float32")
