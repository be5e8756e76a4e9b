"""Finds an exemplar's lattice and its straight lines, in the first component of its colours."""

import itertools
from collections.abc import Sequence

import numpy as np

from frame_jax._signal.images import central
from frame_jax.multiscale.model import MOST_OCTAVES, WAVES, LongRange
from frame_jax.multiscale.statistics.lines import observe as observe_lines

# One pyramid level of one exemplar: its components, and where they are valid.
Level = tuple[np.ndarray, np.ndarray]

_LARGEST_SIDE, _SMALLEST_SIDE = 1024, 24
# A peak has this many times the geometric mean of the power round it. Chance gives up to about 25.
_PEAK, _MOST_PEAKS = 40.0, 24
# A lattice repeats at least this often, and holds these fractions of the peaks' and of all power.
_FEWEST_CYCLES, _OF_PEAKS, _OF_ALL = 1.9, 0.7, 0.05
# Its waves have this many times the power of the frequencies half way between them. A few
# waves need more, since the strongest of many random ones also stand out.
_CONTRAST = 4.0
# Above this many cycles a pixel, a pyramid level does not hold a wave.
HIGHEST_FREQUENCY = 0.45


def find(pyramid: Sequence[Sequence[Level]]) -> LongRange:
    """The long-range structure of the exemplars, from their levels at each octave."""
    lines, amplitudes = np.zeros((MOST_OCTAVES, 2)), np.zeros((MOST_OCTAVES, WAVES), complex)
    for octave, levels in enumerate(pyramid):
        lines[octave] = np.min([observe_lines(*_middle(*x)[:2]) for x in levels], axis=0)
    # Other exemplars would have other phases, and perhaps other lattices.
    planes = [levels[0] for levels in pyramid] if len(pyramid[0]) == 1 else []
    basis, harmonics = np.zeros((2, 2)), np.zeros((WAVES, 2))
    explained = np.zeros(MOST_OCTAVES)
    if planes:
        shape = np.array(planes[0][1].shape)
        whole = next((x for x in planes if max(x[1].shape) <= _LARGEST_SIDE), planes[-1])
        basis, harmonics = _lattice(*_middle(*whole))
        basis *= whole[1].shape / shape
    for octave, level in enumerate(planes if basis.any() else []):
        waves = harmonics @ basis * shape / level[1].shape
        amplitudes[octave] = _amplitudes(*_middle(*level), waves)
        power = 2 * np.square(np.abs(amplitudes[octave])).sum()
        explained[octave] = min(1, power / (level[0][..., 0].var(where=level[1]) + 1e-12))
    parts = basis, harmonics, np.stack([amplitudes.real, amplitudes.imag], axis=2), explained, lines
    return LongRange(*(np.asarray(each, np.float32) for each in parts))  # type: ignore[arg-type]


