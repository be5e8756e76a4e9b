import dataclasses

import jax
import numpy as np
import pytest

import frame_jax as fj
from frame_jax.multiscale import Options, SampleOptions
from frame_jax.multiscale.values import tone

KEY = jax.random.key(1)


def assert_same(first, second):
    for one, other in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_array_equal(one, other)


def test_the_covariance_is_that_of_the_process(make):
    octave = make.model(make.clouds((256, 256), sigma=1.5)).octaves[0]
    places = np.indices((8, 8)).reshape(2, -1).T
    expected = np.exp(-np.square(places[:, None] - places).sum(2) / (4 * 1.5**2))
    basis = np.asarray(octave.basis)
    np.testing.assert_allclose(basis * np.asarray(octave.variances) @ basis.T, expected, atol=0.06)


def test_quantiles_are_those_of_the_filters_on_new_data(make):
    octave = make.model(make.discs((192, 192))).octaves[0]
    other = make.discs((192, 192), seed=1)[..., 0]
    rows = np.lib.stride_tricks.sliding_window_view((other - other.mean()) / other.std(), (8, 8))
    responses = (rows.reshape(-1, 64) - np.asarray(octave.mean)) @ np.asarray(octave.filters).T
    for knot in (36, 48, 60):
        below = (responses < np.asarray(octave.quantiles)[:, knot]).mean(0)
        np.testing.assert_allclose(below, 1 / (1 + np.exp(9 - knot * 18 / 96)), atol=0.05)


@pytest.mark.parametrize(
    ("shape", "octaves"),
    [((6, 6), 1), ((32, 32), 2), ((64, 61), 2), ((130, 128), 3), ((1, 700), 2)],
)
def test_the_octaves_follow_the_exemplar(shape, octaves):
    reports = []
    image = np.random.default_rng(0).random(shape)
    model, history = fj.multiscale.fit(KEY, image, callback=reports.append)
    model.validate()
    assert (len(model.octaves), model.shape, model.channels) == (octaves, shape, 1)
    assert [(each.done, each.total) for each in reports][-1] == (octaves, octaves)
    assert len(history["texton_error"]) == octaves
    # Early iterations see fewer windows, whose error is not comparable with that of more.
    assert (np.diff(history["texton_error"][:, :3]) < 1e-4).all()


@pytest.mark.parametrize(("channels", "most"), [(1, 4e6), (3, 10e6)])
def test_a_model_is_small_even_with_every_octave(channels, most, make):
    model = make.model(np.random.default_rng(0).random((32, 32, channels)))
    deepest = dataclasses.replace(model, octaves=model.octaves[:1] * 8)
    assert sum(leaf.nbytes for leaf in jax.tree.leaves(deepest)) < most


def test_invalid_pixels_leave_no_trace(make):
    image, valid = make.discs((96, 96)), np.ones((96, 96), bool)
    valid[20:50, 30:60] = False
    spoilt = np.where(valid[..., None], image, np.nan)
    assert_same(make.model(image, valid=valid), make.model(spoilt, valid=valid))


def test_several_exemplars_weigh_by_their_area(make):
    model = make.model([0.1 * make.discs((64, 96)), 0.5 + make.discs((64, 32))])
    assert (np.asarray(model.tone.quantiles) < 0.3).mean() == pytest.approx(0.75, abs=0.01)


def test_removing_the_lighting_narrows_the_tones(make):
    image = (0.5 + 0.02 * make.clouds((64, 64))) * np.linspace(0.5, 1.5, 64)
    model = make.model(image, options=Options(remove_lighting=True))
    assert np.std(model.tone.quantiles) == pytest.approx(0.02, rel=0.2)


def test_a_model_survives_its_file(disc_model, tmp_path):
    fj.save(tmp_path / "model.npz", disc_model)
    loaded = fj.load(tmp_path / "model.npz")
    assert jax.tree.structure(loaded) == jax.tree.structure(disc_model)
    assert_same(loaded, disc_model)


@pytest.mark.parametrize(
    ("field", "change"),
    [
        ("textons", lambda x: x[1:]),
        ("basis", lambda x: x * np.nan),
        ("shares", lambda x: 2 * x),
        ("spreads", lambda x: 0 * x),
        ("quantiles", lambda x: -x),
        ("mean", lambda x: None),
    ],
)
def test_damage_is_noticed(disc_model, field, change):
    first, *rest = disc_model.octaves
    first = dataclasses.replace(first, **{field: change(getattr(first, field))})
    with pytest.raises(fj.InputError, match="fit it again"):
        dataclasses.replace(disc_model, octaves=(first, *rest)).validate()


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Options(octaves=9), "octaves"),
        (lambda: Options(textons=0), "textons"),
        (lambda: SampleOptions(effort=float("nan")), "effort"),
        (lambda: fj.multiscale.fit(KEY, np.eye(9), options=SampleOptions()), "Options"),
        (lambda: fj.multiscale.fit(KEY, np.eye(40), valid=np.eye(40) > 0), "wholly valid"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(fj.InputError, match=cause):
        mistake()


@pytest.mark.parametrize("sources", [[0, 0, 0], [0, 0, 1, 0]])
def test_a_repeated_channel_changes_no_octave_and_is_repeated_in_the_tone(sources):
    image = np.random.default_rng(0).random((24, 24, max(sources) + 1))
    plain, wide = (fj.multiscale.fit(KEY, x)[0] for x in (image, image[..., sources]))
    wide.validate()
    assert_same(plain.octaves, wide.octaves)
    components = tone.encode(wide.tone, image[..., sources])
    np.testing.assert_allclose(components, tone.encode(plain.tone, image), atol=1e-5)
    np.testing.assert_allclose(tone.decode(wide.tone, components), image[..., sources], atol=1e-5)
