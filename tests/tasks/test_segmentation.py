import numpy as np
import pytest

import frame_jax as fj
from experiments.benchmarks.segment_accuracy import accuracy

NAMES = "level", "upright", "blobs"


@pytest.fixture(scope="module")
def mosaic(texture):
    y, x = np.indices((201, 263))
    truth = np.where(np.hypot(y - 90, x - 120) < 55, 2, x + 20 * np.sin(y / 25) > 130)
    return np.choose(truth, [texture(name, truth.shape) for name in NAMES]), truth


@pytest.mark.parametrize("regions", [3, None])
def test_regions_are_found_and_counted(mosaic, regions):
    labels = fj.tasks.segment(mosaic[0], regions=regions)
    assert labels.max() == 2
    assert accuracy(labels, mosaic[1]) > 0.96


def test_examples_give_the_labels_their_order(mosaic, texture):
    examples = [texture(name, seed=1) for name in (*NAMES, "grain")]
    assert (fj.tasks.segment(mosaic[0], examples=examples) == mosaic[1]).mean() > 0.95


def test_one_texture_is_one_region_unless_more_are_asked_for(texture):
    assert not fj.tasks.segment(texture("blobs", (128, 128))).any()
    assert np.unique(fj.tasks.segment(np.ones((20, 33)), regions=4)).tolist() == [0, 1, 2, 3]
    with pytest.raises(fj.InputError, match="regions"):
        fj.tasks.segment(texture("blobs"), regions=0)
