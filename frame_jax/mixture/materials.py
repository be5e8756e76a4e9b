"""Registered pictures of one surface, such as a stack under many lights, made from one layout."""

import dataclasses
from collections.abc import Collection, Mapping

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from frame_jax._base import (
    Callback,
    InputError,
    check_choice,
    check_key,
    check_kind,
    refuse_tracing,
)
from frame_jax._signal import materials
from frame_jax._signal.exemplars import Exemplars, prepare
from frame_jax._signal.images import Image, as_shape
from frame_jax.mixture.fitting import LARGEST_SIDE, fit_whole
from frame_jax.mixture.options import Options, SampleOptions
from frame_jax.mixture.sampling import draft


def material(
    key: PRNGKeyArray,
    maps: Mapping[str, ArrayLike],
    *,
    shape: tuple[int, int] | None = None,
    guide: str | None = None,
    normals: Collection[str] | None = None,
    options: Options | None = None,
    sample_options: SampleOptions | None = None,
    callback: Callback | None = None,
) -> dict[str, Image]:
    """Makes new maps of a material, by copying the same pieces from each of its maps.

    A mixture is fitted to the grey values of one map. Its sample decides where each piece goes.

    Args:
        key: Source of the fit's and the sample's randomness.
        maps: The material's maps, such as colour, normals and roughness, under any names. They have
            one size, but each may have its own channels and bit depth.
        shape: The `(height, width)` of the new maps; by default that of the old.
        guide: The name of the map to which the mixture is fitted. One under frontal light is best.
            By default it is the map most like the mean of all, other than a normal map.
        normals: The names of the normal maps, whose vectors get unit length in a sample. By
            default, these are the maps that hold nearly unit vectors which face outward on average,
            or the x and y of such vectors.
        options: The settings of the fit, which must keep pieces. None stands for `Options()`.
        sample_options: The settings of the sample. None stands for `SampleOptions()`.
        callback: A function that is called with the `Progress` of the fit.

    Returns:
        The new maps, under the same names.
    """
    refuse_tracing(key, maps)
    check_key(key)
    images, normals = materials.check_maps(maps, normals)
    sample_options = sample_options or SampleOptions()
    check_kind("options", sample_options, SampleOptions, "mixture")
    if options is not None and not (isinstance(options, Options) and options.keeps_pieces):
        raise InputError("a material is made of pieces; give `mixture.Options` that keep them.")
    greys = {name: x[..., : 3 if x.shape[2] > 2 else 1].mean(axis=2) for name, x in images.items()}
    if guide is None:
        guide = _most_typical({k: x for k, x in greys.items() if k not in normals} or greys)
    check_choice("guide", guide, images)
    shape = as_shape(greys[guide].shape if shape is None else shape)
    fit_key, sample_key = jax.random.split(key)
    exemplars = prepare(greys[guide])
    model, _ = fit_whole(fit_key, exemplars, options, callback)
    paint, new = draft(sample_key, model, shape, sample_options), {}
    for name, old in images.items():
        own: Exemplars = dataclasses.replace(exemplars, images=(old,)).cropped(LARGEST_SIDE)
        kind = materials.describe(old, is_normal=name in normals)
        new[name] = materials.finish(paint(own.images[0]), kind)  # type: ignore[arg-type]
    return new


def _most_typical(greys: dict[str, np.ndarray]) -> str:
    units = {name: (x - x.mean()) / (x.std() + 1e-12) for name, x in greys.items()}
    total = sum(units.values())
    return max(units, key=lambda name: float((units[name] * total).mean()))
