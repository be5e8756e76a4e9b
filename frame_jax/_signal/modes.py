"""Brings pictures that are used together to one mode, one kind of light and one numbering."""

import dataclasses
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from frame_jax._base import InputError, warn
from frame_jax._signal import encodings
from frame_jax._signal.encodings import SCALED, Encoding, full_scale, narrowed, narrowing
from frame_jax._signal.pictures import (
    Metadata,
    Picture,
    as_seen,
    in_other_polarity,
    is_grey,
    recoded,
)


def in_mode(picture: Picture, colours: int, has_alpha: bool) -> Picture:
    """The same picture with that many colours and with or without alpha, as far as nothing is lost.

    Grey becomes RGB and back, and an opaque alpha comes and goes.
    """
    own, white = picture.colours, full_scale(picture.pixels.dtype)
    alpha = picture.pixels[..., own.shape[2] :]
    if (own.shape[2], colours) == (1, 3) or ((own.shape[2], colours) == (3, 1) and is_grey(own)):
        own = own[..., :1].repeat(colours, axis=2)
    if (alpha == white).all():
        alpha = np.full((*own.shape[:2], int(has_alpha)), white, own.dtype)
    metadata, has_alpha = picture.metadata, alpha.size > 0
    if (own.shape[2], has_alpha) != (picture.colours.shape[2], picture.has_alpha):
        metadata = dataclasses.replace(metadata, has_alpha=has_alpha, is_rgb=None, encoding=None)
    return Picture(np.dstack([own, alpha]), metadata, picture.missing)


def in_one_mode(pictures: Sequence[Picture]) -> list[Picture]:
    """Pictures whose modes differ, in the plainest one that holds them all, if there is one."""
    pictures = [_recast(each, pictures[0].metadata.encoding) for each in pictures]
    counts = {each.colours.shape[2] for each in pictures}
    if len({each.pixels.shape[2] for each in pictures}) == 1:
        return [*pictures]
    plain = [in_mode(each, 1 if 1 in counts else max(counts), False) for each in pictures]
    has_alpha = any(each.has_alpha for each in plain)
    return [in_mode(each, each.colours.shape[2], has_alpha) for each in plain]


def in_form_of(picture: Picture, source: Any) -> Picture:
    """The picture in the light and the channels of a model or of exemplars, if nothing is lost."""
    metadata = getattr(source, "metadata", None) or Metadata()
    like = Picture(np.ones((1, 1, source.channels)), metadata)
    picture = _recast(picture, like.metadata.encoding)
    is_alike = source.channels == picture.pixels.shape[2]
    return picture if is_alike else in_mode(picture, like.colours.shape[2], like.has_alpha)


def in_type_of(picture: Picture, known: np.ndarray, like: Encoding, highest: float) -> Picture:
    """Whole numbers that were cast to hold NaN or -9999, in a texture's type of 8 or 16 bits.

    They stay as they are if that is nearer to its `highest` value, as 1 is to white.
    """
    numbers: Any = picture.numbers
    may_be_cast = picture.missing is not None and numbers.dtype.kind in "fi"
    if not may_be_cast or numbers.shape[2] > 1 or like.dtype not in SCALED:
        return picture
    allowed = like.levels or range((like.white or full_scale(like.dtype)) + 1)
    if not np.isin(values := numbers[known], allowed).all():
        return picture
    items = {x: getattr(like, x) for x in ("dtype", "white", "is_inverted", "palette", "levels")}
    metadata = dataclasses.replace(picture.metadata, encoding=Encoding(**items))
    stored = np.where(known[..., None], numbers, 0).astype(like.dtype)
    cast = as_seen(stored, metadata, picture.missing)
    top = cast.pixels[known].max(initial=0) / full_scale(cast.pixels.dtype)
    is_nearer = abs(top - highest) <= abs(float(values.max(initial=0)) - highest)
    return cast if is_nearer or like.palette else picture


def _recast(picture: Picture, other: Encoding | None) -> Picture:
    """The picture in another's light. The 1 of a 1-bit file agrees with white, however shown."""
    if (own := picture.metadata.encoding) is None or other is None:
        return picture
    if own.is_inverted != other.is_inverted and (own if own.is_inverted else other).dtype == "bool":
        return in_other_polarity(picture)
    if own.is_linear != other.is_linear and (other if own.is_linear else own).dtype in SCALED:
        pixels = encodings.in_light(picture.pixels, picture.has_alpha, is_linear=other.is_linear)
        return recoded(dataclasses.replace(picture, pixels=pixels), is_linear=other.is_linear)
    return picture


def in_float32(pictures: Sequence[Picture], source: Any = None) -> list[Picture]:
    """Pictures from files, with large numbers shifted or ranked so that float32 keeps them apart.

    All get the same change: that of the model `source`, if one is given. Writing undoes it.
    """
    own = Encoding(dtype="float32") if source is None else encoding_of(source)
    change: dict = {"offset": own.offset, "levels": None if own.palette else own.levels}
    is_narrow = all(x.pixels.dtype.itemsize < 4 or x.pixels.dtype == "f4" for x in pictures)
    if not any(change.values()) and (is_narrow or source is not None):
        return [*pictures]
    kept = [x.pixels[x.visible & np.isfinite(x.pixels).all(axis=2)] for x in pictures]
    values = np.concatenate(kept, axis=None)
    if source is None:
        change = narrowing(values)
    elif values.dtype != own.dtype or (own.levels and not np.isin(values, own.levels).all()):
        raise InputError(
            f"the picture does not hold the model's large {own.dtype} numbers; give one that does."
        )
    changed = [recoded(each, **change) for each in pictures]
    return [dataclasses.replace(x, pixels=narrowed(x.pixels, x.metadata.encoding)) for x in changed]


def encoding_of(source: Any) -> Encoding:
    """How the files of a model or of exemplars store their numbers."""
    metadata = getattr(source, "metadata", None)
    return (metadata and metadata.encoding) or Encoding(dtype=source.dtype)


def shared_metadata(known: Sequence[Metadata | None]) -> Metadata | None:
    """What a model of several pictures keeps: each item from the first that has it, and no place.

    It warns if profiles or resolutions differ.
    """
    each = [own or Metadata() for own in known]
    items: dict = {"encoding": encodings.shared_encoding([own.encoding for own in each])}
    for name in ("has_alpha", "is_rgb", "profile", "resolution", "voxel_size", "unit"):
        found = [x for own in each if (x := getattr(own, name)) is not None]
        items[name] = found[0] if found else None
        # Formats round a resolution differently.
        alike = (lambda a, b: np.allclose(a, b, 0.01)) if name == "resolution" else operator.eq
        if name in ("profile", "resolution") and not all(alike(x, found[0]) for x in found):
            message = f"the pictures differ in their {name}, and the first is kept"
            warn(f"{message}; their pixels are not converted.")
    if any(own.has_alpha is False for own in each):
        items["has_alpha"] = False
    return Metadata(**items) if any(own is not None for own in items.values()) else None
