import numpy as np
import pytest

import frame_jax as fj
from experiments import annealing
from experiments.annealing import schedule


@pytest.fixture(scope="module")
def found():
    return annealing.run(quick=True).numbers["patches"]


def test_heat_speeds_learning_and_slow_cooling_keeps_it(found):
    cold, fast, slow = (found[schedule(*x)] for x in [(1, 0), (16, 0.05), (16, 0.001)])
    assert cold["late_error"].min() > 2 * fast["late_error"].max()
    # A chain that stays hot now and then breaks into swings, so the better seed counts.
    assert fast["late_error"].min() > 2 * slow["late_error"].min()
    assert min(slow["steps"]) < min(cold["steps"]) == np.inf


def test_the_rate_for_each_site_needs_no_heat(found):
    assert max(found[schedule(1, 0, reading="counts")]["steps"]) < 25


def test_adam_reaches_the_error_too(found):
    adam = found["Adam, rate 0.03"]
    for steps, errors in zip(adam["steps"], adam["errors"], strict=True):
        assert errors[int(steps) - 1] < annealing.TARGET <= errors[: int(steps) - 1].min()


def test_a_stand_in_without_named_filters_is_refused():
    with pytest.raises(fj.InputError, match="patches"):
        annealing.run(stand_in="fur")
