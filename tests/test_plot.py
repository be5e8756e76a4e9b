import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest
import references
from matplotlib.backends.backend_agg import FigureCanvasAgg

import frame_jax as fj
from frame_jax import plot

FOLDER = Path(__file__).parent / "io/version1"
SAMPLE = references.stripes((32, 32), 7)


def overlaps(figure):
    """The labels that touch another, and the legends that lie over their curves."""
    FigureCanvasAgg(figure).draw()
    labels, found = [], []
    for axes in figure.axes:
        labels += [axes.title]
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            labels += [axis.label, *(tick.label1 for tick in axis._update_ticks())]
        if legend := axes.get_legend():
            labels += legend.get_texts()
            found += ["a legend"] * int(legend.get_window_extent().padded(-1).overlaps(axes.bbox))
    boxes = [(x.get_text(), x.get_window_extent()) for x in labels if x.get_text()]
    return found + [(a, b) for (a, x), (b, y) in itertools.combinations(boxes, 2) if x.overlaps(y)]


@pytest.mark.parametrize(
    "name", ["frame", "nested", "multiscale", "mixture", "gaussian", "continuous"]
)
def test_no_labels_overlap(name):
    model, history = fj.load(FOLDER / f"{name}.npz"), fj.load_history(FOLDER / f"{name}.npz")
    assert not overlaps(plot.explain(model, history=history, sample=SAMPLE))


def test_nor_do_those_of_many_filters_with_small_responses():
    bank = [[[0.03 * k, -0.03 * k]] for k in range(1, 10)]
    ranges = [(-0.0061 * k, 0.0061 * k) for k in range(1, 10)]
    model = fj.frame.from_filters(bank, [[0.0125, 0, -0.0125]] * 9, ranges, levels=4)
    model = dataclasses.replace(model, observed=fj.frame.histograms(model, SAMPLE))
    history = {"distance": np.random.default_rng(0).random((30, 9))}
    assert not overlaps(plot.explain(model, history=history, sample=SAMPLE))


def test_the_exemplars_levels_are_drawn_beside_the_samples():
    model = fj.load(FOLDER / "frame.npz")
    model = dataclasses.replace(model, observed=fj.frame.histograms(model, SAMPLE))
    black = np.broadcast_to(model.palette[0], (32, 32, 1))
    drawn = {
        x.get_label(): x.get_data().values
        for x in plot.explain(model, sample=black).axes[1].patches
    }
    np.testing.assert_allclose(drawn["exemplar"], model.shares)
    np.testing.assert_array_equal(drawn["sample"], np.eye(model.levels)[0])
