"""What the registered maps of a material need, whichever model makes them anew."""

from collections.abc import Collection, Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from frame_jax._base import InputError
from frame_jax._signal.images import Image, as_host_image


def check_maps(
    maps: Mapping[str, ArrayLike], normals: Collection[str] | None
) -> tuple[dict[str, np.ndarray], Collection[str]]:
    """The maps as host images, and the names of the normal maps, found if they are not given."""
    if not isinstance(maps, Mapping) or not maps:
        raise InputError("no maps were given; give a dictionary from names to images.")
    images = {name: as_host_image(image) for name, image in maps.items()}
    if len({image.shape[:2] for image in images.values()}) > 1:
        found = ", ".join(f"{name} is {x.shape[1]}x{x.shape[0]}" for name, x in images.items())
        raise InputError(f"the maps differ in size ({found}); resize them to one.")
    for name, image in images.items():
        if not np.isfinite(image).all():
            raise InputError(f"the map {name} has NaN or infinite pixels; fill or crop them.")
    if normals is None:
        normals = [name for name, image in images.items() if _looks_normal(image)]
    for name in normals:
        if name not in images or images[name].shape[2] < 3:
            raise InputError(f"{name!r} is not a map with 3 channels; name one as the normal map.")
    return images, normals


def finish(new: Image, old: np.ndarray, *, is_normal: bool) -> Image:
    """A new map with what made the old one valid: two levels, or vectors of unit length."""
    low, high = old.min(), old.max()
    # A mask, such as metalness, stays two-valued.
    if ((old == low) | (old == high)).all():
        new = jnp.where(new > (low + high) / 2, high, low)
    return _unit_normals(new, signed=_is_signed(old)) if is_normal else new


def _is_signed(normal: np.ndarray) -> bool:
    """Whether vectors are stored as they are, not mapped onto [0, 1]."""
    return bool(normal[..., :3].min() < 0)


def _looks_normal(image: np.ndarray) -> bool:
    if image.shape[2] not in (3, 4):
        return False
    vectors = (image[..., :3] if _is_signed(image) else 2 * image[..., :3] - 1).reshape(-1, 3)
    x, y, z = vectors.mean(axis=0, dtype=np.float64)
    # Reducing a normal map shortens its vectors, but nothing lengthens them.
    median, longest = np.quantile(np.linalg.norm(vectors, axis=1), [0.5, 0.99])
    return bool(median > 0.8 and longest < 1.1 and np.hypot(x, y) < 0.2 * z)


def _unit_normals(image: Image, *, signed: bool) -> Image:
    vectors = image[..., :3] if signed else 2 * image[..., :3] - 1
    lengths = jnp.linalg.norm(vectors, axis=2, keepdims=True)
    outward = np.array([[[0, 0, 1]]], np.float32)
    vectors = jnp.where(lengths > 1e-6, vectors / jnp.maximum(lengths, 1e-6), outward)
    return image.at[..., :3].set(vectors if signed else (vectors + 1) / 2)
