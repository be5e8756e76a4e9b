"""`frame-jax sample`, and the writing of samples that `synth` and `volume` share."""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import frame_jax as fj
from frame_jax import api, multiscale
from frame_jax._base import InputError, check_integer, parallel
from frame_jax._plain.registry import find_family, name_of, takes
from frame_jax._signal.encodings import unshown
from frame_jax._signal.exemplars import Exemplars
from frame_jax._signal.images import LARGEST_SIDE
from frame_jax._signal.modes import encoding_of, in_float32, in_form_of
from frame_jax._signal.pictures import Metadata, Picture
from frame_jax._signal.scales import check_scales, scale_of
from frame_jax.cli import cluster
from frame_jax.cli.command import Flags
from frame_jax.cli.files import as_exemplars, parse_size, read_model
from frame_jax.cli.outputs import check_outputs, deliver, numbered_paths, output_type
from frame_jax.cli.progress import counted, drawing
from frame_jax.cli.streams import note
from frame_jax.io.atomic import shown
from frame_jax.io.encoders import Tiled
from frame_jax.io.read import read_picture
from frame_jax.io.write import write_image, write_tiles
from frame_jax.multiscale.values.learning import phase_values

# The flags that belong to one family.
_FAMILIES = dict.fromkeys(["effort", "fractions", "histogram"], "multiscale")
_FAMILIES["frozen_steps"] = "continuous"
# Past the area of the first square, a conditional pyramid's sample is drawn in tiles. A TIFF of
# them may have the area of the second.
_LARGEST_WHOLE, _LARGEST_STREAM = 2048, 2**20


@dataclasses.dataclass(frozen=True)
class Samples:
    """The pictures or the volumes that a command is to draw.

    Attributes:
        paths: Their names.
        shape: The sides of each.
        seed: A sample's key comes from this and its place, however many devices there are.
    """

    paths: list[str]
    shape: tuple
    seed: int

    def keys(self) -> Iterator[Array]:
        """The key of each sample."""
        return (jax.random.fold_in(jax.random.key(self.seed), k) for k in range(len(self.paths)))

    def drawn(
        self, draw: Callable, source: Any, *, reports: bool, may_batch: bool = True, **alone: Any
    ) -> Iterator[Array]:
        """Yields each `draw(key, source, shape)`, and shows the progress. Devices make one each.

        Args:
            draw: Makes one sample.
            source: What it draws from, such as a model. Every device gets the whole of it.
            reports: Whether `draw` takes a `callback`.
            may_batch: Whether `draw` may run under `jit`.
            **alone: Further arguments of `draw`, for a sample that is not made in a batch.
        """
        devices, keys = cluster.devices(), self.keys()
        is_batched = may_batch and len(devices) > 1 and len(self.paths) > 1
        batches = _in_batches(lambda key, x: draw(key, x, self.shape), keys, source, devices)
        for path in self.paths:
            label = f"drawing {shown(path)}"
            with drawing(label, self.shape, reports=reports and not is_batched) as callback:
                own = alone | ({"callback": callback} if callback else {})
                new = next(batches) if is_batched else draw(next(keys), source, self.shape, **own)
                jax.block_until_ready(new)
            yield new


