"""What a field's cliques see: the histograms of their codes, and their energy."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from frame_jax._base.arrays import add_at
from frame_jax.field.features.cliques import encode
from frame_jax.field.features.responses import Levels
from frame_jax.field.gibbs.layout import Group, Layout
from frame_jax.field.regions import Region, holds


def count_codes(
    layout: Layout,
    image: Levels,
    levels: int,
    shape: tuple[int, ...],
    region: Region | None,
    sites: Array | None = None,
) -> Int[Array, "features bins"]:
    """How many sites have each code, in a table of the potentials' `shape`. `sites` is a mask."""
    table, read = jnp.zeros(shape, jnp.int32), _reader(image)
    for group in layout.groups:

        def one(offsets: Array, group: Group = group) -> Array:
            codes = encode(group.kind, read(offsets), levels)
            counted = _counted(offsets, image.shape, region) & (True if sites is None else sites)
            return add_at(
                jnp.zeros(shape[1] + 1, jnp.int32), jnp.where(counted, codes, shape[1]), 1
            )

        table = table.at[group.rows].set(jax.lax.map(one, group.offsets)[:, :-1])
    return table


def energy_map(
    layout: Layout,
    potentials: Float[Array, "features bins"],
    image: Levels,
    position: Float[Array, "height width"],
    levels: int,
    region: Region | None,
) -> Float[Array, "height width"]:
    """The cliques' potentials at each site.

    Its derivative in `position`, the level as a real number, is the potentials' central difference.
    """

    def total(term: Callable[[Group, Array, Array], Array], tables: Array) -> Array:
        found = jnp.zeros(image.shape, jnp.float32)
        for group in layout.groups:

            def add(found: Array, own: tuple[Array, Array], group: Group = group) -> tuple:
                counted = _counted(own[0], image.shape, region)
                return found + jnp.where(counted, term(group, *own), 0), None

            found = jax.lax.scan(add, found, (group.offsets, tables[group.rows]))[0]
        return found

    read = _reader(image)
    # This is zero, but it moves with the image.
    read_motion = _reader(position - jax.lax.stop_gradient(position))

    def potential(group: Group, offsets: Array, table: Array) -> Array:
        members = read(offsets)
        value, fixed = table[encode(group.kind, members, levels)], jax.lax.stop_gradient(table)
        for k, motion in enumerate(read_motion(offsets)):
            ends = [jnp.clip(members[k] + step, 0, levels - 1) for step in (-1, 1)]
            low, high = (
                fixed[encode(group.kind, [*members[:k], end, *members[k + 1 :]], levels)]
                for end in ends
            )
            value += _tangent_only(motion, (high - low) / (ends[1] - ends[0]))
        return value

    return total(potential, potentials)


@jax.custom_jvp
def _tangent_only(motion: Array, slope: Array) -> Array:
    """`motion * slope` where the motion is 0, so that only a derivative computes the slope."""
    return motion


_tangent_only.defjvp(lambda primals, tangents: (primals[0], tangents[0] * primals[1]))


def _reader(plane: Array) -> Callable[[Array], list[Array]]:
    """A function from offsets to the torus as shifted by each."""
    doubled, sides = jnp.tile(plane, (2, 2)), jnp.array(plane.shape, jnp.int32)
    return lambda offsets: [jax.lax.dynamic_slice(doubled, x % sides, plane.shape) for x in offsets]


def _counted(offsets: Array, shape: tuple[int, ...], region: Region | None) -> Array | bool:
    box = jnp.concatenate([offsets.min(axis=0), offsets.max(axis=0)])
    return holds(region, box, *jnp.indices(shape, sparse=True))
