"""`frame-jax sample`, and the writing of samples that `synth` shares."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from absl import flags
from jaxtyping import Array

from frame_jax import api, continuous, multiscale
from frame_jax._base import InputError, parallel
from frame_jax._base.registry import find_family, name_of, takes
from frame_jax._signal.exemplars import prepare
from frame_jax._signal.images import as_image
from frame_jax._signal.pictures import Metadata
from frame_jax._signal.scales import check_scales, scale_of
from frame_jax.cli import cluster
from frame_jax.cli.command import Command, Flags, define_seed, parse_size
from frame_jax.cli.files import read_model, read_texture
from frame_jax.cli.outputs import check_outputs
from frame_jax.cli.progress import drawing
from frame_jax.cli.streams import say
from frame_jax.io.atomic import shown
from frame_jax.io.write import check_image_path, write_image

EFFORT = "multiscale: scales the steps and the time. 1 is the default, and 0.3 is a draft."
# The flags that belong to one family, with the options that each stands for.
_OPTIONS: dict[str, tuple[str, Callable]] = {
    "effort": ("multiscale", lambda x: multiscale.SampleOptions(effort=x)),
    "frozen_steps": ("continuous", lambda x: continuous.SampleOptions(frozen=True, steps=x)),
}


@dataclasses.dataclass(frozen=True)
class Outputs:
    """Samples that are known to be writable: their paths, size, type, seed and metadata."""

    paths: list[str]
    shape: tuple[int, int]
    dtype: str
    seed: int
    metadata: Metadata | None
    # Further arguments of `fj.sample`.
    given: dict[str, Any]

    def write(self, draw: Callable[..., Array], source: Any) -> None:
        """Writes each sample that `draw(key, source, shape)` makes, and prints its path.

        Devices make a sample each. If there is only one sample, they share its rows if they can.
        """
        devices, root = cluster.devices(), jax.random.key(self.seed)
        keys = (jax.random.fold_in(root, place) for place in range(len(self.paths)))
        draw, family = functools.partial(draw, **self.given), find_family(source)
        # A sample that is made in a batch cannot warn of its phase.
        is_frozen = getattr(self.given.get("options"), "frozen", False)
        is_batched = len(devices) > 1 and len(self.paths) > 1 and not is_frozen
        batches = _in_batches(lambda key, x: draw(key, x, self.shape), keys, source, devices)
        shared = {"devices": devices} if family and takes(family.sample, "devices") else {}
        reports = not is_batched and family is not None and takes(family.sample, "callback")
        for path in self.paths:
            with drawing(f"drawing {shown(path)}", self.shape, reports=reports) as callback:
                own = shared | ({"callback": callback} if callback else {})
                image = next(batches) if is_batched else draw(next(keys), source, self.shape, **own)
                jax.block_until_ready(image)
            if cluster.is_leader():
                write_image(path, image, dtype=self.dtype, metadata=self.metadata)
                say(path)


def _in_batches(draw: Callable, keys: Iterator[Array], source: Any, devices: list) -> Iterator:
    together = parallel.spread(draw, in_axes=(0, None), devices=devices)
    while batch := [*itertools.islice(keys, len(devices))]:
        # A short last batch would compile again.
        batch += batch[-1:] * (len(devices) - len(batch))
        yield from np.asarray(together(jnp.stack(batch), source))


def _define_flags(values: Flags) -> None:
    """Defines `--size`, `--count`, `--init`, `--effort` and `--frozen_steps`."""
    text = "N or WIDTHxHEIGHT; by default the exemplar's."
    flags.DEFINE_string("size", None, text, flag_values=values)
    text = "How many samples. With more than one, new.png becomes new_0.png, new_1.png and so on."
    flags.DEFINE_integer("count", 1, text, 1, 100_000, flag_values=values)
    text = "A picture to start from, in place of noise. It gives the size and the rough layout."
    flags.DEFINE_string("init", None, text, flag_values=values)
    flags.DEFINE_float("effort", None, EFFORT, flag_values=values)
    text = "continuous: then run this many steps with the potentials frozen."
    flags.DEFINE_integer("frozen_steps", None, text, 1, 10**9, flag_values=values)


def plan_outputs(
    values: Flags, inputs: Sequence[str], source: Any, shape: Sequence[int]
) -> Outputs:
    """Checks `--out`, `--size` and `--count` for exemplars or a model of that `(height, width)`."""
    given, family = {}, find_family(source)
    own = name_of(family.model) if family else values.method
    for flag, (name, options) in _OPTIONS.items():
        if values[flag].value is not None:
            if name != own:
                raise InputError(f"--{flag} is for {name} models; drop it.")
            given["options"] = options(values[flag].value)
    if values.init is not None:
        picture, inputs = read_texture(values.init), [*inputs, values.init]
        given["init"] = as_image(picture, source.channels)
        check_scales(
            {shown(values.init): scale_of(prepare(picture)), "the texture": scale_of(source)}
        )
        shape = given["init"].shape
    size = (shape[0], shape[1]) if values.size is None else parse_size(values.size)
    if values.init is not None and size != shape[:2]:
        raise InputError(f"--init is {shape[1]}x{shape[0]}; resize it, or drop --size.")
    stored = check_image_path(
        values.out, source.channels, source.dtype, value_range=source.value_range, shape=size
    )
    out, paths = Path(values.out), [values.out]
    if values.count > 1:
        digits = len(str(values.count - 1))
        paths = [str(out.with_stem(f"{out.stem}_{k:0{digits}}")) for k in range(values.count)]
    check_outputs(inputs, out=paths, checkpoint=getattr(values, "checkpoint", None))
    metadata = getattr(source, "metadata", None)
    return Outputs(paths, size, stored, values.seed, metadata, given)


def _run(paths: list[str], values: Flags) -> None:
    """Draws new pictures from a model."""
    cluster.join(values, paths)
    model = read_model(paths[0])
    plan_outputs(values, paths, model, model.shape).write(api.sample, model)


FLAGS = _define_flags, define_seed, cluster.define_flags
COMMAND = Command.of(_run, "MODEL", *FLAGS, out="FILE")
