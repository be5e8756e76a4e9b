"""The filters of Zhu, Wu and Mumford's FRAME paper, and those of the thesis on its GPU form.

Angles are in degrees, from the x axis (along a row) towards the y axis (down a column), and give
the direction in which a Gabor's wave travels.
"""

import math
from collections.abc import Iterable

import numpy as np

from frame_jax._base import InputError, check_choice, check_integer, check_positive
from frame_jax.filters.kernels import Filter

# A Gabor ends where its envelope falls below this: the sampler pays for every tap.
_ENVELOPE_FLOOR = 0.1
# The thesis's limits: on the size of a response, and on a kernel's width in pixels.
_THESIS_RESPONSE, _THESIS_WIDTH = 8, 16


def impulse() -> Filter:
    """The filter whose response is the pixel itself."""
    return Filter(np.ones((1, 1)), "impulse")


def laplacian_of_gaussian(scale: float, *, dimensions: int = 2) -> Filter:
    """The FRAME paper's LG(T): `(r^2 - T^2) exp(-r^2 / T^2)` out to a radius of 8T/3.

    It sums to 0, and its absolute values to 1. In one dimension `T^2 / 2` replaces the first
    `T^2`, which makes it the Gaussian's second derivative there too.

    Args:
        scale: T, in pixels.
        dimensions: 2 for pictures, or 1 for signals of height 1.
    """
    check_positive("scale", scale)
    radius = max(1, math.floor(8 * scale / 3))
    y, x = _grid(radius, dimensions)
    squared = x**2 + y**2
    envelope = np.exp(-squared / max(scale, 0.25) ** 2) * (squared <= (radius + 0.5) ** 2)
    wave = squared - scale**2 * dimensions / 2
    return Filter(_balanced(wave, envelope), f"LG({scale:.2g})")


def gabor(period: float, angle: float = 0, *, phase: str = "cos", dimensions: int = 2) -> Filter:
    """The FRAME paper's Gabor: `exp(-(4u^2 + v^2) / 2T^2)` times the cos or sin of `2 pi u / T`.

    Here u runs along the wave, and v across it. The kernel reaches 4T/3 from its centre, sums to
    0, and its absolute values to 1. A sine that vanishes on the pixel grid gives a kernel of zeros.

    Args:
        period: The wave's period T, in pixels, and at least 2.
        angle: The direction in which the wave travels, in degrees from the x axis towards y.
        phase: "cos" or "sin".
        dimensions: 2 for pictures, or 1 for signals of height 1.
    """
    check_choice("phase", phase, ("cos", "sin"))
    kernel = _complex_gabor(period, angle, dimensions)
    taps = kernel.real if phase == "cos" else kernel.imag
    return Filter(taps, f"G{phase}({period:g}, {angle:g})")


def gabor_pair(period: float, angle: float = 0) -> tuple[Filter, Filter]:
    """The two phases of `gabor`, each with a gain of 1 for its wave: a quadrature pair.

    Args:
        period: The wave's period T, in pixels, and at least 2.
        angle: The direction in which the wave travels, in degrees from the x axis towards y.
    """

    def scaled(each: Filter) -> Filter:
        y, x = np.ogrid[: each.kernel.shape[0], : each.kernel.shape[1]]
        along, _ = _turned(y, x, angle)
        gain = abs((each.kernel * np.exp(2j * np.pi * along / period)).sum())
        return Filter(each.kernel / (gain if gain > 1e-6 else 1), each.name)

    return scaled(gabor(period, angle)), scaled(gabor(period, angle, phase="sin"))


def spectrum_analyser(period: float, angle: float = 0, *, dimensions: int = 2) -> Filter:
    """The local amplitude of one wave: the modulus of the two `gabor` phases' responses.

    The FRAME paper squares it. That relabels the histogram's axis, and crowds most of it into few
    bins.

    Args:
        period: The wave's period T, in pixels, and at least 2.
        angle: The direction in which the wave travels, in degrees from the x axis towards y.
        dimensions: 2 for pictures, or 1 for signals of height 1.
    """
    return Filter(_complex_gabor(period, angle, dimensions), f"SP({period:g}, {angle:g})")


