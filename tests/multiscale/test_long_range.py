"""Lattices and straight lines: finding them, closing them round a torus, and holding them."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import frame_jax as fj
from experiments.benchmarks import multiscale_lines
from frame_jax.multiscale.statistics import lattices, ridges, waves

KEY = jax.random.key(1)


def structure_of(plane):
    return lattices.find([[(np.float32(plane)[..., None], np.ones(plane.shape, bool))]])


def grain(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def grid(shape, periods=(23.3, 27.0)):
    """Thin dark lines, far apart, whose periods do not fit the picture."""
    gaps = [np.abs((x + 7) % p - p / 2) for x, p in zip(np.indices(shape), periods, strict=True)]
    return 0.8 - 0.5 * np.clip(2 - np.minimum(*gaps), 0, 1) + 0.02 * grain(shape)


@settings(deadline=None, derandomize=True, max_examples=12)
@given(st.floats(0.1, 1.4), st.floats(8, 20), st.floats(8, 20))
def test_the_waves_of_a_turned_lattice_are_found_with_their_amplitudes(angle, first, second):
    cosine, sine = np.cos(angle), np.sin(angle)
    truth = np.array([[cosine, sine], [-sine, cosine]]) / [[first], [second]]
    phases = 2 * np.pi * np.tensordot(truth, np.indices((128, 160)), 1)
    found = structure_of(np.cos(phases[0]) + 0.6 * np.sin(phases[1]) + 0.3 * grain((128, 160)))
    waves, sizes = found.harmonics @ found.basis, np.hypot(*found.amplitudes[0].T)
    for wave, size in zip(truth, (0.5, 0.3), strict=True):
        gaps = np.minimum(*(np.linalg.norm(waves - sign * wave, axis=1) for sign in (1, -1)))
        assert gaps.min() < 5e-4
        assert sizes[gaps.argmin()] == pytest.approx(size, rel=0.05)
    assert found.explained[0] == pytest.approx(0.68 / 0.77, abs=0.04)


@pytest.mark.parametrize("sigma", [0, 1, 4, 10, (1, 6)])
def test_a_random_field_has_neither_waves_nor_lines(sigma, make):
    for seed in range(12):
        found = structure_of(make.clouds((128, 128), seed, sigma))
        assert not found.amplitudes.any()
        assert not found.lines.any()


def test_the_lines_are_the_fraction_of_the_steps_that_runs_the_whole_way():
    found = structure_of(grain((1, 400)) + 2 * grain((200, 400), 1))
    np.testing.assert_allclose(found.lines[0], [0, 1 / 5], atol=0.03)
    np.testing.assert_allclose(
        structure_of(np.tile(grain(96), (96, 1))).lines[0], [0, 1], atol=1e-5
    )


@pytest.mark.parametrize("shape", [(70, 81), (450, 700), (4000, 35)])
def test_a_lattice_closes_round_any_torus_and_stays_upright(shape):
    structure = structure_of(grid((128, 128)))
    cycles = waves.closed(structure, np.int32(shape))
    counts = np.rint(np.divide(shape, (23.3, 27.0)))
    used = np.abs(cycles)[structure.harmonics.any(axis=1)]
    smallest = [used[used[:, 1 - k] == 0, k].min() for k in (0, 1)]
    np.testing.assert_allclose(smallest, counts, rtol=0.006)
    assert not (used % smallest).any()
    assert not waves.closed(structure, np.int32([5, 5])).any()


def test_windows_are_drawn_evenly_over_the_phases():
    places = np.indices((90, 40)).reshape(2, -1).T
    chosen = lattices.evenly(np.random.default_rng(0), places, np.array([[1 / 36, 0], [0, 0]]))
    assert np.mean(places[:, 0] % 36 < 18) == 0.6
    assert np.mean(places[chosen, 0] % 36 < 18) == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_thin_lines_far_apart_stay_whole_and_evenly_spaced(make):
    model = make.model(grid((96, 96)))
    sample = np.asarray(fj.sample(KEY, model, (110, 100)))
    for axis, count in ((1, 5), (0, 4)):
        assert multiscale_lines.lines(sample, axis)[1] < 0.002
        is_dark = sample.mean(axis=(axis, 2)) < 0.55
        starts = np.flatnonzero(is_dark & ~np.roll(is_dark, 1))
        np.testing.assert_allclose(np.diff(starts), [len(is_dark) / count] * (count - 1), atol=1.5)


def test_the_measure_sees_a_gap_in_one_line():
    whole = grid((93, 108), (23.25, 27))[..., None]
    broken = whole.copy()
    broken[24:32, 10:50] = 0.8
    assert multiscale_lines.lines(whole, 1)[1] == 0 < 0.02 < multiscale_lines.lines(broken, 1)[1]


@pytest.mark.slow
def test_stripes_with_no_period_run_the_whole_way(make):
    model = make.model(np.tile(np.repeat(grain(32), 3), (96, 1)) + 0.01 * grain((96, 96)))
    free = dataclasses.replace(model, long_range=None)
    held, loose = (np.asarray(fj.sample(KEY, x, (128, 100))) for x in (model, free))
    bent, free_bent = (1 - multiscale_lines.lines(x, 0)[0] for x in (held, loose))
    assert bent < min(0.002, free_bent / 3)


def sticks(side, count, seed=0):
    """Thin lines at all angles, that run across the whole picture."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((side, side)) - side / 2
    angles, offsets = rng.uniform(0, np.pi, count), rng.uniform(-0.7, 0.7, count) * side
    gaps = np.multiply.outer(y, np.cos(angles)) + np.multiply.outer(x, np.sin(angles)) - offsets
    return np.float32(0.2 + 0.15 * np.exp(-(gaps**2)).sum(axis=2) + 0.02 * grain((side, side)))


