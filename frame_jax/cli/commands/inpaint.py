"""`frame-jax inpaint` and `frame-jax tile`."""

import dataclasses

import jax
import numpy as np
from absl import flags

from frame_jax import api
from frame_jax._base import InputError
from frame_jax._signal.exemplars import prepare
from frame_jax._signal.images import as_host_image
from frame_jax.cli import methods
from frame_jax.cli.command import Command, Flags, define_seed
from frame_jax.cli.commands import fit
from frame_jax.cli.files import ExemplarFiles, check_spares, describe, read_exemplars, read_model
from frame_jax.cli.progress import ticking
from frame_jax.io.atomic import shown
from frame_jax.io.read import read_picture
from frame_jax.io.write import check_image_path, write_image

_SOURCE = {
    "model": (str, "A model to paint with."),
    "exemplar": (str, "Another picture to learn from, in place of the image."),
}
_MASK = {"mask": (str, "A picture that is white where to fill.")}


def _define_border(values: Flags) -> None:
    text = "The pixels that may change at each edge; by default a tenth of the shorter side."
    flags.DEFINE_integer("border", None, text, 1, flag_values=values)


def _read_mask(path: str | None, shape: tuple[int, ...]) -> np.ndarray:
    if path is None:
        raise InputError("--mask is missing; give a picture that is white where to fill.")
    picture = read_picture(path)
    found = as_host_image(picture.pixels)
    if found.shape[:2] != shape[:2]:
        sizes = f"{found.shape[1]}x{found.shape[0]} but the image is {shape[1]}x{shape[0]}"
        raise InputError(f"the mask {shown(path)} is {sizes}; give one of the same size.")
    shown_colour = found[..., :-1] * found[..., -1:] if picture.has_alpha else found
    # A mask of the numbers 0 and 1 looks black, but means the same.
    is_binary = picture.pixels.dtype.kind in "iub" and picture.pixels.max() <= 1
    return shown_colour.mean(axis=2) > (0 if is_binary else 0.5)


def _model(own: ExemplarFiles | None, channels: int, values: Flags) -> api.Model:
    if values.model is not None:
        if values.exemplar is not None or values["method"].present:
            raise InputError("--model is already learnt; drop --exemplar and --method.")
        return read_model(values.model)
    source = own if values.exemplar is None else read_exemplars([values.exemplar])
    if source is None:
        raise InputError("the mask leaves nothing to learn from; give --model or --exemplar.")
    if source.images[0].shape[2] != channels:
        raise InputError("--exemplar has other channels than the image; convert it.")
    return methods.fit_model(source, methods.options_from(values), values)[0]


def _check_output(path: str, file: ExemplarFiles, values: Flags, mask: str | None = None) -> str:
    methods.require_model(values)
    methods.options_from(values)
    inputs = [each for each in (path, mask, values.model, values.exemplar) if each is not None]
    channels = file.images[0].shape[2]
    dtype = check_image_path(values.out, channels, file.dtype, value_range=file.value_range)
    check_spares(values.out, inputs)
    fit.check_checkpoint(values, [*inputs, values.out])
    return dtype


def _inpaint(paths: list[str], values: Flags) -> None:
    """Fills an image where a mask is white."""
    picture = read_picture(paths[0])
    hole = _read_mask(values.mask, picture.pixels.shape)
    # What the hole holds is ignored, so it may be NaN, as in a scan with gaps.
    blank = picture.pixels[~hole][0] if not hole.all() else 1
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
    print(values.out)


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
    print(values.out)


_SHARED: tuple = _SOURCE, methods.define_flags, define_seed
INPAINT = Command.of(_inpaint, "IMAGE", _MASK, *_SHARED, out="FILE")
TILE = Command.of(_tile, "IMAGE", _define_border, *_SHARED, out="FILE")
