"""`frame-jax segment`."""

import sys

import numpy as np
from PIL import Image

from frame_jax import tasks
from frame_jax._base import InputError
from frame_jax.cli import tables
from frame_jax.cli.command import Command, Flags
from frame_jax.cli.files import check_spares
from frame_jax.io.atomic import replacing
from frame_jax.io.write import check_image_path, write_image
from frame_jax.tasks import overlays
from frame_jax.tasks.wavelets import as_colours

_FLAGS = {
    "regions": (int, "How many regions; by default as many as are clearly different."),
    "examples": (list, "A patch of each texture, with commas between. Labels follow their order."),
    "smoothness": (1.0, "More gives shorter borders."),
    "overlay": (str, "Where to write the image with its regions tinted and outlined."),
}


def _run(paths: list[str], values: Flags) -> None:
    """Divides an image into regions of one texture each."""
    if not values.out.lower().endswith(".png"):
        raise InputError("the labels are an indexed PNG; end --out with .png.")
    inputs = [*paths, *(values.examples or ())]
    image, *examples = (tables.read(path, lambda x: as_colours(x, 16)) for path in inputs)
    for name in ("out", "overlay"):
        if (path := values[name].value) is not None:
            check_image_path(path, 3, "uint8")
            check_spares(path, inputs, f"--{name}")
            inputs.append(path)
    settings = {"regions": values.regions, "smoothness": values.smoothness}
    labels = tasks.segment(image, examples=examples or None, **settings)
    if values.regions is None and not examples:
        guess = f"{labels.max() + 1} region(s) is a guess, and often a poor one"
        print(f"frame-jax: {guess}; give --regions if you know.", file=sys.stderr)
    indexed, hues = Image.fromarray(labels), overlays.hues(int(labels.max()) + 1)
    indexed.putpalette(np.rint(255 * hues).astype(np.uint8).tobytes())
    with replacing(values.out) as file:
        indexed.save(file, "PNG")
    print(values.out)
    if values.overlay is not None:
        write_image(values.overlay, overlays.regions(image, labels), dtype="uint8")
        print(values.overlay)


COMMAND = Command.of(_run, "IMAGE", _FLAGS, out="LABELS.png")
