"""`frame-jax shape`."""

import json
import sys

import numpy as np
from absl import flags

from frame_jax import shape
from frame_jax._base.errors import InputError
from frame_jax._signal.exemplars import prepare
from frame_jax.cli.command import Command, Flags
from frame_jax.cli.files import check_spares, read_exemplars
from frame_jax.io.atomic import replacing
from frame_jax.io.write import check_image_path, write_image


def _define_flags(values: Flags) -> None:
    text = "In pixels. With it the view is a perspective, and the texture need not be isotropic."
    flags.DEFINE_float("focal_length", None, text, flag_values=values)
    text = "Where to write the plane as seen from the front."
    flags.DEFINE_string("rectified", None, text, flag_values=values)
    text = "Where to write a PNG of the image with the plane's normal drawn on it."
    flags.DEFINE_string("figure", None, text, flag_values=values)
    text = "For a curved surface: where to write its normal map. It needs --frontal."
    flags.DEFINE_string("normals", None, text, flag_values=values)
    text = "A patch of the texture as seen from the front, at the image's scale."
    flags.DEFINE_string("frontal", None, text, flag_values=values)


def _run(paths: list[str], values: Flags) -> None:
    if (values.normals is None) != (values.frontal is None):
        raise InputError("--normals and --frontal go together; give both.")
    if values.normals is not None and values.focal_length is not None:
        raise InputError("--normals takes the view as orthographic; drop --focal_length.")
    if values.figure is not None and not values.figure.lower().endswith(".png"):
        raise InputError("--figure is drawn as a PNG; end its name with .png.")
    file, inputs = read_exemplars(paths), [*paths, *filter(None, [values.frontal])]
    exemplar, dtypes = prepare(file.images, file.valid), {}
    wanted = {
        "rectified": (exemplar.channels, file.dtype),
        "figure": (3, "uint8"),
        "normals": (3, "uint8"),
    }
    for name, kind in wanted.items():
        if (path := values[name].value) is not None:
            limits = file.value_range if name == "rectified" else (0, 1)
            dtypes[name] = check_image_path(path, *kind, value_range=limits)
            check_spares(path, inputs, f"--{name}")
            inputs.append(path)
    image = exemplar.images[0]
    pose = shape.plane(image, focal_length=values.focal_length)
    if values.normals is not None:
        frontal = read_exemplars([values.frontal]).images[0]
        found = shape.normals(image, frontal, valid=exemplar.valid[0])
        write_image(values.normals, (np.asarray(found) + 1) / 2, dtype=dtypes["normals"])
    elif pose.is_doubtful:
        broken = "isotropic" if values.focal_length is None else "the same everywhere"
        print(f"frame-jax: the texture is not {broken}, so this may be wrong.", file=sys.stderr)
    if values.rectified is not None:
        front = shape.rectify(image, pose, focal_length=values.focal_length)
        write_image(values.rectified, front, dtype=dtypes["rectified"], has_alpha=file.has_alpha)
    if values.figure is not None:
        from frame_jax import plot

        with replacing(values.figure) as stream:
            plot.normal(image, pose).savefig(stream, format="png")
    numbers = {name: round(float(getattr(pose, name)), 3) for name in ("slant", "tilt", "misfit")}
    print(json.dumps(numbers | {"doubtful": bool(pose.is_doubtful)}))


COMMAND = Command(
    "Prints the slant and the tilt of a textured plane, in degrees.",
    "IMAGE",
    None,
    (_define_flags,),
    _run,
)
