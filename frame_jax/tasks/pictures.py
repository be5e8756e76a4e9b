"""The pixels that the tasks take from a picture."""

import warnings

import numpy as np

from frame_jax import pyramids
from frame_jax._signal.exemplars import note_gaps, solid_square
from frame_jax._signal.images import ImageLike, as_host_image, central, check_finite, check_sides
from frame_jax._signal.pictures import as_picture, is_grey

SMALLEST_SIDE, _MIDDLE_SIDE = 16, 320
# A picture is cropped if less than the first share can be seen, and the second of that is kept.
_NEARLY_ALL, _LEAST_SHARE = 0.98, 0.25


def as_colours(image: ImageLike, smallest: int = SMALLEST_SIDE) -> np.ndarray:
    """A checked picture without its alpha. What cannot be seen takes the mean colour."""
    picture = as_picture(image)
    with np.errstate(over="ignore"):
        pixels, seen = as_host_image(picture)[..., : picture.colours.shape[2]], picture.visible
    check_sides(pixels, smallest)
    if not seen.all():
        note_gaps(picture, "the image")
        check_finite(pixels[seen])
        pixels[~seen] = pixels[seen].mean(axis=0) if seen.any() else 0
    check_finite(pixels)
    return pixels


def of_texture(image: ImageLike, smallest: int = SMALLEST_SIDE) -> np.ndarray:
    """`as_colours` of the largest square inside a specimen, whose outline is no texture."""
    picture = as_picture(image)
    pixels, seen = as_colours(picture, smallest), picture.visible
    return pixels[inside(seen, smallest)]


def inside(seen: np.ndarray, smallest: int) -> tuple[slice, slice]:
    """The index of a specimen's largest square, or of everything if the gaps are scattered."""
    if seen.any():
        with warnings.catch_warnings(action="ignore"):
            part = seen[square := solid_square(seen)]
        is_large = len(part) >= smallest and part.size >= _LEAST_SHARE * seen.sum()
        if is_large and seen.mean() < _NEARLY_ALL:
            return square
    return np.s_[:, :]


def middle(image: ImageLike) -> np.ndarray:
    """The middle 320x320 of a picture, once that is halved until a side is under 768."""
    pixels = of_texture(image)
    while min(pixels.shape[:2]) >= 2 * _MIDDLE_SIDE + 128:
        pixels = pyramids.halve(pixels, boundary="valid")
    return pixels[central(pixels.shape, _MIDDLE_SIDE)]


def plain(pixels: np.ndarray) -> np.ndarray:
    """Grey that was saved as RGB, as one channel. Anything else stays as it is."""
    return pixels[..., :1] if pixels.shape[2] == 3 and is_grey(pixels) else pixels
