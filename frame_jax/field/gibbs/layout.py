"""A field's cliques on one torus, as arrays: what each pixel reads, and the order of a sweep.

The offsets are data, so fields whose cliques differ only in those share a compiled program.
"""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Array, Int

from frame_jax._base import on_cpu, pytree, static
from frame_jax.field.features.clique_counts import Group, as_columns, clique_counts
from frame_jax.field.features.cliques import Clique, differences, encode
from frame_jax.field.gibbs.colour_major import Order, plan

Role = Literal["digit", "centre", "rim"]

# A CPU is fastest when what a batch reads stays in its cache.
_CPU_BATCH_READS = 2**17
_CPU_CHUNK = {"digit": 16, "rim": 16, "centre": 4}


@pytree
class Terms:
    """The cliques that hold a pixel in one kind of role, as seen from that pixel.

    Attributes:
        reads: The offsets of the other pixels.
        entries: Places in the flattened potentials, by the code of those pixels and then by the
            pixel's own level (`"digit"` of a co-occurrence) or bit (`"rim"` of a binary pattern).
            For the `"centre"` of a binary pattern they are by the whole code.
        box: The least and the greatest offsets of the clique: top, left, bottom and right.
        used: How many of the terms, from the first, are not of idle cliques.
        role: See `entries`.
        chunk: How many are summed at a time. Chunks of idle cliques cost nothing.
    """

    reads: Int[Array, "others terms 2"]
    entries: Int[Array, "terms codes own"]
    box: Int[Array, "4 terms"]
    used: Int[Array, ""]
    role: Role = static()
    chunk: int = static()


@pytree
class Layout:
    """All that the sampler needs to know of the cliques.

    Attributes:
        groups: For measuring whole images.
        terms: For a pixel's conditional.
        order: Of the pixels in the colour-major buffer, and of a sweep.
        wraps: False if the sampler's region will never cross an edge, which halves the reads.
    """

    groups: tuple[Group, ...]
    terms: tuple[Terms, ...]
    order: Order
    wraps: bool = static(default=True)


def lay_out(
    features: Sequence,
    shape: Sequence[int],
    data: Any = None,
    *,
    used: int | None = None,
    batch_size: int | None = None,
) -> Layout:
    """The layout of a field's cliques, the last of its features, on a torus. Works under `jit`.

    Args:
        features: Those of a `maxent.Model`.
        shape: The torus.
        data: Arrays on the device that will sweep it.
        used: The cliques after this many are idle, and their potentials must be 0. If it is given,
            the arrays have room to spare, so that their shapes seldom depend on the offsets.
        batch_size: The pixels of a batch. By default a colour's, or as many as suit the device.
    """
    *others, last = features
    window, taps = (1, 1), 0
    for each in others:
        window, taps = each.filters.taps.shape[2:], each.filters.capacity[0]
    sizes = (shape[0], shape[1]), window, taps, batch_size
    return _lay_out(last.cliques, last.levels, used, *sizes, on_cpu(data))


@functools.lru_cache(maxsize=8)
def _lay_out(
    cliques: tuple[Clique, ...],
    levels: int,
    used: int | None,
    shape: tuple[int, int],
    window: tuple[int, int],
    taps: int,
    batch_size: int | None,
    is_cpu: bool,
) -> Layout:
    feature, roles = clique_counts(cliques, levels=levels), collections.defaultdict(list)
    active = cliques[:used]
    for row, clique in enumerate(cliques):
        for role, reads, codes, box in _roles(clique, shape, levels):
            own = reads, row * feature.bins + codes, box, row < len(active)
            roles[role, clique.order].append(own)
    terms = []
    for (role, _), rows in sorted(roles.items()):
        reads, entries, box, is_used = as_columns(rows)
        most = _CPU_CHUNK[role] if is_cpu else len(rows)
        # A prime number of terms is better taken at once than one by one.
        chunk = next((k for k in range(most, most // 3, -1) if len(rows) % k == 0), len(rows))
        count = is_used.sum(dtype=np.int32)
        terms.append(Terms(reads.swapaxes(0, 1), entries, box.T, count, role, chunk))
    groups = tuple(
        dataclasses.replace(each, used=(each.rows < len(active)).sum(dtype=np.int32))
        for each in feature.groups
    )

    in_window = itertools.product(range(window[0]), range(1 - window[1], window[1]))
    reads = levels * (taps + 1) + sum(len(each.reads) * each.chunk for each in terms)
    largest = max(1, _CPU_BATCH_READS // reads) if is_cpu else None
    offsets = differences(active) | set(in_window)
    order = plan(shape, offsets, largest, batch_size, is_padded=used is not None)
    return Layout(groups, tuple(terms), order)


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
        yield role, relative[others], codes * (is_own.argmax() == place), box
