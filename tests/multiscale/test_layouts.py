"""Statistics that vary over a picture: painted maps, layouts, blends, light and extension."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from PIL.ImageFilter import GaussianBlur

import frame_jax as fj
from frame_jax.multiscale import goals
from frame_jax.multiscale.geometry import regions, torus
from frame_jax.multiscale.uses.inpainting import surroundings
from frame_jax.multiscale.uses.layouts import borders

KEY = jax.random.key(4)
# From dark to bright.
PAINTS = (20, 30, 160), (210, 40, 40), (240, 230, 90)


def painted(colours, side=96, scale=1, quality=None):
    """A ground, a disc and a bar. A `scale` over 1 antialiases them."""
    image, n = Image.new("RGB", (side * scale,) * 2, colours[0]), side * scale
    ImageDraw.Draw(image).ellipse((0.1 * n, 0.1 * n, 0.6 * n, 0.6 * n), colours[-1])
    ImageDraw.Draw(image).rectangle((0, 0.7 * n, n, 0.9 * n), colours[1])
    image = image.resize((side, side), Image.Resampling.LANCZOS)
    if quality:
        image.save(file := io.BytesIO(), "JPEG", quality=quality)
        image = Image.open(file)
    return np.asarray(image)


def roughness(image, axis):
    return np.diff(np.asarray(image), axis=axis).std()


@pytest.mark.parametrize("colours", [PAINTS, PAINTS[:2], [(x,) * 3 for x in (60, 128, 200)]])
@pytest.mark.parametrize("form", [{}, {"scale": 4}, {"scale": 4, "quality": 75}, {"side": 300}])
def test_a_map_reads_alike_however_it_was_painted(colours, form):
    truth = painted([(k,) * 3 for k in range(len(colours))])[..., 0]
    weights = fj.multiscale.layout_weights(painted(colours, **form), len(colours), (96, 96))
    np.testing.assert_allclose(weights.sum(axis=2), 1, atol=1e-5)
    assert np.mean(weights.argmax(axis=2) == truth) > 0.965
    assert weights[3, 90, 0] > 0.99 and weights[33, 33, -1] > 0.99


def test_labels_transparency_and_gradients_are_maps_too():
    labels = painted([(k,) * 3 for k in range(3)])[..., 0]
    np.testing.assert_array_equal(fj.multiscale.layout_weights(labels, 3).argmax(axis=2), labels)
    strokes = np.uint8(np.dstack([0 * labels] * 3 + [255 * (labels > 0)]))
    np.testing.assert_array_equal(fj.multiscale.layout_weights(strokes, 2)[..., 1], labels > 0)
    ramp = np.tile(np.linspace(0.2, 0.7, 200), (9, 1))
    found = fj.multiscale.layout_weights(ramp, 2)[4, :, 1]
    np.testing.assert_allclose(found, np.linspace(0, 1, 200), atol=0.045)
    np.testing.assert_allclose(fj.multiscale.layout_weights(0 * ramp + 0.5, 2), 0.5)


@pytest.mark.parametrize("level", [0.3, 0.5, 1.0])
def test_a_moved_border_shows_only_the_blends_on_its_two_sides(level):
    second = np.pad(np.full((80, 80), level, np.float32), 60)
    brightness = 5 * jax.random.normal(KEY, (200, 200, 1))
    found = borders.natural_borders(np.dstack([1 - second, second]), brightness, jnp.arange(2.0))
    np.testing.assert_allclose(found.sum(axis=2), 1, atol=1e-5)
    assert 0 <= found[..., 1].min() <= found[..., 1].max() <= level + 1e-4
    assert np.abs(found[..., 1] - second).max() > 0.9 * level


def test_a_map_that_does_not_suit_the_textures_is_refused():
    colours = fj.multiscale.layout_colours(painted(PAINTS))
    np.testing.assert_allclose(255 * colours[:, :3], PAINTS, atol=1e-3)
    assert not fj.multiscale.layout_weights(painted(PAINTS[1:]), colours)[..., 0].any()
    for picture, textures, message in (
        (painted(PAINTS), 4, "3 flat colour"),
        (painted(PAINTS), 2, "stands for no texture"),
        (painted([*PAINTS[:2], (0, 255, 0)]), colours, "#00ff00"),
        (np.tile(np.linspace(0, 1, 200), (9, 1)), 3, "flat colour"),
    ):
        with pytest.raises(fj.InputError, match=message):
            fj.multiscale.layout_weights(picture, textures)


def test_muted_soft_small_and_sketched_maps_give_plain_regions():
    read = fj.multiscale.layout_weights
    muted = read(painted([(120, 90, 50), (70, 140, 60)], scale=4, quality=75), 2)
    assert muted[3, 90, 0] > 0.99 and muted[33, 33, 1] > 0.99
    labels = np.repeat([0, 2, 1], 100)[None].repeat(60, axis=0)
    stripes = Image.fromarray(np.uint8(120 * labels))
    for picture in (stripes.resize((256, 50), Image.BICUBIC), stripes.filter(GaussianBlur(8))):
        assert np.mean(read(np.asarray(picture), 3, (60, 300)).argmax(axis=2) == labels) > 0.98
    dotted = np.zeros((1024, 1024), np.uint8)
    dotted[:500], dotted[600:614, 600:614], dotted[700:] = 240, 100, 255
    assert read(dotted, 4)[..., 1].sum() == 14**2
    sketch = read(np.uint8(255 * np.eye(8)), 2, (256, 256))
    assert {*np.unique(sketch)} == {0, 1} and sketch[16, 16, 1] == 1
    dither = np.random.default_rng(0).integers(127, 130, (64, 64)).astype(np.uint8)
    np.testing.assert_allclose(read(dither, 2), 0.5, atol=0.02)


def test_window_means_are_those_of_a_plain_loop_on_the_torus():
    plane = np.random.default_rng(0).random((16, 16), np.float32)
    found = regions.window_means(torus.Torus(jnp.array([11, 13]), (16, 16, 1), None), plane)
    wide = np.tile(plane[:11, :13], (2, 2))
    wanted = [[wide[y : y + 8, x : x + 8].mean() for x in range(13)] for y in range(11)]
    np.testing.assert_allclose(found[:11, :13], wanted, atol=1e-6)


def test_padding_keeps_each_models_covariance(make):
    options = fj.multiscale.Options(textons=40, filters=9, octaves=1)
    grey = make.model(make.clouds((32, 32)), options=options)
    colour = make.model(np.dstack([make.clouds((32, 32), seed) for seed in range(3)]))
    padded, same = (each[:1] for each in goals.alike([grey.octaves, colour.octaves]))
    assert jax.tree.map(np.shape, [*map(vars, padded)]) == jax.tree.map(
        np.shape, [*map(vars, same)]
    )
    new, old = (
        np.asarray(x.basis) * np.asarray(x.variances) @ x.basis.T
        for x in (padded[0], grey.octaves[0])
    )
    np.testing.assert_allclose(new, np.kron(old, np.diag([1, 0, 0])), atol=1e-5)


@pytest.fixture(scope="module")
def pair(make):
    """A dark texture with streaks across, and a bright one with streaks down and more contrast."""
    first = 0.3 + 0.04 * make.clouds((64, 64), 0, (0.8, 2.5))
    second = 0.6 + 0.08 * make.clouds((64, 64), 1, (2.5, 0.8))
    return (first, second), [make.model(each) for each in (first, second)]


@pytest.mark.slow
def test_each_region_has_its_own_statistics_and_a_tiling_map_tiles_under_jit(pair):
    (exemplars, models), columns = pair, np.arange(128)
    weights = np.tile(np.float32(abs(columns - 63.5) < 32), (64, 1))
    new = np.asarray(jax.jit(fj.multiscale.sample_layout)(KEY, models, weights))[..., 0]
    for exemplar, part in zip(exemplars, (np.roll(new, 26, 1)[:, :52], new[:, 38:90]), strict=True):
        assert part.mean() == pytest.approx(exemplar.mean(), abs=0.02)
        for axis in (0, 1):
            assert roughness(part, axis) == pytest.approx(roughness(exemplar, axis), rel=0.2)
    assert np.std(new[:, 0] - new[:, -1]) < 2 * roughness(exemplars[0], 1)


@pytest.mark.slow
def test_a_blend_moves_steadily_and_keeps_its_contrast(pair):
    ramp = np.tile(np.linspace(0, 1, 128), (64, 1))
    new = np.asarray(fj.multiscale.sample_layout(KEY, pair[1], ramp))[..., 0]
    strips = np.split(new[:, 4:-4], 5, axis=1)
    assert (np.diff([roughness(x, 1) / roughness(x, 0) for x in strips]) > 0).all()
    assert (np.diff([x.mean() for x in strips]) > 0).all()
    # A cross-fade of two samples would have 0.045.
    assert (new - 0.3 * ramp)[:, 48:80].std() == pytest.approx(0.06, rel=0.15)


def test_models_and_weights_that_do_not_fit_are_refused(pair, make):
    models, ones = pair[1], np.ones((8, 8, 2))
    colour = make.model(np.dstack([make.clouds((32, 32), seed) for seed in range(3)]))
    for given_models, weights, message in (
        (models[:1], ones, "two or more"),
        ([models[0], colour], ones, "channels"),
        (models, np.ones((8, 8, 3)), "shape"),
        (models, 255 * ones[..., 0], "negative"),
        (models, 0 * ones, "has none"),
        (models, np.nan * ones, "not finite"),
    ):
        with pytest.raises(fj.InputError, match=message):
            fj.multiscale.sample_layout(KEY, given_models, weights)


@pytest.mark.slow
@pytest.mark.parametrize("box", [np.s_[:, :24], np.s_[30:66, 30:66]])
def test_a_fill_follows_the_light(box, make):
    light, hole = np.linspace(0.27, 0.75, 96)[None], np.zeros((96, 96), bool)
    image, hole[box] = light + 0.024 * make.clouds((96, 96), sigma=1), True
    new = np.asarray(fj.inpaint(KEY, make.model(image, valid=~hole), image, hole))[..., 0]
    assert np.abs((new - light)[box].mean(axis=0)).max() < 0.025
    assert roughness(new[box], 0) == pytest.approx(roughness(image, 0), rel=0.25)


@pytest.mark.slow
def test_the_light_leaves_alpha_alone_and_makes_no_value_negative(make):
    grain, hole = 1 + 0.2 * make.clouds((96, 96), sigma=1), np.zeros((96, 96), bool)
    hole[36:60, 26:44], columns = True, np.indices(hole.shape)[1]
    cutout = (
        np.dstack([0.6 * grain.clip(0.4, 1.6), np.ones_like(grain)]) * (columns > 21)[..., None]
    )
    cutout = fj.Picture(cutout, fj.Metadata(has_alpha=True))
    new = np.asarray(fj.inpaint(KEY, make.model(cutout), cutout, hole))[hole]
    assert (new[:, 1] == 1).all() and new[:, 0].mean() == pytest.approx(0.6, abs=0.04)
    image = grain.clip(0) * np.geomspace(0.1, 3, 96)
    new = np.asarray(fj.inpaint(KEY, make.model(image, valid=~hole), image, hole))[hole]
    assert new.min() >= 0 and new.mean() == pytest.approx(image[hole].mean(), rel=0.3)


@pytest.mark.slow
def test_a_fill_from_another_exemplar_has_its_detail(make):
    busy, calm = 0.5 + 0.14 * make.clouds((96, 96), 0, 1), 0.3 + 0.04 * make.clouds((96, 96), 1, 1)
    hole = np.pad(np.ones((32, 32), bool), 32)
    new = np.asarray(fj.inpaint(KEY, make.model(calm), busy, hole))[32:64, 32:64]
    assert roughness(new, 0) == pytest.approx(roughness(calm, 0), rel=0.25)


@settings(deadline=None, derandomize=True, max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 699), st.integers(0, 899)), min_size=1, max_size=12))
def test_boxes_hold_every_hole_with_its_surroundings_once(points):
    hole, covers = np.zeros((700, 900), bool), np.zeros((700, 900), int)
    hole[tuple(np.transpose(points))] = True
    for box in surroundings.boxes(hole, 40):
        covers[box] += 1
    assert covers.max() == 1 and (len(points) > 1 or covers.sum() <= 160**2)
    assert all(covers[max(y - 40, 0) : y + 41, max(x - 40, 0) : x + 41].all() for y, x in points)


@pytest.mark.slow
def test_an_extension_keeps_the_pixels_and_continues_the_stripes(stripe_model, make):
    truth = make.stripes((48, 64), seed=5)
    new = np.asarray(fj.extend(KEY, stripe_model, truth[8:40, :48], (48, 64), corner=(8, 0)))
    np.testing.assert_array_equal(new[8:40, :48], truth[8:40, :48])
    assert np.corrcoef(new[:, 48:].ravel(), truth[:, 48:].ravel())[0, 1] > 0.85
    for shape, corner, message in (((40, 99), None, "holds it"), ((50, 70), (3, 0), "row")):
        with pytest.raises(fj.InputError, match=message):
            fj.extend(KEY, stripe_model, truth, shape, corner=corner)
