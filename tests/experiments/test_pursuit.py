import numpy as np
import pytest

from experiments import pursuit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def numbers():
    return pursuit.run(quick=True).numbers


def test_each_pick_is_learnt_and_mends_the_filters_that_were_never_picked(numbers):
    found = numbers["textures"]["fur"]
    assert all(len(set(picks)) == 2 for picks in found["picks"])
    assert (found["error_after"] < found["error_at_pick"] / 2).all()
    assert (found["error_at_pick"][:, 1] < found["error_at_pick"][:, 0]).all()
    assert (found["unpicked_error"][:, -1] < 0.9 * found["unpicked_error"][:, 0]).all()


def test_analysers_make_the_fabrics_threads(numbers):
    bands = {name: case["bands"].mean() for name, case in numbers["fabric"].items()}
    assert bands["observed"] > 0.9
    assert bands["with analysers"] > 0.5 > 2 * bands["without"]


def test_a_parabola_is_told_from_a_kink():
    place = np.linspace(-1, 1, 24)
    potentials = np.array([place**2 + place, np.sqrt(np.abs(place))])
    found = pursuit.shape_of_potentials({"potentials": potentials, "observed": np.ones((2, 24))})
    assert found["parabola"][0] == pytest.approx(1)
    assert found["parabola"][1] < 0.9
