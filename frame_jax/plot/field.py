"""The figure of a discrete field."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frame_jax import frame, histograms
from frame_jax._base.progress import History
from frame_jax._signal.images import Image
from frame_jax.plot import nested
from frame_jax.plot.pictures import show_image

_COLUMNS = 8


def explain(model: frame.Model, history: History | None, sample: Image) -> Figure:
    """The sample and the convergence, over each filter with its histograms and its potential."""
    if model.cliques:
        return nested.explain(model, history, sample)
    count = len(model.names)
    columns, bands = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure = Figure(figsize=(max(9, 2.2 * columns), 4.5 + 5.5 * bands), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[4.5, 5.5 * bands], squeeze=False).flat
    picture, curves = top.subplots(1, 2, width_ratios=[1, 2])
    show_image(picture, sample, f"Sample, {model.levels} levels")
    _show_convergence(curves, model, history)

    found = np.asarray(frame.histograms(model, sample))
    grid = bottom.subplots(3 * bands, columns, squeeze=False).reshape(bands, 3, columns)
    for place, (kernel, histogram, potential) in enumerate(grid.swapaxes(1, 2).reshape(-1, 3)):
        if place >= count:
            for axes in (kernel, histogram, potential):
                axes.set_axis_off()
            continue
        _show_kernel(kernel, model, place)
        _show_curves(histogram, potential, model, place, found[place])
    grid[0, 1, 0].set_ylabel("share of sites")
    grid[0, 1, 0].legend(fontsize=7, frameon=False)
    grid[0, 2, 0].set_ylabel("potential")
    return figure


def _show_convergence(axes: Axes, model: frame.Model, history: History | None) -> None:
    distances = np.asarray((history or {}).get("distance", []))
    if distances.shape[1:] != (len(model.names),):
        axes.text(0.5, 0.5, "No history was saved with this model.", ha="center")
        axes.set_axis_off()
        return
    for name, curve in zip(model.names, distances.T, strict=True):
        axes.plot(np.maximum(curve, 1e-4), label=name, linewidth=1)
    axes.set(yscale="log", xlabel="learning step", ylabel="half the L1 distance")
    axes.set_title("Convergence", fontsize=10)
    axes.legend(fontsize=8, frameon=False, ncols=-(-len(model.names) // 8))


def _show_kernel(axes: Axes, model: frame.Model, place: int) -> None:
    kernel = model.filters[place].kernel.real
    axes.set_title(f"{model.names[place]}\n{kernel.shape[1]}x{kernel.shape[0]}", fontsize=9)
    most = np.abs(kernel).max() or 1
    axes.imshow(kernel, cmap="RdBu_r", vmin=-most, vmax=most, interpolation="nearest")
    axes.set(xticks=[], yticks=[])


def _show_curves(
    histogram: Axes, potential: Axes, model: frame.Model, place: int, found: np.ndarray
) -> None:
    low, high = np.asarray(model.features.ranges)[place]
    bins, observed = len(found), np.asarray(model.observed)[place]
    inset = (high - low) / bins / 2 if model.basis == "hard" else 0
    centres = np.linspace(low + inset, high - inset, bins)
    if observed.any():
        histogram.fill_between(centres, observed, step="mid", color="0.8", label="observed")
        histogram.set_title(f"distance {np.abs(observed - found).sum() / 2:.3f}", fontsize=8)
    histogram.step(centres, found, where="mid", color="C3", linewidth=1, label="sample")
    responses = np.linspace(low, high, 400)
    values = histograms.lookup(
        responses,
        model.potentials[place],
        (low, high),
        basis=model.basis,
        smoothing=model.smoothing,
    )
    potential.plot(responses, values)
    potential.set_xlabel("response", fontsize=8)
    for axes in (histogram, potential):
        axes.tick_params(labelsize=7)
