"""The figure of a conditional pyramid."""

import numpy as np
from matplotlib.figure import Figure

from frame_jax import api
from frame_jax._base import History
from frame_jax._signal.images import Image
from frame_jax.conditional.model import Model
from frame_jax.plot.pictures import show_image


def explain(model: Model, history: History | None, sample: Image) -> Figure:
    """The sample and its surprise, over each octave of it and how that octave was learnt."""
    figure = Figure(figsize=(12, 11), layout="constrained")
    figure.suptitle("The model holds: its samples are exact, and need no chain.", fontsize=11)
    top, bottom = figure.subfigures(2, 1, height_ratios=[1, 1.1], squeeze=False).ravel()
    picture, surprise = top.subplots(1, 2)
    show_image(picture, sample, "Sample")
    bits = np.asarray(api.energy_map(model, sample)) / np.log(2)
    top.colorbar(surprise.imshow(bits, interpolation="nearest"), label="bits")
    surprise.set_title(f"Its surprise: {bits.mean():.2f} bits a pixel", fontsize=10)
    surprise.set_axis_off()
    panels, level = bottom.subplots(2, len(model.octaves), squeeze=False), np.asarray(sample)
    for number, (shown, curves) in enumerate(panels.T):
        show_image(shown, level, f"Octave {number + 1}")
        level = np.pad(level, [(0, len(level) % 2), (0, level.shape[1] % 2), (0, 0)], "edge")
        level = level.reshape(len(level) // 2, 2, -1, 2, model.channels).mean(axis=(1, 3))
        if not history or "held_out_bits" not in history:
            curves.set_axis_off()
            continue
        own = history["octave"] == number
        for name, label in (("training_bits", "training"), ("held_out_bits", "held out")):
            curves.plot(history["step"][own], history[name][own], ".-", label=label)
        curves.set(xlabel="step", ylabel="bits a pixel")
        curves.legend(fontsize=8, frameon=False)
    return figure