def evenly(rng: np.random.Generator, places: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Draws from the places so that every phase of a lattice comes equally often.

    An exemplar of 2.7 periods may show only 2 of its lines. Windows drawn plainly would ask a
    sample for too few, and some of its lines would be broken.
    """
    waves = np.concatenate([order * basis for order in range(1, 25)])
    kept = waves.any(axis=1) & (np.abs(waves).max(axis=1) < HIGHEST_FREQUENCY)
    waves = waves[kept]
    # Only a wave with few periods across the places can be uneven.
    waves = waves[np.tile(np.abs(basis) @ np.ptp(places, axis=0) < 12, 24)[kept]]
    angles = (2 * np.pi * places @ waves.T).astype(np.float32)
    signals, weights = np.hstack([np.cos(angles), np.sin(angles)]), np.ones(len(places), np.float32)
    for _ in range(12):
        weights = (weights * np.exp(-signals @ (weights @ signals) / weights.sum())).clip(0.2, 5)
    steps = (np.arange(len(places)) + rng.random()) * (weights.sum(dtype=float) / len(places))
    chosen = np.searchsorted(weights.cumsum(dtype=float), steps)
    return rng.permutation(chosen.clip(max=len(places) - 1))


def _middle(image: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray, list]:
    """The middle of the first component, where it is valid, and its pixels' centres."""
    own = central(valid.shape, _LARGEST_SIDE)
    places = [np.arange(n)[x] + 0.5 for n, x in zip(valid.shape, own, strict=True)]
    return np.where(valid[own], image[own][..., 0], 0), valid[own], places


def _tapered(plane: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane less its mean, under Hann's window; and that window."""
    sines = (np.sin(np.pi * (np.arange(n, dtype=np.float32) + 0.5) / n) for n in plane.shape)
    window = np.outer(*sines) ** 2 * valid
    return window * (plane - (window * plane).sum() / max(window.sum(), 1e-9)), window


def _amplitudes(
    plane: np.ndarray, valid: np.ndarray, places: list, waves: np.ndarray
) -> np.ndarray:
    """The Fourier coefficient of each frequency, with the origin at the top left."""
    values, window = _tapered(plane, valid)
    down, across = (np.exp(-2j * np.pi * np.outer(places[k], waves[:, k])) for k in (0, 1))
    found = (down * (values @ across)).sum(axis=0) / max(window.sum(), 1e-9)
    return found * (np.abs(waves).max(axis=1) < HIGHEST_FREQUENCY) * waves.any(axis=1)


def _lattice(plane: np.ndarray, valid: np.ndarray, places: list) -> tuple[np.ndarray, np.ndarray]:
    """Two frequencies, and the whole-number combinations of them that hold the most power.

    Both are 0 if there is no lattice. The second is 0 if the pattern repeats only one way.
    """
    none, shape = (np.zeros((2, 2)), np.zeros((WAVES, 2))), np.array(plane.shape)
    if shape.min() < _SMALLEST_SIDE:
        return none
    power = np.square(np.abs(np.fft.fft2(_tapered(plane, valid)[0])))
    if not power.any():
        return none
    power /= power.sum()
    around = np.log(power + 1e-12)
    for axis in (0, 1):
        around = np.mean([np.roll(around, step, axis) for step in range(-7, 8)], axis=0)
    peaks, weights = _peaks(power, around := np.exp(around))
    if weights.sum() < _OF_ALL or (basis := _best_basis(peaks, weights)) is None:
        return none
    most = np.where(basis.any(axis=1), 24, 0) * (1 if basis[1].any() else 3)
    grid = np.array([*itertools.product(range(most[0] + 1), range(-most[1], most[1] + 1))])
    grid = grid[(grid[:, 0] > 0) | (grid[:, 1] > 0)]
    grid = grid[np.abs(grid @ basis / shape).max(axis=1) < HIGHEST_FREQUENCY]
    bins = tuple((np.rint(grid @ basis).astype(int) % shape).T)
    strengths = np.where(power[bins] > _PEAK / 4 * around[bins], power[bins], 0)
    order = np.argsort(-strengths)[: min(WAVES, np.count_nonzero(strengths))]
    basis, waves = basis / shape, grid[order] @ basis / shape
    on, *between = (
        2 * np.square(np.abs(_amplitudes(plane, valid, places, waves + shift))).sum()
        for shift in (0, *(side * each / 2 for each in basis if each.any() for side in (-1, 1)))
    )
    # A smooth random picture can pass for a few slow waves, and random stripes for a dense lattice.
    is_slow = np.linalg.norm(waves[:1] * shape) < 6 and len(waves) < 12
    least = _CONTRAST * (1 + 10 / max(len(waves), 1)) * np.mean(between)
    share = 0.5 if is_slow else 0.14 if len(waves) < 12 else 0
    if not on > max(least, share * plane[valid].var()):
        return none
    return basis, np.pad(grid[order], [(0, WAVES - len(order)), (0, 0)])


def _peaks(power: np.ndarray, around: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sharp peaks of half a spectrum, in cycles a picture, and the power of each."""
    shape = np.array(power.shape)
    found: list[list[float]] = []
    places = np.argwhere((power > _PEAK * around) & (power > 1e-4))
    for place in places[np.argsort(-power[tuple(places.T)])][:400]:
        signed = (place + shape // 2) % shape - shape // 2
        reach = max(2, round(0.15 * np.hypot(*signed)))
        spans = ((place[k] + np.arange(-reach, reach + 1)) % shape[k] for k in (0, 1))
        near = power[np.ix_(*spans)]
        lobe = near[reach - 1 : reach + 2, reach - 1 : reach + 2]
        # A pattern whose period drifts has a cluster of peaks, and no one lattice.
        is_sharp = lobe.sum() > 0.4 * near[near > lobe[1, 1] / 30].sum()
        if not found and lobe.argmax() == 4 and lobe.sum() < 0.6 * near.sum() and reach > 2:
            break
        if tuple(signed) > (0, 0) and lobe.argmax() == 4 and is_sharp:
            # Under Hann's window this interpolation is exact for a single wave (Grandke, 1983).
            lines = np.sqrt([lobe[:, 1], lobe[1]])
            exact = signed + 2 * (lines[:, 2] - lines[:, 0]) / (lines @ [1, 2, 1])
            found += [[*exact, 2 * lobe.sum()]] * bool(np.hypot(*exact) >= _FEWEST_CYCLES)
    table = np.reshape(found[:_MOST_PEAKS], (-1, 3))
    return table[:, :2], table[:, 2]


def _best_basis(peaks: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The sparsest lattice through the strongest peaks that holds most of the peaks' power."""
    vectors = [each / parts for each in peaks[:8] for parts in (1, 2, 3)]
    vectors = [each for each in vectors if np.hypot(*each) >= _FEWEST_CYCLES]
    # Weak peaks count for more than their power: they tell bricks from plain courses.
    votes = np.sqrt(weights) / np.sqrt(weights).sum()
    pairs = [*itertools.combinations(vectors, 2), *((each, 0 * each) for each in vectors)]
    bases = np.reshape(pairs, (-1, 2, 2))
    is_plane = np.asarray(bases[:, 1].any(axis=1))
    for _ in range(2):
        orders = np.rint(peaks @ np.linalg.pinv(bases))
        misses = np.linalg.norm(orders @ bases - peaks, axis=2)
        is_held = (misses < 0.3 + 0.01 * np.hypot(*peaks.T)) & orders.any(axis=2)
        scales = (is_held * np.sqrt(weights))[..., None]
        bases = np.linalg.pinv(orders * scales) @ (peaks * scales)
    lengths, areas = np.linalg.norm(bases, axis=2), np.abs(np.linalg.det(bases))
    is_open = (areas > 0.5 * lengths.prod(axis=1)) & (lengths[:, 1] >= _FEWEST_CYCLES)
    is_lattice = (is_open | ~is_plane) & (lengths[:, 0] >= _FEWEST_CYCLES)
    is_lattice &= is_held @ weights > _OF_PEAKS * weights.sum()
    # A dense lattice holds peaks by chance.
    density = np.where(is_plane, areas, lengths[:, 0]).clip(1) ** -0.5
    scores = np.where(is_lattice, is_held @ votes - 0.3 * density - 0.02 * is_plane, -1)
    return bases[scores.argmax()] * [[1], [is_plane[scores.argmax()]]] if is_lattice.any() else None
