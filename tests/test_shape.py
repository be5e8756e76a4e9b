import numpy as np
import pytest
from scipy import ndimage

import frame_jax as fj
from experiments.benchmarks.shape_accuracy import normal_error, render_curved, render_plane

NOISE = np.random.default_rng(0).normal(size=(900, 900))
TEXTURE = ndimage.gaussian_filter(NOISE, 1.8) - ndimage.gaussian_filter(NOISE, 4)


@pytest.mark.slow
@pytest.mark.parametrize(("slant", "tilt"), [(35, 20), (60, 115)])
def test_an_orthographic_plane_is_found_and_rectified(slant, tilt):
    image = render_plane(TEXTURE, slant, tilt, 512)
    pose = fj.shape.plane(image)
    np.testing.assert_allclose([pose.slant, pose.tilt], [slant, tilt], atol=3)
    assert not pose.is_doubtful
    front = fj.shape.rectify(image, pose, shape=(40, 40))
    assert np.corrcoef(front.ravel(), TEXTURE[430:470, 430:470].ravel())[0, 1] > 0.85


@pytest.mark.slow
def test_perspective_needs_no_isotropy_and_tells_near_from_far():
    stretched = ndimage.gaussian_filter1d(TEXTURE, 2, axis=0)
    image = render_plane(stretched, 45, 250, 320, 350)
    pose = fj.shape.plane(image, focal_length=350)
    np.testing.assert_allclose([pose.slant, pose.tilt], [45, 250], atol=6)
    exact = fj.shape.Plane(45.0, 250.0, 0.0, False)
    front = fj.shape.rectify(image, exact, focal_length=350, shape=(200, 200))
    assert np.corrcoef(front.ravel(), stretched[350:550, 350:550].ravel())[0, 1] > 0.9


def test_a_weave_and_a_flat_image_are_doubted():
    wave = np.sin(np.arange(256))
    assert fj.shape.plane(wave[:, None] + wave).is_doubtful
    flat = fj.shape.plane(np.ones((256, 256)))
    assert (float(flat.slant), bool(flat.is_doubtful)) == (0, True)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("is_sphere", [False, True])
def test_the_normals_of_a_curved_surface(is_sphere):
    image, truth = render_curved(TEXTURE, 480, is_sphere)
    found = np.asarray(fj.shape.normals(image, TEXTURE[:256, :256], valid=truth[..., 2] > 0))
    assert normal_error(found, truth) < 12
    assert found[240, 450, 0] > 0.5 > -0.5 > found[240, 30, 0]
