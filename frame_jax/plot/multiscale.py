"""The figure of a multiscale model."""

import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frame_jax._base import History
from frame_jax._signal.images import Image
from frame_jax.multiscale import features, losses
from frame_jax.multiscale.model import MOST_LOG_ODDS, WINDOW, Model, Octave
from frame_jax.plot.pictures import sheet, show_convergence, show_image, two_parts

_GRID = (6, 8)
_CURVES = 4


def explain(model: Model, history: History | None, sample: Image) -> Figure:
    """The sample, its tones and the convergence, over each octave's features and histograms."""
    count = len(model.octaves)
    figure, top, bottom = two_parts(13, 4, 2.6 * count)
    picture, tones, curves = top.subplots(1, 3)
    show_image(picture, sample, "Sample")
    _show_tones(tones, model, np.asarray(sample))
    errors = np.transpose((history or {}).get("texton_error", []))
    labels = {"xlabel": "k-means iteration", "ylabel": "variance that the textons leave"}
    show_convergence(curves, errors, [f"octave {k + 1}" for k in range(count)], **labels)
    levels = features.levels(model, sample, "wrap")
    for k, row in enumerate(bottom.subplots(count, 4, squeeze=False)):
        octave, name = model.octaves[k], f"Octave {k + 1}, {WINDOW << k} pixels"
        rows = losses.centred_windows(octave, levels[k], "wrap") if k < len(levels) else None
        show_image(row[0], sheet(_textons(model, octave), *_GRID), f"{name}: textons")
        _show_textons(row[1], octave, rows)
        show_image(row[2], sheet(_filters(model, octave), *_GRID), "Filters")
        _show_responses(row[3], octave, rows)
    return figure


def _as_tiles(model: Model, windows: np.ndarray) -> np.ndarray:
    return windows.reshape(len(windows), WINDOW, WINDOW, -1) @ np.asarray(model.tone.synthesis)


def _commonest_first(octave: Octave) -> np.ndarray:
    """The numbers of the textons in use."""
    return np.argsort(-np.asarray(octave.shares), kind="stable")[: np.count_nonzero(octave.shares)]


def _textons(model: Model, octave: Octave) -> np.ndarray:
    """An even choice of the textons in use."""
    order = _commonest_first(octave)
    chosen = order[:: max(1, len(order) // np.prod(_GRID))]
    windows = np.asarray(octave.textons)[chosen] + np.asarray(octave.mean)
    return np.clip(_as_tiles(model, windows) + np.asarray(model.tone.mean), *model.value_range)


def _filters(model: Model, octave: Octave) -> np.ndarray:
    tiles = _as_tiles(model, np.asarray(octave.filters))
    peaks = np.abs(tiles).max(axis=(1, 2, 3), keepdims=True)
    return 0.5 + 0.5 * tiles / np.where(peaks > 0, peaks, 1)


def _show_tones(axes: Axes, model: Model, sample: np.ndarray) -> None:
    for channel, quantiles in enumerate(np.asarray(model.tone.quantiles)):
        ranks = (np.arange(len(quantiles)) + 0.5) / len(quantiles)
        colour = ("tab:red", "tab:green", "tab:blue")[channel] if model.channels == 3 else None
        (line,) = axes.plot(quantiles, ranks, linewidth=1, color=colour)
        found = np.quantile(sample[..., channel], ranks[64::128])
        axes.plot(found, ranks[64::128], ".", color=line.get_color())
    axes.set(xlabel="value", ylabel="fraction of pixels below")
    axes.set_title("Channels: model (lines) and sample (dots)", fontsize=10)


def _show_textons(axes: Axes, octave: Octave, rows: Array | None) -> None:
    order = _commonest_first(octave)
    if rows is not None:
        labels = np.asarray(losses.texton_labels(octave, rows))
        found = np.bincount(labels, minlength=len(octave.shares)) / len(labels)
        axes.plot(found[order], ".", markersize=2, color="tab:orange", label="sample")
    axes.plot(np.asarray(octave.shares)[order], color="black", linewidth=1, label="model")
    axes.set(xlabel="texton", ylabel="fraction of windows")
    axes.set_title("Texton histogram", fontsize=10)
    axes.legend(fontsize=7, frameon=False)


def _show_responses(axes: Axes, octave: Octave, rows: Array | None) -> None:
    quantiles, filters = np.asarray(octave.quantiles), np.asarray(octave.filters)
    below = 1 / (1 + np.exp(np.linspace(MOST_LOG_ODDS, -MOST_LOG_ODDS, quantiles.shape[1])))
    for index in np.unique(np.linspace(0, len(filters) - 1, _CURVES).astype(int)):
        edges = np.linspace(quantiles[index, 0] - 0.1, quantiles[index, -1] + 0.1, 25)
        middles = (edges[1:] + edges[:-1]) / 2
        masses = np.diff(np.interp(edges, quantiles[index], below))
        (line,) = axes.plot(middles, np.where(masses > 0, masses, np.nan), linewidth=1)
        if rows is not None:
            found = np.histogram(np.asarray(rows) @ filters[index], edges)[0] / len(rows)
            axes.plot(middles[found > 0], found[found > 0], ".", color=line.get_color())
    axes.set(yscale="log", xlabel="response", ylim=(1e-4, 1.5))
    axes.set_title("Filters: model (lines), sample (dots)", fontsize=10)
