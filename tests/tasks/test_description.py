import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import feature

import frame_jax as fj
from frame_jax.tasks.features import amplitudes, descriptor, tiles


@pytest.mark.slow
def test_the_descriptor_is_the_same_under_jit_and_vmap(texture):
    images = np.stack([texture(name, (70, 45)) for name in ("level", "blobs")])
    expected = np.array([fj.tasks.describe(each) for each in images])
    found = jax.jit(jax.vmap(fj.tasks.describe))(images)
    assert (found.shape, found.dtype, expected.dtype) == ((2, 1464), np.float32, np.float32)
    gap = np.linalg.norm(expected[0] - expected[1])
    assert np.linalg.norm(found - expected, axis=1).max() < 0.005 * gap
    assert isinstance(fj.tasks.describe(jnp.asarray(images[0])), jax.Array)


def test_a_constant_picture_can_be_described_inside_jit(texture):
    image = texture("blobs")
    for own in (image, jnp.asarray(image)):
        found = jax.jit(lambda x, own=own: x + fj.tasks.describe(own))(0.0)
        np.testing.assert_array_equal(found, fj.tasks.describe(image))


@pytest.mark.slow
def test_its_gradient_is_that_of_finite_differences(texture):
    image, way = texture("blobs", (32, 32)), texture("level", (32, 32)) - 0.5
    # The first features of a scale are scattering coefficients, which are smooth.
    loss = jax.jit(lambda x: fj.tasks.describe(x).reshape(6, -1)[:3, :18].sum())
    slope = (loss(image + 0.004 * way) - loss(image - 0.004 * way)) / 0.008
    np.testing.assert_allclose(np.sum(jax.grad(loss)(image) * way), slope, rtol=0.03)
    assert np.isfinite(jax.grad(loss)(np.ones_like(image))).all()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(16, 150), st.integers(16, 150), st.sampled_from([1e-6, 0.3, 1e6]))
def test_it_is_blind_to_exposure_and_contrast_at_any_size(texture, height, width, gain):
    image = texture("level", (height, width))
    gap = fj.tasks.describe(image) - fj.tasks.describe(gain * (image + 1))
    assert np.linalg.norm(gap) < 0.01


def test_pictures_of_all_sizes_share_one_program(texture, caplog):
    fj.tasks.describe(texture("level"))
    with jax.log_compiles():
        fj.tasks.describe(texture("level", (97, 211)))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0.0)
    assert "Compiling" in caplog.text


def test_a_wave_has_half_its_height_as_the_amplitude_of_its_own_filter():
    wave = np.cos(2 * np.pi * np.arange(230) / 9.0, dtype=np.float32) * np.ones((130, 1), "f")
    found = amplitudes.cell_amplitudes(wave, 2)[:, 10:-10, 10:-10].reshape(4, 6, -1)
    np.testing.assert_allclose(found[2, 0], 0.5, atol=0.01)
    assert found[2, 3].max() < 0.01


def test_tiled_amplitudes_are_those_of_one_transform_of_the_whole_picture(texture):
    grey = 10 * (texture("grain", (200, 260)) - 0.5)
    spectrum = np.fft.fft2(grey) * amplitudes.log_gabors(grey.shape, 5.0)
    # At this period, the amplitude is sampled in the middle of each 2x2 pixels.
    spectrum *= np.exp(1j * np.pi * np.add.outer(*map(np.fft.fftfreq, grey.shape)))
    expected = np.abs(np.fft.ifft2(spectrum))[:, ::2, ::2].reshape(6, 50, 2, 65, 2).mean((2, 4))
    errors = (amplitudes.cell_amplitudes(grey, 4)[6:12] - expected)[:, 4:-4, 4:-4]
    assert np.abs(errors).max() < 0.03 * expected.mean()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 17))
def test_tiles_join_into_the_plane_that_they_were_cut_from(height, width, side):
    plane = np.arange(height * width).reshape(height, width)
    joined = tiles.join(tiles.cut(plane, side, 2)[:, 2:-2, 2:-2], plane.shape)
    np.testing.assert_array_equal(joined, plane)


def test_its_patterns_are_those_counted_without_tiles():
    image = np.float32(np.random.default_rng(0).integers(16, size=(90, 141)))
    roots = descriptor.of_parts(image[..., None])[0, 0, -199:-140]
    expected = fj.tasks.binary_patterns(np.pad(image, 1, "symmetric"))
    np.testing.assert_allclose((roots / 4) ** 2, expected, atol=1e-6)


def test_invariant_patterns_ignore_a_quarter_turn_and_agree_with_scikit_image(texture):
    image = texture("level")
    found = fj.tasks.binary_patterns(image, invariant=True)
    np.testing.assert_array_equal(found, fj.tasks.binary_patterns(np.rot90(image), invariant=True))
    assert np.abs(fj.tasks.binary_patterns(image) - fj.tasks.binary_patterns(image.T)).sum() > 0.5
    # Its diagonal neighbours lie on a circle, and ours on a square.
    theirs = feature.local_binary_pattern(np.uint16(6e4 * image), 8, 1, "uniform")[1:-1, 1:-1]
    assert np.abs(np.bincount(theirs.astype(int).ravel()) / theirs.size - found).sum() < 0.3
    traced = jax.jit(lambda x: fj.tasks.binary_patterns(x, invariant=True))(image)
    np.testing.assert_allclose(traced, found, atol=1e-6)


def test_search_ranks_the_same_texture_first_at_any_exposure(texture):
    query = texture("level")
    others = [texture("upright"), 0.3 * texture("level", (80, 50), 1), texture("blobs"), query]
    distances = fj.tasks.search(query, others)
    assert distances.argsort()[:2].tolist() == [3, 1]
    assert distances[3] == 0