def strongest_lines(plane):
    """The brightest means along 31 pixels at any angle, in deviations: by SciPy's rotation."""
    plane = np.squeeze(plane) - ndimage.gaussian_filter(np.squeeze(plane), 2)
    turned = (ndimage.rotate(plane, x, reshape=False, order=1) for x in range(0, 180, 3))
    means = [ndimage.uniform_filter1d(x, 31, axis=1)[24:-24, 24:-24] for x in turned]
    return np.quantile(means, 0.999) / plane.std()


def test_a_ridge_filter_answers_most_to_a_line_at_its_own_angle_and_offset():
    filters = np.asarray(ridges.bank()).reshape(44, 44, 22, 56)
    np.testing.assert_allclose(filters.sum(axis=(0, 1)), 0, atol=1e-4)
    np.testing.assert_allclose(filters, ridges.bank(np).reshape(filters.shape), atol=1e-5)
    y, x = np.indices((44, 44)) - 21.5
    for angle, offset in ((0, 3), (9, 15), (40, 20)):
        gap = y * np.cos(angle * np.pi / 56) + x * np.sin(angle * np.pi / 56) - (offset - 10.5)
        responses = np.tensordot(np.exp(-(gap**2)), filters, 2)
        assert np.unravel_index(responses.argmax(), responses.shape) == (offset, angle)


def test_only_a_texture_with_long_lines_has_ridges():
    def learnt(plane):
        level = np.float32(plane)[..., None], np.ones(plane.shape, bool)
        return ridges.observe(np.random.default_rng(0), [[level]])

    assert learnt(sticks(128, 120))[0].any()
    assert learnt(grain((128, 128))) is None
    assert learnt(ndimage.gaussian_filter(1.0 * (grain((128, 128)) > 2), 1)) is None
    assert learnt(sticks(48, 40)) is None


@pytest.mark.slow
def test_ridges_make_long_lines_at_any_angle_and_are_saved(tmp_path):
    exemplar = sticks(128, 120)
    fj.save(tmp_path / "model.npz", fj.multiscale.fit(KEY, exemplar)[0])
    model = fj.load(tmp_path / "model.npz")
    without = dataclasses.replace(model, long_range=None)
    keys, wanted = [jax.random.key(seed) for seed in range(4)], strongest_lines(exemplar)
    held, free = (
        np.mean([strongest_lines(np.asarray(fj.sample(key, x, (128, 128)))) for key in keys])
        for x in (model, without)
    )
    assert abs(held - wanted) < 0.5 * abs(free - wanted)


@pytest.mark.slow
@pytest.mark.parametrize("texture", ["grid", "stripes", "sticks"])
def test_the_loss_sees_a_lattice_and_lines_that_windows_do_not(make, texture):
    stripes = np.tile(np.repeat(grain(32), 3), (96, 1)) + 0.01 * grain((96, 96))
    exemplar = {"grid": grid((96, 96)), "stripes": stripes, "sticks": sticks(128, 120)}[texture]
    model, (y, x) = make.model(exemplar), np.indices(exemplar.shape)
    # Slow bends change no window much.
    places = y + 5 * np.sin(x * np.pi / 24), x + 5 * np.sin(y * np.pi / 24)
    bent = ndimage.map_coordinates(exemplar, places, mode="reflect")
    models = model, dataclasses.replace(model, long_range=None)
    losses = np.array([[fj.multiscale.loss(m, z) for m in models] for z in (exemplar, bent)])
    own, other = losses[:, 0] - losses[:, 1]
    assert 0 <= own < other / 3 and other > 0.01
    slope = jax.grad(lambda z: fj.multiscale.loss(model, z))(np.float32(bent))
    assert np.isfinite(slope).all()
