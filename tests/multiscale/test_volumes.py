"""Volumes from slices."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import lowering
import numpy as np
import pytest
from scipy import ndimage

import frame_jax as fj
from frame_jax.multiscale.geometry import slices, torus

KEY = jax.random.key(3)
SIGMAS = 1.0, 2.0, 1.4


def field(shape, sigmas=SIGMAS, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    smooth = ndimage.gaussian_filter(noise, sigmas, mode="wrap")
    return np.float32(smooth / smooth.std())


def correlations(volume, lag):
    x = (volume - volume.mean()) / volume.std()
    return np.array([np.mean(x * np.roll(x, lag, axis)) for axis in range(3)])


def learnt(volume):
    return fj.multiscale.fit_planes(KEY, *fj.multiscale.slices(volume[..., None], 6))[0]


@pytest.fixture(scope="module")
def porous():
    volume = np.uint8(field((64, 64, 64)) > 0.4)
    return volume, learnt(volume)


@pytest.mark.slow
@pytest.mark.parametrize("plane", range(3))
def test_windows_are_cut_from_the_slices_of_a_torus_and_cover_it(plane):
    size, canvas = (9, 12, 10), (16, 32, 16, 2)
    places = np.float32(np.indices(canvas[:3]).transpose(1, 2, 3, 0))
    volume = np.stack([places @ [10000, 100, 1], -places[..., 0]], axis=3).astype(np.float32)
    place = torus.Torus(jnp.array(size), canvas, None)
    placed = slices.Slices(place, 2, np.uint32([2**31 + 5, 9]), plane=plane)
    numbers = np.asarray(placed.locate(jnp.arange(placed.count)))
    windows = volume.reshape(-1, 2)[numbers]
    down, across = (axis for axis in range(3) if axis != plane)
    covers = np.zeros(size)
    for window, (y, x) in itertools.product(windows, np.ndindex(8, 8)):
        code = int(window[0, 0, 0])
        place = np.array([code // 10000, code // 100 % 100, code % 100])
        place[[down, across]] += y, x
        assert (window[y, x] == volume[tuple(place % size)]).all()
        covers[tuple(place % size)] += 1
    assert 3 * placed.weights(None) == pytest.approx(1 / covers.mean())
    # Every slice has as many windows, and they reach all of it.
    assert covers.all() and not np.ptp(covers.sum(axis=(down, across)))


@pytest.mark.slow
def test_a_gaussian_field_keeps_its_correlation_along_each_axis_and_is_periodic():
    new = np.asarray(fj.sample(KEY, learnt(field((64, 64, 64))), (30, 48, 32)))[..., 0]
    for lag in (1, 2, 4):
        wanted = np.exp(-(lag**2) / (4 * np.square(SIGMAS)))
        np.testing.assert_allclose(correlations(new, lag), wanted, atol=0.07)
    for axis in range(3):
        jumps = np.square(np.moveaxis(new - np.roll(new, 1, axis), axis, 0)).mean(axis=(1, 2))
        assert jumps[0] < 1.5 * jumps.mean()


@pytest.mark.slow
def test_labels_keep_their_fractions_and_their_interface_along_each_axis(porous, tmp_path):
    volume, model = porous
    fj.save(tmp_path / "model.npz", model)
    new = np.rint(255 * np.asarray(fj.sample(KEY, fj.load(tmp_path / "model.npz"), (30, 48, 32))))
    assert new.shape == (30, 48, 32, 1) and {*np.unique(new)} == {0, 1}
    assert new.mean() == pytest.approx(
        np.mean(fj.multiscale.slices(volume[..., None], 6)), abs=2e-5
    )
    for axis in range(3):
        found, wanted = (np.mean(x != np.roll(x, 1, axis)) for x in (new, volume))
        assert found == pytest.approx(wanted, rel=0.08)


@pytest.mark.slow
def test_a_volume_grows_from_a_known_slice(porous):
    (volume, model), hole = porous, np.ones((16, 32, 32), bool)
    truth, hole[0] = volume[:16, :32, :32, None], False
    options = fj.multiscale.SampleOptions(fractions=(0.625, 0.375))
    new = np.rint(255 * np.asarray(fj.inpaint(KEY, model, truth, hole, options=options)))
    np.testing.assert_array_equal(new[0], truth[0])
    assert new.mean() == 0.375
    # Chance would give 0.55. The last slice is a neighbour too.
    assert min(np.mean(new[k] == truth[0]) for k in (1, -1)) > 0.72


@pytest.mark.slow
def test_a_colour_volume_lowers_for_cuda(make):
    model = make.model(np.dstack([make.clouds((32, 32), seed) for seed in range(3)]))
    text = lowering.for_cuda(lambda key: fj.sample(key, model, (8, 9, 10)), KEY)
    assert "tensor<8x9x10x3xf32>" in text and "callback" not in text


def test_slices_are_evenly_spaced():
    volume = np.arange(8 * 4 * 2).reshape(8, 4, 2, 1)
    xy, xz, yz = fj.multiscale.slices(volume, 4)
    np.testing.assert_array_equal(xy, volume[1::2])
    np.testing.assert_array_equal(xz, volume.transpose(1, 0, 2, 3))
    np.testing.assert_array_equal(yz, volume.transpose(2, 0, 1, 3))


def test_slices_that_no_volume_has_get_a_warning():
    def fit(*planes):
        return fj.multiscale.fit_planes(KEY, *planes, options=fj.multiscale.Options(octaves=1))

    plain = [np.uint8(field((64, 64), 1.5, seed) > 0.5) for seed in range(3)]
    with warnings.catch_warnings(action="error"):
        fit(plain)
        fit(*plain)
    with pytest.warns(UserWarning, match="phase fractions"):
        fit([plain[0], 1 - plain[1]])
    streaks = np.uint8(field((64, 64), (1.5, 5)) > 0.5)
    with pytest.warns(UserWarning, match="xy and xz differ along x"):
        fit(plain[0], streaks, plain[1])
    with pytest.warns(UserWarning, match="have a direction"):
        fit(streaks)


def test_what_is_no_volume_is_refused(porous):
    volume, model = porous
    for call, message in (
        (lambda: fj.multiscale.slices(volume), "four axes"),
        (lambda: fj.multiscale.fit_planes(KEY, volume[0], volume[1]), "give both"),
        (lambda: fj.sample(KEY, model, (513, 512, 512)), "over the limit"),
        (lambda: fj.sample(KEY, model, (0, 8, 8)), "depth"),
        (lambda: fj.sample(KEY, model, (64, 64, 64), init=volume), "four axes"),
        (lambda: fj.inpaint(KEY, model, volume[..., None], volume[0]), "each voxel"),
        (lambda: fj.sample(KEY, fj.mrf.ising(0.3), (8, 8, 8)), "height, width"),
    ):
        with pytest.raises(fj.InputError, match=message):
            call()
