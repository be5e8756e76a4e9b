"""Measured data: heavy tails, channels of several kinds, smooth fields, signals and ensembles."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

import frame_jax as fj
from experiments.benchmarks.measured_data import joint_gradients, kurtoses, spectrum
from frame_jax.multiscale import Options, SampleOptions
from frame_jax.multiscale.values import increments, kinds

KEY = jax.random.key(3)


def draw(model, key=KEY, **options):
    return np.asarray(fj.sample(key, model, model.shape, options=SampleOptions(**options)))


def rank_correlation(image):
    return stats.spearmanr(image[1:].ravel(), image[:-1].ravel())[0]


@pytest.mark.slow
@pytest.mark.parametrize("is_float", [True, False])
def test_hot_pixels_leave_the_rest_of_a_sample_as_it_was(make, is_float):
    field = make.clouds((64, 64), 4)
    image = 0.1 * np.exp(0.8 * field) if is_float else np.uint16(2000 + 150 * field)
    image[[7, 50], [33, 9]] = 5000 if is_float else 65535
    model = make.model(image)
    assert model.kinds == ("heavy_tailed" if is_float else "linear",)
    for new in draw(model), np.asarray(fj.make_tileable(KEY, model, image)):
        assert rank_correlation(new) == pytest.approx(rank_correlation(image), abs=0.03)


def test_a_permeability_keeps_its_low_values(make, tmp_path):
    logs = 2.5 * make.clouds((64, 64), 1, 3)
    fj.save(tmp_path / "model.npz", make.model(np.float32(1e-14 * np.exp(logs))))
    new = np.log(draw(fj.load(tmp_path / "model.npz"))[..., 0])
    assert np.diff(new).var() == pytest.approx(np.diff(logs).var(), rel=0.15)
    assert np.isfinite(fj.sample(KEY, fj.load(tmp_path / "model.npz"), (1, 1))).all()
    lowest = new[:, 1:] < np.quantile(new, 0.25)
    assert np.diff(new)[lowest].var() < 1.5 * np.diff(logs).var()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.uint16, np.uint8])
def test_a_terrain_has_no_ripples(make, dtype):
    terrain = sum(make.clouds((256, 256), k, 2**k) * 2**k for k in range(5))[:64, :64]
    white = np.iinfo(dtype).max
    terrain = np.rint(white * (terrain - terrain.min()) / np.ptp(terrain))
    model = make.model(terrain.astype(dtype))
    new = np.rint([white * draw(model, key)[..., 0] for key in jax.random.split(KEY, 6)])
    own, *curvatures = (ndimage.laplace(x)[1:-1, 1:-1].std() for x in (terrain, *new))
    assert np.mean(curvatures) == pytest.approx(own, rel=0.1)
    # A ripple is a wave of about two pixels, which fourth differences single out.
    assert np.diff(new, 4).std() == pytest.approx(np.diff(terrain, 4).std(), rel=0.4)


@pytest.mark.slow
def test_each_facies_keeps_its_own_porosity(make, tmp_path):
    facies = np.digitize(make.clouds((64, 64), 2, 3), [-0.5, 0.6])
    porosity = np.take([0.25, 0.05, 0.15], facies) + 0.008 * make.clouds((64, 64), 3, 1)
    image = np.float32(np.dstack([np.take([1, 4, 9], facies), porosity]))
    fj.save(tmp_path / "model.npz", make.model(image))
    model = fj.load(tmp_path / "model.npz")
    assert (model.kinds, model.channels, model.value_range[1]) == (("category", "linear"), 2, 9)
    hole = np.pad(np.ones((32, 32), bool), 16)
    for new in draw(model).reshape(-1, 2), np.asarray(fj.inpaint(KEY, model, image, hole))[hole]:
        assert set(new[:, 0]) == {1, 4, 9}
        for label, mean in (1, 0.25), (4, 0.05), (9, 0.15):
            assert np.quantile(abs(new[new[:, 0] == label, 1] - mean), 0.95) < 0.03
    for refused in (
        lambda: draw(model, histogram="vary"),
        lambda: fj.multiscale.blend(KEY, model, model, 0.5),
        lambda: make.model(image, options=Options(remove_lighting=True)),
    ):
        with pytest.raises(fj.InputError, match="categor"):
            refused()
    assert np.isfinite(jax.grad(lambda x: fj.multiscale.loss(model, x))(image)).all()


@pytest.mark.slow
def test_channels_in_different_units_are_both_learnt(make):
    image = np.dstack([1e5 + 1e4 * make.clouds((64, 64), 0, 3), 1e-6 * make.clouds((64, 64), 1, 1)])
    new = draw(make.model(image))
    for k in (0, 1):
        wanted = rank_correlation(image[..., k])
        assert rank_correlation(new[..., k]) == pytest.approx(wanted, abs=0.02)


def test_a_palette_keeps_its_colours(make):
    rng = np.random.default_rng(0)
    palette = np.uint8(rng.random((60, 3)) * 50 + np.linspace(0, 200, 60)[:, None])
    image = palette[np.clip(30 + 11 * make.clouds((64, 64)), 0, 59).astype(int)]
    new = np.rint(255 * draw(make.model(image))).reshape(-1, 3)
    assert {*map(tuple, new)} <= {*map(tuple, image.reshape(-1, 3))}
    assert len(np.unique(new, axis=0)) > 50


def test_kinds_can_be_given_and_bad_ones_are_refused(make):
    twelve = np.uint8(np.clip(6 + 3 * make.clouds((32, 32)), 0, 11))
    assert make.model(twelve).kinds == ("linear",)
    assert len(make.model(twelve, options=Options(kinds="category")).phases.values) == 12
    assert make.model(twelve // 4, options=Options(kinds=["linear"])).phases is None
    assert make.model(twelve, options=Options(kinds="heavy_tailed")).kinds == ("heavy_tailed",)
    with pytest.raises(fj.InputError, match="2 kinds were given for 1"):
        make.model(twelve, options=Options(kinds=["linear", "auto"]))
    with pytest.raises(fj.InputError, match="too many for a category"):
        make.model(make.clouds((32, 32)), options=Options(kinds="category"))
    with pytest.raises(fj.InputError, match="use one of"):
        Options(kinds="log")


@settings(deadline=None, derandomize=True, max_examples=20)
@given(st.floats(0.6, 3), st.sampled_from([-1, 1]), st.integers(-20, 20))
def test_a_lognormal_channel_gets_the_logarithm_in_any_units(sigma, sign, power):
    normal = np.random.default_rng(0).normal(size=(4096, 1))
    values = np.float32(sign * 10.0**power * np.exp(sigma * normal))
    found = kinds.find(values, ["auto"], 8)
    coordinates = kinds.coordinates(found, values)
    assert sign * np.corrcoef(coordinates.T, normal.T)[0, 1] > 0.995
    np.testing.assert_allclose(kinds.values(found, coordinates), values, rtol=1e-3)


def test_objects_on_a_ground_are_no_heavy_tail_and_no_field(make, disc_model):
    assert (disc_model.kinds, disc_model.increments) == (("linear",), None)
    rocks = np.where(make.clouds((64, 64)) > 0, 1e-13, 1e-18) * np.exp(make.clouds((64, 64), 1) / 2)
    assert kinds.find(np.float32(rocks).reshape(-1, 1), ["auto"], 8)


def test_the_statistics_of_white_noise_have_their_closed_forms():
    noise = 3 * np.random.default_rng(0).normal(size=(256, 256, 1))
    valid = np.ones((256, 256), bool)
    valid[100:140, 20:90], noise[100:140, 20:90] = False, 50
    found = increments.observe(None, [noise], [valid], "valid")
    np.testing.assert_allclose(found.spectrum[8:32], 9, rtol=0.15)
    np.testing.assert_allclose(found.moments[0], 2, rtol=0.03)
    np.testing.assert_allclose(found.moments[1], 12, rtol=0.06)


@pytest.mark.slow
def test_an_intermittent_pair_keeps_its_spectrum_increments_and_joint_gradients(make):
    def cascade(seed):
        return sum(make.clouds((128, 128), seed + k, 2**k) * 1.3**k for k in range(4))

    density = np.exp(0.2 * cascade(0))
    image = np.float32(np.dstack([density, density * cascade(10)]))
    model = make.model(image, options=Options(boundary="wrap"))
    new = draw(model)
    for k in (0, 1):
        ratios = spectrum(new[..., k]) / spectrum(image[..., k])
        # The finest octave has a millionth of the first one's power, and is held less firmly.
        assert abs(ratios[1:-2] - 1).max() < 0.05 and abs(ratios[-2] - 1) < 0.15
        assert 0.4 < ratios[-1] < 2.5
        np.testing.assert_allclose(kurtoses(new[..., k]), kurtoses(image[..., k]), rtol=0.15)
    assert joint_gradients(new) == pytest.approx(joint_gradients(image), abs=0.04)
    with pytest.raises(fj.InputError, match="units"):
        broken = dataclasses.replace(model.increments, units=0 * model.increments.units)
        dataclasses.replace(model, increments=broken).validate()


def test_a_periodic_exemplar_is_learnt_alike_wherever_it_is_cut(make):
    image = make.clouds((32, 32), 0, 3)
    for boundary, is_alike in ("wrap", True), ("valid", False):
        one, other = (
            make.model(np.roll(image, shift, (0, 1)), options=Options(boundary=boundary)).octaves
            for shift in (0, 12)
        )
        pairs = zip(one, other, strict=True)
        assert (
            all(np.allclose(x.variances[:9], y.variances[:9], 1e-3) for x, y in pairs) == is_alike
        )


@pytest.mark.slow
def test_a_signal_is_a_picture_of_one_row(make):
    signal = make.clouds((8192,), 0, 2) * np.exp(0.5 * make.clouds((8192,), 1, 30))
    model = make.model(signal[None])
    new = np.array([fj.sample(x, model, (1, 4096))[0, :, 0] for x in jax.random.split(KEY, 12)])
    for lag in (1, 4, 16):
        found, wanted = (np.ravel(x[..., lag:] - x[..., :-lag]) for x in (new, signal))
        assert found.std() == pytest.approx(wanted.std(), rel=0.05)
        # The powers that decide the shortest steps are too faint to be held firmly.
        close = pytest.approx(stats.kurtosis(wanted) + 3, rel=0.22 if lag == 1 else 0.15)
        assert stats.kurtosis(found) + 3 == close


def test_an_ensemble_varies_as_pieces_of_the_field_do(make):
    logs = make.clouds((512, 512), 0, 2)
    model = make.model(np.exp(logs[:256, :256]))
    options = SampleOptions(histogram="vary", effort=0.1)
    new = np.log(
        [fj.sample(x, model, (64, 64), options=options) for x in jax.random.split(KEY, 40)]
    )
    pieces = logs.reshape(8, 64, 8, 64).swapaxes(1, 2).reshape(64, -1)
    for measure in np.mean, np.std, np.max:
        found, wanted = measure(new.reshape(40, -1), axis=1), measure(pieces, axis=1)
        assert 0.6 < found.std() / wanted.std() < 1.6
        assert abs(found.mean() - wanted.mean()) < wanted.std()


def test_a_varying_histogram_is_refused_where_it_has_no_meaning(make, disc_model):
    options = SampleOptions(histogram="vary")
    with pytest.raises(fj.InputError, match='fractions="vary"'):
        fj.sample(KEY, make.model(np.uint8(make.clouds((32, 32)) > 0)), (8, 8), options=options)
    with pytest.raises(fj.InputError, match="a fill takes neither"):
        fj.inpaint(KEY, disc_model, make.discs(), np.eye(64, dtype=bool), options=options)
