"""The figure of a conditional pyramid."""

import numpy as np
from matplotlib.figure import Figure

from frame_jax import api
from frame_jax._base import History
from frame_jax._signal.images import Image
from frame_jax.conditional.model import Model
from frame_jax.filters.smoothing import block_means
from frame_jax.plot.pictures import show_image, two_parts


def explain(model: Model, history: History | None, sample: Image) -> Figure:
    """The sample and its surprise, over each octave of it and how that octave was learnt."""
    figure, top, bottom = two_parts(12, 5.25, 5.75)
    figure.suptitle("The model holds: its samples are exact, and need no chain.", fontsize=11)
    picture, surprise = top.subplots(1, 2)
    show_image(picture, sample, "Sample")
    bits = np.asarray(api.energy_map(model, sample)) / np.log(2)
    top.colorbar(surprise.imshow(bits, interpolation="nearest"), label="bits")
    surprise.set_title(f"Its surprise: {bits.mean():.2f} bits a pixel", fontsize=10)
    surprise.set_axis_off()
    panels, level = bottom.subplots(2, len(model.octaves), squeeze=False), np.asarray(sample)
    for number, (shown, curves) in enumerate(panels.T):
        show_image(shown, level, f"Octave {number + 1}")
        level = block_means(level.T, 2).T
        if not history or "held_out_bits" not in history:
            curves.set_axis_off()
            continue
        own = history["octave"] == number
        for name, label in (("training_bits", "training"), ("held_out_bits", "held out")):
            curves.plot(history["step"][own], history[name][own], ".-", label=label)
        curves.set(xlabel="step", ylabel="bits a pixel")
        curves.legend(fontsize=8, frameon=False)
    return figure
