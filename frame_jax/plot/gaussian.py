"""The figure of a Gaussian field."""

import numpy as np
from matplotlib.figure import Figure

from frame_jax._base import History
from frame_jax._signal.images import Image
from frame_jax.gaussian.model import Gaussian, spectrum
from frame_jax.plot.pictures import show_image, show_kernel


def explain(model: Gaussian, history: History | None, sample: Image) -> Figure:
    """The sample, and the first component's precision kernel and power spectrum."""
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    figure.suptitle("The model holds: its samples are exact, and it has one phase.", fontsize=11)
    picture, kernel, power = figure.subplots(1, 3)
    show_image(picture, sample, "Sample")
    show_kernel(kernel, model.precisions[0], "Precision kernel")
    gains = np.fft.fftshift(spectrum(model, (128, 128))[0], axes=0)
    power.imshow(-np.log(gains), extent=(0, 0.5, 0.5, -0.5))
    power.set(title="Log power", xlabel="cycles a pixel")
    return figure
