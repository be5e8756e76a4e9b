"""`frame-jax segment`."""

import numpy as np
from PIL import Image

from frame_jax import tasks
from frame_jax._base import InputError
from frame_jax.cli import tables
from frame_jax.cli.command import Command, Flags
from frame_jax.cli.outputs import check_outputs
from frame_jax.cli.streams import note, say
from frame_jax.io.atomic import replacing
from frame_jax.io.write import check_image_path, write_image
from frame_jax.tasks import overlays
from frame_jax.tasks.wavelets import as_colours

_FLAGS = {
    "regions": (int, "How many regions; by default as many as are clearly different."),
    "examples": (
        list,
        "A patch of each texture, with commas or the flag between. Labels are in order.",
    ),
    "smoothness": (1.0, "More gives shorter borders."),
    "overlay": (str, "Where to write the image with its regions tinted and outlined."),
}


def _run(paths: list[str], values: Flags) -> None:
    """Divides an image into regions of one texture each."""
    if not values.out.lower().endswith(".png"):
        raise InputError("the labels are an indexed PNG; end --out with .png.")
    inputs = [*paths, *(values.examples or ())]
    image, *examples = (tables.read(path, lambda x: as_colours(x, 16)) for path in inputs)
    for path in filter(None, [values.out, values.overlay]):
        check_image_path(path, 3, "uint8")
    check_outputs(inputs, out=values.out, overlay=values.overlay)
    settings = {"regions": values.regions, "smoothness": values.smoothness}
    labels = tasks.segment(image, examples=examples or None, **settings)
    if values.regions is None and not examples:
        guess = f"{labels.max() + 1} region(s) is a guess, and often a poor one"
        note(f"{guess}; give --regions if you know.")
    indexed, hues = Image.fromarray(labels), overlays.hues(int(labels.max()) + 1)
    indexed.putpalette(np.rint(255 * hues).astype(np.uint8).tobytes())
    with replacing(values.out) as file:
        indexed.save(file, "PNG")
    say(values.out)
    if values.overlay is not None:
        write_image(values.overlay, overlays.regions(image, labels), dtype="uint8")
        say(values.overlay)


COMMAND = Command.of(_run, "IMAGE", _FLAGS, out="LABELS.png")
