import jax
import numpy as np
import pytest
from sklearn import metrics

import frame_jax as fj
from experiments.benchmarks.defect_accuracy import planted
from frame_jax.tasks import novelty

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def detector(texture):
    return fj.tasks.fit_detector(KEY, texture("level", (256, 256)))


def test_planted_defects_are_found(detector, texture, tmp_path):
    fj.save(tmp_path / "x.npz", detector)
    image, other = (texture(name, (181, 203), 1) for name in ("level", "blobs"))
    assert not fj.tasks.find_defects(detector, image).is_defective
    for faulty, mask in planted(np.random.default_rng(0), image, other):
        found = fj.tasks.find_defects(fj.load(tmp_path / "x.npz"), faulty)
        assert metrics.roc_auc_score(mask.ravel(), found.scores.ravel()) > 0.98


@pytest.mark.slow
def test_the_false_alarm_rate_is_the_one_asked_for(texture):
    detector = fj.tasks.fit_detector(KEY, [texture("blobs", seed=k) for k in range(100)])
    unseen = (texture("blobs", seed=k) for k in range(100, 300))
    rate = np.mean(
        [fj.tasks.find_defects(detector, x, false_alarms=0.2).is_defective for x in unseen]
    )
    assert 0.1 < rate < 0.4


def test_tiles_leave_no_seam(detector, texture, monkeypatch):
    image = texture("level", (200, 300), 2)
    whole = fj.tasks.find_defects(detector, image).scores
    monkeypatch.setattr(novelty, "_TILE", 128)
    assert np.quantile(np.abs(fj.tasks.find_defects(detector, image).scores - whole), 0.98) < 0.7


def test_a_flat_picture_can_be_the_good_one():
    flat = np.full((64, 64), 0.5)
    detector = fj.tasks.fit_detector(KEY, flat)
    assert not fj.tasks.find_defects(detector, flat).is_defective
    assert fj.tasks.find_defects(detector, flat + 0.3 * np.eye(64)).is_defective
