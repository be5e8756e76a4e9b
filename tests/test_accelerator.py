"""The hot paths as an accelerator gets them: right on any backend, and lowered for CUDA."""

import dataclasses
import functools
from pathlib import Path

import jax
import lowering
import numpy as np
import pytest
import references
from enumeration import assert_exact, by_surrogate, field, hole, nested

import frame_jax as fj
from frame_jax._base import backend
from frame_jax.mixture import em
from frame_jax.multiscale import goals, schedule
from frame_jax.multiscale.geometry import program

KEY = jax.random.key(0)
IMAGE = references.stripes((32, 32))


@pytest.fixture(autouse=True, scope="module")
def _as_on_an_accelerator():
    jax.clear_caches()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        yield


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "shape", "options"),
    [
        (lambda: field([(2, 2), (1, 2)], 3, analysers=[0]), (5, 1), {"temperature": 1.5}),
        (lambda: field([(2, 2)], 20, strength=5), (5, 4), {"mask": hole((5, 4), (0, 0), (4, 3))}),
        (lambda: nested(3, [(0, 1), (1, 2)], base=field([(2, 2)], 3)), (2, 3), {}),
    ],
)
def test_the_sweep_is_exact(build, shape, options):
    assert_exact(build(), shape, options, 4000)


@pytest.mark.slow
def test_the_surrogate_sweep_is_exact():
    model = field([(2, 2), (1, 2)], 2, analysers=[0])
    assert_exact(model, (2, 5), {}, 8000, by_surrogate(length=4, narrow_shape=(1, 2)))


def test_the_layout_follows_the_device_that_holds_the_data():
    @backend.compiled()
    def suits_a_cpu(x):
        return x + backend.on_cpu()

    committed = jax.device_put(np.zeros(()), jax.devices("cpu")[0])
    assert suits_a_cpu(np.zeros(())) == 0
    assert suits_a_cpu(committed) == 1
    with jax.default_device(jax.devices("cpu")[0]):
        assert suits_a_cpu(np.zeros(())) == 1
    model, image = fj.mrf.ising(0.4), np.zeros((512, 512), np.float32)
    wide, narrow = (
        fj.learning.init(model_with_histograms(model), x).layout.order.batch_size
        for x in (image, jax.device_put(image, jax.devices("cpu")[0]))
    )
    assert narrow < 512**2 // 2 <= wide


def waits(function, *arguments):
    """How many loops of unknown length, and branches, the compiled program has."""
    text = (
        jax.jit(function).lower(*arguments).compile({"xla_backend_optimization_level": 0}).as_text()
    )
    loops = [line for line in text.splitlines() if " while(" in line]
    assert loops
    return sum("known_trip_count" not in line for line in loops) + text.count(" conditional(")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "shape", "sampler"),
    [
        ("frame", (32, 32), "surrogate"),
        pytest.param("nested", (32, 32), None, marks=pytest.mark.slow),
        ("multiscale", (32, 32), None),
        pytest.param("multiscale", (16, 16, 16), None, marks=pytest.mark.slow),
    ],
)
def test_the_host_waits_for_nothing_inside_a_step(name, shape, sampler):
    model = fj.load(Path(__file__).parent / f"io/version1/{name}.npz")
    options = sampler and fj.frame.SampleOptions(sampler=sampler)
    # Constrained sampling is the learning loop, which asks after each step whether to stop.
    expected = int(name != "multiscale")
    assert waits(lambda x: fj.sample(KEY, x, shape, options=options), model) == expected


@pytest.mark.slow
def test_the_multiscale_steps_are_those_of_a_cpu():
    waves = np.sin(np.arange(96) / 2)[:, None] + np.random.default_rng(0).normal(0, 0.3, (96, 96))
    options = fj.multiscale.Options(textons=32, filters=16, octaves=2)
    model = fj.multiscale.fit(KEY, np.uint8(128 + 50 * waves.clip(-2, 2)), options=options)[0]
    seed, plan = np.uint32([7, 9]), schedule.plan([(600, 40), (300, 20)], 1, from_noise=True)
    goal = goals.goal_of([model])._replace(structures=goals.structures_of([model], seed, (600, 40)))
    # More steps would amplify the rounding, once it has changed one window's label.
    work = np.zeros((1, 1, 1), np.float32), [x._replace(steps=1, room=(768, 64)) for x in plan]
    ours, theirs = (
        np.asarray(program.descend(seed, x, *work))[:600, :40]
        for x in (goal, jax.device_put(goal, jax.devices("cpu")[0]))
    )
    assert len(goal.structures) == 2 and theirs.std() > 0.3
    assert np.abs(ours - theirs).mean() < 2e-3


