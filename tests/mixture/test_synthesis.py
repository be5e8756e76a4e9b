import jax
import lowering
import numpy as np
import pytest

import frame_jax as fj
from experiments.mixtures import gingham
from frame_jax import plot
from frame_jax.mixture import Options, SampleOptions

KEY = jax.random.key(0)
GINGHAM = gingham(96)


def regularity(image):
    """The share of the power that lies at the gingham's fundamental."""
    power = np.abs(np.fft.fft2(image[..., 1] - image[..., 1].mean())) ** 2
    return 2 * (power[0, image.shape[1] // 16] + power[len(image) // 16, 0]) / power.sum()


@pytest.fixture(scope="module")
def fitted():
    reports = []
    return *fj.mixture.fit(KEY, GINGHAM, callback=reports.append), reports


@pytest.mark.slow
@pytest.mark.parametrize("tile", [True, False])
def test_the_default_keeps_a_weave_and_its_colours(fitted, tile):
    sample = np.asarray(fj.sample(KEY, fitted[0], (80, 112), options=SampleOptions(tile=tile)))
    assert regularity(sample) > 0.75 * regularity(GINGHAM)
    np.testing.assert_allclose(sample.mean((0, 1)), GINGHAM.mean((0, 1)), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["gaussian", "discrete", "bernoulli"])
def test_each_joint_form_keeps_a_weave_without_pieces(form):
    options = Options(form=form, pieces=False, window=13, components=256, windows=3000, steps=3)
    model, _ = fj.mixture.fit(KEY, GINGHAM[..., :2], valid=np.ones((96, 96)), options=options)
    assert model.atlas is None
    sample = np.asarray(fj.sample(KEY, model, (64, 64)))
    assert regularity(sample) > 0.5 * regularity(GINGHAM)


@pytest.mark.slow
def test_inpainting_continues_the_weave_and_keeps_the_rest(fitted):
    hole = np.zeros((96, 96), bool)
    hole[30:60, 70:] = True
    filled = np.asarray(
        fj.inpaint(KEY, fitted[0], np.where(hole[..., None], np.nan, GINGHAM), hole)
    )
    np.testing.assert_array_equal(filled[~hole], GINGHAM[~hole])
    assert np.abs(filled - GINGHAM)[hole].mean() < 0.04


def test_it_resumes_saves_explains_and_lowers_for_cuda(fitted, tmp_path):
    model, history, reports = fitted
    fj.save(tmp_path / "state.npz", reports[1].state)
    again, _ = fj.mixture.fit(KEY, GINGHAM, resume=fj.load(tmp_path / "state.npz"))
    fj.save(tmp_path / "model.npz", again)
    jax.tree.map(np.testing.assert_array_equal, fj.load(tmp_path / "model.npz"), model)
    assert len(plot.explain(model, history=history, sample=GINGHAM).axes) == 4
    draw = jax.jit(lambda seed, model: fj.sample(jax.random.key(seed), model, (5, 67)))
    assert not lowering.foreign_calls(lowering.for_cuda(draw, 0, model))
    with pytest.raises(fj.InputError, match="no density"):
        fj.log_prob(model, GINGHAM)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(6, 6), (1, 90)])
def test_a_constant_image_gives_a_constant_sample(shape):
    model, _ = fj.mixture.fit(KEY, np.full(shape, 0.25))
    np.testing.assert_allclose(fj.sample(KEY, model, (7, 3)), 0.25, rtol=1e-6)


@pytest.mark.slow
def test_a_stack_of_lights_stays_registered():
    rng = np.random.default_rng(0)
    slopes = np.stack(np.gradient(GINGHAM[..., 1] + 0.02 * rng.normal(size=(96, 96))), axis=2)
    lights = {"front": (0, 0), "left": (0, 1), "above": (1, 0), "between": (0.5, 0.5)}
    maps = {name: GINGHAM[..., 0] + slopes @ light for name, light in lights.items()}
    new = fj.mixture.material(KEY, maps, shape=(120, 100), guide="front")
    np.testing.assert_allclose(new["between"], (new["left"] + new["above"]) / 2, atol=1e-5)
    shading = [float(np.std(x["left"] - x["front"])) for x in (new, maps)]
    assert shading[0] == pytest.approx(shading[1], rel=0.2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"form": "bernoulli", "pieces": True}, "joint Gaussian"),
        ({"levels": 8}, "no levels"),
        ({"pieces": False, "scale": 2}, "blur"),
        ({"scale": 60}, "too small"),
        ({"components": 0}, "components"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(fj.InputError, match=cause):
        fj.mixture.fit(KEY, GINGHAM, options=Options(**options))
