"""Label images: phases as categories, with their fractions, contacts and interfaces."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import frame_jax as fj
from frame_jax.multiscale.labels import repair
from frame_jax.multiscale.uses.inpainting import filling
from frame_jax.multiscale.values import tone

KEY = jax.random.key(2)


def coated(side=96, seed=0):
    """Cores (2) in shells (1) in a matrix (0). No core touches the matrix."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 3)
    cores = field > np.quantile(field, 0.7)
    return np.uint8(cores) + ndimage.binary_dilation(cores)


def fitted(labels, **options):
    return fj.multiscale.fit(KEY, labels, options=fj.multiscale.Options(**options))[0]


def draw(model, shape=(64, 64), key=KEY, **options):
    new = fj.sample(key, model, shape, options=fj.multiscale.SampleOptions(**options))
    return np.rint(255 * np.asarray(new)[..., 0]).astype(int)


def steps(labels):
    return np.stack([np.abs(labels - np.roll(labels, 1, axis)) for axis in range(labels.ndim)])


def fractions(labels):
    return np.bincount(np.ravel(labels), minlength=3) / np.size(labels)


@pytest.fixture(scope="module")
def model():
    return fitted(coated())


@pytest.mark.slow
def test_the_numbering_of_the_phases_makes_no_difference(model):
    other = np.uint8([0, 200, 7])
    np.testing.assert_array_equal(draw(fitted(other[coated()])), other[draw(model)])


@pytest.mark.slow
def test_contacts_fractions_and_interfaces_are_the_exemplars(model):
    samples, old = [draw(model, key=jax.random.key(x)) for x in range(8)], coated().astype(int)
    for new in samples:
        assert steps(new).max() == 1
        assert np.abs(fractions(new) - fractions(old)).max() <= 1 / new.size
    # The interface length of one sample this small has a standard deviation of 3 %.
    found = np.mean([steps(new)[0] for new in samples])
    assert found == pytest.approx(np.mean(np.diff(old, axis=0) != 0), rel=0.05)


def test_given_fractions_are_exact_and_in_rising_order_of_the_values(model):
    new = draw(model, fractions=(0.3125, 0.1875, 0.5))
    np.testing.assert_array_equal(fractions(new), (0.3125, 0.1875, 0.5))
    assert steps(new).max() == 1
    assert (np.bincount(ndimage.label(new == 2)[0].ravel()) < 3).sum() < 8


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0.05, 0.12, 0.5])
def test_two_phases_at_other_fractions_have_the_interface_of_the_same_field_cut_there(fraction):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 2)
    model = fitted(np.uint8(field > np.quantile(field, 0.7)))
    options = fj.multiscale.SampleOptions(fractions=(1 - fraction, fraction))
    truth = np.int8(field > np.quantile(field, 1 - fraction))
    for key in jax.random.split(KEY, 4):
        new = np.int8(fj.sample(key, model, (128, 128), options=options)[..., 0] > 0)
        assert steps(new).mean() == pytest.approx(steps(truth).mean(), rel=0.1)


@pytest.mark.slow
def test_fractions_that_need_a_forbidden_contact_get_a_warning(model):
    with pytest.warns(UserWarning, match="never has"):
        assert steps(draw(model, fractions=(0.5, 0, 0.5))).max() == 1


@pytest.mark.slow
def test_fractions_vary_as_those_of_pieces_of_the_exemplar_do():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(512, 512)), 2)
    labels = np.uint8(field > 0.05)
    pieces = labels.reshape(16, 32, 16, 32).mean(axis=(1, 3))
    model = fitted(labels, textons=32, octaves=2)
    keys = jax.random.split(KEY, 40)
    found = [draw(model, (32, 32), key, fractions="vary", effort=0.1).mean() for key in keys]
    assert np.std(found) == pytest.approx(pieces.std(), rel=0.3)
    assert np.mean(found) == pytest.approx(pieces.mean(), abs=0.03)


@pytest.mark.slow
def test_the_structure_grows_round_sparse_known_pixels(model):
    truth = coated(64, seed=1)
    hole = np.random.default_rng(0).random(truth.shape) > 0.03
    new = np.rint(255 * np.asarray(fj.inpaint(KEY, model, truth * ~hole, hole))[..., 0])
    np.testing.assert_array_equal(new[~hole], truth[~hole])
    assert max(np.abs(np.diff(new, axis=axis)).max() for axis in (0, 1)) == 1
    # Chance would agree on about 46 % of the pixels within two of a known one.
    near = ndimage.binary_dilation(~hole, iterations=2) & hole
    assert (new == truth)[near].mean() > 0.68


