"""Registered maps of one surface, such as colour, normal, roughness and height, made as one."""

from collections.abc import Collection, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from frame_jax._base import Callback, InputError, check_key, check_kind
from frame_jax._base.parallel import Devices
from frame_jax._signal import materials
from frame_jax._signal.images import Image, as_shape
from frame_jax.api import sample
from frame_jax.multiscale.fitting import fit
from frame_jax.multiscale.options import Options, SampleOptions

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
    devices: Devices | None = None,
) -> dict[str, Image]:
    """Fits one model to all the maps of a material, and makes new maps that are still registered.

    Args:
        key: Source of the fit's and the sample's randomness.
        maps: Images of one size, under any names. Each may have its own channels and depth.
        shape: The `(height, width)` of the new maps; by default that of the old.
        normals: The names of the normal maps, which come out with unit length. By default, those
            that hold nearly unit vectors which face outward on average, or the x and y of such.
        options: For the fit.
        sample_options: For the sample.
        callback: Reports the fit's progress.
        devices: Divide the rows of the new maps among these.

    Returns:
        The new maps, under the same names. They tile.

    Raises:
        InputError: If the maps differ in size, or a normal map is missing or has one channel.
    """
    check_key(key)
    images, normals = materials.check_maps(maps, normals)
    check_kind("options", sample_options or SampleOptions(), SampleOptions, "multiscale")
    if options is not None and options.remove_lighting:
        raise InputError("a material's maps hold no lighting; drop remove_lighting.")
    # Each map gets the same variance, or the one with the most contrast would decide the layout.
    scales = {name: _scale(image) for name, image in images.items()}
    stack = np.concatenate([image / scales[name] for name, image in images.items()], axis=2)
    shape = as_shape(stack.shape[:2] if shape is None else shape)
    fit_key, sample_key = jax.random.split(key)
    valid = np.ones(stack.shape[:2], bool)
    model, _ = fit(fit_key, stack, options=options, valid=valid, callback=callback)
    new = sample(sample_key, model, shape, options=sample_options, devices=devices)
    ends = np.cumsum([image.shape[2] for image in images.values()])
    result = {}
    for (name, old), part in zip(images.items(), jnp.split(new, ends[:-1], axis=2), strict=True):
        result[name] = materials.finish(part * scales[name], old, is_normal=name in normals)
    return result


def _scale(image: np.ndarray) -> np.float32:
    """The power of 2 nearest to the map's deviation. Dividing by it loses no bits."""
    deviation = max(np.sqrt(image.var(axis=(0, 1), dtype=np.float64).sum()), _FAINTEST)
    return np.float32(2 ** np.round(np.log2(deviation)))
