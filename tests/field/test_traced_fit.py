"""`frame.fit` under `jit` and `vmap` learns what it does outside them."""

import dataclasses

import jax
import numpy as np
import pytest
import references

import frame_jax as fj

KEYS = jax.random.split(jax.random.key(0), 2)
IMAGES = np.stack([references.stripes((20, 24), 7), references.stripes((24, 20), 3).T])
OPTIONS = fj.frame.Options(
    levels=4,
    bins=9,
    bank=[[[1, -1]], [[1, 0], [0, 2], [-1, -2]]],
    ranges=[(-1, 1), (-3, 3)],
    pursue=False,
    final_steps=3,
    chain_shape=(16, 16),
)


def assert_alike(found, wanted):
    (model, history), (other, its_history) = found, wanted
    for name in ("palette", "observed", "shares", "correlation", "potentials"):
        np.testing.assert_allclose(getattr(model, name), getattr(other, name), atol=2e-4)
    jax.tree.map(lambda *x: np.testing.assert_allclose(*x, atol=1e-4), history, its_history)
    assert (model.names, model.shape) == (other.names, other.shape)


@pytest.mark.parametrize("boundary", ["valid", pytest.param("wrap", marks=pytest.mark.slow)])
def test_many_textures_are_learnt_at_once(boundary):
    options, valid = dataclasses.replace(OPTIONS, boundary=boundary), np.ones(IMAGES.shape, bool)
    valid[1, 5:9, 3:20] = False
    images = np.where(valid, IMAGES, np.nan)

    def fit(key, image, valid):
        return fj.frame.fit(key, image, options=options, valid=valid)

    together = jax.jit(jax.vmap(fit))(KEYS, images, valid)
    for k in range(2):
        own = jax.tree.map(lambda x, k=k: x[k], together)
        assert_alike(own, fit(KEYS[k], images[k], valid[k]))
        own[0].validate()


@pytest.mark.slow
def test_a_fit_of_known_data_is_mapped_over_its_keys():
    def fit(key):
        return fj.frame.fit(key, [*IMAGES], options=OPTIONS)

    assert_alike(jax.tree.map(lambda x: x[1], jax.jit(jax.vmap(fit))(KEYS)), fit(KEYS[1]))


@pytest.mark.slow
def test_an_exemplar_of_few_colours_keeps_them_among_all_the_levels():
    image = np.uint8(IMAGES[0] > 0.5) * 204
    model, _ = jax.jit(lambda x: fj.frame.fit(KEYS[0], x, options=OPTIONS))(image)
    np.testing.assert_allclose(model.palette[:, 0], np.linspace(0, 0.8, 4), atol=1e-6)
    np.testing.assert_allclose(model.shares, [np.mean(image == 0), 0, 0, np.mean(image > 0)], 1e-5)
    assert model.dtype == "uint8"


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({"pursue": True}, {}),
        ({"ranges": None}, {}),
        ({"final_steps": None}, {}),
        ({"whiten": True}, {}),
        ({}, {"callback": print}),
    ],
)
def test_a_fit_that_cannot_be_traced_names_the_one_that_can(changes, arguments):
    options = dataclasses.replace(OPTIONS, **changes)
    with pytest.raises(fj.InputError, match="pursue=False"):
        jax.vmap(lambda x: fj.frame.fit(KEYS[0], x, options=options, **arguments))(IMAGES)
