"""`frame-jax measure`."""

from typing import Any

import numpy as np

from frame_jax import microstructure
from frame_jax._base import check_integer, warn
from frame_jax._signal.exemplars import is_openwork
from frame_jax._signal.volumes import Volume, in_unit, picture_of
from frame_jax.cli import tables
from frame_jax.cli.command import Flags
from frame_jax.cli.files import Reader, blaming, note_scale
from frame_jax.cli.outputs import check_outputs, check_suffix, write_figure
from frame_jax.io.atomic import shown
from frame_jax.tasks.measures import Measures, matched

_HEADER = "path", "measure", "phase", "other_phase", "axis", "distance", "value", "unit"


def _measure(path: Any, volume: Volume, unit: str | None, values: Flags, boundary: Any) -> Measures:
    """Lengths are in `unit`, if the file's own can be converted to it."""
    note_scale(path, volume)
    voxels, gaps, metadata = volume.voxels, volume.missing, volume.metadata
    if metadata.has_alpha and not is_openwork(seen := picture_of(volume).visible):
        voxels, gaps = voxels[..., : max(1, voxels.shape[3] - 1)], ~seen.reshape(voxels.shape[:3])
    if gaps is not None and gaps.any():
        count = np.count_nonzero(gaps)
        warn(f"{shown(path)} has {count} voxel(s) with no data, which are left out.")
        voxels = np.ma.masked_array(voxels, np.broadcast_to(gaps[..., None], voxels.shape))
    size = in_unit(volume.voxel_size, volume.unit, unit)
    size, unit = (size, unit) if size else (volume.voxel_size, volume.unit)
    with blaming(path):
        return Measures.of(voxels, metadata, size, unit, values.phases, values.lags, boundary)


def run(paths: list[str], values: Flags) -> None:
    check_integer("--lags", values.lags, 1)
    check_integer("--phases", values.phases, 1, microstructure.MOST_PHASES)
    check_suffix("plot", values.plot, ".png")
    references = values.exemplar or []
    check_outputs([*paths, *references], plot=values.plot)
    reader, found, unit = Reader([*paths, *references], values.specimen), list[Measures](), None
    boundaries = [values.boundary] * len(paths) + ["valid"] * len(references)
    for path, boundary in zip(reader.paths, boundaries, strict=True):
        volume = reader.volume(path, len(found))
        unit = unit or volume.unit
        found.append(_measure(path, volume, unit, values, boundary))
    found = matched(found)
    samples, exemplars = found[: len(paths)], found[len(paths) :]
    known = {value for each in exemplars for value in each.values}
    for path, own in zip(paths, samples, strict=True):
        new = [x for x, y in zip(own.names, own.values, strict=True) if y not in known]
        if exemplars and new:
            warn(f"{shown(path)} has the value {new[0]}, which no --exemplar has.")
    if values.plot is not None:
        from frame_jax.plot.microstructure import compare

        write_figure(values.plot, compare(samples, exemplars))
    files = zip(reader.paths, found, strict=True)
    tables.print_csv(_HEADER, ((tables.Name(x), *row) for x, y in files for row in y.rows()))
