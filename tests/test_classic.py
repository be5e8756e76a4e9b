import itertools

import jax
import numpy as np
import pytest
import references
from scipy import ndimage

import frame_jax as fj
from frame_jax.classic import quilting
from frame_jax.classic.matches import choose

KEY = jax.random.key(0)
METHODS = fj.classic.heeger_bergen, fj.classic.de_bonet, fj.classic.efros_leung, fj.classic.quilt
COLOUR = references.stripes((48, 48))[..., None] * np.float32([900, 500, 100]) + 5000


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_stripes_keep_their_direction_and_colours_under_jit(method):
    draw = jax.jit(lambda key, image: method(key, image, (45, 70)))
    sample = np.asarray(draw(KEY, COLOUR))
    assert sample.shape == (45, 70, 3)
    assert np.diff(sample, axis=1).std() > 1.7 * np.diff(sample, axis=0).std()
    np.testing.assert_allclose(sample.std((0, 1)), COLOUR.std((0, 1)), rtol=0.2)
    assert np.corrcoef(sample[..., 0].ravel(), sample[..., 2].ravel())[0, 1] > 0.99
    assert np.abs(sample - draw(jax.random.key(1), COLOUR)).mean() > 10
    np.testing.assert_allclose(draw(KEY, np.full_like(COLOUR, 0.25)), 0.25, rtol=1e-5)
    with pytest.raises(fj.InputError, match="too small"):
        method(KEY, np.eye(3), (8, 8))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[2:])
@pytest.mark.parametrize("shape", [(1, 3), (5, 40)])
def test_copying_methods_give_only_the_exemplars_pixels_at_any_size(method, shape):
    exemplar = references.stripes((20, 30))
    assert np.isin(method(KEY, exemplar, shape), exemplar).all()


def test_a_quilt_tiles():
    clouds = ndimage.gaussian_filter(np.random.default_rng(0).random((128, 128)), 2)
    sample = np.asarray(fj.classic.quilt(KEY, clouds, (100, 90)))
    for axis in (0, 1):
        steps = np.square(sample - np.roll(sample, 1, axis)).mean((1 - axis, 2))
        assert steps[0] < 3 * steps.mean()


def test_the_seam_is_the_cheapest_path():
    errors = np.random.default_rng(0).random((6, 4), np.float32)
    paths = [x for x in itertools.product(range(4), repeat=6) if np.abs(np.diff(x)).max() <= 1]
    assert tuple(quilting.seam(errors).tolist()) == min(
        paths, key=lambda x: errors[range(6), x].sum()
    )


def test_filling_restores_a_pattern_up_to_the_border():
    pattern = np.tile(np.random.default_rng(0).random((5, 7), np.float32), (9, 7))
    hole = np.zeros(pattern.shape, bool)
    hole[30:, 35:] = hole[5:12, 8:20] = True
    filled = fj.classic.fill(KEY, np.where(hole, np.nan, pattern), hole)
    np.testing.assert_array_equal(filled[..., 0], pattern)


def test_matches_are_chosen_about_evenly():
    costs = np.tile(np.float32([5, 0, 1, 9, 1, 0.5, 7]), (8000, 1))
    found = choose(jax.random.bits(KEY, (8000,)), costs, np.ones((8000, 1)))
    np.testing.assert_allclose(
        np.bincount(found, minlength=7) / 8000, (costs[0] <= 1) / 4, atol=0.03
    )
