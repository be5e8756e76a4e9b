"""The histograms of any clique in some pictures. In NumPy, since there are thousands to try."""

import itertools
from collections.abc import Sequence

import numpy as np

from frame_jax._signal.colour import nearest_level
from frame_jax._signal.exemplars import Exemplars
from frame_jax.field.features.cliques import Clique, encode
from frame_jax.field.pursuit.patches import even_spans

_PIECE = 256
# More pixels than this would not change which clique is the worst.
_MOST_PIXELS = 2**17


class CliqueStatistics:
    """The statistics of pictures of level numbers, in which pixels of -1 are not counted."""

    def __init__(self, pieces: Sequence[np.ndarray], levels: int) -> None:
        self.pieces, self.levels = [np.asarray(x, np.int32) for x in pieces], levels
        self._has_gaps = any((piece < 0).any() for piece in self.pieces)
        self._known: dict[Clique, np.ndarray] = {}
        self._pairs: dict[tuple[int, int], np.ndarray] = {}

    def histogram(self, clique: Clique) -> np.ndarray:
        """The probability of each code, among the sites where the whole clique is to be counted.

        Args:
            clique: Any clique, whether or not a model has it.
        """
        if clique not in self._known:
            counts = np.zeros(clique.codes(self.levels))
            corners = np.array(clique.offsets) - np.min(clique.offsets, axis=0)
            for piece in self.pieces:
                rows, columns = np.maximum(np.subtract(piece.shape, clique.extent), 0)
                members = [piece[y : y + rows, x : x + columns] for y, x in corners]
                codes = encode(clique.kind, members, self.levels)
                if self._has_gaps:
                    codes = codes[np.minimum.reduce(members) >= 0]
                counts += np.bincount(codes.ravel(), minlength=len(counts))
            self._known[clique] = (counts / max(counts.sum(), 1)).astype(np.float32)
        return self._known[clique]

    def pairs(self, reach: tuple[int, int]) -> np.ndarray:
        """The `histogram` of every pair, by FFT, at `[reach[0] + down, reach[1] + right]`."""
        if reach not in self._pairs:
            down, across = np.ix_(*(np.arange(-most, most + 1) for most in reach))
            counts = np.zeros((self.levels, self.levels, down.size, across.size), np.float32)
            for piece in self.pieces:
                size = (-(-np.add(piece.shape, reach) // 16) * 16).tolist()
                planes = piece == np.arange(self.levels)[:, None, None]
                spectra = np.fft.rfft2(planes.astype(np.float32), size)
                for level, spectrum in enumerate(spectra):
                    found = np.fft.irfft2(spectrum.conj() * spectra, size)
                    counts[level] += np.rint(found[:, down, across])
            table = counts.reshape(-1, *counts.shape[2:]).transpose(1, 2, 0)
            self._pairs[reach] = table / np.maximum(table.sum(axis=2, keepdims=True), 1)
        return self._pairs[reach]


def divergence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Jensen-Shannon divergence along the last axis, in nats; 0 if either is empty.

    `JS(p, q) = S((p + q) / 2) - (S(p) + S(q)) / 2`, where `S` is the entropy.
    """

    def entropy(p: np.ndarray) -> np.ndarray:
        return -(p * np.log(np.maximum(p, 1e-30))).sum(axis=-1, dtype=float)

    gap = entropy((first + second) / 2) - (entropy(first) + entropy(second)) / 2
    return np.where(first.any(axis=-1) & second.any(axis=-1), gap, 0)


def gather(exemplars: Exemplars, palette: np.ndarray) -> CliqueStatistics:
    """The exemplars on a palette; of large ones, pieces from all over."""
    places = []
    for image, valid in exemplars.masked:
        longest = _PIECE**2 // min(_PIECE, *valid.shape)
        spans = [even_spans(side, longest, 1) for side in valid.shape]
        places += [(image[x], valid[x]) for x in itertools.product(*spans) if valid[x].any()]
    pieces, total = [], 0
    for place in np.random.default_rng(0).permutation(len(places)):
        if total < _MOST_PIXELS:
            image, valid = places[place]
            pieces.append(np.where(valid, nearest_level(image, palette), -1))
            total += valid.sum()
    return CliqueStatistics(pieces, len(palette))


def split(exemplars: Exemplars) -> tuple[Exemplars, Exemplars]:
    """Cuts each exemplar across its longer side, with half of its valid pixels in each part."""
    halves: tuple[list, list] = [], []
    for image, valid in exemplars.masked:
        axis = int(valid.shape[1] >= valid.shape[0])
        running = valid.sum(axis=1 - axis).cumsum()
        cut = [int(np.searchsorted(running, running[-1] / 2)) + 1]
        images, masks = np.split(image, cut, axis), np.split(valid, cut, axis)
        for half, *pair in zip(halves, images, masks, strict=True):
            if pair[1].any():
                half.append(pair)
    first, second = (
        Exemplars(tuple(x for x, _ in own), tuple(x for _, x in own), exemplars.dtype)
        for own in (halves[0], halves[1] or halves[0])
    )
    return first, second
