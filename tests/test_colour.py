import numpy as np
import pytest

from frame_jax._signal import colour

RNG = np.random.default_rng(0)


def test_uniform_greys_get_the_middles_of_equal_cells():
    palette = colour.fit_palette(np.linspace(0, 1, 10_000)[:, None], 4)
    np.testing.assert_allclose(palette[:, 0], [0.125, 0.375, 0.625, 0.875], atol=0.005)


def test_few_colours_are_kept_exactly_from_dark_to_light():
    colours = np.array([[0.1, 0, 0], [0.5, 0.2, 0.7], [1, 1, 0.9]], np.float32)
    np.testing.assert_array_equal(colour.fit_palette(colours[RNG.integers(3, size=99)], 8), colours)


def test_a_palette_follows_a_curved_ramp_of_colour():
    t = RNG.random(5000)
    palette = colour.fit_palette(np.stack([t, t**2, 0 * t + 0.3], axis=1), 8)
    assert (np.diff(palette[:, 0]) > 0.05).all()
    np.testing.assert_allclose(palette[:, 1], palette[:, 0] ** 2, atol=0.01)
    np.testing.assert_allclose(palette[:, 2], 0.3)


def test_a_hot_pixel_does_not_stretch_the_palette():
    palette = colour.fit_palette(np.append(RNG.random(5000), 1e6)[:, None], 8)
    assert 0.8 < palette.max() < 1


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_the_nearest_level_is_found_at_any_scale(scale):
    palette, image = RNG.random((6, 3)), RNG.random((9, 8, 3))
    expected = np.linalg.norm(image[:, :, None] - palette, axis=3).argmin(axis=2)
    np.testing.assert_array_equal(colour.nearest_level(image * scale, palette * scale), expected)
