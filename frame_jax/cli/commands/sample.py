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

from frame_jax import api, continuous
from frame_jax._base import InputError, parallel
from frame_jax._base.registry import find_family, takes
from frame_jax._signal.pictures import Metadata
from frame_jax.cli import cluster
from frame_jax.cli.command import Command, Flags, define_seed, parse_size
from frame_jax.cli.files import read_model
from frame_jax.cli.outputs import check_outputs
from frame_jax.cli.progress import ticking
from frame_jax.cli.streams import say
from frame_jax.io.atomic import shown
from frame_jax.io.write import check_image_path, write_image


@dataclasses.dataclass(frozen=True)
class Outputs:
    """Samples that are known to be writable: their paths, size, type, seed and metadata."""

    paths: list[str]
    shape: tuple[int, int]
    dtype: str
    seed: int
    metadata: Metadata | None
    frozen_steps: int | None = None

    def write(self, draw: Callable[..., Array], source: Any) -> None:
        """Writes each sample that `draw(key, source, shape)` makes, and prints its path.

        Devices make a sample each. If there is only one sample, they share its rows if they can.
        """
        devices, root = cluster.devices(), jax.random.key(self.seed)
        keys = (jax.random.fold_in(root, place) for place in range(len(self.paths)))
        if self.frozen_steps:
            options = continuous.SampleOptions(frozen=True, steps=self.frozen_steps)
            draw = functools.partial(draw, options=options)
        # A sample that is made in a batch cannot warn of its phase.
        if len(devices) > 1 and len(self.paths) > 1 and not self.frozen_steps:
            images = _in_batches(lambda key, x: draw(key, x, self.shape), keys, source, devices)
        else:
            family = find_family(source)
            shared = {"devices": devices} if family and takes(family.sample, "devices") else {}
            images = (draw(key, source, self.shape, **shared) for key in keys)
        for path in self.paths:
            with ticking(f"drawing {shown(path)}"):
                image = jax.block_until_ready(next(images))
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
    """Defines `--size`, `--count` and `--frozen_steps`."""
    text = "N or WIDTHxHEIGHT; by default the exemplar's."
    flags.DEFINE_string("size", None, text, flag_values=values)
    text = "How many samples. With more than one, new.png becomes new_0.png, new_1.png and so on."
    flags.DEFINE_integer("count", 1, text, 1, 100_000, flag_values=values)
    text = "continuous: then run this many steps with the potentials frozen."
    flags.DEFINE_integer("frozen_steps", None, text, 1, 10**9, flag_values=values)


def plan_outputs(
    values: Flags, inputs: Sequence[str], source: Any, shape: Sequence[int]
) -> Outputs:
    """Checks `--out`, `--size` and `--count` for exemplars or a model of that `(height, width)`."""
    frozen_steps = getattr(values, "frozen_steps", None)
    is_continuous = isinstance(source, continuous.Model)
    if frozen_steps and not (is_continuous or getattr(values, "method", None) == "continuous"):
        raise InputError("--frozen_steps is for continuous models; drop it.")
    size = (shape[0], shape[1]) if values.size is None else parse_size(values.size)
    stored = check_image_path(
        values.out, source.channels, source.dtype, value_range=source.value_range, shape=size
    )
    out, paths = Path(values.out), [values.out]
    if values.count > 1:
        digits = len(str(values.count - 1))
        paths = [str(out.with_stem(f"{out.stem}_{k:0{digits}}")) for k in range(values.count)]
    check_outputs(inputs, out=paths, checkpoint=getattr(values, "checkpoint", None))
    metadata = getattr(source, "metadata", None)
    return Outputs(paths, size, stored, values.seed, metadata, frozen_steps)


def _run(paths: list[str], values: Flags) -> None:
    """Draws new pictures from a model."""
    cluster.join(values, paths)
    model = read_model(paths[0])
    plan_outputs(values, paths, model, model.shape).write(api.sample, model)


FLAGS = _define_flags, define_seed, cluster.define_flags
COMMAND = Command.of(_run, "MODEL", *FLAGS, out="FILE")
