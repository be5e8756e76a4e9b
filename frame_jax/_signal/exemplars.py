"""Checks what a `fit` is given, and works out which pixels it may learn from."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from frame_jax._base import InputError, warn
from frame_jax._signal.encodings import narrowing
from frame_jax._signal.images import ImageLike, as_host_image, check_finite, oversize
from frame_jax._signal.masks import as_mask
from frame_jax._signal.modes import in_one_mode, shared_metadata
from frame_jax._signal.pictures import Metadata, Picture, as_picture
from frame_jax._signal.scales import Scale, check_scales, depth_of
from frame_jax._signal.windows import whole_windows

OneOrMany = ImageLike | Sequence[ImageLike]

_FEWEST_PIXELS, _FEWEST_LEVELS = 32, 64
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
        metadata: What the pictures said of their pixels, if anything.
    """

    images: tuple[np.ndarray, ...]
    valid: tuple[np.ndarray, ...]
    dtype: str
    metadata: Metadata | None = None

    @property
    def channels(self) -> int:
        """The number of channels of every image."""
        return self.images[0].shape[2]

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        return float(min(map(np.min, self.images))), float(max(map(np.max, self.images)))

    @property
    def masked(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each image, with the mask of its valid pixels."""
        return [*zip(self.images, self.valid, strict=True)]

    def require(self, fewest: int = _FEWEST_PIXELS) -> None:
        """Raises `InputError` unless there are that many valid pixels."""
        require_pixels(sum(int(valid.sum()) for valid in self.valid), fewest)

    def split(self, counts: Sequence[int]) -> list["Exemplars"]:
        """The images in runs of those lengths."""
        runs = itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *counts])))
        return [dataclasses.replace(self, images=self.images[x], valid=self.valid[x]) for x in runs]

    def cropped(self, side: int) -> "Exemplars":
        """At most `side` rows and columns of each, around its middle valid pixel."""
        images, masks = [], []
        for image, valid in self.masked:
            rows = valid.sum(axis=1).cumsum()
            row = int(np.searchsorted(rows, rows[-1] / 2))
            columns = np.flatnonzero(valid[row])
            middle = np.array([row, columns[len(columns) // 2]])
            top, left = np.minimum(middle - side // 2, np.subtract(valid.shape, side)).clip(0)
            own = np.s_[top : top + side, left : left + side]
            images.append(image[own])
            masks.append(valid[own])
        return dataclasses.replace(self, images=tuple(images), valid=tuple(masks))

    def solid(self) -> np.ndarray:
        """The first image or, if some of it is not valid, its largest square that is."""
        return self.images[0][solid_square(self.valid[0])]

    def pixels(self, most: int) -> np.ndarray:
        """At most `most` valid pixels, as `(count, channels)`; the same ones on every call."""
        pixels = np.concatenate([x[keep] for x, keep in self.masked])
        if len(pixels) <= most:
            return pixels
        return pixels[np.random.default_rng(0).integers(len(pixels), size=most)]


def prepare(
    image: OneOrMany, valid: OneOrMany | None = None, names: Sequence[str] = ()
) -> Exemplars:
    """Checks one image or a list of them.

    Args:
        image: The exemplars. They may differ in size, and in mode as `in_one_mode` allows.
        valid: A mask for each image, True where it may be learnt from. Without one, fully
            transparent colour is not learnt. Pixels with no data never are.
        names: What messages call the images.

    Raises:
        InputError: If the images or the masks are malformed, a valid pixel is not finite, or the
            images are on different scales.
    """
    pictures = [as_picture(each) for each in as_list(image)]
    if not pictures:
        raise InputError("the list of exemplars is empty; give at least one image.")
    masks = [None] * len(pictures) if valid is None else as_list(valid)
    if len(masks) != len(pictures):
        raise InputError(f"{len(pictures)} image(s) but {len(masks)} valid mask(s); give one each.")
    names = names or numbered("exemplar", len(pictures))
    given, pictures = [each.pixels.shape[2] for each in pictures], in_one_mode(pictures)
    if len({each.pixels.shape[2] for each in pictures}) > 1:
        found = ", ".join(f"{name} has {n}" for name, n in zip(names, given, strict=True))
        raise InputError(f"the exemplars differ in channels ({found}); convert them to one mode.")
    metadata = shared_metadata([each.metadata for each in pictures])
    images, kept = zip(*map(_clean, pictures, masks, names), strict=True)
    if len(pictures) > 1:
        check_scales(dict(zip(names, map(Scale.of, pictures, kept), strict=True)))
    known = (x.pixels if x.missing is None else x.pixels[~x.missing] for x in pictures)
    depth = np.result_type(*map(depth_of, known))
    return Exemplars(images, kept, depth.name, metadata)


def solid_square(valid: np.ndarray) -> tuple[slice, slice]:
    """The index of a whole picture or, if some is not valid, of its largest square that is."""
    if valid.all():
        return np.s_[:, :]
    sides = range(1, min(valid.shape) + 1)
    side = bisect.bisect(sides, False, key=lambda x: not whole_windows(valid, (x, x)).any())
    require_pixels(side**2, 1)
    if side**2 < _SOLID_FRACTION * valid.sum():
        message = f"only {side}x{side} pixels of the exemplar are without a gap, and are used"
        warn(f"{message}; a method that keeps a model uses all.")
    top, left = np.argwhere(whole_windows(valid, (side, side)))[0]
    return np.s_[top : top + side, left : left + side]


def numbered(noun: str, count: int) -> list[str]:
    """What messages call the pictures of a list."""
    return [f"the {noun}"] if count == 1 else [f"{noun} {k}" for k in range(count)]


def note_gaps(picture: Picture, name: str, among: np.ndarray | bool = True) -> None:
    """Warns that the pixels with no data are left out."""
    if picture.missing is not None and (count := np.count_nonzero(picture.missing & among)):
        warn(f"{name} has {count} pixel(s) with no data, which are left out.")


def require_pixels(count: int, fewest: int = _FEWEST_PIXELS) -> None:
    """Raises `InputError` if an exemplar of `count` pixels is too small."""
    if count < fewest:
        fix = f"give one with at least {fewest}"
        raise InputError(f"the exemplar has {count} pixel(s), too small to learn from; {fix}.")


def as_list(value: Any, *, stacked: bool = False) -> list[Any]:
    """A list of images stays as it is; nested lists of numbers are one image.

    If images may be `stacked`, an array of four axes is a list too.
    """
    if isinstance(value, Sequence) and not isinstance(value, str):
        is_list = not value or any(np.ndim(each) >= 2 for each in value)
        return list(value) if is_list else [np.asarray(value)]
    return list(value) if stacked and np.ndim(value) == 4 else [value]


def several(name: str, images: Any) -> Iterable[Any]:
    """Raises `InputError` unless there is something to iterate over."""
    if not isinstance(images, Iterable):
        raise InputError(f"{name} is a {type(images).__name__}; give a list of pictures.")
    return images


def is_openwork(visible: np.ndarray) -> bool:
    """Whether what cannot be seen is the holes of a net or a lace, rather than a surround."""
    window = min(_SOLID_WINDOW, visible.shape[0]), min(_SOLID_WINDOW, visible.shape[1])
    places = whole_windows(visible, window)
    return bool(places.mean() < _SOLID_FRACTION * visible.mean())


def _clean(picture: Picture, mask: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    if problem := oversize(*picture.pixels.shape[:2]):
        raise InputError(f"cannot learn from {name}: {problem}.")
    with np.errstate(over="ignore"):
        image = as_host_image(picture)
    has_alpha = mask is None and bool(picture.metadata.has_alpha) and picture.has_alpha
    if mask is None:
        valid = image[..., -1] != 0 if has_alpha else np.ones(image.shape[:2], bool)
    else:
        valid = np.asarray(as_mask(mask, image.shape, "valid"))
    has_data = np.ones_like(valid) if picture.missing is None else ~picture.missing
    if not (valid & has_data).any():
        cause = "is fully transparent" if has_alpha and not valid.any() else "has no valid pixel"
        raise InputError(f"{name} {cause}; give one with pixels to learn from.")
    note_gaps(picture, name, valid)
    is_net, valid = has_alpha and not valid.all() and is_openwork(valid), valid & has_data
    check_finite(image if valid.all() else image[valid], name)
    if picture.pixels.dtype.itemsize > 2 and _are_merged(picture.pixels[valid], image[valid]):
        cause = f"float32, in which a model works, cannot tell the values of {name} apart"
        raise InputError(f"{cause}; subtract their mean, or renumber such labels.")
    if not valid.all():
        image[~valid] = image[valid].mean(axis=0, dtype=np.float64)
    if is_net:
        image[~valid, -1], valid = 0, has_data
    return image, valid


def _are_merged(values: np.ndarray, rounded: np.ndarray) -> bool:
    """Whether rounding has merged some labels, or left a quantity with few of its levels."""
    if not narrowing(values):
        return False
    return len(np.unique(rounded)) < min(len(np.unique(values)), _FEWEST_LEVELS)