def difference_of_gaussians(sigma: float, ratio: float, *, dimensions: int = 2) -> Filter:
    """A Gaussian that sums to 1, less a wider one. The kernel is cropped to at most 15x15.

    Args:
        sigma: The first Gaussian's standard deviation, in pixels.
        ratio: The second one's standard deviation, over the first one's.
        dimensions: 2 for pictures, or 1 for signals of height 1.
    """
    check_positive("sigma", sigma)
    check_positive("ratio", ratio)
    y, x = _grid(min(7, math.ceil(2 * sigma * max(ratio, 1))), dimensions)
    narrow, wide = (np.exp(-(x**2 + y**2) / (2 * s**2)) for s in (sigma, sigma * ratio))
    return Filter(narrow / narrow.sum() - wide / wide.sum(), f"DoG({sigma:g}, {ratio:g})")


def paper_bank(*, dimensions: int = 2, analysers: bool = True) -> tuple[Filter, ...]:
    """The FRAME paper's bank, from 1x1 to 33x33, without zero or repeated filters.

    Args:
        dimensions: 2 for pictures, or 1 for signals of height 1.
        analysers: Whether to include the non-linear spectrum analysers.
    """
    angles = range(0, 180, 30) if dimensions == 2 else [0]
    waves = [(period, angle) for period in range(2, 13, 2) for angle in angles]
    bank = [impulse()]
    bank += [laplacian_of_gaussian(t, dimensions=dimensions) for t in (0.5**0.5, *range(1, 7))]
    for phase in ("cos", "sin"):
        bank += [gabor(*wave, phase=phase, dimensions=dimensions) for wave in waves]
    if analysers:
        bank += [spectrum_analyser(*wave, dimensions=dimensions) for wave in waves]
    return _distinct(bank)


def spots_and_bars(*, scale: float = 1.0, orientations: int = 6) -> tuple[Filter, ...]:
    """Malik and Perona's two spots, then their bars, starting with the horizontal one.

    Args:
        scale: The standard deviation of a bar's Gaussians across it, in pixels. The spots grow
            with it.
        orientations: The number of bars, spread evenly over 180 degrees.
    """
    check_positive("scale", scale)
    check_integer("orientations", orientations, 1)
    y, x = _grid(math.ceil(6 * scale), 2)

    def bell(squares: np.ndarray) -> np.ndarray:
        found = np.exp((squares.min() - squares) / (2 * scale**2))
        return found / found.sum()

    spots = [bell((x**2 + y**2) / sigma**2) for sigma in (0.62, 1, 1.6, 0.71, 1.14)]
    kernels = spots[0] - 2 * spots[1] + spots[2], spots[3] - spots[4]
    bank = [Filter(kernel, f"spot {number}") for number, kernel in enumerate(kernels, 1)]
    for angle in np.arange(orientations) * 180 / orientations:
        along, across = _turned(y, x, angle)
        bells = [bell(along**2 / 4 + (across - k * scale) ** 2) for k in (-1, 0, 1)]
        bank.append(Filter(2 * bells[1] - bells[0] - bells[2], f"bar({angle:g})"))
    return tuple(bank)


