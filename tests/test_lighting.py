import numpy as np

from frame_jax.filters.lighting import flatten

Y, X = np.mgrid[-1:1:90j, -1:1:120j]
TEXTURE = np.random.default_rng(0).uniform(0.3, 0.7, (90, 120, 3)).astype(np.float32)
LIGHT = (1 + 0.3 * X - 0.2 * (X**2 + Y**2)).astype(np.float32)[..., None]
EVERYWHERE = np.ones((90, 120), bool)


def test_a_gradient_and_a_vignette_are_divided_out():
    np.testing.assert_allclose(
        flatten(TEXTURE * LIGHT, EVERYWHERE), TEXTURE * LIGHT.mean(), atol=0.03
    )


def test_signed_data_has_its_trend_subtracted():
    found = flatten(TEXTURE + LIGHT - 2, EVERYWHERE)
    np.testing.assert_allclose(found, TEXTURE + LIGHT.mean() - 2, atol=0.02)


def test_alpha_stays_and_invalid_pixels_do_not_count():
    image = np.dstack([TEXTURE, LIGHT])
    valid = X**2 + Y**2 > 0.3
    image[~valid, :3] = 50
    found = flatten(image, valid)
    np.testing.assert_array_equal(found[..., 3], image[..., 3])
    np.testing.assert_allclose(found[valid, :3], TEXTURE[valid], atol=0.02)


def test_blank_and_one_line_images_survive():
    assert not flatten(np.zeros((5, 5, 1), np.float32), np.ones((5, 5), bool)).any()
    assert np.isfinite(flatten(TEXTURE[:1], EVERYWHERE[:1])).all()
