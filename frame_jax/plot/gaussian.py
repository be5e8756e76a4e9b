"""The figure of a Gaussian field."""

import numpy as np
from matplotlib.figure import Figure

from frame_jax._base.progress import History
from frame_jax._signal.images import Image
from frame_jax.gaussian import model as gaussian
from frame_jax.plot.pictures import show_image


def explain(model: gaussian.Gaussian, history: History | None, sample: Image) -> Figure:
    """The sample, and the first component's precision kernel and power spectrum."""
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    picture, kernel, power = figure.subplots(1, 3)
    show_image(picture, sample, "Sample")
    taps = np.asarray(model.precisions[0])
    kernel.imshow(taps, cmap="RdBu_r", vmin=-np.abs(taps).max(), vmax=np.abs(taps).max())
    kernel.set(title="Precision kernel", xticks=[], yticks=[])
    gains = np.fft.fftshift(gaussian.spectrum(model, (128, 128))[0], axes=0)
    power.imshow(-np.log(gains), extent=(0, 0.5, 0.5, -0.5))
    power.set(title="Log power", xlabel="cycles a pixel")
    return figure
