"""The one rule for what a mask marks, in Python and in the commands. See docs/files.md."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike
from PIL import Image

from frame_jax._base import InputError, warn
from frame_jax._signal.images import Mask, as_host_image, namespace
from frame_jax._signal.pictures import Annotated, Picture, as_data, as_picture

# Whole numbers up to this are labels. They look black, so no one painted them as greys.
_MOST_LABEL = 32
_SHADES, _MOST_FLAT_SHADES = 64, 5


def as_mask(mask: ArrayLike, shape: Sequence[int], name: str = "mask") -> Mask:
    """A boolean `(height, width)` array, from booleans, labels or a picture of a mask.

    A traced mask must have one channel. Of 2 or 4 channels, the last is alpha.
    """
    is_traced = isinstance(mask, jax.core.Tracer)
    if isinstance(mask, Image.Image | Picture | Annotated):
        picture = as_data(as_picture(mask))
        gaps = False if picture.missing is None else picture.missing[..., None]
        mask = np.where(gaps, np.zeros_like(picture.pixels), picture.pixels)
    array: Any = mask if is_traced else np.asarray(mask)
    channels = [(), (1,)] if is_traced else [(), (1,), (2,), (3,), (4,)]
    if array.shape[:2] != tuple(shape[:2]) or array.shape[2:] not in channels:
        raise InputError(
            f"{name} has shape {array.shape} but the image is {tuple(shape[:2])}; "
            "give one value for each pixel."
        )
    if array.dtype.kind not in "biufV" or not (is_traced or np.isfinite(array).all()):
        raise InputError(f"{name} holds NaN or values that are no numbers; give True and False.")
    if array.shape[2:] in channels[:2]:
        return jnp.asarray(_marked(array.reshape(shape[:2])))
    return jnp.asarray(_marked_in_picture(as_host_image(array), name))


def warn_if_empty(mask: ArrayLike) -> None:
    """Warns of a mask that is known to mark nothing."""
    if not isinstance(mask, jax.core.Tracer) and not np.asarray(mask).any():
        warn("the mask is empty, so nothing is filled; paint it white there.")


def _marked(plane: Any) -> Any:
    """Every label but 0, or else what is over half as bright as the brightest pixel."""
    if plane.dtype.kind in "biu" and plane.dtype not in (np.uint8, np.uint16):
        return plane != 0
    xp, values = namespace(plane), abs(plane.astype(np.float32))
    top = values.max()
    are_labels = (top <= _MOST_LABEL / 255) | ((top <= _MOST_LABEL) & (values % 1 == 0).all())
    shades = (values * (_SHADES / xp.maximum(top, 1e-30)) + 0.5).astype(np.int32).ravel()
    counts = jnp.bincount(shades, length=_SHADES + 1) if xp is jnp else np.bincount(shades)
    # Flat areas on black are painted labels too, whatever their brightness.
    is_flat = (counts[0] > 0) & ((counts > 0).sum() <= _MOST_FLAT_SHADES)
    return values > top * xp.where(is_flat, 1 / _SHADES, 0.5) * ~are_labels


def _marked_in_picture(picture: np.ndarray, name: str) -> np.ndarray:
    has_alpha = picture.shape[2] in (2, 4)
    colour = picture[..., :-1] if has_alpha else picture
    alpha = picture[..., -1] if has_alpha else np.ones(picture.shape[:2])
    opaque = alpha > alpha.max() / 2
    lightest, darkest = colour.max(axis=2) * opaque, colour.min(axis=2) * opaque
    marked, white = _marked(lightest), darkest > lightest.max() / 2
    doubt = None
    if white.any() and (marked & (darkest < lightest / 4)).any():
        marked, doubt = white, "white and coloured parts; the white is taken"
    elif marked.all() and (gaps := abs(colour - np.median(colour, (0, 1))).max(axis=2)).max() > 0.1:
        marked = gaps > gaps.max() / 2
        doubt = "no black; what is unlike its commonest colour is taken"
    if opaque.any() and not opaque.all():
        shades = lightest[opaque] / (lightest.max() or 1)
        if not marked.any() or np.mean((shades > 0.02) & (shades < 0.99)) > 0.5:
            # Only the alpha is drawn: this is a layer that was painted, or one that was erased.
            marked, part = (opaque, "opaque") if opaque.mean() < 0.5 else (~opaque, "transparent")
            doubt = f"opaque and transparent parts; the smaller, {part} one is taken"
        elif not np.array_equal(marked, opaque):
            doubt = "bright, dark and transparent parts; the bright one is taken"
        elif marked.mean() > 0.5:
            doubt = "opaque and transparent parts; the opaque one is taken"
    if doubt:
        fix = "To leave no doubt, paint it white on black"
        warn(f"the {name} has {doubt}. {fix}.")
    return marked
