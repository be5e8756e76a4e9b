"""The feature of a nested field: how often each code of each clique occurs."""

import collections
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from frame_jax._base import InputError, add_at, check_integer, pytree, static
from frame_jax.field.features.cliques import Clique, Kind, encode
from frame_jax.field.features.responses import Levels, as_levels
from frame_jax.field.regions import Region, holds


@pytree
class Group:
    """Cliques of one kind and order: their offsets, and their places among all the cliques.

    Any after the first `used` are idle: they only make room, and are never counted.
    """

    offsets: Int[Array, "cliques order 2"]
    rows: Int[Array, " cliques"]
    used: Int[Array, ""]
    kind: Kind = static()
    codes: int = static()


@pytree
class CliqueCounts:
    """`H[c, i]`, the fraction of the sites at which the pixels of clique `c` have the code `i`.

    A site's energy is `sum over c of lambda[c, code of c there]` (Versteegen, Gimel'farb and
    Riddle, 2014). A row that has fewer codes than the longest ends in zeros.

    The computations read the offsets from `groups`, as data, so that cliques which differ only in
    those can share a compiled program.

    Attributes:
        groups: The cliques' offsets as arrays, grouped by kind and by number of pixels.
        cliques: The cliques, in the order of the rows of `H`.
        levels: The number of levels of the image.
    """

    groups: tuple[Group, ...]
    cliques: tuple[Clique, ...] = static()
    levels: int = static()

    @property
    def bins(self) -> int:
        """The most codes of a clique."""
        return max(group.codes for group in self.groups)

    def statistics(
        self, signal: Levels, region: Region | None = None
    ) -> Float[Array, "cliques bins"]:
        """The histograms, over the sites where each clique lies in the region.

        Args:
            signal: A `(height, width)` array of level numbers.
            region: The `(top, left, bottom, right)` of a rectangle, or None for the whole torus.
        """
        return normalised(self.count(as_levels(signal), region))

    def count(
        self, image: Levels, region: Region | None, sites: Array | None = None
    ) -> Int[Array, "cliques bins"]:
        """How many sites have each code. `sites` is a mask."""
        table, read = jnp.zeros((len(self.cliques), self.bins), jnp.int32), _reader(image)
        for group in self.groups:

            def one(place: Array, table: Array, group: Group = group) -> Array:
                offsets, row = (jnp.asarray(x)[place] for x in (group.offsets, group.rows))
                counted = _counted(offsets, image.shape, region) & (sites is None or sites)
                codes = encode(group.kind, read(offsets), self.levels)
                codes = jnp.where(counted, codes, self.bins)
                return table.at[row].set(add_at(jnp.zeros(self.bins + 1, jnp.int32), codes, 1)[:-1])

            table = jax.lax.fori_loop(jnp.int32(0), group.used, one, table)
        return table

    def energy_map(
        self, potentials: Array, levels: Levels, position: Array, region: Region | None
    ) -> Float[Array, "height width"]:
        """The sum over cliques of the potential of each site's code.

        Its derivative in `position`, the level as a real number, is their central difference.
        """
        # The motion is zero, but it moves with the image.
        read, read_motion = _reader(levels), _reader(position - jax.lax.stop_gradient(position))
        total = jnp.zeros(levels.shape, jnp.float32)
        for group in self.groups:

            def add(total: Array, clique: tuple[Array, Array], kind: Kind = group.kind) -> tuple:
                offsets, table = clique
                members, fixed = read(offsets), jax.lax.stop_gradient(table)
                value = table[encode(kind, members, self.levels)]
                for k, motion in enumerate(read_motion(offsets)):
                    ends = [jnp.clip(members[k] + step, 0, self.levels - 1) for step in (-1, 1)]
                    low, high = (
                        fixed[encode(kind, [*members[:k], end, *members[k + 1 :]], self.levels)]
                        for end in ends
                    )
                    value += _tangent_only(motion, (high - low) / (ends[1] - ends[0]))
                return total + jnp.where(_counted(offsets, levels.shape, region), value, 0), None

            total = jax.lax.scan(add, total, (group.offsets, potentials[group.rows]))[0]
        return total


def clique_counts(cliques: Iterable[Clique], *, levels: int = 8) -> CliqueCounts:
    """A nested field's feature, for `fj.maxent`. Its signal is a torus of level numbers.

    Args:
        cliques: One or more cliques.
        levels: The number of levels of the image, from 2 to 256.
    """
    check_integer("levels", levels, 2, 256)
    cliques, alike = tuple(cliques), collections.defaultdict(list)
    if not cliques or not all(isinstance(each, Clique) for each in cliques):
        raise InputError("there is no list of cliques; give one or more `Clique`s.")
    for row, clique in enumerate(cliques):
        alike[clique.kind, clique.order, clique.codes(levels)].append((clique.offsets, row))
    groups = (
        Group(*as_columns(rows), np.int32(len(rows)), kind, codes)  # type: ignore[call-arg, arg-type]
        for (kind, _, codes), rows in sorted(alike.items())
    )
    return CliqueCounts(tuple(groups), cliques, levels)


def normalised(counts: Int[Array, "rows bins"]) -> Float[Array, "rows bins"]:
    """Each row divided by its sum, unless that is 0."""
    return (counts / jnp.maximum(counts.sum(axis=1, keepdims=True), 1)).astype(jnp.float32)


def as_columns(rows: list[tuple]) -> list:
    """An array of integers for each column."""
    return [np.array(column, np.int32) for column in zip(*rows, strict=True)]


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
