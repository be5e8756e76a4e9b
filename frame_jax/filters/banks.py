"""The filters of Zhu, Wu and Mumford's FRAME paper, and those of the thesis on its GPU form.

Angles are in degrees, from the x axis (along a row) towards the y axis (down a column), and give
the direction in which a Gabor's wave travels.

The parameters of a single filter may be traced, so `responses` has gradients in them. A kernel's
size depends on its scale, so under `jit` or `vmap` a traced scale needs a given `radius`.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from frame_jax._base import InputError, check_choice, check_integer, check_positive, is_traced
from frame_jax._plain.errors import brief
from frame_jax.filters.kernels import Filter, numpy_for

# A Gabor ends where its envelope falls below this: the sampler pays for every tap.
_ENVELOPE_FLOOR = 0.1
# The thesis's limits: on the size of a response, and on a kernel's width in pixels.
_THESIS_RESPONSE, _THESIS_WIDTH = 8, 16


def impulse() -> Filter:
    """The filter whose response is the pixel itself."""
    return Filter(np.ones((1, 1)), "impulse")


def laplacian_of_gaussian(
    scale: ArrayLike, *, dimensions: int = 2, radius: int | None = None
) -> Filter:
    """The FRAME paper's LG(T): `(r^2 - T^2) exp(-r^2 / T^2)` out to a radius of 8T/3.

    It sums to 0, and its absolute values to 1. In one dimension `T^2 / 2` replaces the first
    `T^2`, which makes it the Gaussian's second derivative there too.

    Args:
        scale: T, in pixels.
        dimensions: 2 for pictures, or 1 for signals of height 1.
        radius: The reach of the kernel from its centre, in pixels, in place of 8T/3. Under `jit`
            or `vmap`, a traced scale needs it.
    """
    t: Any = _parameter("scale", scale, 0)
    xp, radius = numpy_for(t), _radius(radius, lambda t: max(1, math.floor(8 * t / 3)), t)
    y, x = _grid(radius, dimensions)
    squared = x**2 + y**2
    envelope = xp.exp(-squared / xp.maximum(t, 0.25) ** 2) * (squared <= (radius + 0.5) ** 2)
    return Filter(_balanced(squared - t**2 * dimensions / 2, envelope), _name("LG", t, form=".2g"))


def gabor(
    period: ArrayLike,
    angle: ArrayLike = 0,
    *,
    phase: str = "cos",
    dimensions: int = 2,
    radius: int | None = None,
) -> Filter:
    """The FRAME paper's Gabor: `exp(-(4u^2 + v^2) / 2T^2)` times the cos or sin of `2 pi u / T`.

    Here u runs along the wave, and v across it. The kernel reaches 4T/3 from its centre, and ends
    where its envelope falls below 0.1. It sums to 0, and its absolute values to 1. A sine that
    vanishes on the pixel grid gives a kernel of zeros.

    Args:
        period: The wave's period T, in pixels, and at least 2.
        angle: The direction in which the wave travels, in degrees from the x axis towards y.
        phase: "cos" or "sin".
        dimensions: 2 for pictures, or 1 for signals of height 1.
        radius: If given, the kernel reaches this many pixels from its centre and its envelope is
            not cut, so it has no jumps as the period and the angle change. Under `jit` or `vmap`,
            a traced period needs it.
    """
    check_choice("phase", phase, ("cos", "sin"))
    kernel = _complex_gabor(period, angle, dimensions, radius)
    return Filter(kernel.real if phase == "cos" else kernel.imag, _name(f"G{phase}", period, angle))


def gabor_pair(
    period: ArrayLike, angle: ArrayLike = 0, *, radius: int | None = None
) -> tuple[Filter, Filter]:
    """The two phases of `gabor`, each with a gain of 1 for its wave: a quadrature pair.

    Args:
        period: The wave's period T, in pixels, and at least 2.
        angle: The direction in which the wave travels, in degrees from the x axis towards y.
        radius: The reach of the kernels, as for `gabor`.
    """
    t, turn = _parameter("period", period, 2), _parameter("angle", angle)
    xp = numpy_for(t, turn)

    def scaled(phase: str) -> Filter:
        each = gabor(t, turn, phase=phase, radius=radius)
        y, x = np.ogrid[: each.kernel.shape[0], : each.kernel.shape[1]]
        along, _ = _turned(y, x, turn)
        gain = abs((each.kernel * xp.exp(2j * np.pi * along / t)).sum())
        return Filter(each.kernel / xp.where(gain > 1e-6, gain, 1), each.name)

    return scaled("cos"), scaled("sin")


def spectrum_analyser(
    period: ArrayLike, angle: ArrayLike = 0, *, dimensions: int = 2, radius: int | None = None
) -> Filter:
    """The local amplitude of one wave: the modulus of the two `gabor` phases' responses.

    The FRAME paper squares it. That relabels the histogram's axis, and crowds most of it into few
    bins.

    Args:
        period: The wave's period T, in pixels, and at least 2.
        angle: The direction in which the wave travels, in degrees from the x axis towards y.
        dimensions: 2 for pictures, or 1 for signals of height 1.
        radius: The reach of the kernel, as for `gabor`.
    """
    return Filter(_complex_gabor(period, angle, dimensions, radius), _name("SP", period, angle))


def difference_of_gaussians(
    sigma: ArrayLike, ratio: ArrayLike, *, dimensions: int = 2, radius: int | None = None
) -> Filter:
    """A Gaussian that sums to 1, less a wider one.

    Args:
        sigma: The first Gaussian's standard deviation, in pixels.
        ratio: The second one's standard deviation, over the first one's.
        dimensions: 2 for pictures, or 1 for signals of height 1.
        radius: The reach of the kernel from its centre, in pixels. By default it is two of the
            wider deviations, and at most 7. Under `jit` or `vmap`, traced parameters need it.
    """
    s, k = _parameter("sigma", sigma, 0), _parameter("ratio", ratio, 0)
    radius = _radius(radius, lambda s, k: min(7, math.ceil(2 * s * max(k, 1))), s, k)
    y, x = _grid(radius, dimensions)
    narrow, wide = (numpy_for(s, k).exp(-(x**2 + y**2) / (2 * each**2)) for each in (s, s * k))
    return Filter(narrow / narrow.sum() - wide / wide.sum(), _name("DoG", s, k))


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


def _turned(y: np.ndarray, x: np.ndarray, angle: Any) -> tuple[np.ndarray, np.ndarray]:
    own = jax.numpy if is_traced(angle) else math
    cos, sin = own.cos(own.radians(angle)), own.sin(own.radians(angle))
    return x * cos + y * sin, y * cos - x * sin


def _complex_gabor(period: Any, angle: Any, dimensions: int, radius: int | None) -> np.ndarray:
    period, angle = _parameter("period", period, 2), _parameter("angle", angle)
    reach = _radius(radius, lambda t: math.floor(4 * t / 3), period)
    xp, (along, across) = numpy_for(period, angle), _turned(*_grid(reach, dimensions), angle)
    envelope = xp.exp(-(4 * along**2 + across**2) / (2 * period**2))
    if radius is None:
        envelope *= envelope >= _ENVELOPE_FLOOR
    phase = 2 * np.pi * along / period
    kernel = _balanced(xp.cos(phase), envelope) + 1j * _balanced(xp.sin(phase), envelope)
    if radius is None and xp is np:
        return kernel[envelope.any(axis=1)][:, envelope.any(axis=0)]
    return kernel


def _balanced(wave: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """The windowed wave, blind to brightness and of unit absolute sum."""
    xp = numpy_for(wave, envelope)
    kernel = envelope * (wave - xp.average(wave, weights=envelope))
    total = xp.abs(kernel).sum()
    # What is left of a wave that vanishes on the grid is rounding.
    is_left = total > max(1e-9, 1e3 * np.finfo(total.dtype).eps)
    return xp.where(is_left, kernel / xp.where(is_left, total, 1), 0)


def _value(parameter: Any) -> float | None:
    """A parameter's value. It is known under `grad`, but None under `jit` and `vmap`."""
    try:
        return float(jax.lax.stop_gradient(parameter) if is_traced(parameter) else parameter)
    except jax.errors.ConcretizationTypeError:
        return None


def _parameter(name: str, value: Any, least: float | None = None) -> Any:
    """One finite number, as a float or a tracer. With `least`, it is positive and no less."""
    is_number = np.ndim(value) == 0 and numpy_for(value).asarray(value).dtype.kind in "iuf"
    known = _value(value) if is_number else math.nan
    if known is not None and not (math.isfinite(known) and (least is None or 0 < known >= least)):
        bound = "" if least is None else f" of at least {least}" if least else " above 0"
        raise InputError(f"{name} is {brief(value)}; use a finite number{bound}.")
    return value if is_traced(value) else known


def _radius(given: int | None, usual: Callable[..., int], *scales: Any) -> int:
    """The radius that was given, or else the `usual` one for the values of the scales."""
    if given is not None:
        check_integer("radius", given, 1)
        return given
    if None in (values := [*map(_value, scales)]):
        raise InputError("a kernel's size cannot depend on a traced scale; give its `radius`.")
    return usual(*values)


def _name(kind: str, *parameters: Any, form: str = "g") -> str:
    shown = ("?" if each is None else format(each, form) for each in map(_value, parameters))
    return f"{kind}({', '.join(shown)})"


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
