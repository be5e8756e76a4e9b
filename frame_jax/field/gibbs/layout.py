"""A field's cliques on one torus, as arrays: what each pixel reads, and the order of a sweep.

The offsets are data, so fields whose cliques differ only in those share a compiled program.
"""

import collections
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from jaxtyping import Array, Int

from frame_jax._base import on_cpu, pytree, static
from frame_jax.field.features.clique_counts import Group, as_columns, clique_counts
from frame_jax.field.features.cliques import Clique, differences, encode
from frame_jax.field.gibbs.colour_major import Order, plan

Role = Literal["digit", "centre", "rim"]

# A CPU is fastest when what a batch reads stays in its cache.
_CPU_BATCH_READS = 2**17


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
        order: Of the pixels in the colour-major buffer, and of a sweep.
    """

    groups: tuple[Group, ...]
    terms: tuple[Terms, ...]
    order: Order


def lay_out(features: Sequence, shape: Sequence[int], batch_size: int | None = None) -> Layout:
    """The layout of a field's cliques, the last of its features, on a torus. Works under `jit`.

    By default a batch is as large as a colour, or as suits the backend.
    """
    *others, last = features
    window, taps = (1, 1), 0
    for each in others:
        window, taps = each.filters.taps.shape[2:], each.filters.capacity[0]
    return _lay_out(last.cliques, last.levels, (shape[0], shape[1]), window, taps, batch_size)


@functools.lru_cache(maxsize=8)
def _lay_out(
    cliques: tuple[Clique, ...],
    levels: int,
    shape: tuple[int, int],
    window: tuple[int, int],
    taps: int,
    batch_size: int | None,
) -> Layout:
    feature, roles = clique_counts(cliques, levels=levels), collections.defaultdict(list)
    for row, clique in enumerate(cliques):
        for role, reads, codes, box in _roles(clique, shape, levels):
            roles[role, clique.order].append((reads, row * feature.bins + codes, box))
    terms = []
    for key in sorted(roles):
        reads, entries, box = as_columns(roles[key])
        terms.append(Terms(reads.swapaxes(0, 1), entries, box.T, key[0]))

    in_window = itertools.product(range(window[0]), range(1 - window[1], window[1]))
    reads = levels * (taps + 1) + sum(each.reads[..., 0].size for each in terms)
    most = max(1, _CPU_BATCH_READS // reads) if on_cpu() else 2**30
    offsets = differences(cliques) | set(in_window)
    order = plan(shape, offsets, batch_size or most, fixed=batch_size is not None)
    return Layout(feature.groups, tuple(terms), order)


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
