"""The window cutter, the blur, the halving of a masked picture and the learner of filters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

from frame_jax import pyramids
from frame_jax._signal.clustering import learn_filters, whitening
from frame_jax._signal.windows import all_windows, draw_windows, whole_windows, windows_at
from frame_jax.filters.smoothing import blur

EITHER = pytest.mark.parametrize("xp", [np, jnp])


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


@EITHER
@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize(("size", "stride"), [((3, 4), 1), ((4, 4), 2), ((5, 4), 3), ((1, 2), 4)])
def test_all_windows_are_those_of_a_plain_loop(xp, channels, size, stride):
    image = noise(11, 14, *channels)
    expected = [
        [image[y : y + size[0], x : x + size[1]] for x in range(0, 15 - size[1], stride)]
        for y in range(0, 12 - size[0], stride)
    ]
    found = all_windows(xp.asarray(image), size, stride)
    assert isinstance(found, xp.ndarray)
    np.testing.assert_array_equal(found, np.array(expected), strict=True)


def test_a_window_at_a_corner_of_a_torus_wraps():
    image = noise(5, 6, 2)
    (found,) = windows_at(jnp.asarray(image), [4], [-1], (2, 3))
    np.testing.assert_array_equal(found, np.roll(image, (-4, 1), (0, 1))[:2, :3].reshape(6, 2))


@EITHER
def test_whole_windows_hold_no_gap(xp):
    valid = noise(9, 12) > 0.1
    expected = [[valid[y : y + 2, x : x + 3].all() for x in range(10)] for y in range(8)]
    np.testing.assert_array_equal(whole_windows(xp.asarray(valid), (2, 3)), expected)
    assert whole_windows(xp.asarray(valid), (10, 3)).shape == (0, 10)


def test_a_draw_gives_each_valid_window_once_and_passes_over_a_small_picture():
    images = [noise(9, 12, 2), noise(2, 2, 2), noise(6, 5, 2) + 1]
    pictures = [(x, x[..., 0] % 1 > 0.1) for x in images]
    expected = {
        (y, x, image[y : y + 3, x : x + 2].tobytes())
        for image, valid in pictures
        for y, x in np.ndindex(valid.shape)
        if valid[y : y + 3, x : x + 2].sum() == 6
    }
    for most in (10, 1000):
        windows, corners = draw_windows(np.random.default_rng(0), pictures, (3, 2), most)
        found = {(*corner, each.tobytes()) for each, corner in zip(windows, corners, strict=True)}
        assert found <= expected
        assert len(found) == len(windows) == min(most, len(expected))
    windows, _ = draw_windows(np.random.default_rng(0), pictures, (20, 20), 10)
    assert windows.shape == (0, 20, 20, 2)


@EITHER
@pytest.mark.parametrize("axes", [(-2, -1), (0, 1), (1,)])
@pytest.mark.parametrize(
    ("edges", "mode"), [("wrap", "wrap"), ("repeat", "nearest"), ("inside", "constant")]
)
def test_the_blur_is_scipys(xp, axes, edges, mode):
    planes = noise(3, 17, 22)
    sums, weights = (
        ndimage.gaussian_filter(x, 1.6, mode=mode, truncate=8, axes=axes)
        for x in (planes, np.ones_like(planes))
    )
    found = blur(xp.asarray(planes), 1.6, edges, axes)
    assert isinstance(found, xp.ndarray)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, sums / weights, atol=5e-5)


def test_the_blur_of_a_torus_takes_a_traced_deviation_of_0():
    np.testing.assert_allclose(jax.jit(blur)(noise(1, 9), 0.0), noise(1, 9), atol=1e-6)


@EITHER
def test_halving_reads_only_valid_pixels_and_closes_a_thin_gap(xp):
    valid = np.ones((32, 31), bool)
    valid[:12, :12] = valid[20, 5] = False
    image = np.where(valid, 0.25, 100).astype(np.float32)[..., None]
    half, kept = map(np.asarray, pyramids.halve_valid(xp.asarray(image), xp.asarray(valid)))
    np.testing.assert_allclose(half[kept], 0.25, rtol=1e-5)
    assert kept.shape == (16, 16)
    assert not kept[:6, :6].any()
    assert kept[7:].all()


def test_learnt_filters_unmix_sparse_sources():
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(8000, 6)) ** 3
    rows = np.float32((sources - sources.mean(axis=0)) @ rng.normal(size=(6, 6)))
    matrix = whitening(rows, 0)
    np.testing.assert_allclose(np.cov((rows @ matrix).T), np.eye(6), atol=1e-2)
    for rounds in (1, 3):
        filters, errors = learn_filters(rows, matrix, 24, rounds=rounds)
        responses = rows @ filters.T
        np.testing.assert_allclose(responses.std(axis=0), 1, atol=1e-2)
        assert abs(np.corrcoef(sources.T, responses.T)[:6, 6:]).max(axis=1).min() > 0.98
        assert 0 < errors[-1] < 0.2
