"""Thin things stay whole: channels, grain boundaries and the throats between pores."""

import itertools

import jax
import numpy as np
import pytest
from scipy import ndimage, spatial

import frame_jax as fj
from experiments.benchmarks.measured_data import crossing_share
from frame_jax.multiscale.labels import crossings, patterns

KEY = jax.random.key(6)


def rivers(clouds, seed=0, side=128):
    """Sand in five channels that cross from left to right."""
    rows = np.arange(side)[:, None]
    middles = (row + 6 * clouds((side * 4,), seed + row, 9)[:side] for row in range(14, side, 25))
    return np.float32(np.any([abs(rows - each) < 3 for each in middles], axis=0))


def meanders(side=128):
    """Two thin rivers that bend back on themselves."""
    plane = np.ones((side, side), bool)
    for row, start in (33, 0), (95, 2):
        heading = 1.8 * np.sin(np.arange(900) / 21 + start)
        x, y = np.cumsum(np.cos(heading)) - 30, np.cumsum(np.sin(heading))
        is_inside = (x >= 0) & (x < side)
        plane[np.int_(row + 0.7 * (y - y.mean()))[is_inside], np.int_(x)[is_inside]] = False
    return np.float32(ndimage.distance_transform_edt(plane) < 1.5)


def grains(side=64, count=20):
    sites, seeds = np.indices((side, side)).T, np.random.default_rng(0).random((count, 2)) * side
    cells = spatial.KDTree(seeds).query(sites)[1]
    return np.float32(ndimage.maximum_filter(cells, 2) == ndimage.minimum_filter(cells, 2))


def test_only_a_sparse_phase_that_crosses_is_taken_for_channels(make):
    def found(plane):
        crossing, width = crossings.observe([np.int8(plane)], 2)
        return crossing and (crossing.phase, crossing.axis), width is not None

    assert found(rivers(make.clouds)) == ((1, 1), False)
    assert found(rivers(make.clouds).T) == ((1, 0), False)
    assert found(make.clouds((128, 128)) > 0.3) == (None, False)
    assert found(1 - grains())[1]


@pytest.mark.slow
def test_channels_cross(make, tmp_path):
    fj.save(tmp_path / "model.npz", make.model(rivers(make.clouds)))
    model, keys = fj.load(tmp_path / "model.npz"), jax.random.split(KEY, 3)
    assert np.mean([crossing_share(fj.sample(x, model, (128, 128))) for x in keys]) > 0.95
    options = fj.multiscale.SampleOptions(fractions=(0.875, 0.125))
    sand = np.array([fj.sample(x, model, (128, 128), options=options)[..., 0] > 0.5 for x in keys])
    teeth = (sand & ~np.roll(sand, 1, 2) & ~np.roll(sand, -1, 2)).sum(axis=(1, 2))
    assert teeth.mean() < 70, "the banks have teeth"
    model = make.model(meanders())
    assert min(crossing_share(fj.sample(x, model, (128, 128))) for x in keys) > 0.2


@pytest.mark.slow
def test_sand_wells_lie_in_channels(make):
    truth, hole = rivers(make.clouds, 1), np.random.default_rng(0).random((128, 128)) > 0.005
    model, sizes = make.model(rivers(make.clouds)), []
    for key in jax.random.split(KEY, 3):
        clusters = ndimage.label(np.asarray(fj.inpaint(key, model, truth * ~hole, hole))[..., 0])[0]
        sizes += [*np.bincount(clusters.ravel())[clusters[~hole & (truth > 0)]]]
    # About one well in thirty is left in a small body of sand.
    assert min(sizes) > 1 and np.mean(np.array(sizes) > 100) > 0.9


def test_grains_that_leak_get_a_warning_and_closed_ones_none(make, recwarn):
    phases = make.model(grains()).phases
    crossings.warn_of_leaks(phases, 1 - grains())
    assert not recwarn.list
    leaky = 1 - grains()
    leaky[::16] = 0
    with pytest.warns(UserWarning, match="not all closed"):
        crossings.warn_of_leaks(phases, leaky)


@pytest.mark.slow
def test_a_volume_of_grains_says_that_they_leak(make):
    with pytest.warns(UserWarning, match="not all closed"):
        fj.sample(KEY, make.model(grains()), (32, 32, 32))


def test_patterns_are_counted_as_a_plain_loop_counts_them():
    labels, wanted = np.random.default_rng(0).integers(3, size=(6, 8)), np.zeros((3, 512))
    wide = np.pad(labels, 1, "wrap")
    for phase, y, x in itertools.product(range(3), range(0, 6, 2), range(0, 8, 2)):
        wanted[phase, (wide[y : y + 3, x : x + 3] == phase).ravel() @ 2 ** np.arange(9)] += 1 / 12
    np.testing.assert_allclose(patterns.of_labels(np.int8(labels), 3)[0], wanted, atol=1e-6)
    pieces = [wide[y : y + 3, x : x + 3] for y in range(0, 6, 2) for x in range(0, 8, 2)]
    np.testing.assert_allclose(patterns.observe(pieces, 3), wanted)


@pytest.mark.slow
def test_a_volume_has_the_euler_number_of_its_slices(make):
    def euler(planes):
        """Clusters less holes, by counting sites, edges and faces."""
        down, across = (planes & np.roll(planes, 1, axis) for axis in (1, 2))
        return planes.mean() - down.mean() - across.mean() + (down & np.roll(down, 1, 2)).mean()

    # Thin, branching pores, round the zeros of one field and where another allows.
    pores = (abs(make.clouds((64,) * 3, 0, 2.5)) < 0.4) & (make.clouds((64,) * 3, 1, 2) > -0.3)
    model, _ = fj.multiscale.fit_planes(KEY, *fj.multiscale.slices(np.float32(pores)[..., None]))
    new = np.asarray(fj.sample(KEY, model, (32, 32, 32)))[..., 0] > 0.5
    assert euler(new) == pytest.approx(euler(pores), rel=0.1)
