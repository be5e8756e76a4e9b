"""The files that several subcommands read."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

import frame_jax
from frame_jax._base import InputError, warn
from frame_jax._plain.registry import find_family
from frame_jax._signal.exemplars import Exemplars, prepare
from frame_jax._signal.images import LARGEST_SIDE, as_shape
from frame_jax._signal.masks import as_mask
from frame_jax._signal.modes import in_float32
from frame_jax._signal.pictures import Picture, stored_type, without
from frame_jax._signal.volumes import Volume, picture_of
from frame_jax.api import Model
from frame_jax.cli.command import sides_in
from frame_jax.cli.streams import note
from frame_jax.io.atomic import PathLike, shown
from frame_jax.io.read import read

T = TypeVar("T")

_MOST_LABELS = 16


class Reader(NamedTuple):
    """Reads the files that a command learns from or measures.

    Attributes:
        paths: The files, in the order of their masks. None are listed if they come from folders.
        masks: Those of `--specimen`. What lies outside a file's mask is missing from it.
    """

    paths: Sequence[PathLike] = ()
    masks: Sequence[str] | None = None

    def volume(self, path: PathLike, place: int | None = None, *, is_volume: bool = True) -> Volume:
        """The numbers of one file. A mask that files share applies to those of its size."""
        volume, masks = read(path, is_volume=is_volume), self.masks or ()
        if len(masks) not in (0, 1, len(self.paths)):
            raise InputError(f"--specimen is given {len(masks)} times; give one, or one a file.")
        if not masks:
            return volume
        mask = masks[(place or self.paths.index(path)) if masks[1:] else 0]
        shape = volume.voxels.shape[:3] if is_volume else volume.voxels.shape[1:3]
        inside = read_mask(mask, shape, path, is_optional=len(masks) != len(self.paths))
        if inside is None:
            return volume
        if not inside.any():
            raise InputError(f"the mask {shown(mask)} is empty; paint the specimen white.")
        return without(volume, ~inside.reshape(volume.voxels.shape[:3]))

    def picture(self, path: PathLike, place: int | None = None) -> Picture:
        """The colours of one file."""
        return picture_of(self.volume(path, place, is_volume=False))

    def exemplars(self) -> Exemplars:
        """All the files, checked. A fault is blamed on its file."""
        pictures = [self.picture(path, place) for place, path in enumerate(self.paths)]
        return as_exemplars(in_float32(pictures), self.paths)

    def prepared(self, path: PathLike, prepare: Callable[[Picture], T]) -> T:
        """`prepare` of a file's picture. A fault, or a warning, is blamed on the file."""
        picture = self.picture(path)
        with blaming(path):
            return prepare(picture)

    def readable(self, paths: Iterable[PathLike], prepare: Callable) -> Iterator[tuple]:
        """`prepared` for what a folder holds: a file that fails is named on stderr, and skipped."""
        for path in paths:
            try:
                yield path, self.prepared(path, prepare)
            except InputError as error:
                note(f"skipped: {error}")


@contextlib.contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Puts a file's name before the error, or before each warning, of the work inside."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except InputError as error:
        raise InputError(f"{shown(path)}: {error}") from None
    for message in dict.fromkeys(str(each.message) for each in caught):
        warn(f"{shown(path)}: {message}")


def read_mask(path: str, shape: tuple, owner: PathLike, *, is_optional: bool = False) -> Any:
    """What a file marks in a picture or a volume of that shape. A picture marks every slice."""
    volume, whole = read(path, is_volume=len(shape) == 3), (1, *shape)[-3:]
    if (own := volume.voxels.shape[:3]) not in (whole, (1, *whole[1:])):
        cause = f"the mask {shown(path)} is {sides(own)} but {shown(owner)} is {sides(whole)}"
        if not is_optional:
            raise InputError(f"{cause}; give one of the same size.")
        warn(f"{cause}, so all of that is used.")
        return None
    rows = picture_of(volume)
    marked = np.asarray(as_mask(rows, rows.pixels.shape, f"mask {shown(path)}"))  # type: ignore[arg-type]
    return np.broadcast_to(marked.reshape(own[-len(shape) :]), shape)


def parse_size(text: str, largest: int = LARGEST_SIDE) -> tuple[int, int]:
    """`(height, width)` from `N` or `WIDTHxHEIGHT`."""
    return as_shape(sides_in(text, 2), largest)


def sides(shape: Sequence[int]) -> str:
    """A volume's shape as `--size` gives it."""
    return "x".join(map(str, shape[2 : 0 if shape[0] == 1 else None : -1]))


def note_scale(path: PathLike, volume: Volume) -> None:
    """Says what a file's voxel size is, if it has one, and where that comes from."""
    if size := volume.voxel_size:
        lengths = "x".join(f"{each:g}" for each in size[::-1][: 2 + (len(volume.voxels) > 1)])
        source = "calibration" if volume.metadata.voxel_size else "resolution in dots an inch"
        if len(volume.voxels) > 1 and not (volume.metadata.voxel_size or [0])[0]:
            source += ", which does not give z"
        note(f"{shown(path)} has voxels of {lengths} {volume.unit or 'units'}, by its {source}.")


def as_exemplars(pictures: Sequence[Picture], paths: Sequence[PathLike]) -> Exemplars:
    """Checks pictures from those files, whose type they keep."""
    for path, own in zip(paths, (each.metadata.encoding for each in pictures), strict=True):
        colours = own.table[np.array(own.levels)] if own and own.palette else ()
        if len(np.unique(colours, axis=0)) < len(colours) <= _MOST_LABELS:
            raise InputError(f"{shown(path)} shows two labels in one colour; drop its palette.")
    name = stored_type(np.result_type(*(each.pixels for each in pictures)))
    return dataclasses.replace(prepare(pictures, None, [*map(shown, paths)]), dtype=name)


def read_model(path: str) -> Model:
    """Loads a model, and refuses a checkpoint."""
    model = frame_jax.load(path)
    if hasattr(model, "fingerprint"):
        raise InputError(f"{shown(path)} is a checkpoint; run its `fit` again to finish the model.")
    if hasattr(model, "maps"):
        raise InputError(f"{shown(path)} is a material; give it to `frame-jax material`.")
    if find_family(model) is None or not hasattr(model, "value_range"):
        raise InputError(f"{shown(path)} is not a model of a texture; give a file made by `fit`.")
    return model
