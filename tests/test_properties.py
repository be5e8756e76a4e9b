"""Any shape, type and options give a clear error or a right answer, and never NaN."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import frame_jax as fj
from frame_jax._signal.images import as_host_image

KEY = jax.random.key(0)
SIZE = 13, 22
# Each type, with the offset and the spread of its values.
KINDS = [
    ("uint8", 0, 255),
    ("uint16", 30000, 300),
    (">u2", 0, 65535),
    ("int16", -2000, 4000),
    ("int64", 0, 3),
    ("bool", 0, 2),
    ("float16", 0, 1),
    ("float32", 0.5, 0),
    ("float32", 0, 1e-12),
    ("float32", -1e12, 3e12),
    ("float64", 1000, 1),
]


def seeded(examples):
    return settings(deadline=None, derandomize=True, database=None, max_examples=examples)


@st.composite
def pictures(draw, sides, channels=(1, 3)):
    """Noise of some type and range, at times with a flat half or one hot pixel."""
    shape = (*draw(sides), draw(st.sampled_from(channels)))
    dtype, low, span = draw(st.sampled_from(KINDS))
    values = np.random.default_rng(draw(st.integers(0, 9))).random(shape)
    values[: draw(st.sampled_from([0, shape[0] // 2]))] = 0.5
    if dtype == "float32" and draw(st.booleans()):
        values[0, 0] = 1e5
    values = low + span * values
    return (np.floor(values) if np.dtype(dtype).kind != "f" else values).astype(dtype)


def assert_sound(model, image, folder, options=None):
    """It is saved and loaded whole, scores finitely and, unless Gaussian, samples within range."""
    fj.save(folder / "model.npz", model)
    jax.tree.map(np.testing.assert_array_equal, fj.load(folder / "model.npz"), model)
    # These do not change a sample, but each value would compile again.
    model = dataclasses.replace(model, shape=SIZE, dtype="uint8")
    sample, values = np.asarray(fj.sample(KEY, model, SIZE, options=options)), as_host_image(image)
    assert (sample.shape, sample.dtype) == ((*SIZE, image.shape[2]), np.float32)
    is_gaussian = isinstance(model, fj.mrf.Gaussian)
    assert is_gaussian or values.min() <= sample.min() <= sample.max() <= values.max()
    assert np.isfinite(fj.energy(model, sample))


ANY_SIDES = st.tuples(st.integers(1, 40), st.integers(1, 40))


@pytest.mark.slow
@seeded(30)
@given(pictures(ANY_SIDES, [1]), st.booleans(), st.floats(0.01, 0.2))
def test_multiscale(tmp_path_factory, image, flatten, effort):
    options = fj.multiscale.Options(textons=8, filters=4, octaves=1, remove_lighting=flatten)
    if image.size < 32:
        with pytest.raises(fj.InputError, match="too small"):
            fj.multiscale.fit(KEY, image, options=options)
        return
    model, _ = fj.multiscale.fit(KEY, image, options=options)
    assert_sound(
        model, image, tmp_path_factory.mktemp("x"), fj.multiscale.SampleOptions(effort=effort)
    )


@pytest.mark.slow
@seeded(25)
@given(pictures(st.just((17, 19))), st.floats(0, 3), st.sampled_from(["white", "spectrum"]))
def test_frame(tmp_path_factory, image, temperature, noise):
    options = fj.frame.Options(
        levels=2, bank=[[[1, -1]]], pursue=False, final_steps=3, chain_shape=SIZE
    )
    model, history = fj.frame.fit(KEY, image, options=options)
    assert ((history["distance"] >= 0) & (history["distance"] <= 1.0001)).all()
    options = fj.frame.SampleOptions(settle=1, sweeps=2, temperature=temperature, noise=noise)
    assert_sound(model, image, tmp_path_factory.mktemp("x"), options)


@pytest.mark.slow
@seeded(20)
@given(pictures(st.just((17, 19)), [1]), st.booleans(), st.floats(0, 2), st.integers(0, 2))
def test_mixture(tmp_path_factory, image, pieces, temperature, sweeps):
    options = fj.mixture.Options(pieces=pieces, window=3, scale=1, components=4, steps=3)
    model, history = fj.mixture.fit(KEY, image, options=options)
    assert (np.diff(history["log_likelihood"]) > -1e-2).all()
    options = fj.mixture.SampleOptions(temperature=temperature, sweeps=sweeps)
    assert_sound(model, image, tmp_path_factory.mktemp("x"), options)


@pytest.mark.slow
@seeded(20)
@given(pictures(st.tuples(st.integers(6, 40), st.integers(6, 40))))
def test_gaussian(tmp_path_factory, image):
    assert_sound(fj.mrf.fit_gaussian(image, radius=1), image, tmp_path_factory.mktemp("x"))


@seeded(15)
@given(pictures(st.just((17, 19)), [1]))
def test_a_quilt_holds_only_the_exemplar_s_values(image):
    assert np.isin(fj.classic.quilt(KEY, image, SIZE), as_host_image(image)).all()


@pytest.mark.slow
@seeded(25)
@given(pictures(st.tuples(st.integers(16, 70), st.integers(16, 70))), st.integers(1, 3))
def test_the_tasks(tmp_path_factory, image, regions):
    labels = fj.tasks.segment(image, regions=regions)
    assert labels.shape == image.shape[:2]
    assert labels.max() < regions
    assert fj.tasks.search(image, [image]) == [0]
    good = np.tile(image, (4, 4, 1))[:64, :64]
    detector = fj.tasks.fit_detector(KEY, good)
    fj.save(tmp_path_factory.mktemp("x") / "detector.npz", detector)
    assert np.isfinite(fj.tasks.find_defects(detector, image).scores).all()


@pytest.mark.parametrize("family", [fj.multiscale, fj.frame, fj.nested, fj.mixture, fj.learning])
def test_a_senseless_option_is_named(family):
    accepted = []
    for kind in (family.Options, getattr(family, "SampleOptions", family.Options)):
        for field in dataclasses.fields(kind):
            for value in (-1, np.nan, "odd", [[]], 1j):
                try:
                    kind(**{field.name: value})
                except fj.InputError:
                    continue
                except Exception as error:
                    value = f"{value}: {error!r}"
                accepted.append(f"{field.name}={value}")
    assert not accepted, "\n".join(accepted)
