"""The five selectors. Each gives the next cliques: those that the samples get most wrong."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from frame_jax._base import InputError
from frame_jax.field.features.cliques import Clique, Offset
from frame_jax.field.nesting.statistics import CliqueStatistics, divergence

ORIGIN = 0, 0


@dataclasses.dataclass(frozen=True)
class Search:
    """The argument of a selector, which is a function that returns a list of new cliques.

    Attributes:
        training: The exemplar's statistics. Its `histogram(clique)` gives the histogram of any
            clique.
        samples: The statistics of the present model's samples.
        chosen: The cliques of the present model.
        reach: The largest distance, in pixels, between two pixels of a clique.
        extent: The largest number of rows and of columns that a clique may span in these pictures.
        discount: See `Options.discount`.
    """

    training: CliqueStatistics
    samples: CliqueStatistics
    chosen: tuple[Clique, ...]
    reach: int
    extent: tuple[int, int]
    discount: float | None = None

    def fits(self, offsets: Sequence[Offset]) -> bool:
        """Whether the offsets are all different, and lie within `reach` and `extent`.

        Args:
            offsets: The `(down, right)` offsets of a clique's pixels.
        """
        return len(set(offsets)) == len(offsets) and all(
            abs(a[0] - b[0]) <= self.extent[0]
            and abs(a[1] - b[1]) <= self.extent[1]
            and math.dist(a, b) < self.reach + 0.5
            for a, b in itertools.combinations(offsets, 2)
        )

    def ranked(self, candidates: Iterable[Clique]) -> list[Clique]:
        """The candidates that are not yet chosen, with the worst matched first.

        They are ranked by the Jensen-Shannon divergence between their histograms in the exemplar
        and in the samples, after the `discount` for their length.

        Args:
            candidates: Cliques that all have the same number of codes.
        """
        new = [each for each in dict.fromkeys(candidates) if each not in self.chosen]
        if not new:
            return []
        tables = (np.stack([*map(x.histogram, new)]) for x in (self.training, self.samples))
        lengths = np.array([max(math.hypot(*x) for x in each.offsets) for each in new])
        scores = self._discounted(divergence(*tables), lengths)
        return [new[k] for k in np.argsort(-scores, kind="stable")]

    def _discounted(self, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return scores / (1 + (lengths / (self.discount or np.inf)) ** 2)

    def _binary(self, rims: Iterable[Sequence[Offset]]) -> list[Clique]:
        """The binary patterns with those of the rims that fit."""
        shapes = dict.fromkeys((ORIGIN, *sorted(rim)) for rim in rims)
        return [_clique(each, "binary") for each in shapes if self.fits(each)]

    def _characteristic(self, *kinds: tuple[str, int]) -> list[Offset]:
        """The offsets of the chosen cliques of some kinds and orders, up to their sign."""
        found = (x for c in self.chosen if (c.kind, c.order) in kinds for x in c.offsets[1:])
        return sorted({max(each, _scaled(each, -1)) for each in found})


def pairs(search: Search) -> list[Clique]:
    """Two co-occurrences of order 2, among all offsets."""
    scores = divergence(*(x.pairs(search.extent) for x in (search.training, search.samples)))
    lengths = np.hypot(*np.ix_(*(np.arange(-most, most + 1) for most in search.extent)))
    scores = search._discounted(scores, lengths)
    picks: list[Clique] = []
    for place in np.argsort(-scores, axis=None, kind="stable"):
        y, x = np.subtract(np.unravel_index(place, scores.shape), search.extent).tolist()
        if (y, x) <= ORIGIN or not search.fits([ORIGIN, (y, x)]):
            continue
        clique = Clique((ORIGIN, (y, x)))
        # The second worst is nearly always next to the worst, and says the same.
        if clique not in search.chosen and all(math.dist(c.offsets[1], (y, x)) >= 2 for c in picks):
            picks.append(clique)
        if len(picks) == 2:
            break
    return picks


def triples(search: Search) -> list[Clique]:
    """One co-occurrence of order 3: two chosen pairs, end to end."""
    shapes = []
    for first, second in itertools.combinations(search._characteristic(("levels", 2)), 2):
        for signs in itertools.product((1, -1), repeat=2):
            points = sorted([ORIGIN, _scaled(first, signs[0]), _scaled(second, signs[1])])
            shapes.append(tuple((y - points[0][0], x - points[0][1]) for y, x in points))
    return search.ranked(_clique(each, "levels") for each in shapes if search.fits(each))[:1]


def bp5(search: Search) -> list[Clique]:
    """Two binary patterns of order 5, each from two chosen offsets, mirrored or halved."""

    def arms(offset: Offset) -> list[list[Offset]]:
        half = offset[0] // 2, offset[1] // 2
        return [[offset, _scaled(offset, -1)], [half, (half[0] - offset[0], half[1] - offset[1])]]

    offsets = search._characteristic(("levels", 2), ("binary", 5))
    rims = (
        one + other
        for first, second in itertools.combinations(offsets, 2)
        for one, other in itertools.product(arms(first), arms(second))
    )
    return search.ranked(search._binary(rims))[:2]


def bp9(search: Search) -> list[Clique]:
    """One binary pattern of order 9, from the four worst symmetric ones of order 3."""
    steps = range(-(search.reach // 2), search.reach // 2 + 1)
    halves = (x for x in itertools.product(steps, steps) if x > ORIGIN)
    worst = search.ranked(search._binary([x, _scaled(x, -1)] for x in halves))
    for first in range(len(worst) - 3):
        found = search._binary([[x for each in worst[first : first + 4] for x in each.offsets[1:]]])
        if found and found[0] not in search.chosen:
            return found
    return []


def stars(search: Search) -> list[Clique]:
    """One binary pattern of order 9, with its rim evenly spaced on a circle."""
    rims = []
    for radius in range(1, search.reach // 2 + 1):
        turns = max(1, int(radius * np.pi / 4))
        for turn in range(turns):
            points = radius * np.exp(1j * np.pi / 4 * (np.arange(8) + turn / turns))
            rims.append([(round(each.imag), round(each.real)) for each in points])
    return search.ranked(search._binary(rims))[:1]


Selector = Callable[[Search], Iterable[Clique]]
SELECTORS: dict[str, Selector] = {x.__name__: x for x in (pairs, triples, bp5, bp9, stars)}
# A clique of the kind and the order that each adds, so that one program has room for them all.
EXAMPLES = {
    name: Clique(tuple((0, x) for x in range(order)), "binary" if order > 3 else "levels")
    for name, order in zip(SELECTORS, (2, 3, 5, 9, 9), strict=True)
}


def select(selector: str | Selector, search: Search) -> list[Clique]:
    """The new cliques among a selector's picks. Raises `InputError` for one that cannot be had."""
    found = SELECTORS[selector](search) if isinstance(selector, str) else selector(search)
    picks = [*found] if isinstance(found, Iterable) else [None]
    if not all(isinstance(each, Clique) and search.fits(each.offsets) for each in picks):
        raise InputError(f"a selector gave {found!r:.80}; give `Clique`s that `search.fits`.")
    return [each for each in dict.fromkeys(picks) if each not in search.chosen]


# Every round offers most candidates again, and checking their offsets takes longer than counting.
_clique = functools.lru_cache(maxsize=2**14)(Clique)


def _scaled(offset: Offset, factor: int) -> Offset:
    return offset[0] * factor, offset[1] * factor
