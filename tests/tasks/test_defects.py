import json

import jax
import numpy as np
import pytest
from sklearn import metrics

import frame_jax as fj
from experiments.benchmarks.defect_accuracy import planted
from frame_jax.tasks.defects import extremes, fitting, novelty

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def detector(texture):
    with pytest.warns(UserWarning, match="too few"):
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


@pytest.mark.slow_after_first
@pytest.mark.parametrize("count", [5, 12, 50])
@pytest.mark.parametrize("area", [1, 25])
def test_the_threshold_is_exceeded_at_the_rate_asked_for_when_its_model_is_true(count, area):
    """The scales are drawn from the prior, so the rate must be exact on average."""
    rng, chances = np.random.default_rng(0), []
    for scale in np.exp(extremes.PRIOR_DEVIATION * rng.normal(size=600)):
        peaks = np.stack([rng.gumbel(3, scale, count), np.ones(count)], axis=1)
        threshold = extremes.threshold(peaks, 1.0, 0.05, area)
        chances.append(-np.expm1(-area * np.exp((3 - threshold) / scale)))
    assert np.mean(chances) == pytest.approx(0.05, abs=0.012)


@pytest.mark.slow
def test_large_clean_scans_pass_after_a_dozen_small_good_pictures(texture):
    detector = fj.tasks.fit_detector(KEY, [texture("blobs", seed=k) for k in range(12)])
    assert detector.threshold(0.05, 25 * 64**2) > detector.threshold(0.05, 64**2) + 1
    scans = [texture("blobs", (320, 320), k) for k in range(20, 30)]
    assert sum(fj.tasks.find_defects(detector, each).is_defective for each in scans) <= 1
    scans[0][100:120, 100:120] = 0.1
    assert fj.tasks.find_defects(detector, scans[0]).is_defective
    with pytest.warns(UserWarning, match="too few to keep a false-alarm rate"):
        detector.threshold(0.05, 4000**2)


@pytest.mark.slow
def test_good_pictures_that_are_not_all_held_in_memory_give_much_the_same(texture, monkeypatch):
    good = [texture("level", (96, 96), k) for k in range(12)]
    expected = fj.tasks.fit_detector(KEY, good)
    monkeypatch.setattr(fitting, "_HELD_FEATURES", 0)
    monkeypatch.setattr(fitting, "_HELD_DISTANCES", 9 * 24**2)
    found = fj.tasks.fit_detector(KEY, good)
    np.testing.assert_array_equal(found.bank, expected.bank)
    np.testing.assert_allclose(found.peaks, expected.peaks, atol=0.6)


def test_a_stain_is_found_on_a_surface_that_is_grey_in_rgb(texture):
    *good, image = (texture("blobs", seed=k)[..., None].repeat(3, axis=2) for k in range(7))
    detector = fj.tasks.fit_detector(KEY, good)
    assert not fj.tasks.find_defects(detector, image).is_defective
    image[20:40, 20:40] += [0.2, -0.1, -0.1]
    assert fj.tasks.find_defects(detector, image).is_defective


def test_a_detector_of_the_first_release_still_flags_a_picture_that_lost_its_colour(
    texture, tmp_path
):
    *good, image = (texture("blobs", seed=k)[..., None] * [1, 0.7, 0.4] for k in range(7))
    fj.save(tmp_path / "new.npz", fj.tasks.fit_detector(KEY, good))
    with np.load(tmp_path / "new.npz") as file:
        arrays, header = dict(file), json.loads(str(file["header"])) | {"version": 1}
    del header["model"]["fields"]["peaks"], header["model"]["fields"]["scale"]
    arrays |= {"header": json.dumps(header), "model.usual": arrays["model.usual"][:, :2]}
    np.savez(tmp_path / "old.npz", **arrays)
    old = fj.load(tmp_path / "old.npz")
    assert fj.tasks.find_defects(old, image.mean(2, keepdims=True).repeat(3, 2)).is_defective


def test_tiles_leave_no_seam(detector, texture, monkeypatch):
    image = texture("level", (200, 300), 2)
    whole = fj.tasks.find_defects(detector, image).scores
    monkeypatch.setattr(novelty, "_TILE", 128)
    assert np.quantile(np.abs(fj.tasks.find_defects(detector, image).scores - whole), 0.98) < 0.7


def test_a_flat_picture_can_be_the_good_one():
    flat = np.full((64, 64), 0.5)
    with pytest.warns(UserWarning, match="1 different good"):
        detector = fj.tasks.fit_detector(KEY, [flat] * 5)
    assert not fj.tasks.find_defects(detector, flat).is_defective
    assert fj.tasks.find_defects(detector, flat + 0.3 * np.eye(64)).is_defective
