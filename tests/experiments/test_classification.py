import numpy as np
import pytest

import frame_jax as fj
from experiments import classification

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def numbers():
    return classification.run(quick=True).numbers


def test_frame_tells_four_textures_apart(numbers):
    counts = numbers["distinct"]["confusion"]["FRAME"]
    assert (counts.sum(axis=2) == 20).all()
    assert classification.accuracy(counts).min() > 65


def test_both_classifiers_beat_chance_on_froths_and_err_between_neighbouring_sizes(numbers):
    quarter, full = (numbers[f"similar, {x} size"]["confusion"] for x in ("quarter", "full"))
    gaps = np.abs(np.subtract.outer(range(5), range(5)))
    for counts in (quarter["FRAME"], quarter["textons"], full["textons"]):
        assert classification.accuracy(counts).mean() > 32
        total = counts.sum(axis=0)
        assert total[gaps == 1].mean() > 2 * total[gaps > 2].mean()


@pytest.mark.parametrize(
    ("flag", "count", "cause"), [("images", 1, "two or more"), ("similar", 2, "256 pixels")]
)
def test_too_few_or_too_small_textures_are_refused(flag, count, cause, tmp_path):
    for number in range(count):
        fj.write_image(tmp_path / f"{number}.png", np.eye(64))
    with pytest.raises(fj.InputError, match=cause):
        classification.run(**{flag: [tmp_path]})
