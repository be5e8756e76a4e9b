"""Work shared among devices, of one process or of many: a batch, or the rows of one image.

Arguments and results are whole and the same on every device, so each process can read them.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from frame_jax._base.backend import compiled, on_cpu
from frame_jax._plain.errors import InputError

Devices = Sequence[jax.Device]  # type: ignore[name-defined]
# Devices that have been checked, and can be a static argument. Empty for the default device.
DeviceTuple = tuple[jax.Device, ...]  # type: ignore[name-defined]

_AXIS = "frame_jax_devices"


def as_devices(devices: Devices | None) -> DeviceTuple:
    """Checks a `devices` argument. One device has nothing to share, and so counts as none."""
    if devices is None:
        return ()
    checked = tuple(devices) if isinstance(devices, Sequence | np.ndarray) else ()
    are_devices = all(isinstance(each, jax.Device) for each in checked)
    if not (checked and are_devices and len(set(checked)) == len(checked)):
        raise InputError("devices is not a list of different devices; give one like jax.devices().")
    return checked if len(checked) > 1 else ()


def spread(
    function: Callable[..., Any],
    *,
    in_axes: Sequence[int | None] | None = None,
    devices: Devices | None = None,
) -> Callable[..., Any]:
    """Like `jax.vmap`, with the batch shared among devices. Works under `jit`.

    An accelerator takes its share at once. A CPU takes it in turn, which keeps it in its cache.

    Args:
        function: A function that takes pytrees of arrays, and returns one.
        in_axes: For each argument, 0 to map over its first axis, or None to give it whole to every
            call. By default all are mapped.
        devices: The devices that share the batch, such as `jax.devices()`. The batch need not be a
            multiple of their number.

    Returns:
        A function of the same arguments with a batch axis, whose results are stacked on a first
        axis.

    Example:
        >>> draw = spread(lambda key: jax.random.normal(key, (2,)), devices=jax.devices())
        >>> draw(jax.random.split(jax.random.key(0), 5)).shape
        (5, 2)
    """
    checked = as_devices(devices)

    def mapped(*arguments: Any) -> Any:
        axes = [0] * len(arguments) if in_axes is None else list(in_axes)
        if len(axes) != len(arguments) or not set(axes) <= {0, None}:
            raise InputError(f"in_axes is {in_axes!r}; give 0 or None for each argument.")
        batch = [x if axis == 0 else None for x, axis in zip(arguments, axes, strict=True)]
        whole = [None if axis == 0 else x for x, axis in zip(arguments, axes, strict=True)]
        lengths = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(batch)}
        if len(lengths) != 1 or lengths & {(), (0,)}:
            raise InputError(f"the batch has first axes {sorted(lengths)}; give them one length.")
        ((count,),) = lengths

        def run(batch: list, whole: list) -> Any:
            def one(own: list) -> Any:
                pairs = zip(own, whole, axes, strict=True)
                return function(*(x if axis == 0 else y for x, y, axis in pairs))

            if len(jax.tree.leaves(batch)[0]) == 1:
                return jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], batch)))
            return lax.map(one, batch) if on_cpu(batch, whole) else jax.vmap(one)(batch)

        if not checked:
            return run(batch, whole)
        share = -(-count // len(checked))

        def run_share(batch: list, whole: list) -> Any:
            own = jnp.minimum(place() * share + jnp.arange(share), count - 1)
            found = run(jax.tree.map(lambda x: x[own], batch), whole)
            return jax.tree.map(lambda x: lax.all_gather(x, _AXIS, tiled=True)[:count], found)

        return on_each(run_share, checked)(batch, whole)

    return compiled()(mapped)


def on_each(function: Callable[..., Any], devices: DeviceTuple) -> Callable[..., Any]:
    """`function` run by every device on the same arguments. It must give each the same result."""
    mesh, whole = Mesh(np.array(devices), (_AXIS,)), PartitionSpec()
    return jax.shard_map(function, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)


def place() -> Array:
    """Under `on_each`: this device's place among the devices."""
    return lax.axis_index(_AXIS)


def total(values: Any) -> Any:
    """Under `on_each`: the sum of a pytree over the devices."""
    return lax.psum(values, _AXIS)


@dataclasses.dataclass(frozen=True)
class Strips:
    """The rows of a torus, shared in order among devices. The methods work under `on_each`.

    A device's array has a halo of the rows above its own, then its own, then a halo of those below,
    and then unused rows. The torus's `height` may be traced.

    Attributes:
        count: The number of devices.
        halo: The rows in each halo.
    """

    count: int
    halo: int

    def capacity(self, height: int) -> int:
        """An even number of rows that holds any device's array."""
        return -(-height // (2 * self.count)) * 2 + 2 * self.halo

    def own(self, height: Array | int) -> tuple[Array, Array]:
        """This device's first row of the torus, and its number of rows."""
        first, end = ((place() + k) * height // self.count for k in (0, 1))
        return first, end - first

    def top(self, height: Array | int) -> Array:
        """The row of the torus at the top of this device's array. It may be negative."""
        return self.own(height)[0] - self.halo

    def cut(self, whole: Array, height: Array | int, capacity: int) -> Array:
        """This device's array, from one that begins with the whole torus."""
        return whole[(self.top(height) + jnp.arange(capacity)) % height]

    def exchange(self, strip: Array, height: Array | int) -> Array:
        """Renews both halos from the neighbours, each of which must own a halo's rows or more."""
        rows, ring = self.own(height)[1], [(k, (k + 1) % self.count) for k in range(self.count)]
        above = lax.ppermute(lax.dynamic_slice_in_dim(strip, rows, self.halo), _AXIS, ring)
        below = lax.ppermute(strip[self.halo : 2 * self.halo], _AXIS, [x[::-1] for x in ring])
        strip = lax.dynamic_update_slice_in_dim(strip, above, 0, 0)
        return lax.dynamic_update_slice_in_dim(strip, below, self.halo + rows, 0)

    def join(self, strip: Array, height: Array | int, capacity: int) -> Array:
        """The inverse of `cut`. It continues periodically past `height`."""
        strips = lax.all_gather(strip[self.halo : -self.halo], _AXIS)
        rows = jnp.arange(capacity) % height
        owners = ((rows + 1) * self.count - 1) // height
        return strips[owners, rows - owners * height // self.count]
