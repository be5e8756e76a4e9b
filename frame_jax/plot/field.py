"""The figure of a discrete field."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frame_jax import frame, histograms
from frame_jax._base import History
from frame_jax._signal.colour import nearest_level
from frame_jax._signal.images import Image
from frame_jax.field.features.cliques import Clique
from frame_jax.plot.pictures import (
    Drawing,
    legend_above,
    show_convergence,
    show_image,
    show_kernel,
    two_parts,
)

_COLUMNS = 8


def explain(
    model: frame.Model, history: History | None, sample: Image, chains: Drawing | None = None
) -> Figure:
    """The figure of a field of filters or, if it has cliques, of a nested field."""
    draw = _nested_figure if model.cliques else _filter_figure
    return draw(model, history or {}, sample, chains)


def _filter_figure(
    model: frame.Model, history: History, sample: Image, chains: Drawing | None
) -> Figure:
    """The sample and the convergence, over each filter with its histograms and its potential."""
    count = len(model.names)
    columns, bands = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure, top, bottom = two_parts(max(13, 2.2 * columns), 4.2, 5.8 * bands, chains)
    picture, levels, curves = top.subplots(1, 3, width_ratios=[1.2, 1, 1.5])
    show_image(picture, sample, f"Sample, {model.levels} levels")
    _show_levels(levels, model, sample)
    distances = np.maximum(history.get("distance", []), 1e-4)
    labels = {"xlabel": "learning step", "ylabel": "half the L1 distance"}
    show_convergence(curves, distances, model.names, yscale="log", **labels)

    found = np.asarray(frame.histograms(model, sample))
    grid = bottom.subplots(3 * bands, columns, squeeze=False).reshape(bands, 3, columns)
    panels = grid.swapaxes(1, 2).reshape(-1, 3)
    for place, (kernel, histogram, potential) in enumerate(panels[:count]):
        taps = model.filters[place].kernel.real
        show_kernel(kernel, taps, f"{model.names[place]}\n{taps.shape[1]}x{taps.shape[0]}")
        _show_curves(histogram, potential, model, place, found[place])
    for axes in panels[count:].flat:
        axes.set_axis_off()
    grid[0, 1, 0].set_ylabel("fraction of sites")
    grid[0, 2, 0].set_ylabel("potential")
    return figure


def _show_curves(
    histogram: Axes, potential: Axes, model: frame.Model, place: int, found: np.ndarray
) -> None:
    low, high = np.asarray(model.features.ranges)[place]
    bins, observed = len(found), np.asarray(model.observed)[place]
    inset = (high - low) / bins / 2 if model.basis == "hard" else 0
    centres = np.linspace(low + inset, high - inset, bins)
    if observed.any():
        histogram.fill_between(centres, observed, step="mid", color="0.8", label="exemplar")
    histogram.step(centres, found, where="mid", color="C3", linewidth=1, label="sample")
    distance = f"distance {np.abs(observed - found).sum() / 2:.3f}"
    legend_above(histogram, distance if observed.any() else "")
    responses = np.linspace(low, high, 400)
    table, basis, smoothing = model.potentials[place], model.basis, model.smoothing
    values = histograms.lookup(responses, table, (low, high), basis=basis, smoothing=smoothing)
    potential.plot(responses, values)
    potential.set_xlabel("response", fontsize=8)
    for axes in (histogram, potential):
        axes.tick_params(labelsize=7)
        axes.locator_params(nbins=3)


def _show_levels(axes: Axes, model: frame.Model, sample: Image) -> None:
    counts = np.bincount(np.ravel(nearest_level(sample, model.palette)), minlength=model.levels)
    edges = np.arange(model.levels + 1) - 0.5
    if np.any(model.observed):
        axes.stairs(model.shares, edges, fill=True, color="0.8", label="exemplar")
    axes.stairs(counts / counts.sum(), edges, color="C3", label="sample")
    axes.set(xlabel="level", ylabel="fraction of pixels")
    axes.locator_params(axis="x", integer=True)
    legend_above(axes, "Histogram of the levels")


def _nested_figure(
    model: frame.Model, history: History, sample: Image, chains: Drawing | None
) -> Figure:
    """The sample, the map of interactions and the validation, over each filter and clique."""
    bands = -(-len(model.names) // _COLUMNS)
    figure, top, bottom = two_parts(16, 4.2, 1.9 * bands, chains)
    picture, levels, strengths, curves = top.subplots(1, 4)
    show_image(picture, sample, f"Sample, {model.levels} levels")
    _show_levels(levels, model, sample)
    _show_interactions(strengths, model, history)
    if "validation" in history:
        curves.plot(history["validation"], ".-", label="this model")
        curves.plot(history["best_validation"], ".-", label="the best before it")
        curves.set(xlabel="round", yscale="log")
        legend_above(curves, "Divergence from the validation image")
    else:
        curves.set_axis_off()

    grid = bottom.subplots(bands, _COLUMNS, squeeze=False).ravel()
    distances = np.asarray(histograms.distance(frame.histograms(model, sample), model.observed))
    reach = 1 + max(np.abs(each.offsets).max() for each in model.cliques)
    for place, feature in enumerate((*model.filters, *model.cliques)):
        axes, title = grid[place], textwrap.fill(model.names[place], 28)
        if model.observed[place].any():
            title += f"\ndistance {distances[place]:.3f}"
        if isinstance(feature, Clique):
            for y, x in feature.offsets[1:]:
                axes.plot([0, x], [0, y], "C0.-", linewidth=0.6)
            axes.plot(0, 0, "C3.")
            axes.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect="equal")
        else:
            axes.imshow(model.filters[place].kernel.real, cmap="RdBu_r")
        axes.set(xticks=[], yticks=[])
        axes.set_title(title, fontsize=8)
    for axes in grid[len(model.names) :]:
        axes.set_axis_off()
    return figure


def _show_interactions(axes: Axes, model: frame.Model, history: History) -> None:
    """The exemplar's own map or, without a history, the spread of each pair's potentials."""
    rows = np.asarray(model.potentials)[-len(model.cliques) :]
    pairs = {c.offsets[1]: x for c, x in zip(model.cliques, rows, strict=True) if c.order == 2}
    if "interaction" in history:
        strengths = history["interaction"]
    else:
        reach = int(np.abs([(1, 1), *pairs]).max())
        strengths = np.zeros((2 * reach + 1,) * 2)
        for (y, x), row in pairs.items():
            strengths[reach + y, reach + x] = strengths[reach - y, reach - x] = np.ptp(row)
    down, across = np.array(strengths.shape) / 2
    axes.imshow(np.sqrt(strengths.clip(0)), cmap="magma", extent=(-across, across, down, -down))
    for y, x in pairs:
        axes.plot([x, -x], [y, -y], "co", fillstyle="none", markersize=6)
    axes.set_title("Pairwise interaction, and the chosen pairs", fontsize=10)