def thesis_bank(*, dimensions: int = 2) -> tuple[Filter, ...]:
    """The bank of the thesis's section 3.1, without zero or repeated filters: 82 for pictures.

    It has the impulse, Sobel's two gradients, Laplacians of Gaussians, Gabors with a round
    envelope, and those differences of Gaussians (its equation 3.7) that are at most 16 pixels wide.
    A kernel reaches two scales from its centre, and at most 7 pixels. That gives the one size that
    the thesis states: 5x5 for `Gcos(1, 0)`.

    No response to an image in [0, 1] leaves [-8, 8], the range of the thesis's histograms. Its
    formulas alone allow up to 29 and it gives no normalisation, so each kernel that could pass 8 is
    scaled down to reach just 8.

    Args:
        dimensions: 2 for pictures, or 1 for signals of height 1.
    """
    sobel = np.outer([1, 2, 1] if dimensions == 2 else [1], [1, 0, -1])
    bank = [impulse(), Filter(sobel, "Sobel x")]
    if dimensions == 2:
        bank.append(Filter(sobel.T, "Sobel y"))
    for t in (0.7, 1, 1.5, 2, 3):
        y, x = _grid(min(7, math.ceil(2 * t)), dimensions)
        squared = (x**2 + y**2) / t**2
        bank.append(Filter((squared - 1) * np.exp(-squared), f"LG({t:g})"))
    for t in (1, 1.5, 2, 3, 4):
        y, x = _grid(min(7, math.ceil(2 * t)), dimensions)
        for angle in range(0, 180, 45) if dimensions == 2 else [0]:
            along, _ = _turned(y, x, angle)
            kernel = np.exp(-(x**2 + y**2) / (2 * t**2) + 2j * np.pi * along / t)
            bank.append(Filter(kernel.real, f"Gcos({t:g}, {angle})"))
            bank.append(Filter(kernel.imag, f"Gsin({t:g}, {angle})"))
    for ratio in (1.2, 1.5, 1.8, 2, 2.5, 3, 4, 5):
        for sigma in (0.4, 0.6, 0.8, 1, 1.2, 1.4):
            radius = math.ceil(2 * sigma * ratio)
            if 2 * radius + 1 <= _THESIS_WIDTH:
                narrow, wide = (_normal(radius, s, dimensions) for s in (sigma, sigma * ratio))
                bank.append(Filter(narrow - wide, f"DoG({sigma:g}, {ratio:g})"))
    return _distinct(map(_within_thesis_range, bank))


def _normal(radius: int, sigma: float, dimensions: int) -> np.ndarray:
    """The normal density at each pixel. Unlike a smoothing kernel, it need not sum to 1."""
    y, x = _grid(radius, dimensions)
    return np.exp(-(x**2 + y**2) / (2 * sigma**2)) / (2 * np.pi * sigma**2) ** (dimensions / 2)


def _within_thesis_range(each: Filter) -> Filter:
    # The extreme responses are to images that are 1 under the taps of one sign, and 0 elsewhere.
    largest = max(each.kernel.clip(min=0).sum(), -each.kernel.clip(max=0).sum())
    return Filter(each.kernel / max(largest / _THESIS_RESPONSE, 1), each.name)


def _grid(radius: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    check_choice("dimensions", dimensions, (1, 2))
    rows = radius if dimensions == 2 else 0
    y, x = np.mgrid[-rows : rows + 1, -radius : radius + 1].astype(float)
    return y, x


def _turned(y: np.ndarray, x: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    return x * cos + y * sin, y * cos - x * sin


def _complex_gabor(period: float, angle: float, dimensions: int) -> np.ndarray:
    if not period >= 2:
        raise InputError(f"the period is {period!r}; use at least 2 pixels.")
    along, across = _turned(*_grid(math.floor(4 * period / 3), dimensions), angle)
    envelope = np.exp(-(4 * along**2 + across**2) / (2 * period**2))
    envelope[envelope < _ENVELOPE_FLOOR] = 0
    phase = 2 * np.pi * along / period
    kernel = _balanced(np.cos(phase), envelope) + 1j * _balanced(np.sin(phase), envelope)
    return kernel[envelope.any(axis=1)][:, envelope.any(axis=0)]


def _balanced(wave: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """The windowed wave, blind to brightness and of unit absolute sum."""
    kernel = envelope * (wave - np.average(wave, weights=envelope))
    total = np.abs(kernel).sum()
    return kernel / total if total > 1e-9 else np.zeros_like(kernel)


def _distinct(bank: Iterable[Filter]) -> tuple[Filter, ...]:
    """Drops filters that vanish, and those that are a multiple of an earlier one."""
    kept: list[Filter] = []
    for candidate in bank:
        norm = np.linalg.norm(candidate.kernel)
        repeats = (
            abs(np.vdot(other.kernel, candidate.kernel))
            > (1 - 1e-9) * norm * np.linalg.norm(other.kernel)
            for other in kept
            if other.kernel.shape == candidate.kernel.shape
        )
        if norm > 1e-9 and not any(repeats):
            kept.append(candidate)
    return tuple(kept)
