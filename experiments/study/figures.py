"""Parts of the studies' figures. None of them touches pyplot's global state."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


def panels(
    rows: int, columns: int, title: str = "", size: tuple[float, float] = (3.2, 2.6)
) -> tuple[Figure, Any]:
    """A figure and its `(rows, columns)` array of axes, each `size` inches wide and high."""
    figure = Figure((max(columns * size[0], 6), rows * size[1] + 0.4), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False)


def show(axes: Axes, image: ArrayLike, title: str = "") -> None:
    """Draws a grey image, with 0 black and 1 white."""
    pixels = np.asarray(image, float)
    grey = pixels.reshape(pixels.shape[:2])
    axes.imshow(grey, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    axes.set_title(title, fontsize=9)
    axes.set(xticks=[], yticks=[])


def show_picture(axes: Axes, picture: ArrayLike, title: str = "") -> None:
    """Draws a picture of 1 or 3 channels. One that leaves [0, 1] is stretched to fit it."""
    pixels = np.asarray(picture, float)
    if not 0 <= pixels.min() <= pixels.max() <= 1:
        pixels = np.interp(pixels, (pixels.min(), pixels.max()), (0, 1))
    axes.imshow(np.broadcast_to(pixels, (*pixels.shape[:2], 3)), interpolation="nearest")
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def plot_band(axes: Axes, x: ArrayLike, runs: ArrayLike, label: str = "", **style: Any) -> None:
    """Draws the median of `(seeds, len(x))` runs, in a band from the lowest to the highest."""
    low, middle, high = np.quantile(np.asarray(runs, float), [0, 0.5, 1], axis=0)
    style.setdefault("linewidth", 1.2)
    (line,) = axes.plot(x, middle, label=label, **style)
    axes.fill_between(np.asarray(x), low, high, color=line.get_color(), alpha=0.2, linewidth=0)
