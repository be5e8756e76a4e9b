import pytest

from experiments import pseudolikelihood

pytestmark = pytest.mark.slow


def test_it_predicts_pixels_best_but_its_samples_of_a_photograph_drift():
    numbers = pseudolikelihood.run(quick=True).numbers
    shortcut, sampling = (numbers["brick"]["methods"][x] for x in pseudolikelihood.METHODS[:2])
    assert shortcut["held_out"].mean() < sampling["held_out"].mean()
    assert shortcut["steered"].mean() > sampling["steered"].mean()
    known = numbers["known field"]["methods"]
    assert abs(known["pseudo-likelihood"]["held_out"] - known["sampling"]["held_out"]).max() < 0.03
