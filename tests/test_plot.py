import dataclasses
import itertools
from pathlib import Path

import jax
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
    assert not overlaps(plot.explain(model, history=history, sample=SAMPLE, steps=0))


@pytest.mark.slow
def test_nor_do_those_of_many_filters_with_small_responses():
    bank = [[[0.03 * k, -0.03 * k]] for k in range(1, 10)]
    ranges = [(-0.0061 * k, 0.0061 * k) for k in range(1, 10)]
    model = fj.frame.from_filters(bank, [[0.0125, 0, -0.0125]] * 9, ranges, levels=4)
    model = dataclasses.replace(model, observed=fj.frame.histograms(model, SAMPLE))
    history = {"distance": np.random.default_rng(0).random((30, 9))}
    assert not overlaps(plot.explain(model, history=history, sample=SAMPLE, steps=0))


def test_the_exemplars_levels_are_drawn_beside_the_samples():
    model = fj.load(FOLDER / "frame.npz")
    model = dataclasses.replace(model, observed=fj.frame.histograms(model, SAMPLE))
    black = np.broadcast_to(model.palette[0], (32, 32, 1))
    drawn = {
        x.get_label(): x.get_data().values
        for x in plot.explain(model, sample=black, steps=0).axes[1].patches
    }
    np.testing.assert_allclose(drawn["exemplar"], model.shares)
    np.testing.assert_array_equal(drawn["sample"], np.eye(model.levels)[0])


def potts(bond, observed):
    """A Potts field of 8 states, whose transition is at a bond of 1.34."""
    cliques = [fj.nested.Clique([(0, 0), step]) for step in [(0, 1), (1, 0)]]
    model = fj.nested.from_cliques(cliques, [-bond * np.eye(8).ravel()] * 2, levels=8)
    if observed is None:
        return model
    # Far on the disordered side, the pairs are nearly those of a lattice without loops.
    pairs = np.exp(observed * np.eye(8)).ravel()
    return dataclasses.replace(model, observed=np.float32([pairs / pairs.sum()] * 2))


@pytest.mark.parametrize(
    ("bond", "observed", "verdict"),
    [
        (0.6, 0.6, "The model holds:"),
        (1.6, 0.6, "The model does not hold:"),
        (0.6, None, "its chains agree"),
        (1.6, None, "its chains do not agree"),
    ],
)
def test_the_verdict_tells_a_field_that_holds_from_one_that_orders(bond, observed, verdict):
    found = plot.phases.find(jax.random.key(0), potts(bond, observed), 100)
    assert verdict in found.verdict()


@pytest.mark.parametrize(("energy", "verdict"), [(-1, "may not hold"), (1, "holds so far")])
def test_the_verdict_names_the_starts_that_stay_in_another_phase(energy, verdict):
    away = np.outer([0, 0, 1, 1], np.ones(8))
    found = plot.phases.Phases(np.arange(8), "sweeps", energy * away, away, "", 0.1, away, 2.0)
    assert verdict in found.verdict()
    assert "rom a dark constant image or a light constant image a chain" in found.verdict()


def test_the_figure_has_the_verdict_and_the_chains():
    figure = plot.explain(potts(1.6, 0.6), sample=SAMPLE, steps=100)
    assert figure.subfigs[1].get_suptitle().startswith("The model does not hold")
    assert not overlaps(figure)
    with pytest.raises(fj.InputError, match="no steps"):
        plot.explain(fj.load(FOLDER / "gaussian.npz"), steps=10)


@pytest.mark.slow
def test_a_continuous_models_chains_are_judged_by_their_drift():
    model = fj.load(FOLDER / "continuous.npz")
    found = plot.phases.find(jax.random.key(0), model, 10)
    assert found.distances[0, 0] < 1 < found.distances[1:, 0].min()
    assert found.energies[1, -1] < found.energies[1, 0]