@dataclasses.dataclass(frozen=True)
class Outputs(Samples):
    """Pictures that are known to be writable, with their type and their metadata."""

    dtype: str
    metadata: Metadata | None
    # Further arguments of `fj.sample`.
    given: dict[str, Any]

    def write(self, draw: Callable[..., Array], source: Any, *, reports: bool = False) -> None:
        """Writes each sample that `draw(key, source, shape)` makes, and prints its path.

        Devices make a sample each. If there is only one sample, they share its rows if they can.
        A `draw` that is not a family's says by `reports` whether it takes a `callback`.
        """
        draw, family = functools.partial(draw, **self.given), find_family(source)
        is_endless = family is not None and name_of(family.model) == "conditional"
        if is_endless and math.prod(self.shape) > _LARGEST_WHOLE**2:
            self._stream(source)
            return
        can_split = family is not None and takes(family.sample, "devices")
        alone: dict = {"devices": cluster.devices()} if can_split else {}
        reports = reports or (family is not None and takes(family.sample, "callback"))
        # A sample that is made in a batch cannot warn of its phase.
        may_batch = not getattr(self.given.get("options"), "frozen", False)
        images = self.drawn(draw, source, reports=reports, may_batch=may_batch, **alone)
        for path, image in zip(self.paths, images, strict=True):
            deliver(write_image, path, image, dtype=self.dtype, metadata=self.metadata)

    def _stream(self, model: Any) -> None:
        """Draws and writes each sample a tile at a time, with the tiles shared among devices."""
        from frame_jax.conditional import endless

        cell, sides = endless.cell_pixels(model), endless.tile_shape(model, self.shape)
        count = math.prod(-(-x // y) for x, y in zip(self.shape, sides, strict=True))
        if any(side % cell for side in self.shape):
            note(f"The edges of so large a sample join only if its sides are multiples of {cell}.")
        for path, key in zip(self.paths, self.keys(), strict=True):
            drawn = endless.tiles(key, model, self.shape, cluster.devices())
            tiles = counted(drawn, count, "tiles")
            deliver(write_tiles, path, Tiled(tiles, self.shape, sides), self.dtype, self.metadata)
            # The other processes draw their shares, and every bar comes to its end.
            collections.deque(tiles, maxlen=0)


def _in_batches(draw: Callable, keys: Iterator[Array], source: Any, devices: list) -> Iterator:
    together = parallel.spread(draw, in_axes=(0, None), devices=devices)
    while batch := [*itertools.islice(keys, len(devices))]:
        # A short last batch would compile again.
        batch += batch[-1:] * (len(devices) - len(batch))
        yield from np.asarray(together(jnp.stack(batch), source))


def multiscale_options(values: Flags) -> multiscale.SampleOptions:
    """The options that `--effort`, `--fractions` and `--histogram` stand for."""
    given = {} if values.effort is None else {"effort": values.effort}
    if (text := values.fractions) is not None:
        try:
            given["fractions"] = text if text == "vary" else tuple(map(float, text.split(",")))
        except ValueError:
            fix = "give one number for each phase, such as 0.3,0.7, or give vary"
            raise InputError(f"--fractions is {text!r}; {fix}.") from None
    return multiscale.SampleOptions(histogram=values.histogram, **given)


def phases_of(source: Any, values: Flags) -> Any:
    """The `(phases, channels)` values of a multiscale model, or of one that exemplars will give."""
    if not isinstance(source, Exemplars):
        return None if source.phases is None else np.asarray(source.phases.values)
    options = multiscale.Options(phases=values.phases, kinds=values.kinds or "auto")
    return phase_values(source, options)


def checked_options(source: Any, values: Flags) -> multiscale.SampleOptions:
    """`multiscale_options`, for a model or exemplars. `--fractions` follow the stored numbers."""
    options = multiscale_options(values)
    if options.fractions is not None and (phases := phases_of(source, values)) is None:
        fix = "drop it, or learn from an image with no more values than --phases"
        raise InputError(f"--fractions is for label images, but this texture has no phases; {fix}.")
    if options.fractions in (None, "vary"):
        return options
    if len(given := np.array(options.fractions)) != len(phases):
        cause = f"--fractions has {len(given)} number(s) for {len(phases)} phases"
        raise InputError(f"{cause}; give one for each, in rising order of their values.")
    has_alpha = source.metadata and source.metadata.has_alpha
    stored = unshown(np.unique(phases, axis=0), encoding_of(source), has_alpha)
    ranks = np.unique(stored, axis=0, return_inverse=True)[1].ravel()
    return dataclasses.replace(options, fractions=tuple(given[ranks].tolist()))


def _start(path: str, source: Any) -> Array:
    """The `--init` picture, with the texture's channels. Other colours become their mean."""
    picture = in_form_of(in_float32([read_picture(path)], source)[0], source)
    start = as_exemplars([picture], [path])
    check_scales({shown(path): scale_of(start), "the texture": scale_of(source)})
    if start.channels == source.channels:
        return jnp.asarray(start.images[0])
    grey = start.images[0][..., : picture.colours.shape[2]].mean(axis=2)
    pixels = in_form_of(Picture(grey), source).pixels
    return jnp.asarray(np.broadcast_to(pixels, (*grey.shape, source.channels)))


def size_of(values: Flags, family: str | None) -> tuple[int, int]:
    """The `(height, width)` that `--size` gives, checked against that family's limit."""
    is_streamed = values.out.lower().endswith((".tif", ".tiff"))
    size = parse_size(values.size, _LARGEST_STREAM if family == "conditional" else LARGEST_SIDE)
    if not is_streamed and math.prod(size) > LARGEST_SIDE**2:
        raise InputError(f"only a TIFF may be over {LARGEST_SIDE}x{LARGEST_SIDE}; write a .tif.")
    check_integer("each side of --size", max(size), 1, 2**28)
    return size


def plan_outputs(
    values: Flags, inputs: Sequence[str], source: Any, shape: Sequence[int]
) -> Outputs:
    """Checks `--out`, `--size` and `--count` for exemplars or a model of that `(height, width)`."""
    given: dict[str, Any] = {}
    family = find_family(source)
    own = name_of(family.model) if family else values.method
    for flag, name in _FAMILIES.items():
        if values[flag].value != values[flag].default and name != own:
            raise InputError(f"--{flag} is for {name} models; drop it.")
    if own == "multiscale":
        given["options"] = checked_options(source, values)
    elif values.frozen_steps is not None:
        given["options"] = fj.continuous.SampleOptions(frozen=True, steps=values.frozen_steps)
    if values.init is not None and own == "conditional":
        raise InputError("a conditional pyramid has no start; drop --init, or use `enlarge`.")
    if values.init is not None:
        given["init"], inputs = _start(values.init, source), [*inputs, values.init]
        shape = given["init"].shape
    size = (shape[0], shape[1]) if values.size is None else size_of(values, own)
    if values.init is not None and size != shape[:2]:
        raise InputError(f"--init is {shape[1]}x{shape[0]}; resize it, or drop --size.")
    stored, paths = output_type(values.out, source, size), numbered_paths(values.out, values.count)
    check_outputs(inputs, out=paths, checkpoint=getattr(values, "checkpoint", None))
    metadata = getattr(source, "metadata", None)
    return Outputs(paths, size, values.seed, stored, metadata, given)


def run(paths: list[str], values: Flags) -> None:
    cluster.join(values, [*paths, values.init])
    model = read_model(paths[0])
    plan_outputs(values, paths, model, model.shape).write(api.sample, model)
