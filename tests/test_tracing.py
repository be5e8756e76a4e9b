"""Under `jit`, `vmap` and `grad`, a function works or says what does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references

import frame_jax as fj

KEY = jax.random.key(0)
IMAGE = references.stripes((40, 40), 0)
FITS = {
    "nested.fit": fj.nested.fit,
    "frame.fit_pseudolikelihood": fj.frame.fit_pseudolikelihood,
    "continuous.fit": fj.continuous.fit,
    "continuous.learnt_features": fj.continuous.learnt_features,
    "conditional.fit": fj.conditional.fit,
    "mixture.fit": fj.mixture.fit,
    "mixture.material": lambda key, x: fj.mixture.material(key, {"height": x}),
    "multiscale.fit": fj.multiscale.fit,
    "multiscale.fit_planes": fj.multiscale.fit_planes,
    "multiscale.fit_material": lambda key, x: fj.multiscale.fit_material(key, {"height": x}),
    "multiscale.material": lambda key, x: fj.multiscale.material(key, {"height": x}),
    "tasks.fit_detector": lambda key, x: fj.tasks.fit_detector(key, [x, x]),
    "tasks.fit_classifier": lambda key, x: fj.tasks.fit_classifier(key, {"a": [x], 1: iter([x])}),
}
WITHOUT_KEYS = {
    "mrf.fit_gaussian": fj.mrf.fit_gaussian,
    "continuous.bank_features": lambda x: fj.continuous.bank_features(x, [[[1, -1]]]),
    "mixture.factorise": lambda x: fj.mixture.factorise(x.reshape(-1, 2)),
    "tasks.segment": fj.tasks.segment,
    "tasks.search": lambda x: fj.tasks.search(x, [IMAGE]),
}


def test_no_fit_is_left_out():
    modules = [x for x in fj.__all__ if hasattr(getattr(fj, x), "__all__")]
    fits = {f"{x}.{name}" for x in modules for name in getattr(fj, x).__all__ if "fit" in name}
    assert fits - {*FITS, *WITHOUT_KEYS} == {"frame.fit", "maxent.fit"}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_that_cannot_be_traced_names_those_that_can(name):
    fit = FITS[name]
    ways = [
        lambda: jax.jit(fit)(KEY, IMAGE),
        lambda: jax.jit(lambda: fit(KEY, IMAGE))(),
        lambda: jax.vmap(fit, (0, None))(jax.random.split(KEY), IMAGE),
        lambda: jax.vmap(fit, (None, 0))(KEY, np.stack([IMAGE, IMAGE])),
        lambda: jax.grad(fit, 1)(KEY, IMAGE),
    ]
    for way in ways:
        with pytest.raises(fj.InputError, match=r"cannot be traced.*fj\.maxent\.fit"):
            way()


@pytest.mark.parametrize("name", WITHOUT_KEYS)
def test_so_does_any_other_function_that_reads_a_picture_on_the_host(name):
    with pytest.raises(fj.InputError, match="cannot be traced"):
        jax.vmap(WITHOUT_KEYS[name])(np.stack([IMAGE, IMAGE]))


def power(bank, convolve=None):
    """The mean squared response, by the library or else in double precision."""
    if convolve is None:
        return jnp.square(fj.filters.responses(IMAGE, bank)).mean()
    kernels = [getattr(each, "kernel", each) for each in bank]
    parts = [convolve(IMAGE.astype(float), x) for each in kernels for x in (each.real, each.imag)]
    return np.square(parts).mean() * 2


def slope(function, point, direction, step=1e-5):
    ends = (function(point + side * step * direction) for side in (1, -1))
    return np.subtract(*(power(each, references.convolve) for each in ends)) / (2 * step)


def test_responses_have_gradients_in_real_and_complex_kernels_of_different_sizes():
    def bank(taps):
        wave = taps[:12].reshape(3, 4) + 1j * taps[12:24].reshape(3, 4)
        return [fj.filters.Filter(wave, "wave"), taps[24:].reshape(6, 6), np.eye(2)]

    taps, direction = np.random.default_rng(0).normal(size=(2, 60))
    gradient = jax.jit(jax.grad(lambda x: power(bank(x))))(taps)
    assert gradient @ direction == pytest.approx(slope(bank, taps, direction), rel=1e-3)


FILTERS = {
    "cosine": (lambda x, **more: [fj.filters.gabor(*x, **more)], [5.0, 20.0]),
    "sine": (lambda x, **more: [fj.filters.gabor(*x, phase="sin", **more)], [5.0, 20.0]),
    "pair": (lambda x, **more: fj.filters.gabor_pair(*x, **more), [5.0, 20.0]),
    "analyser": (lambda x, **more: [fj.filters.spectrum_analyser(*x, **more)], [5.0, 20.0]),
    "LG": (lambda x, **more: [fj.filters.laplacian_of_gaussian(*x, **more)], [1.7]),
    "DoG": (lambda x, **more: [fj.filters.difference_of_gaussians(*x, **more)], [1.1, 2.1]),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "radius"), [*((x, 5) for x in FILTERS), ("cosine", None), ("LG", None)]
)
def test_responses_have_gradients_in_a_filters_parameters(name, radius):
    def bank(parameters):
        return FILTERS[name][0](parameters, radius=radius)

    point, both = np.array(FILTERS[name][1]), jax.value_and_grad(lambda x: power(bank(x)))
    value, gradient = (jax.jit(both) if radius else both)(point)
    assert value == pytest.approx(power(bank(point), references.convolve), rel=1e-3)
    expected = [slope(bank, point, each) for each in np.eye(len(point))]
    np.testing.assert_allclose(gradient, expected, rtol=5e-3)


def test_a_bank_of_traced_angles_is_that_of_the_concrete_ones():
    def respond(angle):
        bank = [fj.filters.gabor(x, angle, phase="sin") for x in (2, 5)]
        return fj.filters.responses(IMAGE, bank)

    # The sines of period 2 vanish along the axes.
    angles = np.float32([0, 20, 90])
    expected = [respond(each) for each in angles]
    np.testing.assert_allclose(jax.jit(jax.vmap(respond))(angles), expected, atol=1e-5)


def test_what_needs_a_kernels_size_or_values_says_so():
    with pytest.raises(fj.InputError, match="give its `radius`"):
        jax.jit(lambda period: fj.filters.gabor(period).kernel)(4.0)
    with pytest.raises(fj.InputError, match="at least 2"):
        jax.grad(lambda period: fj.filters.gabor(period).kernel.sum())(1.0)
    with pytest.raises(fj.InputError, match=r"fj\.filters\.responses"):
        jax.jit(lambda taps: fj.frame.from_filters([taps], [[0, 1]], [(0, 1)]))(np.ones((1, 2)))
