"""A texture as a vector, and the search for pictures of a similar texture."""

from collections.abc import Iterable, Mapping

import jax
import numpy as np
from jaxtyping import Array

from frame_jax._base import InputError, check_integer, compiled, is_traced, pytree
from frame_jax._signal.images import ImageLike, as_image, check_sides
from frame_jax.tasks import pictures
from frame_jax.tasks.features import descriptor, patterns


@pytree
class Index:
    """The file of `search --index`: the digests of some pictures' files, and their descriptors."""

    digests: np.ndarray
    descriptors: np.ndarray

    @classmethod
    def of(cls, known: Mapping[str, np.ndarray]) -> "Index":
        """From the descriptor for each digest."""
        rows = np.array([*known.values()], np.float32).reshape(-1, descriptor.SIZE)
        return cls(np.array([*known], str), rows)

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together."""
        fits = self.digests.ndim == 1 and self.digests.dtype.kind == "U"
        if not fits or self.descriptors.shape != (len(self.digests), descriptor.SIZE):
            raise InputError("the index's arrays do not fit together.")
        if not np.isfinite(self.descriptors).all():
            raise InputError("the index has NaN or infinite values.")


def describe(image: ImageLike) -> np.ndarray | Array:
    """A texture descriptor of 1464 numbers, which is blind to exposure, contrast and colour.

    It holds the logarithms of scattering coefficients (Bruna and Mallat, 2013), and the roots of
    histograms of local binary patterns, at six scales that are half an octave apart. They are
    weighted so that the Euclidean distance between two descriptors compares their textures.

    It works under `jit` and `vmap`. Under `grad`, the histograms count as constants. Outside
    them, pictures of all sizes share one compiled program.

    Args:
        image: A picture with at least 16 pixels a side. All of it is used. If it is traced, every
            channel is treated as a colour, even alpha.

    Returns:
        A float32 vector, which is a JAX array if the image is one.
    """
    if is_traced(image):
        pixels = as_image(image)
        check_sides(pixels, pictures.SMALLEST_SIDE)
        return _traced(pixels)
    found = of_colours(pictures.of_texture(image))
    return jax.numpy.asarray(found) if isinstance(image, jax.Array) else found


def of_colours(pixels: np.ndarray) -> np.ndarray:
    """`describe` of checked colours."""
    return descriptor.weighted(descriptor.of_parts(pixels)[0])


_traced = compiled()(of_colours)


def of_middle(image: ImageLike) -> np.ndarray:
    """`describe` of the part of a picture that `search` compares."""
    return of_colours(pictures.middle(image))


def search(query: ImageLike, images: Iterable[ImageLike]) -> np.ndarray:
    """The distance from the query's texture to each image's: that between their descriptors.

    Each picture is halved until a side is under 768, and `describe` is given its middle 320x320.

    Args:
        query: A picture of the texture to look for.
        images: The pictures to compare with it. They are taken one at a time.

    Returns:
        One Euclidean distance for each image, in the order given. A smaller one is more alike.
    """
    own = of_middle(query)
    return np.array([np.linalg.norm(of_middle(each) - own) for each in images])


def binary_patterns(
    image: ImageLike, *, radius: int = 1, invariant: bool = False
) -> np.ndarray | Array:
    """The histogram of local binary patterns, on the corners and sides of a square.

    Patterns that change more than twice round the square share the last of 59 bins. It works under
    `jit` and `vmap`.

    Args:
        image: A picture, whose colour channels are averaged to grey.
        radius: The distance from a pixel to the sides of its square.
        invariant: Whether to count only the number of brighter neighbours. This gives 10 bins,
            which a rotation of the pattern does not change.
    """
    check_integer("radius", radius, 1)
    if is_traced(image):
        pixels = as_image(image)
        check_sides(pixels, 2 * radius + 1)
        return patterns.histogram(pixels.mean(axis=2), radius, invariant)
    grey = pictures.plain(pictures.of_texture(image, 2 * radius + 1)).mean(axis=2)
    return patterns.histogram(grey, radius, invariant)
