"""Shows an image of any range and any number of channels."""

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes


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
