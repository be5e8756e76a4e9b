"""`frame-jax shape`."""

import json

import numpy as np

from frame_jax import shape
from frame_jax._base import InputError
from frame_jax._signal.pictures import Metadata, Picture
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader
from frame_jax.cli.outputs import check_outputs, check_suffix, output_type, write_figure
from frame_jax.cli.streams import note, say
from frame_jax.io.write import check_image_path, write_image
from frame_jax.tasks.pictures import inside


def run(paths: list[str], values: Flags) -> None:
    if (values.normals is None) != (values.frontal is None):
        raise InputError("--normals and --frontal go together; give both.")
    if values.normals is not None and values.focal_length is not None:
        raise InputError("--normals takes the view as orthographic; drop --focal_length.")
    check_suffix("figure", values.figure, ".png")
    exemplar = Reader(paths, values.specimen).exemplars()
    metadata = exemplar.metadata or Metadata()
    normals_type = values.normals and check_image_path(values.normals, 3, "uint8")
    front_type = values.rectified and output_type(values.rectified, exemplar)
    outputs = {name: values[name].value for name in ("rectified", "figure", "normals")}
    check_outputs([*paths, values.frontal], **outputs)
    image, seen = exemplar.images[0], exemplar.valid[0]
    # In a perspective view, the middle must stay in the middle.
    part = inside(seen if values.focal_length is None else seen & seen[::-1, ::-1], 1)
    pose = shape.plane(image[part], focal_length=values.focal_length)
    if values.normals is not None:
        frontal = Reader([values.frontal]).exemplars().solid()
        found = shape.normals(image, frontal, valid=seen)
        # Normals are no colours, so they take no profile.
        vectors = Picture((np.asarray(found) + 1) / 2, Metadata(resolution=metadata.resolution))
        write_image(values.normals, vectors, dtype=normals_type)
    elif pose.is_doubtful:
        broken = "isotropic" if values.focal_length is None else "the same everywhere"
        note(f"the texture is not {broken}, so this may be wrong.")
    if values.rectified is not None:
        front = shape.rectify(image, pose, focal_length=values.focal_length)
        write_image(values.rectified, front, dtype=front_type, metadata=metadata)
    if values.figure is not None:
        from frame_jax import plot

        write_figure(values.figure, plot.normal(image, pose))
    numbers = {name: round(float(getattr(pose, name)), 3) for name in ("slant", "tilt", "misfit")}
    say(json.dumps(numbers | {"doubtful": bool(pose.is_doubtful)}))
