"""What the registered maps of a material need, whichever model makes them anew."""

import hashlib
from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from frame_jax._base import InputError, pytree, static, warn
from frame_jax._signal.encodings import is_signed, lacks_z, looks_normal, vectors_in
from frame_jax._signal.exemplars import solid_square
from frame_jax._signal.images import Image, as_host_image, check_finite, with_nan
from frame_jax._signal.modes import shared_metadata
from frame_jax._signal.pictures import Metadata, Picture, stored_type


def check_maps(
    maps: Mapping[str, ArrayLike], normals: Collection[str] | None
) -> tuple[dict[str, np.ndarray], Collection[str]]:
    """The maps as host images, and the names of the normal maps, found if they are not given.

    If some pixels are missing, the images are the largest square in which none is.
    """
    if not isinstance(maps, Mapping) or not maps:
        raise InputError("no maps were given; give a dictionary from names to images.")
    images = {name: with_nan(image) for name, image in maps.items()}
    if len({image.shape[:2] for image in images.values()}) > 1:
        found = ", ".join(f"{name} is {x.shape[1]}x{x.shape[0]}" for name, x in images.items())
        raise InputError(f"the maps differ in size ({found}); resize them to one.")
    gaps = np.any([np.isnan(image).any(axis=2) for image in images.values()], axis=0)
    square = solid_square(~gaps)
    images = {name: image[square] for name, image in images.items()}
    for name, image in images.items():
        check_finite(image, f"the map {name}")
    if normals is None:
        normals = [name for name, image in images.items() if looks_normal(image)]
    for name in normals:
        if name not in images or images[name].shape[2] < 2:
            raise InputError(f"{name!r} is not a map with 2 or 3 channels; name a normal map.")
        if images[name].shape[2] > 2 and abs(vectors_in(images[name])[..., 2] - 1).mean() > 0.9:
            warn(f"the normal map {name} holds only x and y; the new one has z as its blue.")
    return images, normals


@pytree
class Map:
    """The constraints on one map of a material, and how its file stores it.

    Attributes:
        channels: The number of the map's channels.
        levels: Its two values if it is a binary mask, such as metalness, or else None.
        normal: For a normal map, whether its values are signed, and whether it lacks the z
            component. It is None for other maps.
        dtype: The name of the type in which the map was stored.
        metadata: The metadata of its file, or None.
        digest: A hash of its pixels, by which a command knows not to overwrite it, or None.
    """

    channels: int = static()
    levels: tuple[float, float] | None = static()
    normal: tuple[bool, bool] | None = static()
    dtype: str = static()
    metadata: Metadata | None = static()
    digest: str | None = static(default=None)


def describe(old: np.ndarray, source: Any = None, *, is_normal: bool) -> Map:
    """What `finish` needs of a map. Its `source` is the array or the `Picture` that gave it."""
    low, high = float(old.min()), float(old.max())
    levels = (low, high) if ((old == low) | (old == high)).all() else None
    normal = (is_signed(old), bool(lacks_z(vectors_in(old)))) if is_normal else None
    is_picture = isinstance(source, Picture)
    dtype = np.asarray(source.pixels if is_picture else source).dtype
    metadata = shared_metadata([source.metadata]) if is_picture else None
    origin = digest(old if source is None else source)
    return Map(old.shape[2], levels, normal, stored_type(dtype), metadata, origin)


def digest(image: ArrayLike | Picture) -> str:
    """A hash of a map's pixels."""
    return hashlib.sha256(as_host_image(image).tobytes()).hexdigest()


def finish(new: Image, kind: Map) -> Image:
    """A new map with what made the old one valid: two levels, or vectors of unit length."""
    if kind.levels is not None:
        low, high = np.array(kind.levels, np.float32)
        new = jnp.where(new > (low + high) / 2, high, low)
    return new if kind.normal is None else _unit_normals(new, *kind.normal)


def _unit_normals(new: Image, signed: bool, is_flat: bool) -> Image:
    count = min(new.shape[2], 3)
    vectors = new[..., :3] if signed else 2 * new[..., :3] - 1
    if is_flat:
        rest = 1 - jnp.square(vectors[..., :2]).sum(axis=2, keepdims=True)
        vectors = jnp.dstack([vectors[..., :2], jnp.sqrt(jnp.maximum(rest, 0))])
    lengths = jnp.linalg.norm(vectors, axis=2, keepdims=True)
    outward = np.array([[[0, 0, 1]]], np.float32)
    vectors = jnp.where(lengths > 1e-6, vectors / jnp.maximum(lengths, 1e-6), outward)[..., :count]
    return new.at[..., :count].set(vectors if signed else (vectors + 1) / 2)
