"""Registered maps of one surface, such as colour, normal, roughness and height, made as one."""

import dataclasses
from collections.abc import Collection, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from frame_jax._base import (
    Callback,
    InputError,
    check_key,
    check_kind,
    pytree,
    refuse_tracing,
    static,
)
from frame_jax._base.parallel import Devices
from frame_jax._signal import materials
from frame_jax._signal.images import Image, as_shape
from frame_jax.api import sample
from frame_jax.multiscale.fitting import fit
from frame_jax.multiscale.model import Model
from frame_jax.multiscale.options import Options, SampleOptions

# A map with less deviation than about two 8-bit levels is mostly rounding, and is not raised.
_FAINTEST = 0.008


@pytree
class Material:
    """One model of a material's maps, which are stacked as its channels.

    Attributes:
        model: The multiscale model of the stacked maps.
        maps: For each map, its `channels`, and the `dtype` and the `metadata` of its file.
        names: The names of the maps, in the order of the stack.
        scales: For each map, the number by which it is divided in the stack, so that no map's
            contrast dominates.
    """

    model: Model
    maps: tuple[materials.Map, ...]
    names: tuple[str, ...] = static()
    scales: tuple[float, ...] = static()

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together, as in a damaged file."""
        check_kind("model", self.model, Model, "multiscale")
        self.model.validate()
        is_whole = len(self.maps) == len(set(self.names)) == len(self.scales)
        if not is_whole or sum(each.channels for each in self.maps) != self.model.channels:
            raise InputError("the material's maps do not fit its model; fit it again.")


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
        maps: The material's maps, such as colour, normals and roughness, under any names. They have
            one size, but each may have its own channels and bit depth.
        shape: The `(height, width)` of the new maps; by default that of the old.
        normals: The names of the normal maps, whose vectors get unit length in a sample. By
            default, these are the maps that hold nearly unit vectors which face outward on average,
            or the x and y of such vectors.
        options: The settings of the fit. None stands for `Options()`.
        sample_options: The settings of the sample. None stands for `SampleOptions()`.
        callback: A function that is called with the `Progress` of the fit.
        devices: The devices that share the rows of the new maps.

    Returns:
        The new maps, under the same names. They tile.

    Raises:
        InputError: If the maps differ in size, or a normal map is missing or has one channel.
    """
    check_key(key)
    check_kind("options", sample_options or SampleOptions(), SampleOptions, "multiscale")
    shape = None if shape is None else as_shape(shape)
    fit_key, sample_key = jax.random.split(key)
    fitted = fit_material(fit_key, maps, normals=normals, options=options, callback=callback)
    return sample_material(sample_key, fitted, shape, options=sample_options, devices=devices)


def fit_material(
    key: PRNGKeyArray,
    maps: Mapping[str, ArrayLike],
    *,
    normals: Collection[str] | None = None,
    options: Options | None = None,
    callback: Callback | None = None,
) -> Material:
    """Fits one model to all the maps of a material, for `sample_material`.

    `fj.save` takes the result. `material` fits and samples in one call.

    Args:
        maps: The material's maps, such as colour, normals and roughness, under any names. They have
            one size, but each may have its own channels and bit depth.
        normals: The names of the normal maps, whose vectors get unit length in a sample. By
            default, these are the maps that hold nearly unit vectors which face outward on average,
            or the x and y of such vectors.
        options: The settings of the fit. None stands for `Options()`. `remove_lighting` must be
            False.
        callback: A function that is called with a `Progress` after each octave.

    Raises:
        InputError: If the maps differ in size, or a normal map is missing or has one channel.
    """
    refuse_tracing(key, maps)
    check_key(key)
    images, normals = materials.check_maps(maps, normals)
    check_kind("options", options := options or Options(), Options, "multiscale")
    if options.remove_lighting:
        raise InputError("a material's maps hold no lighting; drop remove_lighting.")
    # Each map gets the same variance, or the one with the most contrast would decide the layout.
    scales = tuple(map(_scale, images.values()))
    stack = np.concatenate([x / k for x, k in zip(images.values(), scales, strict=True)], axis=2)
    if options.kinds == "auto":
        # A flat map's few levels are rounding, and no categories.
        options = dataclasses.replace(options, kinds="linear")
    valid = np.ones(stack.shape[:2], bool)
    model, _ = fit(key, stack, options=options, valid=valid, callback=callback)
    kinds = (
        materials.describe(x, maps[name], is_normal=name in normals) for name, x in images.items()
    )
    return Material(model, tuple(kinds), tuple(images), scales)


def sample_material(
    key: PRNGKeyArray,
    material: Material,
    shape: tuple[int, int] | None = None,
    *,
    options: SampleOptions | None = None,
    callback: Callback | None = None,
    devices: Devices | None = None,
) -> dict[str, Image]:
    """Draws new maps of a material, which tile and stay aligned with each other.

    Args:
        material: The result of `fit_material`.
        shape: The `(height, width)` of the new maps. By default it is that of the fitted maps.
        options: The settings of the sample. None stands for `SampleOptions()`.
        callback: A function that is called from time to time with a `Progress`. It cannot be used
            under `jit`.
        devices: The devices that share the rows of the new maps.

    Returns:
        The new maps, under the names of the fitted ones.
    """
    check_key(key)
    check_kind("material", material, Material, "multiscale")
    model, shape = material.model, material.model.shape if shape is None else as_shape(shape)
    new = sample(key, model, shape, options=options, devices=devices, callback=callback)
    parts = jnp.split(new, np.cumsum([each.channels for each in material.maps])[:-1], axis=2)
    together = zip(material.names, parts, material.scales, material.maps, strict=True)
    return {name: materials.finish(x * scale, kind) for name, x, scale, kind in together}


def _scale(image: np.ndarray) -> float:
    """The power of 2 nearest to the map's deviation. Dividing by it loses no bits."""
    deviation = max(np.sqrt(image.var(axis=(0, 1), dtype=np.float64).sum()), _FAINTEST)
    return float(2 ** np.round(np.log2(deviation)))
