"""`frame-jax inpaint` and `frame-jax tile`."""

import dataclasses
import warnings

import jax
import numpy as np
from absl import flags

from frame_jax import api
from frame_jax._base import InputError
from frame_jax._signal.exemplars import prepare
from frame_jax._signal.images import as_host_image
from frame_jax._signal.masks import as_mask, warn_if_empty
from frame_jax.cli import methods
from frame_jax.cli.command import Command, Flags, Paths, define_seed
from frame_jax.cli.files import ExemplarFiles, describe, read_exemplars, read_model
from frame_jax.cli.outputs import check_outputs
from frame_jax.cli.progress import ticking
from frame_jax.cli.streams import say
from frame_jax.io.atomic import shown
from frame_jax.io.read import read_picture
from frame_jax.io.write import check_image_path, write_image

_SOURCE = {
    "model": (str, "A model to paint with."),
    "exemplar": (Paths, "Another picture to learn from, in place of the image; may be repeated."),
}
_MASK = {"mask": (str, "A picture that is white, or coloured, where to fill.")}


def _define_border(values: Flags) -> None:
    text = "The pixels that may change at each edge; by default a tenth of the shorter side."
    flags.DEFINE_integer("border", None, text, 1, flag_values=values)


def _read_mask(path: str, shape: tuple[int, ...]) -> np.ndarray:
    pixels = read_picture(path).pixels
    if pixels.shape[:2] != shape[:2]:
        sizes = f"{pixels.shape[1]}x{pixels.shape[0]} but the image is {shape[1]}x{shape[0]}"
        raise InputError(f"the mask {shown(path)} is {sizes}; give one of the same size.")
    hole = np.asarray(as_mask(pixels, shape, f"mask {shown(path)}"))
    warn_if_empty(hole)
    return hole


def _model(own: ExemplarFiles | None, channels: int, values: Flags) -> api.Model:
    if values.model is not None:
        if values.exemplar is not None or values["method"].present:
            raise InputError("--model is already learnt; drop --exemplar and --method.")
        if unused := methods.flags_given(values):
            warnings.warn(
                f"--model is learnt, and has no use for {' '.join(unused)}.", stacklevel=1
            )
        return read_model(values.model)
    source = own if values.exemplar is None else read_exemplars(values.exemplar)
    if source is None:
        raise InputError("the mask leaves nothing to learn from; give --model or --exemplar.")
    if source.images[0].shape[2] != channels:
        raise InputError("--exemplar has other channels than the image; convert it.")
    return methods.fit_model(source, methods.options_from(values), values)[0]


def _check_output(path: str, file: ExemplarFiles, values: Flags, mask: str | None = None) -> str:
    methods.require_model(values)
    if values.model is None:
        methods.options_from(values)
    channels = file.images[0].shape[2]
    dtype = check_image_path(values.out, channels, file.dtype, value_range=file.value_range)
    inputs = [path, mask, values.model, *(values.exemplar or ())]
    check_outputs(inputs, out=values.out, checkpoint=values.checkpoint)
    return dtype


def _inpaint(paths: list[str], values: Flags) -> None:
    """Fills an image where a mask is white."""
    picture = read_picture(paths[0])
    hole = _read_mask(values.mask, picture.pixels.shape)
    # What the hole holds is ignored, so it may be NaN, as in a scan with gaps.
    known = ~hole & np.isfinite(picture.pixels).all(axis=2)
    blank = picture.pixels[known][0] if known.any() else 1
    pixels = np.where(hole[..., None], blank, picture.pixels).astype(picture.pixels.dtype)
    file = describe([dataclasses.replace(picture, pixels=pixels)], paths)
    dtype, image = _check_output(paths[0], file, values, values.mask), as_host_image(pixels)
    if hole.any():
        valid = prepare(file.images, file.valid).valid[0] & ~hole
        own = dataclasses.replace(file, valid=[valid]) if valid.any() else None
        model = _model(own, image.shape[2], values)
        with ticking("filling"):
            filled = api.inpaint(jax.random.key(values.seed), model, image, hole)
            image = np.where(hole[..., None], filled, image)
    write_image(values.out, image, dtype=dtype, has_alpha=file.has_alpha)
    say(values.out)


def _tile(paths: list[str], values: Flags) -> None:
    """Repaints a photograph's edges so that it tiles."""
    file = read_exemplars(paths)
    dtype, image = _check_output(paths[0], file, values), file.images[0]
    if (values.border or 0) > max(1, min(image.shape[:2]) // 4):
        raise InputError(f"--border is {values.border}; use at most a quarter of the shorter side.")
    model, key = _model(file, image.shape[2], values), jax.random.key(values.seed)
    with ticking("repainting the edges"):
        tiling = np.asarray(api.make_tileable(key, model, image, border=values.border))
    write_image(values.out, tiling, dtype=dtype, has_alpha=file.has_alpha)
    say(values.out)


_SHARED: tuple = _SOURCE, methods.define_flags, define_seed
INPAINT = Command.of(_inpaint, "IMAGE", _MASK, *_SHARED, out="FILE", needs={"mask": "MASK"})
TILE = Command.of(_tile, "IMAGE", _define_border, *_SHARED, out="FILE")
