"""Registered maps of one surface, such as colour, normal, roughness and height, made as one."""

from collections.abc import Collection, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from frame_jax.errors import InputError
from frame_jax.images import Image, as_host_image, as_shape
from frame_jax.multiscale.learning import fit
from frame_jax.multiscale.options import Options, SampleOptions
from frame_jax.multiscale.sampling import check_options, sample
from frame_jax.progress import Callback

# A map with less deviation than about two 8-bit levels is mostly rounding, and is not raised.
_FAINTEST = 0.008


def material(
    key: PRNGKeyArray,
    maps: Mapping[str, ArrayLike],
    *,
    shape: tuple[int, int] | None = None,
    normals: Collection[str] | None = None,
    options: Options | None = None,
    sample_options: SampleOptions | None = None,
    callback: Callback | None = None,
) -> dict[str, Image]:
    """Fits one model to all the maps of a material, and makes new maps that are still registered.

    Args:
        key: Source of the fit's and the sample's randomness.
        maps: Images of one size, under any names. Each may have its own channels and depth.
        shape: The `(height, width)` of the new maps; by default that of the old.
        normals: The names of the normal maps, which come out with unit length. By default, those
            whose first three channels are nearly unit vectors that face outward on average.
        options: For the fit.
        sample_options: For the sample.
        callback: Reports the fit's progress.

    Returns:
        The new maps, under the same names. They tile.

    Raises:
        InputError: If the maps differ in size, or a normal map is missing or lacks 3 channels.
    """
    images = _check_maps(maps, normals or ())
    sample_options = check_options(sample_options)
    if options is not None and options.remove_lighting:
        raise InputError("a material's maps hold no lighting; drop remove_lighting.")
    if normals is None:
        normals = [name for name, image in images.items() if _looks_normal(image)]
    # Each map gets the same variance, or the one with the most contrast would decide the layout.
    scales = {
        name: np.float32(2 ** np.round(np.log2(_deviation(image))))
        for name, image in images.items()
    }
    stack = np.concatenate([image / scales[name] for name, image in images.items()], axis=2)
    shape = as_shape(stack.shape[:2] if shape is None else shape)
    fit_key, sample_key = jax.random.split(key)
    valid = np.ones(stack.shape[:2], bool)
    model, _ = fit(fit_key, stack, options=options, valid=valid, callback=callback)
    new = sample(sample_key, model, shape, options=sample_options)
    ends = np.cumsum([image.shape[2] for image in images.values()])
    result = {}
    for (name, old), part in zip(images.items(), jnp.split(new, ends[:-1], axis=2), strict=True):
        part = _keep_levels(part * scales[name], old)
        result[name] = _unit_normals(part, signed=_is_signed(old)) if name in normals else part
    return result


def _check_maps(maps: Mapping[str, ArrayLike], normals: Collection[str]) -> dict[str, np.ndarray]:
    if not isinstance(maps, Mapping) or not maps:
        raise InputError("no maps were given; give a dictionary from names to images.")
    images = {name: as_host_image(image) for name, image in maps.items()}
    if len({image.shape[:2] for image in images.values()}) > 1:
        found = ", ".join(f"{name} is {x.shape[1]}x{x.shape[0]}" for name, x in images.items())
        raise InputError(f"the maps differ in size ({found}); resize them to one.")
    for name, image in images.items():
        if not np.isfinite(image).all():
            raise InputError(f"the map {name} has NaN or infinite pixels; fill or crop them.")
    for name in normals:
        if name not in images or images[name].shape[2] < 3:
            raise InputError(f"{name!r} is not a map with 3 channels; name one as the normal map.")
    return images


def _deviation(image: np.ndarray) -> float:
    return max(np.sqrt(image.var(axis=(0, 1), dtype=np.float64).sum()), _FAINTEST)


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


def _keep_levels(new: Image, old: np.ndarray) -> Image:
    """A mask, such as metalness, stays two-valued."""
    low, high = old.min(), old.max()
    if ((old == low) | (old == high)).all():
        return jnp.where(new > (low + high) / 2, high, low)
    return new


def _unit_normals(image: Image, *, signed: bool) -> Image:
    vectors = image[..., :3] if signed else 2 * image[..., :3] - 1
    lengths = jnp.linalg.norm(vectors, axis=2, keepdims=True)
    outward = np.array([[[0, 0, 1]]], np.float32)
    vectors = jnp.where(lengths > 1e-6, vectors / jnp.maximum(lengths, 1e-6), outward)
    return image.at[..., :3].set(vectors if signed else (vectors + 1) / 2)
