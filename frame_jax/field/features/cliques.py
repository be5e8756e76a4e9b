"""Cliques: a few pixels at fixed offsets, whose levels make one code."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from frame_jax._base import InputError, check_choice

Kind = Literal["levels", "binary"]
Offset = tuple[int, int]

MOST_CODES = 2**16
_MOST_OFFSET = 2**12


@dataclasses.dataclass(frozen=True)
class Clique:
    """A feature of the pixels at some offsets from each site.

    Attributes:
        offsets: The `(down, right)` of each pixel. The first is `(0, 0)`.
        kind: With `"levels"`, the code is the pixels' levels as digits, the first the highest: a
            co-occurrence. With `"binary"`, bit `k - 1` of the code says whether pixel `k` is
            brighter than the first: a binary pattern.
    """

    offsets: tuple[Offset, ...]
    kind: Kind = "levels"

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("levels", "binary"))
        try:
            array = np.array(self.offsets)
        except ValueError:
            array = np.zeros(0)
        fewest = 2 if self.kind == "binary" else 1
        if not (
            array.dtype.kind in "iu"
            and array.shape[1:] == (2,)
            and len(set(map(tuple, array.tolist()))) == len(array) >= fewest
            and not array[0].any()
            and np.abs(array).max() <= _MOST_OFFSET
        ):
            raise InputError(
                f"the offsets are {self.offsets!r}; give {fewest} or more different pairs of "
                f"whole numbers up to {_MOST_OFFSET}, the first (0, 0)."
            )
        object.__setattr__(self, "offsets", tuple(map(tuple, array.tolist())))

    @property
    def order(self) -> int:
        """The number of pixels."""
        return len(self.offsets)

    @property
    def extent(self) -> tuple[int, int]:
        """The rows and the columns between its outermost pixels."""
        rows, columns = zip(*self.offsets, strict=True)
        return max(rows) - min(rows), max(columns) - min(columns)

    @property
    def name(self) -> str:
        """Such as `GLC2 (0,1)` or `BP9 (-3,1)...`."""
        shown = "".join(f" ({y},{x})" for y, x in self.offsets[1:3])
        more = "..." * (self.order > 3)
        return f"{'BP' if self.kind == 'binary' else 'GLC'}{self.order}{shown}{more}"

    def codes(self, levels: int) -> int:
        """The number of codes. Raises `InputError` if they are too many for a table."""
        count = 2 ** (self.order - 1) if self.kind == "binary" else levels**self.order
        if count > MOST_CODES:
            raise InputError(
                f"{self.name} has {count} codes at {levels} levels, and the most is {MOST_CODES}; "
                "use fewer levels or pixels."
            )
        return count


def encode(kind: Kind, members: Sequence[Any], levels: int) -> Any:
    """The code of each site, from NumPy or JAX arrays of its pixels' levels."""
    code = members[0] if kind == "levels" else 0 * members[0]
    for place, member in enumerate(members[1:]):
        if kind == "levels":
            code = code * levels + member
        else:
            code = code + (members[0] < member).astype(code.dtype) * 2**place
    return code


def differences(cliques: Sequence[Clique]) -> set[Offset]:
    """Every offset between two pixels of one clique."""
    return {
        (a[0] - b[0], a[1] - b[1])
        for clique in cliques
        for a, b in itertools.combinations(clique.offsets, 2)
    }
