import numpy as np
import pytest
from scipy import ndimage

from experiments import study
from experiments.thesis import classifiers, learner, pursuit, textures
from experiments.thesis.trace import Trace, describe_steps


def trace_of(errors, frozen_at=None):
    """A trace of one filter, whose observed histogram is all zeros."""
    histograms = np.zeros((len(errors), 1, learner.BINS))
    histograms[:, 0, 0] = np.sqrt(errors)
    levels = np.arange(len(errors)).clip(max=frozen_at)[:, None, None]
    return Trace(learner.blank_model(pursuit.named(["impulse"])), histograms, -histograms, levels)


@pytest.mark.parametrize(
    ("errors", "frozen_at", "ending", "steps"),
    [
        ([1, 0.5, 0.06, 0.04, 0.5], None, "converged", 4),
        ([1, 0.2, 0.39, 0.8, 0.01], None, "diverged", 4),
        ([1, 0.9, 0.8, 0.7, 0.01], 1, "frozen", 3),
        ([1, 0.9, 0.8], None, "not converged", 3),
    ],
)
def test_the_first_stopping_rule_to_hold_ends_a_trace(errors, frozen_at, ending, steps):
    trace = trace_of(errors, frozen_at)
    assert (trace.ending, len(trace.until_stopped())) == (ending, steps)


def test_displacement_is_the_summed_absolute_potential_over_the_steps():
    assert trace_of([1, 4, 4, 9]).displacement() == pytest.approx([3 / 4])


def test_runs_that_never_arrive_are_counted_and_not_averaged():
    assert describe_steps([10, np.inf, 30]) == "20 ± 14 in 2 of 3 runs"
    assert describe_steps([np.inf]) == "not reached"


def test_a_step_is_the_annealed_rate_times_the_histograms_error():
    image = textures.exemplars(textures.Settings())["fur"]
    filters = pursuit.named(["Sobel x", "LG(1)"])
    run = learner.Run(exemplar=image, filters=filters, rate=0.25, start=8, cooling=0.5, floor=1.5)
    first, second = learner.learn({0: run.repeated(2)}, 5, study.Clock(), "test")[0]
    rates = 0.25 * np.array([8, 4, 2, 1.5, 1.5])[:, None, None]
    expected = np.cumsum(rates * (first.histograms - first.observed), axis=0)
    np.testing.assert_allclose(first.potentials, expected, atol=1e-6)
    assert (first.levels != second.levels).any()


def test_pursuit_starts_with_the_flattest_histogram():
    stripes = np.tile(np.float32([0, 0, 1, 1, 1, 1, 0, 0]), (32, 4))
    bank = pursuit.named(["Sobel y", "Sobel x", "impulse"])
    (picked,) = pursuit.add_filter(learner.Run(exemplar=stripes), None, bank).filters
    assert picked.name == "Sobel x"


def test_no_response_to_a_stand_in_leaves_the_histograms_range():
    for image in textures.exemplars(textures.Settings()).values():
        for each in pursuit.bank(False):
            assert np.abs(ndimage.convolve(image, each.kernel, mode="wrap")).max() <= 8


def test_confusion_has_a_row_for_each_actual_class():
    assert classifiers.confusion(np.array([[0, 1, 1], [1, 1, 1]])).tolist() == [[1, 2], [0, 3]]
