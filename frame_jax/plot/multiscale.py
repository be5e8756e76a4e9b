"""The figure of a multiscale model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frame_jax._base.progress import History
from frame_jax._signal.images import Image
from frame_jax.multiscale import features, losses
from frame_jax.multiscale.model import MOST_LOG_ODDS, WINDOW, Model, Octave
from frame_jax.plot.pictures import show_image

_GRID = (6, 8)
_CURVES = 4


def explain(model: Model, history: History | None, sample: Image) -> Figure:
    """The sample, its tones and the convergence, over each octave's features and histograms."""
    count = len(model.octaves)
    figure = Figure(figsize=(13, 4 + 2.6 * count), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[4, 2.6 * count], squeeze=False).flat
    picture, tones, curves = top.subplots(1, 3)
    show_image(picture, sample, "Sample")
    _show_tones(tones, model, np.asarray(sample))
    _show_convergence(curves, history)
    levels = features.levels(model, sample, "wrap")
    for index, row in enumerate(bottom.subplots(count, 4, squeeze=False)):
        octave = model.octaves[index]
        rows = None
        if index < len(levels):
            rows = losses.centred_windows(octave, levels[index], "wrap")
        name = f"Octave {index + 1}, {WINDOW << index} pixels"
        show_image(row[0], _mosaic(_textons(model, octave)), f"{name}: textons")
        _show_shares(row[1], octave, None if rows is None else losses.texton_labels(octave, rows))
        show_image(row[2], _mosaic(_filters(model, octave)), "Filters")
        _show_responses(row[3], octave, None if rows is None else np.asarray(rows))
    return figure


def _as_tiles(model: Model, windows: np.ndarray) -> np.ndarray:
    return windows.reshape(len(windows), WINDOW, WINDOW, -1) @ np.asarray(model.tone.synthesis)


def _textons(model: Model, octave: Octave) -> np.ndarray:
    """An even choice of the textons in use, commonest first."""
    shares = np.asarray(octave.shares)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    chosen = order[:: max(1, len(order) // np.prod(_GRID))]
    windows = np.asarray(octave.textons)[chosen] + np.asarray(octave.mean)
    return np.clip(_as_tiles(model, windows) + np.asarray(model.tone.mean), *model.value_range)


def _filters(model: Model, octave: Octave) -> np.ndarray:
    tiles = _as_tiles(model, np.asarray(octave.filters))
    peaks = np.abs(tiles).max(axis=(1, 2, 3), keepdims=True)
    return 0.5 + 0.5 * tiles / np.where(peaks > 0, peaks, 1)


def _mosaic(tiles: np.ndarray) -> np.ndarray:
    rows, columns = _GRID
    tiles = tiles[: rows * columns]
    cells = np.full((rows * columns, WINDOW + 1, WINDOW + 1, tiles.shape[3]), tiles.max())
    cells[: len(tiles), :WINDOW, :WINDOW] = tiles
    grid = cells.reshape(rows, columns, *cells.shape[1:]).swapaxes(1, 2)
    return grid.reshape(rows * (WINDOW + 1), columns * (WINDOW + 1), -1)[:-1, :-1]


def _show_tones(axes: Axes, model: Model, sample: np.ndarray) -> None:
    for channel, quantiles in enumerate(np.asarray(model.tone.quantiles)):
        shares = (np.arange(len(quantiles)) + 0.5) / len(quantiles)
        colour = ("tab:red", "tab:green", "tab:blue")[channel] if model.channels == 3 else None
        (line,) = axes.plot(quantiles, shares, linewidth=1, color=colour)
        found = np.quantile(sample[..., channel], shares[64::128])
        axes.plot(found, shares[64::128], ".", color=line.get_color())
    axes.set(xlabel="value", ylabel="share of pixels below")
    axes.set_title("Channels: model (lines) and sample (dots)", fontsize=10)


def _show_convergence(axes: Axes, history: History | None) -> None:
    errors = np.asarray((history or {}).get("texton_error", []))
    if errors.ndim != 2:
        axes.text(0.5, 0.5, "No history was saved with this model.", ha="center")
        axes.set_axis_off()
        return
    for index, curve in enumerate(errors):
        axes.plot(np.arange(1, len(curve) + 1), curve, ".-", label=f"octave {index + 1}")
    axes.set(xlabel="k-means iteration", ylabel="variance that the textons leave")
    axes.set_title("Convergence", fontsize=10)
    axes.legend(fontsize=8, frameon=False)


def _show_shares(axes: Axes, octave: Octave, labels: Image | None) -> None:
    shares = np.asarray(octave.shares)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    if labels is not None:
        found = np.bincount(np.asarray(labels), minlength=len(shares)) / len(labels)
        axes.plot(found[order], ".", markersize=2, color="tab:orange", label="sample")
    axes.plot(shares[order], color="black", linewidth=1, label="model")
    axes.set(xlabel="texton", ylabel="share of windows")
    axes.set_title("Texton histogram", fontsize=10)
    axes.legend(fontsize=7, frameon=False)


def _show_responses(axes: Axes, octave: Octave, rows: np.ndarray | None) -> None:
    quantiles, filters = np.asarray(octave.quantiles), np.asarray(octave.filters)
    below = 1 / (1 + np.exp(np.linspace(MOST_LOG_ODDS, -MOST_LOG_ODDS, quantiles.shape[1])))
    for index in np.unique(np.linspace(0, len(filters) - 1, _CURVES).astype(int)):
        edges = np.linspace(quantiles[index, 0] - 0.1, quantiles[index, -1] + 0.1, 25)
        middles = (edges[1:] + edges[:-1]) / 2
        shares = np.diff(np.interp(edges, quantiles[index], below))
        (line,) = axes.plot(middles, np.where(shares > 0, shares, np.nan), linewidth=1)
        if rows is not None:
            found = np.histogram(rows @ filters[index], edges)[0] / len(rows)
            axes.plot(middles[found > 0], found[found > 0], ".", color=line.get_color())
    axes.set(yscale="log", xlabel="response", ylim=(1e-4, 1.5))
    axes.set_title("Filters: model (lines), sample (dots)", fontsize=10)
