import jax
import numpy as np
import pytest
from references import slow_except
from scipy import ndimage
from skimage import feature

import frame_jax as fj
from frame_jax.tasks import classification, ridge

KEY = jax.random.key(0)


QUICK = [each for each in classification.METHODS if each != "frame"]


@pytest.mark.parametrize("method", slow_except(classification.METHODS, *QUICK))
def test_each_method_tells_textures_apart_and_is_saved(method, texture, tmp_path):
    names = "grain", "blobs"
    examples = {x: [texture(x, (64 + 7 * k, 70), k) for k in range(3)] for x in names}
    fj.save(tmp_path / "x.npz", fj.tasks.fit_classifier(KEY, examples, method=method))
    classifier = fj.load(tmp_path / "x.npz")
    for name in names:
        colour = np.uint8(255 * texture(name, (90, 61), 9))[..., None].repeat(3, axis=2)
        found = fj.tasks.classify(classifier, colour)
        assert next(iter(found)) == name
        assert sum(found.values()) == pytest.approx(1)


def test_probabilities_are_calibrated_where_classes_overlap():
    def picture(rng, label):
        return ndimage.gaussian_filter(rng.normal(size=(24, 24)), 0.8 + 0.04 * label)

    rng = np.random.default_rng(0)
    examples = {str(k): [picture(rng, k) for _ in range(150)] for k in (0, 1)}
    classifier = fj.tasks.fit_classifier(KEY, examples, method="lbp_invariant")
    found = [fj.tasks.classify(classifier, picture(rng, k % 2))[str(k % 2)] for k in range(800)]
    right, sure = np.mean(np.greater(found, 0.5)), np.maximum(found, 1 - np.array(found)).mean()
    assert 0.58 < right < 0.95
    assert sure == pytest.approx(right, abs=0.06)


def test_held_out_scores_are_near_those_of_fitting_again():
    rng, labels = np.random.default_rng(0), np.arange(90) % 3
    views = rng.normal(size=(90, 2, 40)) + labels[:, None, None]
    mean, weights, offsets, _ = ridge.fit(views[1:], labels[1:])
    expected = (views[0].mean(axis=0) - mean) @ weights + offsets
    np.testing.assert_allclose(ridge.fit(views, labels)[3][0], expected, atol=0.02)


def test_invariant_patterns_ignore_a_quarter_turn_and_agree_with_scikit_image(texture):
    image = texture("level")
    found = fj.tasks.binary_patterns(image, invariant=True)
    np.testing.assert_array_equal(found, fj.tasks.binary_patterns(np.rot90(image), invariant=True))
    assert np.abs(fj.tasks.binary_patterns(image) - fj.tasks.binary_patterns(image.T)).sum() > 0.5
    # Its diagonal neighbours lie on a circle, and ours on a square.
    theirs = feature.local_binary_pattern(np.uint16(6e4 * image), 8, 1, "uniform")[1:-1, 1:-1]
    assert np.abs(np.bincount(theirs.astype(int).ravel()) / theirs.size - found).sum() < 0.3


def test_search_ranks_the_same_texture_first_at_any_exposure(texture):
    query = texture("level")
    others = [texture("upright"), 0.3 * texture("level", (80, 50), 1), texture("blobs"), query]
    distances = fj.tasks.search(query, others)
    assert distances.argsort()[:2].tolist() == [3, 1]
    assert distances[3] == 0
