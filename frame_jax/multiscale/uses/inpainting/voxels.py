"""Brings the known voxels of a volume, as their file stores them, to a texture's scale."""

import dataclasses
from typing import Any

import numpy as np

from frame_jax._base import InputError
from frame_jax._signal.encodings import full_scale, shown
from frame_jax._signal.images import check_finite
from frame_jax._signal.pictures import Metadata, Picture, gaps_of, recoded
from frame_jax._signal.scales import check_scales, scale_beside, scale_of
from frame_jax._signal.volumes import Volume


def as_known(
    scan: Volume, hole: np.ndarray, texture: Any, phases: Any, name: str
) -> tuple[np.ndarray, Metadata]:
    """The voxels on the texture's scale, and the metadata by which a fill is to be stored.

    Labels are often cast to another type, such as floats to hold NaN, and keep their numbers. So
    these are read both as the texture's files store theirs and as their own file does, and the
    reading that suits the texture wins.

    Args:
        scan: The volume of a file.
        hole: True where it is to be filled.
        texture: A model or exemplars, with an encoding.
        phases: The `(phases, channels)` values of the texture, or None.
        name: What messages call the volume.

    Raises:
        InputError: If no reading has the texture's channels and its phases or its scale.
    """
    known = ~hole & ~gaps_of(scan)
    check_finite(stored := scan.voxels[known], f"{name} outside the mask")
    own = recoded(scan, is_inverted=texture.metadata.encoding.is_inverted).metadata
    # A palette gives its own file's numbers their meaning.
    readings = (own, texture.metadata) if own.encoding.palette else (texture.metadata, own)
    found: list = [(_read_as(stored, each, phases is None), each) for each in readings]
    found = [each for each in found if each[0] is not None]
    if not (found := [each for each in found if each[0].shape[1] == texture.channels]):
        cause = f"{name} has {stored.shape[1]} channel(s) but the slices have {texture.channels}"
        raise InputError(f"{cause}; convert one of them.")

    def strays(values: np.ndarray) -> np.ndarray:
        return ~np.any([np.isclose(values, x, rtol=1e-6).all(axis=1) for x in phases], axis=0)

    def misfit(values: np.ndarray) -> float:
        if phases is not None:
            return strays(values).sum()
        return abs(values.max(initial=texture.value_range[0]) - texture.value_range[1])

    values, metadata = min(found, key=lambda each: misfit(each[0]))
    if phases is not None and misfit(values):
        stray = ",".join(f"{x:.10g}" for x in 1.0 * stored[strays(values).argmax()])
        raise InputError(f"{name} holds {stray}, which is no phase of the slices; relabel it.")
    if phases is None and values.size:
        column = Picture(values[:, None], Metadata(has_alpha=False))
        own = scale_beside(texture, column, np.zeros((len(values), 1), bool))
        check_scales({name: own, "the texture": scale_of(texture)})
    scaled = np.zeros((*hole.shape, texture.channels), np.float32)
    scaled[known] = values
    return scaled, metadata


def filled(scan: Volume, numbers: np.ndarray, hole: np.ndarray) -> Volume:
    """A file's volume with other numbers in a hole. It keeps its type, if that holds them.

    Whole floats, as labels that were cast to hold NaN, go back to the integer type of the numbers.
    """
    gaps, fill = gaps_of(scan) & ~hole, numbers[hole]
    kept = np.where(hole[..., None], scan.voxels.dtype.type(0), scan.voxels)
    with np.errstate(all="ignore"):
        if kept.dtype.kind == "f" != fill.dtype.kind and (kept.astype(fill.dtype) == kept).all():
            kept = kept.astype(fill.dtype)
        if (fill.astype(kept.dtype) != fill).any():
            kept = kept.astype(np.result_type(kept, fill))
    kept[hole] = fill
    return dataclasses.replace(scan, voxels=kept, missing=gaps)


def _read_as(stored: np.ndarray, metadata: Metadata, may_round: bool) -> np.ndarray | None:
    """The float32 values of numbers in an encoding, or None if it has no such numbers."""
    encoding: Any = metadata.encoding
    is_rounded = stored.dtype.kind == "f" and "float" not in encoding.dtype
    with np.errstate(all="ignore"):
        numbers = (np.rint(stored) if is_rounded else stored).astype(encoding.dtype)
    if not np.allclose(numbers, stored, atol=0.5 * may_round):
        return None
    if encoding.levels and not encoding.palette and not np.isin(numbers, encoding.levels).all():
        return np.full(numbers.shape, -1, np.float32)
    values = shown(numbers, encoding, metadata.has_alpha)
    return values.astype(np.float32) / np.float32(full_scale(values.dtype))
