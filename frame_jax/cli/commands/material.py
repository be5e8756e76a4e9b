"""`frame-jax material`."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from frame_jax import mixture, multiscale
from frame_jax._base import InputError
from frame_jax._signal.materials import digest
from frame_jax._signal.modes import in_float32
from frame_jax._signal.pictures import Metadata, Picture
from frame_jax.cli import cluster
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader, as_exemplars, parse_size
from frame_jax.cli.outputs import check_outputs, check_suffix, deliver, make_folder, output_type
from frame_jax.cli.progress import drawing, reporting, ticking
from frame_jax.cli.streams import note
from frame_jax.io.atomic import expanded, shown
from frame_jax.io.encoders import FORMATS
from frame_jax.io.models import load, save
from frame_jax.io.write import write_image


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


def _writable(name: str, dtype: str) -> str:
    """The map's own name or, if its format is only read, one that ends in a lossless format."""
    # A saved name could be a path, and nothing may be written outside the folder.
    name = Path(str(name)).name or "map"
    if Path(name).suffix.lower() in FORMATS:
        return name
    new = Path(name).with_suffix(".png" if np.dtype(dtype).kind == "u" else ".exr").name
    note(f"{name} becomes {new}, since its own format is not written.")
    return new


class _Output(NamedTuple):
    """What a map needs of its file."""

    channels: int
    dtype: str
    value_range: tuple[float, float]
    metadata: Metadata | None
    digest: str | None


def _read(path: Any, reader: Reader) -> Picture:
    return in_float32([reader.picture(path)])[0]


def _is_source(path: Path, outputs: dict[str, _Output]) -> bool:
    """Whether a file may be a map that a saved material was learnt from."""
    digests = [each.digest for each in outputs.values()]
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        return path.is_file() and (None in digests or digest(_read(path, Reader())) in digests)
    return False


def _from_maps(paths: list[str], lights: list[str], values: Flags) -> tuple[dict, Callable]:
    """The outputs by their names, and a function from a key and a size to the new maps."""
    reader = Reader(paths, values.specimen)
    maps: dict[str, Any] = {Path(path).name: _read(path, reader) for path in paths}
    if len(maps) < len(paths):
        raise InputError("two maps have the same file name, as would their results; rename one.")
    outputs = {}
    for name, path in zip(maps, paths, strict=True):
        own = as_exemplars([maps[name]], [path])
        outputs[name] = _Output(own.channels, own.dtype, own.value_range, own.metadata, None)
    normals = None if values.normals is None else [Path(each).name for each in values.normals]
    guide = None if values.guide is None else Path(values.guide).name
    if guide is None and lights:
        guide = _most_frontal(lights[0], [*maps])

    def make(key: Array, shape: Any) -> dict[str, Array]:
        with ticking("learning"), reporting() as callback:
            if values.method == "mixture":
                own = {"shape": shape, "guide": guide, "normals": normals, "callback": callback}
                return jax.block_until_ready(mixture.material(key, maps, **own))
            fit_key = jax.random.split(key)[0]
            fitted = multiscale.fit_material(fit_key, maps, normals=normals, callback=callback)
        if values.save is not None:
            deliver(save, values.save, fitted)
        return _draw(fitted, values, key, shape)

    return outputs, make


def _from_model(path: str, values: Flags) -> tuple[dict, Callable]:
    """`_from_maps`, for a saved material."""
    for flag in ("normals", "save", "method", "specimen"):
        if values[flag].value != values[flag].default:
            raise InputError(f"--{flag} is for learning, and {shown(path)} is a model; drop it.")
    if not isinstance(fitted := load(path), multiscale.Material):
        raise InputError(f"{shown(path)} is not a material; give a file from `material --save`.")
    ends, outputs = np.cumsum([each.channels for each in fitted.maps]), {}
    parts = np.split(fitted.model.tone.ends().T, ends[:-1])
    for name, x, part, scale in zip(fitted.names, fitted.maps, parts, fitted.scales, strict=True):
        limits = float(part.min() * scale), float(part.max() * scale)
        outputs[name] = _Output(x.channels, x.dtype, limits, x.metadata, x.digest)
    return outputs, functools.partial(_draw, fitted, values)


def _draw(fitted: multiscale.Material, values: Flags, key: Array, shape: Any) -> dict[str, Array]:
    key, shape = jax.random.split(key)[1], shape or fitted.model.shape
    with drawing("drawing", shape, reports=True) as callback:
        own = {"options": _options(values), "callback": callback, "devices": cluster.devices()}
        return jax.block_until_ready(multiscale.sample_material(key, fitted, shape, **own))


def _options(values: Flags) -> multiscale.SampleOptions | None:
    return None if values.effort is None else multiscale.SampleOptions(effort=values.effort)


def run(paths: list[str], values: Flags) -> None:
    lights = [path for path in paths if Path(path).suffix.lower() in (".txt", ".lp")]
    paths = [path for path in paths if path not in lights]
    cluster.join(values, paths + lights)
    if values.method != "mixture" and (values.guide is not None or lights):
        raise InputError("a guide or a file of lights needs --method mixture; add that.")
    options = _options(values)
    if values.method == "mixture" and (values.save is not None or options is not None):
        raise InputError("--save and --effort are for --method multiscale; drop them.")
    shape = None if values.size is None else parse_size(values.size)
    check_suffix("save", values.save, ".npz")
    is_saved = any(Path(path).suffix.lower() == ".npz" for path in paths)
    if is_saved and len(paths) > 1:
        raise InputError("a saved material holds all its maps; give it alone.")
    outputs, make = _from_model(paths[0], values) if is_saved else _from_maps(paths, lights, values)
    folder = expanded(values.out)
    results = {name: folder / _writable(name, x.dtype) for name, x in outputs.items()}
    with make_folder(folder):
        sources = [x for x in results.values() if is_saved and _is_source(x, outputs)]
        check_outputs([*paths, *lights, *sources], out=[*results.values()], save=values.save)
        dtypes = {name: output_type(results[name], x) for name, x in outputs.items()}
        new = make(jax.random.key(values.seed), shape)
    for name, image in new.items():
        metadata = outputs[name].metadata
        deliver(write_image, results[name], image, dtype=dtypes[name], metadata=metadata)
