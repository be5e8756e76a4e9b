"""The part of a field's figure that shows its cliques."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frame_jax import frame, histograms
from frame_jax._base.progress import History
from frame_jax._signal.images import Image
from frame_jax.field.features.cliques import Clique
from frame_jax.filters import Filter
from frame_jax.plot.pictures import show_image

_COLUMNS = 8


def explain(model: frame.Model, history: History | None, sample: Image) -> Figure:
    """The sample, the map of interactions and the validation, over each filter and clique."""
    history, bands = history or {}, -(-len(model.names) // _COLUMNS)
    figure = Figure(figsize=(14, 4.6 + 1.9 * bands), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[4.6, 1.9 * bands], squeeze=False).flat
    picture, strengths, curves = top.subplots(1, 3)
    show_image(picture, sample, f"Sample, {model.levels} levels")
    _show_interactions(strengths, model, history)
    if "validation" in history:
        curves.plot(history["validation"], ".-", label="this model")
        curves.plot(history["best_validation"], ".-", label="the best before it")
        curves.set(title="Divergence from the validation image", xlabel="round", yscale="log")
        curves.legend(frameon=False)
    else:
        curves.set_axis_off()

    grid = bottom.subplots(bands, _COLUMNS, squeeze=False).ravel()
    distances = np.asarray(histograms.distance(frame.histograms(model, sample), model.observed))
    reach = 1 + max(np.abs(each.offsets).max() for each in model.cliques)
    for axes, feature, name, distance, observed in zip(
        grid, (*model.filters, *model.cliques), model.names, distances, model.observed, strict=False
    ):
        if isinstance(feature, Filter):
            axes.imshow(feature.kernel.real, cmap="RdBu_r")
        elif isinstance(feature, Clique):
            for y, x in feature.offsets[1:]:
                axes.plot([0, x], [0, y], "C0.-", linewidth=0.6)
            axes.plot(0, 0, "C3.")
            axes.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect="equal")
        axes.set(xticks=[], yticks=[])
        axes.set_title(name + f"\ndistance {distance:.3f}" * bool(observed.any()), fontsize=8)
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
