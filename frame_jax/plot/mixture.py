"""The figure of a mixture."""

import numpy as np
from matplotlib.figure import Figure

from frame_jax import mixture
from frame_jax._base import History
from frame_jax._signal.images import Image
from frame_jax.plot.pictures import sheet, show_image


def explain(model: mixture.Model, history: History | None, sample: Image) -> Figure:
    """The sample and the components' means, over their weights and the convergence."""
    figure = Figure(figsize=(12, 9), layout="constrained")
    (picture, means), (weights, curve) = figure.subplots(2, 2, height_ratios=[2.4, 1])
    show_image(picture, sample, "Sample" + " of pieces" * (model.atlas is not None))
    order = np.argsort(-np.asarray(model.weights[0]))
    windows, across = np.asarray(model.means())[order], int(np.ceil(len(order) ** 0.5))
    grid = sheet(windows, -(-len(order) // across), across)
    rows, columns = np.multiply(model.window, model.scale)
    show_image(means, grid, f"Means of the {model.form} components, {columns}x{rows} pixels")
    weights.plot(-np.sort(-np.asarray(model.weights), axis=1).T)
    weights.set(xlabel="component", ylabel="weight", ylim=(0, None))
    if history and "log_likelihood" in history:
        curve.plot(history["log_likelihood"], ".-")
        curve.set(xlabel="step of EM", ylabel="log-likelihood of a window")
    else:
        curve.set_axis_off()
    return figure
