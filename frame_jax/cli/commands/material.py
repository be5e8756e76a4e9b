"""`frame-jax material`."""

import functools
import math
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

import jax
import numpy as np

from frame_jax import mixture, multiscale
from frame_jax._base import InputError
from frame_jax._signal.pictures import Picture
from frame_jax.cli import cluster
from frame_jax.cli.command import Command, Flags, define_seed, parse_size
from frame_jax.cli.files import as_exemplars, read_texture
from frame_jax.cli.outputs import check_outputs, make_folder
from frame_jax.cli.progress import reporting, ticking
from frame_jax.cli.streams import note, say
from frame_jax.io.atomic import expanded, shown
from frame_jax.io.encoders import FORMATS
from frame_jax.io.write import check_image_path, write_image

_METHOD = "multiscale draws new maps. mixture rearranges pieces, and suits a stack of many lights."
_GUIDE = (
    "mixture: the map that the layout is drafted from. By default it is the most frontal in a "
    ".txt or .lp file of `NAME X Y Z` lights among the maps, or else the most typical."
)
_FLAGS = {
    "size": (str, "N or WIDTHxHEIGHT; by default that of the maps."),
    "normals": (list, "The file names of the normal maps; by default found by their content."),
    "method": (("multiscale", "mixture"), _METHOD),
    "guide": (str, _GUIDE),
}


def _most_frontal(path: str, names: list[str]) -> str:
    """The map whose light is nearest to the camera's axis."""
    try:
        lines = expanded(path).read_text("utf-8-sig").splitlines()
        rows = [line.rsplit(maxsplit=3) for line in lines]
        lights = {PureWindowsPath(x[0]).name: np.array(x[1:], float) for x in rows if len(x) == 4}
        cosines = {name: light[2] / math.hypot(*light, 1e-9) for name, light in lights.items()}
        return max((name for name in names if name in cosines), key=cosines.__getitem__)
    except (OSError, ValueError):
        cause = f"{shown(path)} has no `NAME X Y Z` line for any map"
        raise InputError(f"{cause}; leave it out.") from None


def _writable(name: str, picture: Picture) -> str:
    """The map's own name or, if its format is only read, one that ends in a lossless format."""
    if Path(name).suffix.lower() in FORMATS:
        return name
    new = Path(name).with_suffix(".png" if picture.pixels.dtype.kind == "u" else ".exr").name
    note(f"{name} becomes {new}, since its own format is not written.")
    return new


def _run(paths: list[str], values: Flags) -> None:
    """Draws a material's registered maps anew, together, under the same names."""
    lights = [path for path in paths if Path(path).suffix.lower() in (".txt", ".lp")]
    paths = [path for path in paths if path not in lights]
    cluster.join(values, paths + lights)
    make: Callable = functools.partial(multiscale.material, devices=cluster.devices())
    if values.method == "mixture":
        guide = None if values.guide is None else Path(values.guide).name
        if guide is None and lights:
            guide = _most_frontal(lights[0], [Path(path).name for path in paths])
        make = functools.partial(mixture.material, guide=guide)
    elif values.guide is not None or lights:
        raise InputError("a guide or a file of lights needs --method mixture; add that.")
    shape = None if values.size is None else parse_size(values.size)
    maps = {Path(path).name: read_texture(path) for path in paths}
    results = {name: expanded(values.out) / _writable(name, x) for name, x in maps.items()}
    if len(maps) < len(paths):
        raise InputError("two maps have the same file name, as would their results; rename one.")
    files = {name: as_exemplars([maps[name]], [x]) for name, x in zip(maps, paths, strict=True)}
    normals = None if values.normals is None else [Path(each).name for each in values.normals]
    folder = expanded(values.out)
    with make_folder(folder):
        check_outputs(paths + lights, out=[*results.values()])
        dtypes = {
            name: check_image_path(
                results[name], file.channels, file.dtype, value_range=file.value_range
            )
            for name, file in files.items()
        }
        with ticking("learning and drawing"), reporting() as callback:
            key = jax.random.key(values.seed)
            new = make(key, maps, shape=shape, normals=normals, callback=callback)
            jax.block_until_ready(new)
    for name, image in new.items() if cluster.is_leader() else ():
        write_image(results[name], image, dtype=dtypes[name], metadata=maps[name].metadata)
        say(results[name])


COMMAND = Command.of(_run, "MAP...", _FLAGS, define_seed, cluster.define_flags, out="DIR")
