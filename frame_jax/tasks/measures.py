"""All the measures of a microstructure, under the names and in the units of its file."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from frame_jax import microstructure
from frame_jax._base import InputError
from frame_jax._signal.encodings import full_scale, shown
from frame_jax._signal.images import Boundary
from frame_jax._signal.pictures import Metadata

Values = tuple[tuple[float, ...], ...]


@dataclasses.dataclass(frozen=True)
class Measures:
    """All the measures of one file, for the `measure` command's table and figure.

    Attributes:
        values: What identifies each phase between files: its numbers, or else its `colours`.
        colours: Each phase's channels, on the scale of a sample and whatever the polarity.
        names: Each phase's value as it is stored.
        spacing: The voxel's side along each axis, in `unit`. The measures are per voxel.
    """

    values: Values
    colours: Values
    names: tuple[str, ...]
    spacing: tuple[float, ...]
    unit: str
    fractions: np.ndarray
    two_point: np.ndarray
    lineal_path: np.ndarray
    interface_area: np.ndarray
    percolation: np.ndarray

    @classmethod
    def of(
        cls,
        voxels: np.ndarray,
        metadata: Metadata,
        size: Sequence[float] | None,
        unit: str | None,
        most: int,
        lags: int,
        boundary: Boundary,
    ) -> "Measures":
        """From a file's numbers, which may be masked and have at most `most` values."""
        voxels = voxels[0] if len(voxels) == 1 else voxels
        if min(voxels.shape[:-1]) < 2:
            raise InputError("it is one pixel thin; give at least 2 pixels a side.")
        gaps, fix = np.ma.getmaskarray(voxels)[..., 0], "segment it, or raise --phases"
        own, stored = microstructure.distinct(np.asarray(voxels), gaps, most, fix)
        labels, count = np.ma.masked_array(own, gaps), len(stored)
        lines: Any = {"lags": min(lags, min(own.shape) - 1), "boundary": boundary}
        found = [
            microstructure.fractions(labels, count),
            microstructure.two_point(labels, count, **lines),
            microstructure.lineal_path(labels, count, **lines),
            microstructure.interface_area(labels, count, boundary=boundary),
            microstructure.percolation(labels, count, boundary=boundary),
        ]
        encoding: Any = metadata.encoding
        plain = dataclasses.replace(encoding, is_inverted=False, is_premultiplied=False)
        colours, stored = _plain(shown(stored, plain, False)), _plain(stored + np.uint8(0))
        colours = np.round(colours / np.float64(full_scale(colours.dtype)), 6)
        return cls(
            tuple(map(tuple, stored.tolist())),
            tuple(map(tuple, colours.tolist())),
            tuple(" ".join(map(str, value)) for value in stored),
            tuple(size or (1.0, 1.0, 1.0))[-own.ndim :],
            (unit or "unit") if size else "voxel",
            *(np.asarray(each, float) for each in found),
        )

    @property
    def axes(self) -> str:
        """A letter for each axis."""
        return "zyx"[-len(self.spacing) :]

    def rows(self) -> Iterator[tuple]:
        """Each figure's measure, two phases, axis, distance, value and unit."""
        phases, axes = [*enumerate(self.names)], [*enumerate(self.axes)]
        for phase, name in phases:
            yield "fraction", name, "", "", "", self.fractions[phase], ""
        for (phase, name), (other, other_name) in itertools.combinations(phases, 2):
            areas = self.interface_area[phase, other] / self.spacing
            for letter, area in [*zip(self.axes, areas, strict=True), ("all", areas.sum())]:
                yield "interface_area", name, other_name, letter, "", area, f"1/{self.unit}"
        for (phase, name), (axis, letter) in itertools.product(phases, axes):
            yield "percolation", name, "", letter, "", self.percolation[phase, axis], ""
        for measure in ("two_point", "lineal_path"):
            for (phase, name), (axis, letter) in itertools.product(phases, axes):
                for lag, value in enumerate(getattr(self, measure)[phase, axis]):
                    yield measure, name, "", letter, lag * self.spacing[axis], value, self.unit


def matched(files: list[Measures]) -> list[Measures]:
    """Identifies the phases by their colours, unless more agree in their numbers."""
    numbers = {x for each in files for x in each.values}
    colours = {x for each in files for x in each.colours}
    are_apart = all(len({*each.colours}) == len(each.colours) for each in files)
    is_settled = all(len(each.values) == len(numbers) for each in files)
    if are_apart and not is_settled and len(colours) <= len(numbers):
        return [dataclasses.replace(each, values=each.colours) for each in files]
    return files


def _plain(values: np.ndarray) -> np.ndarray:
    """A grey that is stored as three equal channels is the same phase as that grey alone."""
    return values[:, :1] if (values == values[:, :1]).all() else values
