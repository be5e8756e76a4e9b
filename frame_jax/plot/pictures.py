"""The parts that the figures share."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

Drawing = Callable[[SubFigure], None]

_BETWEEN = 4.0


def two_parts(
    width: float, top: float, bottom: float, between: Drawing | None = None
) -> tuple[Figure, SubFigure, SubFigure]:
    """A figure, and its top and bottom parts. The width and the two heights are in inches.

    If `between` is given, it draws a further part between them.
    """
    heights = [top, bottom] if between is None else [top, _BETWEEN, bottom]
    figure = Figure(figsize=(width, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).ravel()
    if between is not None:
        between(parts[1])
    return figure, parts[0], parts[-1]


def show_image(axes: Axes, image: ArrayLike, title: str) -> None:
    """Draws an image, as a curve if its height is 1. Values outside [0, 1] are rescaled."""
    pixels = np.asarray(image, float)
    axes.set_title(title, fontsize=10)
    if len(pixels) == 1:
        axes.plot(pixels[0], linewidth=0.8)
        return
    pixels = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., :1].repeat(3, axis=2)
    if pixels.min() < 0 or pixels.max() > 1:
        pixels = (pixels - pixels.min()) / (np.ptp(pixels) or 1)
    axes.imshow(pixels, interpolation="nearest")
    axes.set_axis_off()


def show_text(axes: Axes, text: str) -> None:
    """Says why a panel is empty."""
    axes.text(0.5, 0.5, text, ha="center")
    axes.set_axis_off()


def show_kernel(axes: Axes, kernel: ArrayLike, title: str) -> None:
    """Draws the taps of a kernel, red above 0 and blue below."""
    most = np.abs(kernel).max() or 1
    axes.imshow(kernel, cmap="RdBu_r", vmin=-most, vmax=most, interpolation="nearest")
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=9)


def show_convergence(axes: Axes, curves: np.ndarray, names: Sequence[str], **labels: str) -> None:
    """Draws `(steps, names)` curves, or says that there are none. `labels` are for `Axes.set`."""
    if curves.shape[1:] != (len(names),):
        show_text(axes, "No history was saved with this model.")
        return
    lines = axes.plot(np.arange(1, len(curves) + 1), curves, linewidth=1)
    axes.set(**labels)
    axes.set_title("Convergence", fontsize=10)
    beside: dict = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(names) // 16)}
    axes.legend(lines, names, fontsize=8, frameon=False, **beside)


def legend_above(axes: Axes, title: str) -> None:
    """Names the panel and its curves above it, where they hide nothing."""
    axes.set_title(title, fontsize=10, pad=16)
    place: dict = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    axes.legend(fontsize=7, frameon=False, ncols=2, columnspacing=1, handlelength=1.2, **place)


def sheet(tiles: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The first of `(count, height, width, channels)` tiles in a grid, with light lines between."""
    tiles = tiles[: rows * columns]
    margins = [(0, rows * columns - len(tiles)), (0, 1), (0, 1), (0, 0)]
    cells = np.pad(tiles, margins, constant_values=tiles.max())
    return np.vstack([np.concatenate(row, axis=1) for row in np.split(cells, rows)])[:-1, :-1]