@pytest.mark.slow
def test_a_fit_has_four_chains_unless_it_began_with_one_on_a_cpu():
    options = fj.frame.Options(bank=[[[1, -1]]], pursue=False, final_steps=4, chain_shape=(8, 8))
    fit, wide, narrow = functools.partial(fj.frame.fit, KEY, IMAGE, options=options), [], []
    fit(callback=wide.append)
    with jax.default_device(jax.devices("cpu")[0]):
        fit(callback=narrow.append)
    for reports, count in ((wide, 4), (narrow, 1)):
        fit(resume=reports[0].state, callback=reports.append)
        assert {len(each.state.learner[0]) for each in reports} == {count}


def model_with_histograms(model):
    return dataclasses.replace(model, observed=np.ones_like(model.potentials))


def test_the_compiler_s_options_stay_out_of_a_caller_s_program():
    def blur(scale):
        return fj.pyramids.steerable(IMAGE[:8, :8], 1).low.sum() * scale

    assert backend._options("gpu", True, False)
    expected = float(blur(1.0))
    assert jax.jit(blur)(1.0) == pytest.approx(expected, rel=1e-5)
    assert jax.grad(blur)(1.0) == pytest.approx(expected, rel=1e-5)
    slope = jax.grad(lambda x: fj.pyramids.steerable(x, 1).low.sum())(IMAGE[:8, :8])
    np.testing.assert_allclose(slope, 1, rtol=1e-4)


def lowered(function, *arguments):
    text = lowering.for_cuda(function, *arguments)
    assert "callback" not in text
    assert not any("stablehlo.dot_general" in x and "HIGHEST" not in x for x in text.splitlines())
    return text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["frame", "nested", "multiscale", "mixture", "gaussian"])
def test_every_model_samples_scores_and_inpaints_on_cuda(name):
    def work(model, image, mask):
        slope = jax.grad(lambda x: fj.energy(model, x))(image)
        return fj.sample(KEY, model, (32, 32)), slope, fj.inpaint(KEY, model, image, mask)

    model = fj.load(Path(__file__).parent / f"io/version1/{name}.npz")
    assert "stablehlo.while" in lowered(work, model, IMAGE, IMAGE > 0.5)


@pytest.mark.slow
def test_a_continuous_model_samples_scores_and_restores_on_cuda():
    def work(model, image):
        options = fj.continuous.SampleOptions(frozen=True)
        return (
            fj.sample(KEY, model, (32, 32), options=options),
            jax.grad(lambda x: fj.energy(model, x, boundary="valid"))(image),
            fj.inpaint(KEY, model, image, image > 0.5),
            fj.continuous.posterior(KEY, model, lambda x: -(x**2).sum(), image),
        )

    model = fj.load(Path(__file__).parent / "io/version1/continuous.npz")
    assert "stablehlo.while" in lowered(work, model, IMAGE)


@pytest.mark.parametrize("name", ["heeger_bergen", "de_bonet", "efros_leung", "quilt"])
def test_every_classic_method_lowers(name):
    assert "stablehlo.while" in lowered(
        lambda x: getattr(fj.classic, name)(KEY, x, (24, 24)), IMAGE
    )


def test_every_learner_lowers():
    model = model_with_histograms(nested(3, [(0, 1)], base=field([(2, 2)], 3)))
    windows = em.Windows(IMAGE[..., None], np.zeros((1, 4, 2), np.int32), (3, 3))

    def work(image):
        tables = np.ones((2, 3, 3, 1, 2), np.float32)
        return (
            fj.learning.step(KEY, fj.learning.init(model, image)),
            em.step(
                dataclasses.replace(windows, canvas=image[..., None]),
                np.ones(2),
                tables,
                "gaussian",
            ),
        )

    assert lowered(work, IMAGE).count("stablehlo.while") >= 2
