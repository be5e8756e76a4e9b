import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frame_jax import InputError, pyramids

sides = st.integers(1, 40)


def wave(height, width):
    y, x = (np.mgrid[:height, :width] + 0.5) / np.reshape([height, width], (2, 1, 1))
    return np.stack([np.sin(2 * np.pi * (y + x)), np.cos(2 * np.pi * x)], 2).astype(np.float32)


def test_halving_is_a_convolution_with_the_cubic_kernel():
    image = np.random.default_rng(0).random((12, 10, 2), np.float32)
    taps = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 256
    expected = np.zeros((6, 5, 2))
    for y, x, i, j in np.ndindex(6, 5, 8, 8):
        expected[y, x] += taps[i] * taps[j] * image[(2 * y + i - 3) % 12, (2 * x + j - 3) % 10]
    np.testing.assert_allclose(pyramids.halve(image), expected, atol=1e-6)
    np.testing.assert_allclose(jax.jit(pyramids.halve)(image), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(64, 48), (61, 47)])
def test_a_smooth_torus_is_resampled_to_the_same_function(shape):
    half = pyramids.halve(wave(*shape))
    np.testing.assert_allclose(half, wave(*half.shape[:2]), atol=0.01)
    np.testing.assert_allclose(pyramids.enlarge(half, shape), wave(*shape), atol=0.01)


@settings(deadline=None, derandomize=True, max_examples=30)
@given(sides, sides, st.sampled_from(["wrap", "valid"]))
def test_a_constant_stays_constant(height, width, boundary):
    levels = pyramids.low_pass(np.full((height, width, 1), 3, np.float32), 4, boundary=boundary)
    assert levels[-1].shape == (-(-height // 8), -(-width // 8), 1)
    np.testing.assert_allclose(levels[-1], 3, rtol=1e-5)


def test_the_edges_of_a_photograph_do_not_mix():
    image = np.zeros((16, 16, 1), np.float32)
    image[:, -2:] = 1
    assert not pyramids.halve(image, boundary="valid")[:, 0].any()
    assert pyramids.halve(image)[:, 0].all()


def test_traced_sizes_use_only_their_part_of_the_canvas():
    canvas = np.full((32, 32, 2), np.nan, np.float32)
    canvas[:19, :14] = wave(19, 14)
    run = jax.jit(
        lambda old, new: pyramids.resample(jnp.asarray(canvas), old, new, (16, 16), blur=2)
    )
    found = run(np.array([19, 14]), np.array([10, 7]))
    np.testing.assert_allclose(found[:10, :7], pyramids.halve(wave(19, 14)), atol=1e-5)


def test_grey_and_integer_images_follow_the_library_convention():
    np.testing.assert_allclose(pyramids.halve(np.full((4, 6), 255, np.uint8)), np.ones((2, 3, 1)))
    with pytest.raises(InputError, match="smaller"):
        pyramids.enlarge(np.ones((4, 4)), (2, 8))
