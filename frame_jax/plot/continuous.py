"""The figure of a continuous model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frame_jax._base import History
from frame_jax._signal.images import Image
from frame_jax.continuous.features import Bank, Filters, Smooth, Splines, reads_colours
from frame_jax.continuous.model import Model, drift
from frame_jax.plot.pictures import (
    Drawing,
    sheet,
    show_convergence,
    show_image,
    show_text,
    two_parts,
)

_GRID, _CURVES = (4, 8), 4


def explain(
    model: Model, history: History | None, sample: Image, chains: Drawing | None = None
) -> Figure:
    """The sample, the spectrum and the convergence, over each feature's filters and potentials."""
    names = [_name(each, place) for place, each in enumerate(model.features[:-1])]
    figure, top, bottom = two_parts(12, 4, 2.4 * len(names) + 0.1, chains)
    picture, spectrum, curves = top.subplots(1, 3)
    show_image(picture, sample, f"Sample: drift {drift(model, sample):.2f}")
    _show_spectrum(spectrum, model)
    drifts = np.asarray((history or {}).get("drift", []))
    show_convergence(curves, drifts, [*names, "Spectrum"], xlabel="step", ylabel="drift")
    rows: Any = bottom.subplots(len(names), 3, squeeze=False) if names else []
    for place, (filters, potentials, statistics) in enumerate(rows):
        feature = model.features[place]
        _show_filters(filters, model, feature, names[place])
        _show_potentials(potentials, feature, np.asarray(model.potentials[place]))
        _show_statistics(statistics, model.observed[place], feature.statistics(sample))
    return figure


def _name(feature: Any, place: int) -> str:
    if not isinstance(feature, Filters | Bank):
        return f"Feature {place + 1}"
    return "Colours" if reads_colours(feature) else f"Octave {feature.octave + 1}"


def _show_spectrum(axes: Axes, model: Model) -> None:
    side = 128
    half = np.log10(np.asarray(model.spectrum.power((side, side))[0]))
    whole = np.hstack([half, np.roll(half[::-1, -2:0:-1], 1, axis=0)])
    axes.imshow(np.fft.fftshift(whole), cmap="magma", extent=(-0.5, 0.5, 0.5, -0.5))
    axes.set(xlabel="cycles a pixel")
    axes.set_title("Logarithm of the power spectrum", fontsize=10)


def _show_filters(axes: Axes, model: Model, feature: Any, name: str) -> None:
    if reads_colours(feature):
        show_text(axes, "The values of single pixels.")
        return
    if isinstance(feature, Filters):
        colours = np.asarray(model.spectrum.synthesis)[: feature.kernels.shape[3]]
        tiles = np.asarray(feature.kernels) @ colours
    elif isinstance(feature, Bank):
        tiles = np.asarray(feature.kernels)[:, 0, ..., None]
    else:
        show_text(axes, f"{name} is your own.")
        return
    peaks = np.abs(tiles).max(axis=(1, 2, 3), keepdims=True)
    columns = min(len(tiles), _GRID[1])
    rows = min(-(-len(tiles) // columns), _GRID[0])
    grid = sheet(0.5 + 0.5 * tiles / np.where(peaks > 0, peaks, 1), rows, columns)
    # A picture of one row would be drawn as a curve.
    show_image(axes, grid.repeat(2, axis=0).repeat(2, axis=1), f"{name}: filters")


def _show_potentials(axes: Axes, feature: Any, potentials: np.ndarray) -> None:
    axes.set_title("Potentials", fontsize=10)
    if not isinstance(feature, Smooth):
        axes.plot(potentials.ravel(), ".")
        axes.set(xlabel="statistic")
        return
    ranges = feature.histograms.ranges if isinstance(feature, Splines) else (-4, 4)
    ends = np.broadcast_to(ranges, (potentials.shape[1], 2))
    responses = np.linspace(ends[:, 0], ends[:, 1], 101, dtype=np.float32)
    curves = np.einsum("trf,tf->rf", np.array(feature.terms(responses)), potentials)  # type: ignore[arg-type]
    strongest = np.argsort(-np.ptp(curves, axis=0))[:_CURVES]
    axes.plot(responses[:, strongest], (curves - curves.min(axis=0))[:, strongest], linewidth=1)
    axes.set(xlabel="response")
    axes.set_title("The strongest potentials", fontsize=10)


def _show_statistics(axes: Axes, observed: Any, found: Any) -> None:
    axes.plot(np.ravel(observed), np.ravel(found), ".", markersize=3)
    axes.axline((0, 0), slope=1, color="black", linewidth=0.5)
    axes.set(xlabel="exemplar", ylabel="sample")
    axes.set_title("Statistics", fontsize=10)
