"""What a sample must fit: wells, a starting image, a data term, and a photograph's regions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import frame_jax as fj
from frame_jax.multiscale import SampleOptions, pooling_regions
from frame_jax.multiscale.data.search import lowered

KEY = jax.random.key(5)


def quartered(image):
    return image.reshape(len(image) // 4, 4, -1, 4).mean(axis=(1, 3))


def under(misfit, model, shape=(64, 64), **arguments):
    return fj.sample(KEY, model, shape, options=SampleOptions(data=misfit), **arguments)


def roughness(field):
    inner = (slice(1, -1),) * field.ndim
    return np.pad(np.abs(ndimage.laplace(field))[inner], 1, constant_values=np.nan)


@settings(deadline=None, derandomize=True, max_examples=6)
@given(st.integers(0, 99), st.sampled_from([1e-12, 1.0, 1e12]))
def test_the_search_solves_least_squares_in_any_units(seed, unit):
    rng = np.random.default_rng(seed)
    matrix, values = np.float32(rng.normal(size=(12, 5))), np.float32(rng.normal(size=12))
    found = lowered(lambda x: jnp.square(unit * (matrix @ x - values)).sum(), jnp.zeros(5), 12)
    np.testing.assert_allclose(found, np.linalg.lstsq(matrix, values)[0], atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(64, 64), pytest.param((32, 32, 32), marks=pytest.mark.slow)])
def test_a_field_is_as_smooth_at_its_wells_as_elsewhere(make, shape):
    truth = 0.2 + 0.05 * make.clouds(shape, 1, 4)
    hole = np.random.default_rng(0).random(shape) > 40 / truth.size
    model = make.model(0.2 + 0.05 * make.clouds((128, 128), 0, 4))
    new = np.asarray(fj.inpaint(KEY, model, (truth * ~hole)[..., None], hole))[..., 0]
    np.testing.assert_array_equal(new[~hole], truth[~hole])
    assert np.nanmean(roughness(new)[~hole]) < 1.5 * np.nanmean(roughness(new)[hole])
    # Three sites from a well, the field is still mostly the well's.
    beside = np.roll(~hole, 3, -1)
    assert np.corrcoef(new[beside], truth[beside])[0, 1] > 0.7


@pytest.mark.slow
def test_a_well_in_a_fine_texture_does_not_lie_in_a_blob(make):
    """Two pixels from a well of the rarer phase, that phase is about as common as in the truth."""
    exemplar, *truths = (np.float32(make.clouds((64, 64), k, 1.0) > 0.85) for k in range(9))
    hole, model = np.ones((64, 64), bool), make.model(exemplar)
    hole[4::8, 4::8] = False
    keys, truths = jax.random.split(KEY, 8), np.array(truths)
    fills = [fj.inpaint(x, model, y, hole)[..., 0] for x, y in zip(keys, truths, strict=True)]

    def beside(images):
        near = [np.roll(images, lag, axis) for lag in (-2, 2) for axis in (1, 2)]
        return np.mean(near, axis=0)[(truths > 0) & ~hole].mean()

    assert beside(fills) == pytest.approx(beside(truths), abs=0.12)


def test_rain_stays_dry_between_its_gauges_and_is_never_negative(make):
    exemplar, truth = (np.maximum(np.exp(make.clouds((64, 64), k, 3)) - 1.3, 0) for k in (0, 1))
    hole, model = np.random.default_rng(0).random((64, 64)) > 0.02, make.model(exemplar)
    new = np.asarray(fj.inpaint(KEY, model, truth, hole))
    assert new.min() == 0
    assert np.mean(new == 0) == pytest.approx(np.mean(truth == 0), abs=0.15)


@pytest.mark.slow
def test_a_start_keeps_its_layout_under_another_texture(make):
    start = 3 + make.clouds((64, 64), 7, 8)
    model = make.model(texture := make.clouds((64, 64), 0, 0.7))
    new = np.asarray(fj.sample(KEY, model, (64, 64), init=start, options=SampleOptions(octaves=2)))
    assert np.corrcoef(new.ravel(), start.ravel())[0, 1] > 0.4
    assert np.diff(new[..., 0]).std() > 0.7 * np.diff(texture).std()


def test_a_sample_fits_its_data_and_has_the_detail_that_they_lack(make, disc_model):
    def misfit(image):
        return jnp.square(quartered(image) - small).mean()

    # The same function is given twice, and its measurements change between the two.
    for seed in (1, 2):
        small = quartered(truth := make.discs(seed=seed))
        new, cubic = under(misfit, disc_model), jax.image.resize(small, (64, 64), "cubic")
        np.testing.assert_allclose(quartered(new), small, atol=1e-4)
        assert (new - truth).std() < 0.7 * (cubic - truth[..., 0]).std()
        assert np.diff(new[..., 0]).std() == pytest.approx(np.diff(truth[..., 0]).std(), rel=0.15)


@pytest.mark.slow
def test_a_data_term_takes_the_exemplars_units_and_works_under_jit_and_vmap(make):
    model = make.model(np.float32(1e-13 * np.exp(make.clouds((64, 64), 0, 2))))

    def draw(mean):
        return under(lambda x: jnp.square(x[:16].mean() - mean), model)

    means = np.float32([0.8e-13, 3e-13])
    new = np.asarray(jax.jit(jax.vmap(draw))(means))
    np.testing.assert_allclose(new[:, :16].mean(axis=(1, 2, 3)), means, rtol=1e-3)
    np.testing.assert_allclose(np.diff(np.log(new), axis=1).std(), 0.35, rtol=0.2)


@pytest.mark.slow
def test_a_volume_of_labels_follows_its_data(make):
    model = make.model(np.float32(make.clouds((64, 64), 0, 2) > 0))
    profile = np.linspace(0.25, 0.75, 32)
    new = under(lambda x: jnp.square(x.mean((1, 2, 3)) - profile).sum(), model, (32, 32, 32))
    assert set(np.unique(new)) == {0, 1}
    assert np.abs(new.mean(axis=(1, 2, 3)) - profile).mean() < 0.05


@pytest.mark.parametrize(
    ("misfit", "message"),
    [
        (lambda x: x - 1, "sum it to one real number"),
        (lambda x: np.asarray(x).sum(), "cannot be traced"),
        (lambda x: (x - np.nan).sum(), "not finite"),
        (lambda x: jnp.square((x > 0.5).mean() - 0.9), "no gradient"),
        (3.0, "give a function"),
    ],
)
def test_a_bad_data_term_is_refused(disc_model, misfit, message):
    with pytest.raises(fj.InputError, match=message):
        under(misfit, disc_model)


@pytest.mark.slow
def test_weights_confine_the_loss_to_their_region(make, disc_model):
    image = np.hstack([make.discs((64, 64), 4), make.stripes()])
    left = np.broadcast_to(np.arange(128) < 48, (64, 128))

    def loss(x, weights):
        return fj.multiscale.loss(disc_model, x, weights=weights, boundary="valid")

    assert loss(image, left) < 0.02 * loss(image, left[:, ::-1])
    assert loss(image, 7.0 * left) == pytest.approx(float(loss(image, left)), rel=1e-4)
    plain = fj.multiscale.loss(disc_model, image, boundary="valid")
    assert loss(image, np.ones((64, 128))) == pytest.approx(float(plain), rel=1e-3)
    slopes = np.abs(jax.grad(loss)(image, left))
    assert slopes[:, 100:].max() == 0 < slopes[:, :48].min()
    for wrong in left[1:], -1.0 * left, 0 * left:
        with pytest.raises(fj.InputError, match="weight"):
            loss(image, wrong)


def test_regions_sum_to_1_and_grow_with_the_distance_from_the_fixation():
    np.testing.assert_allclose(pooling_regions((50, 70), size=16).sum(axis=2), 1, atol=1e-5)
    regions = pooling_regions((200, 240), fixation=(100, 30), scaling=0.5)
    distances = np.hypot(*(np.indices((200, 240)) - np.reshape([100, 30], (2, 1, 1))))
    np.testing.assert_allclose(regions.sum(axis=2)[distances > 16.1], 1, atol=1e-4)
    assert not regions[distances < 9].any()
    # A whole region is half its distance long and a quarter of it wide.
    is_whole = (regions[[0, -1]].sum((0, 1)) + regions[:, [0, -1]].sum((0, 1))) == 0
    areas, sums = (np.tensordot(x, regions[..., is_whole]) for x in (distances**0, distances))
    np.testing.assert_allclose(areas / (sums / areas) ** 2, 1 / 8, rtol=0.1)
    with pytest.raises(fj.InputError, match="fovea"):
        pooling_regions((32, 32), fixation=(16, 16), scaling=0.1)
    for wrong in {"scaling": 0.5}, {"size": 8, "fixation": (1, 1)}, {"fixation": 3}, {"size": 0}:
        with pytest.raises(fj.InputError):
            pooling_regions((32, 32), **wrong)


@pytest.mark.slow
def test_a_metamer_has_each_regions_texture_and_only_the_foveas_pixels(make):
    grain = [0.08 * make.clouds((96, 96), 0, sigma) for sigma in ((0.6, 3), (3, 0.6))]
    photograph = np.hstack([0.3 + grain[0][:, :48], 0.6 + grain[1][:, 48:]])
    regions = pooling_regions((96, 96), fixation=(10, 10), scaling=0.7)
    new = np.asarray(fj.multiscale.metamer(KEY, photograph, regions))[..., 0]
    np.testing.assert_array_equal(new[8:13, 8:13], photograph[8:13, 8:13])
    for part in np.s_[56:, :28], np.s_[56:, 68:]:
        assert new[part].mean() == pytest.approx(photograph[part].mean(), abs=0.04)
        for axis in (0, 1):
            found, wanted = (np.diff(x[part], axis=axis).std() for x in (new, photograph))
            assert found == pytest.approx(wanted, rel=0.3)
    # The textons of so small a photograph can bring a piece of it back in one draw.
    others = [fj.multiscale.metamer(jax.random.key(k), photograph, regions) for k in (0, 1)]
    pieces = [np.ravel(x[56:, 68:]) for x in (photograph, new, *others)]
    assert np.median(np.corrcoef(pieces)[0, 1:]) < 0.5
    with pytest.raises(fj.InputError, match="pooling_regions"):
        fj.multiscale.metamer(KEY, photograph, regions[1:])
