"""The sweep at sizes where it draws many pixels at once."""

import dataclasses

import jax
import numpy as np
import pytest
import references
from hypothesis import given, settings
from hypothesis import strategies as st

import frame_jax as fj
from frame_jax.field.gibbs import blocks, stencil

SHAPES = [(128, 128), (131, 97)]
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    sparse = np.zeros((4, 9))
    sparse[0, 0], sparse[0, 8], sparse[3, 2] = 0.3, -0.2, -0.1
    bank = [
        fj.filters.impulse(),
        fj.filters.laplacian_of_gaussian(1),
        fj.filters.gabor(6, 120, phase="sin"),
        fj.filters.spectrum_analyser(4, 30),
        rng.normal(size=(16, 10)) / 100,
        sparse,
    ]
    ranges = [(0, 1), (-0.3, 0.3), (-0.1, 0.1), (0, 0.2), (-0.2, 0.1), (-0.3, 0.3)]
    return fj.frame.from_filters(bank, 0.3 * rng.normal(size=(6, 9)), ranges)


def noise(shape, levels=8):
    return np.random.default_rng(1).integers(levels, size=shape) / np.float32(levels - 1)


def energies_at(model, image, y, x):
    """The energy with one pixel at each level, less that of the image."""
    base, found = np.asarray(fj.energy_map(model, image), float), []
    for value in np.linspace(0, 1, model.levels):
        changed = image.copy()
        changed[y, x] = value
        found.append((np.asarray(fj.energy_map(model, changed), float) - base).sum())
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_conditionals_equal_energy_differences(model, shape):
    image = noise(shape)
    state = jax.device_get(fj.gibbs.init(model, image))
    taps = jax.jit(stencil.make_stencil, static_argnums=1)(model.features, shape)
    table = stencil.flat_table(
        fj.frame.as_maxent(model).features[0].cell_potentials(model.potentials)
    )
    which, dy, dx = np.minimum(np.asarray(taps.filter), 5), np.asarray(taps.dy), np.asarray(taps.dx)
    for y, x in [(0, 0), (shape[0] - 1, 40), (64, shape[1] - 1), (17, 33)]:
        window = state.responses[which, :, (y + dy) % shape[0], (x + dx) % shape[1]].T[:, None]
        changes = np.arange(8)[None] - state.levels[y, x]
        found = np.asarray(
            jax.jit(stencil.Stencil.conditional_energies)(taps, table, window, changes)
        )[0]
        expected = energies_at(model, image, y, x)
        np.testing.assert_allclose(found - found[state.levels[y, x]], expected, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_a_cold_sweep_gives_each_pixel_its_best_level_at_its_turn(model, shape):
    image = noise(shape)
    after = np.asarray(fj.gibbs.run(KEY, model, image, 1, temperature=0))[..., 0]
    plan = blocks.plan(shape, model.features.taps.shape[2:])
    turn = np.zeros(shape, int)
    for top, left, height, width in zip(*dataclasses.astuple(plan), strict=True):
        i, j = np.ogrid[:height, :width]
        turn[top : top + height, left : left + width] = i * plan.steps[1] + j
    corners = [(0, 0), (-1, -1), (0, -1), (-1, 0)]
    for y, x in [*corners, *np.random.default_rng(2).integers(shape, size=(12, 2))]:
        energies = energies_at(model, np.where(turn < turn[y, x], after, image), y, x)
        assert energies[round(after[y, x] * 7)] <= energies.min() + 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_running_responses_do_not_drift(model, shape):
    state = start = fj.gibbs.init(model, noise(shape))
    for key in jax.random.split(KEY, 5):
        state = fj.gibbs.step(key, model, state)
    levels, taps = np.asarray(state.levels), np.asarray(model.features.taps, int)
    assert (levels != start.levels).mean() > 0.3
    expected = [[references.convolve(levels, part) for part in parts] for parts in taps]
    np.testing.assert_array_equal(state.responses, expected)


@pytest.mark.parametrize("levels", [2, 8, 256])
def test_first_responses_are_exact_at_their_largest(levels):
    kernels = [1 + np.random.default_rng(0).random((33, 33)), fj.filters.gabor(12, 0)]
    model = fj.frame.from_filters(kernels, np.zeros((2, 2)), [(0, 1)] * 2, levels=levels)
    taps = np.asarray(model.features.taps, int)[:, 0]
    for image in (np.ones((67, 60)), np.tile(np.arange(60) // 6 % 2, (67, 1))):
        whole = (image * (levels - 1)).astype(int)
        expected = [references.convolve(whole, kernel) for kernel in taps]
        found = fj.gibbs.init(model, image.astype(np.float32)).responses[:, 0]
        np.testing.assert_array_equal(found, expected)


def check_batches(shape, window, most):
    plan = blocks.plan(shape, window, most)
    visits = np.zeros(shape, int)
    for i, j in np.ndindex(plan.steps):
        active = (i < plan.height) & (j < plan.width)
        np.add.at(visits, (plan.top[active] + i, plan.left[active] + j), 1)
    assert (visits == 1).all()
    # The blocks move together, so one step shows them all, those left out too.
    touched = np.zeros(shape, int)
    for top, left in zip(plan.top, plan.left, strict=True):
        rows, columns = (top + np.arange(window[0])), (left + np.arange(window[1]))
        touched[np.ix_(rows % shape[0], columns % shape[1])] += 1
    assert touched.max() == 1
    assert most is None or len(plan.top) <= most


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("window", [(16, 16), (33, 27), (1, 5)])
def test_batches_share_no_window_and_cover_each_pixel_once(shape, window):
    check_batches(shape, window, None)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.tuples(st.integers(1, 70), st.integers(1, 70)),
    st.tuples(st.integers(1, 35), st.integers(1, 35)),
    st.none() | st.integers(1, 40),
)
def test_batches_are_sound_at_any_size(shape, window, most):
    check_batches(shape, window, most)


def test_pixels_outside_the_mask_come_back_as_given(model):
    image = np.random.default_rng(0).random((40, 40, 1), np.float32)
    mask = np.random.default_rng(1).random((40, 40)) < 0.5
    result = np.asarray(fj.gibbs.run(KEY, model, image, 1, mask=mask))
    np.testing.assert_array_equal(result[~mask], image[~mask])
    assert np.isin(result[mask], model.palette).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sweeps": -1}, "sweeps"),
        ({"sweeps": 1.5}, "sweeps"),
        ({"temperature": -1}, "temperature"),
        ({"mask": np.ones((3, 3), bool)}, "mask has shape"),
        ({"image": np.zeros((8, 8, 3))}, "3 channel"),
        ({"image": np.full((8, 8), np.nan)}, "NaN"),
        ({"boundary": "mirror"}, "boundary"),
        ({"model": None}, "discrete field"),
    ],
)
def test_bad_arguments_are_named(model, arguments, cause):
    with pytest.raises(fj.InputError, match=cause):
        fj.gibbs.run(KEY, **{"model": model, "image": np.zeros((8, 8)), "sweeps": 1, **arguments})
