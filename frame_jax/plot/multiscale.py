"""The figure of a multiscale model."""

import jax
import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frame_jax._base import History
from frame_jax._signal.images import Image
from frame_jax.multiscale import features
from frame_jax.multiscale.model import MOST_LOG_ODDS, WINDOW, Model, Octave
from frame_jax.multiscale.statistics.protocol import as_rows
from frame_jax.multiscale.statistics.textons import Textons
from frame_jax.multiscale.values import kinds
from frame_jax.plot.pictures import legend_above, sheet, show_convergence, show_image, two_parts

_GRID = (6, 8)
_CURVES = 4


def explain(model: Model, history: History | None, sample: Image) -> Figure:
    """The sample, its tones and the convergence, over each octave's features and histograms."""
    count = len(model.octaves)
    figure, top, bottom = two_parts(13, 4, 2.8 * count)
    picture, tones, curves = top.subplots(1, 3)
    coordinates = kinds.coordinates(jax.device_get(model.tone.kinds), np.asarray(sample))
    show_image(picture, _shown(model, coordinates), "Sample")
    _show_tones(tones, model, coordinates)
    errors = np.transpose((history or {}).get("texton_error", []))
    labels = {"xlabel": "k-means iteration", "ylabel": "unexplained variance"}
    show_convergence(curves, errors, [f"octave {k + 1}" for k in range(count)], **labels)
    levels = features.levels(model, sample, "wrap")
    for k, row in enumerate(bottom.subplots(count, 4, squeeze=False)):
        octave, name = model.octaves[k], f"Octave {k + 1}, {WINDOW << k} pixels"
        windows = features.windows_of(levels[k], "wrap") if k < len(levels) else None
        show_image(row[0], sheet(_textons(model, octave), *_GRID), f"{name}: textons")
        _show_textons(row[1], octave, windows)
        show_image(row[2], sheet(_filters(model, octave), *_GRID), "Filters")
        _show_responses(row[3], octave, windows)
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
    ends = np.asarray(model.tone.quantiles)[:, [0, -1]].T
    return _shown(model, np.clip(_as_tiles(model, windows) + np.asarray(model.tone.mean), *ends))


def _shown(model: Model, coordinates: np.ndarray) -> np.ndarray:
    """Pixels for the eye. A heavy tail's values would be nearly black, and categories unalike."""
    if model.tone.kinds is None:
        return coordinates
    low, high = np.quantile(model.tone.quantiles, [0.002, 0.998], axis=1)
    return ((coordinates - low) / np.where(high > low, high - low, 1)).clip(0, 1)[..., -3:]


def _filters(model: Model, octave: Octave) -> np.ndarray:
    tiles = _as_tiles(model, np.asarray(octave.filters))[..., -model.channels :]
    peaks = np.abs(tiles).max(axis=(1, 2, 3), keepdims=True)
    return 0.5 + 0.5 * tiles / np.where(peaks > 0, peaks, 1)


def _show_tones(axes: Axes, model: Model, sample: np.ndarray) -> None:
    # Both are shown in the coordinates in which they are matched.
    tones = np.asarray(model.tone.quantiles)
    low, high = min(tones.min(), sample.min()), max(tones.max(), sample.max())
    for channel, quantiles in enumerate(tones):
        colour = ("tab:red", "tab:green", "tab:blue")[channel] if len(tones) == 3 else f"C{channel}"
        # Only the first channel is named in the legend.
        exemplar, own = ("_" * channel + name for name in ("exemplar", "sample"))
        counts, edges = np.histogram(quantiles, 32, (low, high))
        shares = counts / counts.sum()
        axes.stairs(shares, edges, fill=True, color=colour, alpha=0.25, label=exemplar)
        counts = np.histogram(sample[..., channel], edges)[0]
        axes.stairs(counts / counts.sum(), edges, color=colour, label=own)
    axes.set(xlabel="coordinate" if model.tone.kinds else "value", ylabel="fraction of pixels")
    legend_above(axes, "Histogram of each channel")


def _show_textons(axes: Axes, octave: Octave, windows: Array | None) -> None:
    order = _commonest_first(octave)
    if windows is not None:
        labels = np.asarray(Textons.of(octave, 0, 1.0).labels(windows))
        found = np.bincount(labels, minlength=len(octave.shares)) / len(labels)
        axes.plot(found[order], ".", markersize=2, color="tab:orange", label="sample")
    axes.plot(np.asarray(octave.shares)[order], color="black", linewidth=1, label="exemplar")
    axes.set(xlabel="texton", ylabel="fraction of windows")
    legend_above(axes, "Texton histogram")


def _show_responses(axes: Axes, octave: Octave, windows: Array | None) -> None:
    rows = None if windows is None else as_rows(windows, octave.mean)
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
    axes.plot([], "k-", linewidth=1, label="exemplar")
    axes.plot([], "k.", label="sample")
    legend_above(axes, "Histograms of four filters")