def test_an_option_says_how_many_values_are_phases(model):
    assert model.phases.values.shape == (3, 1)
    for most in (0, 2):
        assert fitted(coated(32), phases=most).phases is None
    assert fitted(np.uint8(np.arange(1024).reshape(32, 32) % 9)).phases is None


@pytest.mark.slow
def test_phases_are_equally_far_apart_and_a_pixel_gets_its_code(model):
    codes = np.asarray(model.phases.codes)
    gaps = np.linalg.norm(codes - np.roll(codes, 1, axis=0), axis=1)
    np.testing.assert_allclose(gaps, gaps[0], rtol=1e-5)
    np.testing.assert_allclose(tone.encode(model.tone, model.phases.values), codes, atol=1e-5)
    slope = jax.grad(lambda x: fj.multiscale.loss(model, x))(jnp.float32(coated(32) / 255))
    assert np.isfinite(slope).all()


@pytest.mark.slow
def test_phases_are_saved_and_sampled_under_jit(model, tmp_path):
    fj.save(tmp_path / "model.npz", model)
    new = jax.jit(lambda x: fj.sample(KEY, x, (64, 64)))(fj.load(tmp_path / "model.npz"))
    np.testing.assert_allclose(
        fractions(np.rint(255 * new).astype(int)), fractions(coated()), atol=3e-4
    )
    broken = dataclasses.replace(model.phases, codes=model.phases.codes[:2])
    with pytest.raises(fj.InputError, match="codes"):
        dataclasses.replace(model, tone=dataclasses.replace(model.tone, phases=broken)).validate()


@pytest.mark.parametrize("wrong", [(0.5, 0.4), (1.2, -0.2), (np.nan, 1), "all", 0.3, ("a", "b")])
def test_malformed_fractions_are_refused(wrong):
    with pytest.raises(fj.InputError, match="sum to 1"):
        fj.multiscale.SampleOptions(fractions=wrong)


def test_fractions_are_refused_where_they_cannot_be_honoured(model, stripe_model):
    options = fj.multiscale.SampleOptions(fractions=[0.5, 0.5])
    with pytest.raises(fj.InputError, match="2 fractions were given for 3 phases"):
        fj.sample(KEY, model, (8, 8), options=options)
    with pytest.raises(fj.InputError, match="no phases"):
        fj.sample(KEY, stripe_model, (8, 8), options=options)
    options = fj.multiscale.SampleOptions(fractions="vary")
    with pytest.raises(fj.InputError, match="drop the fractions"):
        fj.inpaint(KEY, model, coated(32), np.eye(32, dtype=bool), options=options)


@pytest.mark.slow
@settings(deadline=None, derandomize=True, max_examples=12)
@given(st.sampled_from([(15, 21), (1, 90), (7, 8, 9)]), st.integers(0, 99), st.floats(0.1, 0.4))
def test_repair_mends_any_labels_and_keeps_the_known(model, shape, seed, outer):
    rng, order = np.random.default_rng(seed), np.rint(255 * np.ravel(model.phases.values))
    scores = ndimage.gaussian_filter(
        rng.normal(size=(3, *shape)), (0, *[2] * len(shape)), mode="wrap"
    )
    is_free, wanted = np.ones(shape, bool), np.where(order == 1, 1 - 2 * outer + 0.4, outer)
    is_free.flat[0], wanted = False, wanted / wanted.sum()
    labels = np.int8(scores.argmax(axis=0))
    new = np.asarray(jax.jit(repair.repaired)(model.phases, scores, labels, is_free, wanted)[0])
    assert new.flat[0] == labels.flat[0]
    assert steps(order[new]).max() == 1
    assert np.abs(np.bincount(new[is_free], minlength=3) - wanted * is_free.sum()).max() <= 1


def test_known_labels_that_were_cast_to_floats_are_refused(make):
    facies = np.uint8(make.clouds((64, 64)) > 0)
    with pytest.raises(fj.InputError, match="exemplar's type"):
        fj.inpaint(KEY, make.model(facies), np.float32(facies), np.eye(64) == 0)
    with pytest.warns(UserWarning, match="no phase"):
        filling._check_labels(make.model(100 * facies), np.float32([[0], [1 / 255]]))
