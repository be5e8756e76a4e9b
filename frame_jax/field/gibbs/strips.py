"""One chain in strips of rows, a strip on each of several devices."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import maxent
from frame_jax._base import parallel, pytree, static
from frame_jax._signal.images import Mask
from frame_jax.field import regions
from frame_jax.field.features.responses import Levels
from frame_jax.field.gibbs import algorithm

# A thinner strip would spend more on its halos than on its own rows.
_FEWEST_ROWS = 8


@dataclasses.dataclass(frozen=True)
class Split:
    """How a torus of `shape` is cut. The methods work inside a function given to `on_each`."""

    devices: parallel.DeviceTuple
    strips: parallel.Strips
    shape: tuple[int, int]

    @property
    def window(self) -> tuple[int, int]:
        """The size of half a strip with its halos, which is what a device sweeps at a time."""
        return self.strips.capacity(self.shape[0]) // 2 + self.strips.halo, self.shape[1]

    def on_each(self, function: Callable[..., Levels], images: Any, *others: Any) -> Levels:
        """`function(strips of the images, *others)` on each device, joined into one image."""
        height = self.shape[0]

        def run(images: Any, others: tuple) -> Levels:
            rows = self.strips.capacity(height)
            own = jax.tree.map(lambda image: self.strips.cut(image, height, rows), images)
            strip = function(own, *others)
            return self.strips.join(strip.astype(jnp.uint8), height, height).astype(jnp.int32)

        return parallel.on_each(run, self.devices)(images, others)

    def shifted(self, region: regions.Region | None, down: ArrayLike = 0) -> regions.Region | None:
        """A region of the image, as seen from that many rows `down` this device's strip."""
        top = self.strips.top(self.shape[0]) + down
        return None if region is None else region - top * jnp.array([1, 0, 1, 0], jnp.int32)


@pytree
class StripSampler:
    """A Gibbs sampler whose state is this device's strip. Its region is of the whole image.

    All devices sweep the upper halves of their strips, and then the lower. A half is as tall as any
    feature reaches, so no feature holds pixels that two devices are changing: the chain is exact.
    """

    inner: algorithm.GibbsSampler
    split: Split = static()

    def step(
        self, key: PRNGKeyArray, model: maxent.Model, strip: Levels
    ) -> tuple[Levels, algorithm.Diagnostics]:
        """The strip after the sweeps, and the diagnostics of the whole chain."""
        strips, region = self.split.strips, self.split.shifted(self.inner.region)
        found = self.run_sweeps(key, model, strip, regions.pixels(region, strip.shape))
        before, after = (algorithm.start(model.features, each, region) for each in (strip, found))
        rows = jnp.indices(strip.shape)[0] - strips.halo
        own = (rows >= 0) & (rows < strips.own(self.split.shape[0])[1])
        heat = self.inner.temperature
        return found, algorithm.diagnose(model.features, before, after, heat, own, parallel.total)

    def run_sweeps(
        self, key: PRNGKeyArray, model: maxent.Model, strip: Levels, mask: Mask | None
    ) -> Levels:
        """The sweeps, over the pixels of the strip's `mask`."""
        split = self.split
        once = dataclasses.replace(model, sampler=dataclasses.replace(self.inner, sweeps=1))
        height, size = split.shape[0], split.window[0]
        own, key = split.strips.own(height)[1], jax.random.fold_in(key, parallel.place())
        rows = jnp.indices(split.window, jnp.int32)[0] - split.strips.halo

        def half(count: Array, strip: Array) -> Array:
            is_lower = count % 2 == 1
            down = jnp.where(is_lower, own // 2, 0)
            free = (rows >= 0) & (rows < jnp.where(is_lower, own - down, own // 2))
            if mask is not None:
                free &= jax.lax.dynamic_slice_in_dim(mask, down, size)
            levels = jax.lax.dynamic_slice_in_dim(strip, down, size).astype(jnp.int32)
            state = algorithm.start(model.features, levels, split.shifted(self.inner.region, down))
            levels = algorithm.run_sweeps(jax.random.fold_in(key, count), once, state, free).levels
            strip = jax.lax.dynamic_update_slice_in_dim(strip, levels.astype(jnp.uint8), down, 0)
            return split.strips.exchange(strip, height)

        halves = 2 * self.inner.sweeps
        return jax.lax.fori_loop(0, halves, half, strip.astype(jnp.uint8)).astype(jnp.int32)


def split_rows(
    shape: tuple[int, ...], reach: int, devices: parallel.Devices | None
) -> Split | None:
    """The split of a chain whose features span `reach` rows, if it is tall enough."""
    devices, halo = parallel.as_devices(devices), max(reach, 1)
    if not devices or shape[0] // len(devices) < max(2 * halo, _FEWEST_ROWS):
        return None
    return Split(devices, parallel.Strips(len(devices), halo), (shape[0], shape[1]))
