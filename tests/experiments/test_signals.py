import numpy as np
import pytest

import frame_jax as fj
from experiments import signals
from experiments.paper import gradients

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def numbers(tmp_path_factory):
    path = tmp_path_factory.mktemp("signals") / "zigzag.png"
    fj.write_image(path, np.tile(np.abs(np.arange(-63, 63, 3)) / 63, (4, 3)))
    return signals.run(quick=True, images=[path]).numbers


def learnt(numbers, part, case, what):
    return numbers[part][case]["learnt"][what].mean()


def test_the_impulse_counts_the_pulses_and_a_second_filter_spaces_them(numbers):
    assert learnt(numbers, "pulses", "impulse", "pulses") == pytest.approx(32, abs=10)
    alone = learnt(numbers, "pulses", "impulse", "regular")
    for case in ("impulse + box", "impulse + SP(8, 0)"):
        assert learnt(numbers, "pulses", case, "regular") > alone + 0.15
    assert learnt(numbers, "pulses", "SP(8, 0)", "pulses") > 80
    assert learnt(numbers, "pulses", "SP(8, 0)", "band") > 0.25


def test_the_gaussian_weight_is_a_tenth_of_the_papers(numbers):
    found = numbers["marginals"]["Gaussian"]
    assert found["exact_weight"] == pytest.approx(1 / 24, rel=0.05)
    np.testing.assert_allclose(found["weight"], found["exact_weight"], rtol=0.1)
    assert found["paper_variance"] == pytest.approx(1 / (2 * signals.PAPER_WEIGHT), rel=0.01)


def test_the_designed_marginals_are_learnt(numbers):
    target = gradients.designed()
    np.testing.assert_allclose(target.sum(axis=1), 1)
    assert target[0] @ gradients.STEPS**2 == pytest.approx(12)
    errors = {
        name: fj.histograms.distance(case["histograms"][:, 0], target[0]).mean()
        for name, case in numbers["marginals"].items()
    }
    assert errors["gradient"] < 0.6 * errors["Gaussian"]
    assert learnt(numbers, "marginals", "and Laplacian", "turns") < 0.25
    assert learnt(numbers, "marginals", "gradient", "turns") > 0.4


def test_an_images_rows_give_the_marginals(numbers):
    observed = numbers["marginals"]["rows of zigzag"]["observed"][0]
    assert observed[np.abs(gradients.STEPS) == 3].sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("period", [16, 32])
def test_one_analyser_makes_a_wave(numbers, period):
    assert learnt(numbers, "sines", f"period {period}", "period") == pytest.approx(period, rel=0.2)
    assert learnt(numbers, "sines", f"period {period}", "band") > 0.5
