"""`frame-jax segment`."""

import warnings

import numpy as np
from PIL import Image

from frame_jax import tasks
from frame_jax._base import InputError
from frame_jax._signal.pictures import Picture
from frame_jax._signal.scales import Scale, check_scales
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader
from frame_jax.cli.outputs import check_outputs, deliver
from frame_jax.cli.streams import note
from frame_jax.io.atomic import shown
from frame_jax.io.write import check_image_path, write_image, write_png
from frame_jax.tasks import overlays
from frame_jax.tasks.pictures import as_colours


def _checked(picture: Picture) -> Picture:
    as_colours(picture)
    return picture


def run(paths: list[str], values: Flags) -> None:
    if not values.out.lower().endswith(".png"):
        raise InputError("the labels are an indexed PNG; end --out with .png.")
    inputs = [*paths, *(values.examples or ())]
    image = Reader(paths, values.specimen).prepared(paths[0], _checked)
    subjects = [image, *(examples := [Reader().prepared(path, _checked) for path in inputs[1:]])]
    for path in filter(None, [values.out, values.overlay]):
        check_image_path(path, 3, "uint8")
    check_outputs(inputs, out=values.out, overlay=values.overlay)
    check_scales({shown(x): Scale.of(each) for x, each in zip(inputs, subjects, strict=True)})
    settings = {"regions": values.regions, "smoothness": values.smoothness}
    with warnings.catch_warnings(action="ignore"):
        labels = tasks.segment(image, examples=examples or None, **settings)
        pixels, metadata = as_colours(image), overlays.metadata_for(image)
    if values.regions is None and not examples:
        guess = f"{labels.max() + 1} region(s) is an estimate"
        note(f"{guess}; give --regions if you know.")
    indexed, hues = Image.fromarray(labels), overlays.hues(int(labels.max()) + 1)
    indexed.putpalette(np.rint(255 * hues).astype(np.uint8).tobytes())
    deliver(write_png, values.out, indexed, metadata)
    if values.overlay is not None:
        overlay = overlays.regions(pixels, labels, image.visible)
        deliver(write_image, values.overlay, overlay, dtype="uint8", metadata=metadata)
