"""Many small runs at once."""

from collections.abc import Callable, Sequence

import jax

import frame_jax as fj

from . import cluster


def together(function: Callable, in_axes: Sequence[int | None]) -> Callable:
    """`jax.vmap`, compiled, with the runs shared among the devices if there are several."""
    if len(cluster.devices()) > 1:
        return fj.spread(function, in_axes=in_axes, devices=cluster.devices())
    # The thesis's images are so small that even a CPU is best off taking all at once.
    return jax.jit(jax.vmap(function, tuple(in_axes)))
