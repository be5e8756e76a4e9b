"""A field's cliques on one torus, as arrays: what each pixel reads, and the order of a sweep.

The offsets are data, so fields whose cliques differ only in those share a compiled program.
"""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from jaxtyping import Array, Int

from frame_jax._base.backend import on_cpu
from frame_jax._base.pytrees import pytree, static
from frame_jax.field.features.cliques import Clique, Kind, differences, encode
from frame_jax.field.gibbs.colour_major import Store, plan
from frame_jax.field.model import Model

Role = Literal["digit", "centre", "rim"]

# A CPU is fastest when what a batch reads stays in its cache.
_CPU_BATCH_READS = 2**17


@pytree
class Group:
    """Cliques of one kind and order: their offsets, and their rows of the model's potentials."""

    offsets: Int[Array, "cliques order 2"]
    rows: Int[Array, " cliques"]
    kind: Kind = static()


@pytree
class Terms:
    """The cliques that hold a pixel in one kind of role, as seen from that pixel.

    Attributes:
        reads: The offsets of the other pixels, wrapped onto the torus.
        entries: Places in the flattened potentials, by the code of those pixels and then by the
            pixel's own level (`"digit"` of a co-occurrence) or bit (`"rim"` of a binary pattern).
            For the `"centre"` of a binary pattern they are by the whole code.
        box: The least and the greatest offsets of the clique: top, left, bottom and right.
        role: See `entries`.
    """

    reads: Int[Array, "others terms 2"]
    entries: Int[Array, "terms codes own"]
    box: Int[Array, "4 terms"]
    role: Role = static()


@pytree
class Layout:
    """All that the sampler needs to know of the cliques.

    Attributes:
        groups: For measuring whole images.
        terms: For a pixel's conditional.
        store: The order of the pixels and of a sweep.
    """

    groups: tuple[Group, ...]
    terms: tuple[Terms, ...]
    store: Store


def lay_out(model: Model, shape: Sequence[int], lanes: int | None = None) -> Layout | None:
    """The layout of a field on a torus, or None if it has no cliques. Works under `jit`.

    By default a batch is as large as a colour, or as suits the backend.
    """
    if not model.cliques:
        return None
    count, _, rows, columns = model.features.taps.shape
    sizes = count, model.potentials.shape[-1], model.levels, model.features.capacity[0]
    return _lay_out(model.cliques, (shape[0], shape[1]), (rows, columns), *sizes, lanes)


@functools.lru_cache(maxsize=8)
def _lay_out(
    cliques: tuple[Clique, ...],
    shape: tuple[int, int],
    window: tuple[int, int],
    first_row: int,
    bins: int,
    levels: int,
    taps: int,
    lanes: int | None,
) -> Layout:
    alike, roles = collections.defaultdict(list), collections.defaultdict(list)
    for row, clique in enumerate(cliques, first_row):
        alike[clique.kind, clique.order].append((clique.offsets, row))
        for role, reads, codes, box in _roles(clique, shape, levels):
            roles[role, clique.order].append((reads, row * bins + codes, box))
    groups = tuple(Group(*_columns(alike[key]), kind=key[0]) for key in sorted(alike))  # type: ignore[misc]
    terms = []
    for key in sorted(roles):
        reads, entries, box = _columns(roles[key])
        terms.append(Terms(reads.swapaxes(0, 1), entries, box.T, key[0]))

    in_window = itertools.product(range(window[0]), range(1 - window[1], window[1]))
    reads = levels * (taps + 1) + sum(each.reads[..., 0].size for each in terms)
    most = max(1, _CPU_BATCH_READS // reads) if on_cpu() else 2**30
    offsets = differences(cliques) | set(in_window)
    order = plan(shape, offsets, lanes or most, fixed=lanes is not None)
    return Layout(groups, tuple(terms), order)


def _columns(rows: list[tuple]) -> list:
    return [np.array(column, np.int32) for column in zip(*rows, strict=True)]


def _roles(clique: Clique, shape: tuple[int, int], levels: int) -> Iterator[tuple]:
    """For each place that a pixel can have in a clique, the fields of its `Terms`."""
    offsets, order = np.array(clique.offsets), clique.order
    for place in range(order):
        relative = offsets - offsets[place]
        # On a small torus a clique can hold one pixel twice. Only its first place then counts.
        is_own = ~(relative % shape).any(axis=1)
        others = np.delete(np.arange(order), place)
        if clique.kind == "levels":
            role, digits = "digit", np.indices((levels,) * order).reshape(order, -1, levels)
            members = np.insert(digits[:-1], place, digits[-1], axis=0)
            members[is_own] = digits[-1]
            codes = encode("levels", [*members], levels)
        else:
            own_bits = int((is_own[1:] << np.arange(order - 1)).sum())
            if place == 0:
                role, codes = "centre", np.arange(2 ** (order - 1))[:, None] & ~own_bits
            else:
                high, low = np.divmod(np.arange(2 ** (order - 2)), 2 ** (place - 1))
                role, rest = "rim", (high << place | low) & ~own_bits
                codes = np.stack([rest, rest | own_bits], axis=1)
        box = [*relative.min(axis=0), *relative.max(axis=0)]
        yield role, relative[others] % shape, codes * (is_own.argmax() == place), box


def anonymous(model: Model) -> Model:
    """The model without its offsets and names, for a program that takes them from a `Layout`."""
    blank = (Clique(((0, 0),)),) * len(model.cliques)
    return dataclasses.replace(model, cliques=blank, names=("",) * len(model.names))
