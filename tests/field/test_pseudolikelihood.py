import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import frame_jax as fj

KEY = jax.random.key(0)
RNG = np.random.default_rng(0)
KERNELS = [
    np.ones((1, 1)),
    RNG.normal(size=(2, 3)) / 2,
    (RNG.normal(size=(3, 2)) + 1j * RNG.normal(size=(3, 2))) / 3,
]
POTENTIALS = RNG.normal(size=(3, 7))
RANGES = [(0, 1), (-0.5, 0.6), (0.1, 1.2)]
PAIRS = [np.array([[1, -1]]), np.array([[1], [-1]])]


def by_energy_differences(model, image, margin):
    """Sets each pixel to each level in turn."""
    height, width = image.shape
    y, x = np.mgrid[margin : height - margin, margin : width - margin].reshape(2, -1)

    def rise(y, x, value):
        return fj.energy(model, jnp.asarray(image).at[y, x].set(value)) - fj.energy(model, image)

    rises = jax.vmap(jax.vmap(rise, (None, None, 0)), (0, 0, None))(y, x, model.palette[:, 0])
    return -jax.nn.logsumexp(-rises, axis=1).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "boundary", "kind"),
    [
        ((6, 7), "wrap", {}),
        ((2, 2), "wrap", {"smoothing": 0.7}),
        ((7, 8), "valid", {"basis": "hard"}),
    ],
)
def test_value_and_gradient_are_those_of_single_pixel_energy_differences(shape, boundary, kind):
    model = fj.frame.from_filters(KERNELS, POTENTIALS, RANGES, levels=4, **kind)
    image = (np.random.default_rng(1).integers(4, size=shape) / 3).astype(np.float32)
    ours = jax.value_and_grad(lambda m: fj.frame.log_pseudolikelihood(m, image, boundary=boundary))
    plain = jax.value_and_grad(lambda m: by_energy_differences(m, image, 2 * (boundary == "valid")))
    (value, slope), (expected, expected_slope) = jax.jit(ours)(model), jax.jit(plain)(model)
    assert float(value) == pytest.approx(float(expected), abs=0.01)
    np.testing.assert_allclose(slope.potentials, expected_slope.potentials, atol=0.01)


@pytest.fixture(scope="module")
def known():
    """A three-level field whose rows and columns are coupled differently, and a draw from it."""
    potentials = [[1.2, 0.7, 0, 0.7, 1.2], [0.2, 0.6, 0, 0.6, 0.2]]
    model = fj.frame.from_filters(PAIRS, potentials, [(-1, 1)] * 2, levels=3)
    return model, fj.gibbs.run(KEY, model, np.zeros((160, 160)), 60)


@pytest.mark.slow
def test_fit_recovers_a_known_field_at_the_maximum(known):
    truth, image = known
    options = fj.frame.Options(bank=PAIRS, bins=5, ranges=(-1, 1), boundary="wrap")
    model, history = fj.frame.fit_pseudolikelihood(KEY, image, options=options, pixels=image.size)
    # A constant and a tilt in the potential of a difference change no energy on a torus.
    even = (model.potentials + model.potentials[:, ::-1]) / 2
    np.testing.assert_allclose(even - even[:, 2:3], truth.potentials, atol=0.06)
    value, slope = jax.value_and_grad(fj.frame.log_pseudolikelihood)(model, image, boundary="wrap")
    curve = history["log_pseudolikelihood"]
    assert curve[0] == pytest.approx(-np.log(3))
    assert curve[-1] == pytest.approx(float(value) / image.size, abs=1e-4)
    assert np.abs(slope.potentials / image.size).max() < 2e-3


@pytest.mark.slow
def test_fit_is_a_start_for_sampling_based_learning(known):
    _, image = known
    options = fj.frame.Options(bank=PAIRS, bins=5, ranges=(-1, 1), pursue=False, final_steps=1)
    options = dataclasses.replace(options, learning=fj.learning.Options(sweeps=10))
    start, _ = fj.frame.fit_pseudolikelihood(KEY, image, options=options)
    warm, cold = (fj.frame.fit(KEY, image, options=options, start=x)[1] for x in (start, None))
    assert warm["distance"].max() < 0.03 < cold["distance"].min()


def test_pixels_that_are_not_valid_are_not_learnt(known):
    truth, image = known
    valid = np.broadcast_to(np.arange(160) < 100, (160, 160))
    spoilt = np.where(valid[..., None], image, 0)
    model, _ = fj.frame.fit_pseudolikelihood(KEY, spoilt, valid=valid, start=truth)
    blind, _ = fj.frame.fit_pseudolikelihood(KEY, spoilt, start=truth)
    best, ours, theirs = (
        fj.frame.log_pseudolikelihood(x, image, boundary="wrap") for x in (truth, model, blind)
    )
    assert (best - ours) / image.size < 0.003 < (best - theirs) / image.size


def test_bad_input_gets_one_line(known):
    model, image = known
    wide = fj.frame.Options(bank=[np.ones((9, 9))])
    for call, words in [
        (lambda: fj.frame.fit_pseudolikelihood(KEY, image), "no filters"),
        (lambda: fj.frame.fit_pseudolikelihood(KEY, image, start=model, pixels=0), "pixels is 0"),
        (lambda: fj.frame.fit_pseudolikelihood(KEY, image[:16, :16], options=wide), "17, 17"),
        (lambda: fj.frame.log_pseudolikelihood(model, image[:2], boundary="valid"), "larger"),
        (lambda: fj.frame.log_pseudolikelihood("model", image), "discrete field"),
    ]:
        with pytest.raises(fj.InputError, match=words):
            call()
