"""Each option of a field is honoured or refused, and changes nothing else."""

import dataclasses
import warnings

import jax
import numpy as np
import optax
import pytest
import references

import frame_jax as fj

KEY = jax.random.key(0)
STRIPES = references.stripes((32, 32), 7)
BRIEF = fj.frame.Options(
    levels=3, bank=[[[1, -1]]], pursue=False, final_steps=4, chain_shape=(16, 16)
)
CHAIN = fj.mrf.ising({(0, 1): 1.0})


def unequal(image):
    return np.mean(image != np.roll(image, 1, axis=1))


def fit(resume=None, **learning):
    reports = []
    options = dataclasses.replace(BRIEF, learning=fj.learning.Options(**learning))
    model, _ = fj.frame.fit(KEY, STRIPES, options=options, resume=resume, callback=reports.append)
    return model.potentials, reports[1].state if len(reports) > 2 else None


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [1.0, 2.0, 100.0])
@pytest.mark.parametrize("settle", [None, 0])
def test_an_ising_chain_is_sampled_at_its_temperature(temperature, settle):
    options = fj.frame.SampleOptions(temperature=temperature, settle=settle)
    expected = 1 / (1 + np.exp(2 / temperature))
    assert unequal(fj.sample(KEY, CHAIN, (96, 96), options=options)) == pytest.approx(
        expected, abs=0.02
    )


def test_a_fitted_field_with_cliques_is_sampled_at_its_temperature():
    model = dataclasses.replace(CHAIN, observed=np.float32([[0.44, 0.06, 0.06, 0.44]]))
    cold, hot = (fj.frame.SampleOptions(temperature=x) for x in (1.0, 100.0))
    assert unequal(fj.sample(KEY, model, (96, 96), options=cold)) == pytest.approx(0.12, abs=0.02)
    assert unequal(fj.sample(KEY, model, (96, 96), options=hot)) == pytest.approx(0.495, abs=0.02)
    with pytest.warns(UserWarning, match="temperature"):
        fj.sample(KEY, model, (96, 96), options=dataclasses.replace(hot, sweeps=0))


def test_a_sample_from_an_image_has_free_edges_unless_it_tiles():
    def across_the_edge(**changes):
        options = fj.frame.SampleOptions(sweeps=60, **changes)
        image = fj.sample(KEY, CHAIN, (4000, 4), init=np.zeros((4000, 4)), options=options)
        return np.mean(image[:, 0] != image[:, -1])

    t = np.tanh(1.0)
    assert across_the_edge(tile=False) == pytest.approx((1 - t**3) / 2, abs=0.025)
    assert across_the_edge() == pytest.approx((1 - (t + t**3) / (1 + t**4)) / 2, abs=0.025)
    with pytest.warns(UserWarning, match="no use for settle"):
        across_the_edge(settle=5)


@pytest.mark.slow
def test_fields_with_cliques_work_with_64_bit_types():
    brief = fj.nested.Options(
        levels=2, selectors=["pairs"], reach=3, rounds=1, steps=2, release=0, chain_shape=(16, 16)
    )
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64():
        sample = fj.sample(KEY, CHAIN, (96, 96))
        assert unequal(sample) == pytest.approx(1 / (1 + np.exp(2)), abs=0.02)
        binary = fj.nested.Clique([(0, 0), (0, 1), (1, 0)], "binary")
        base = fj.frame.from_filters([[[1, -1]]], [[1, 0, 1]], [(-1, 1)], levels=3)
        mixed = fj.nested.from_cliques([binary], [np.arange(4)], base=base)
        for model in (fj.mrf.potts(3, 0.5), mixed, fj.nested.fit(KEY, STRIPES, options=brief)[0]):
            image = fj.gibbs.run(KEY, model, STRIPES, 1)
            assert image.dtype == fj.energy(model, image).dtype == np.float32


def test_options_of_learning_keep_the_tail_ridge_unless_they_give_one():
    def tail_ridge(**given):
        return fj.frame.Options(learning=fj.learning.Options(**given)).learning.tail_ridge

    assert tail_ridge(sweeps=2) == fj.frame.Options().learning.tail_ridge == 5e-5
    assert tail_ridge(tail_ridge=0.0) == 0


@pytest.mark.parametrize(
    ("kind", "name", "number"),
    [(fj.frame, "steps", 15), (fj.nested, "release", 25), (fj.learning, "tail_ridge", 0.0)],
)
def test_a_number_is_not_the_default_that_it_bounds(kind, name, number):
    assert getattr(kind.Options(), name) is None
    assert kind.Options(**{name: number}) != kind.Options()


@pytest.mark.slow
def test_a_given_number_and_the_default_do_not_resume_each_other():
    pursuit, reports = dataclasses.replace(BRIEF, pursue=True, final_steps=1), []
    given = dataclasses.replace(pursuit, steps=15)
    for first, second in [(pursuit, given), (given, pursuit)]:
        fj.frame.fit(KEY, STRIPES, options=first, callback=reports.append)
        with pytest.raises(fj.InputError, match="another fit"):
            fj.frame.fit(KEY, STRIPES, options=second, resume=reports[-1].state)


def test_without_pursuit_the_steps_are_those_of_the_one_stage():
    options = dataclasses.replace(BRIEF, steps=3, final_steps=None)
    assert len(fj.frame.fit(KEY, STRIPES, options=options)[1]["distance"]) == 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"filters": 1, "pursue": False}, "filters is 1, but 3 are given"),
        ({"filters": 4}, "filters is 4, but there are 3"),
    ],
)
def test_a_number_of_filters_that_cannot_be_had_is_refused(changes, cause):
    options = fj.frame.Options(bank=[[[1]], [[1, -1]], [[1], [-1]]], **changes)
    with pytest.raises(fj.InputError, match=cause):
        fj.frame.fit(KEY, STRIPES, options=options)


@pytest.mark.parametrize(
    "form",
    [
        {"levels": 8},
        {"bins": 24},
        {"basis": "linear"},
        {"smoothing": 0},
        {"squared_analysers": True},
    ],
)
def test_a_form_that_the_start_does_not_have_is_refused(form):
    own = {"levels": 3, "basis": "hard", "smoothing": 0.3}
    start = fj.frame.from_filters([[[1, -1]]], [[1, 0, 0, 1]], [(-1, 1)], **own)
    options = dataclasses.replace(BRIEF, bins=4, **own)
    for fit in (fj.frame.fit, fj.frame.fit_pseudolikelihood):
        with pytest.raises(fj.InputError, match=f"{next(iter(form))} is .*, but that of start"):
            fit(KEY, STRIPES, options=dataclasses.replace(options, **form), start=start)
    if "levels" in form:
        with pytest.raises(fj.InputError, match="levels is 8, but that of start is 3"):
            fj.nested.fit(KEY, STRIPES, options=fj.nested.Options(**form), start=start)
        model, _ = fj.frame.fit(KEY, STRIPES, options=options, start=start)
        assert (model.levels, model.basis, model.potentials.shape[1]) == (3, "hard", 4)


@fj.pytree
class Wrapper:
    """A sampler that the library does not know."""

    def step(self, key, model, state):
        return fj.gibbs.ChromaticSampler().step(key, model, state)[0], None


@pytest.mark.parametrize("sampler", [fj.gibbs.ChromaticSampler(temperature=2.0), Wrapper()])
def test_a_sampler_given_as_an_object_draws_the_ising_chain(sampler):
    heat = 1.5 * getattr(sampler, "temperature", 1)
    options = fj.frame.SampleOptions(sampler=sampler, temperature=1.5, sweeps=40)
    image = fj.sample(KEY, CHAIN, (96, 96), init=np.zeros((96, 96)), options=options)
    assert unequal(image) == pytest.approx(1 / (1 + np.exp(2 / heat)), abs=0.02)


def test_a_fit_takes_its_sampler_as_an_object_and_knows_it_again():
    named, _ = fit(sampler="gibbs")
    given, checkpoint = fit(sampler=fj.gibbs.BlockSampler())
    np.testing.assert_array_equal(given, named)
    with pytest.raises(fj.InputError, match="another fit"):
        fit(checkpoint, sampler=fj.gibbs.SurrogateSampler())


@pytest.mark.parametrize(
    ("sampler", "changes", "cause"),
    [
        (fj.gibbs.BlockSampler(), {}, "takes no cliques"),
        (fj.gibbs.ChromaticSampler(region=np.array([0, 0, 2, 2])), {}, "has a region"),
        (Wrapper(), {"tile": False}, "redraws a whole torus"),
        (np.sum, {}, "method `step`"),
    ],
)
def test_a_sampler_that_cannot_serve_is_refused(sampler, changes, cause):
    with pytest.raises(fj.InputError, match=cause):
        fj.sample(KEY, CHAIN, (8, 8), options=fj.frame.SampleOptions(sampler=sampler, **changes))


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        {"optimiser": optax.sgd(50.0)},
        {"optimiser": optax.adam(1.0)},
        {"optimiser": optax.sgd(1.0, momentum=0.5)},
        {"optimiser": optax.sgd(optax.piecewise_constant_schedule(1.0, {300: 0.5}))},
        {},
    ],
)
def test_a_checkpoint_of_another_optimiser_is_refused(other):
    with pytest.raises(fj.InputError, match="another fit"):
        fit(fit(optimiser=optax.sgd(1.0))[1], **other)


@pytest.mark.slow
def test_a_checkpoint_of_another_schedule_is_refused():
    with pytest.raises(fj.InputError, match="another fit"):
        fit(
            fit(temperature=fj.learning.annealing(2.0, 0.1))[1],
            temperature=fj.learning.annealing(2.0, 0.2),
        )


@pytest.mark.slow
def test_a_noisy_optimiser_is_saved_and_resumed_exactly(tmp_path):
    whole, checkpoint = fit(optimiser=optax.noisy_sgd(1.0, key=0))
    fj.save(tmp_path / "fit.npz", checkpoint)
    with warnings.catch_warnings(action="error", category=UserWarning):
        resumed, _ = fit(fj.load(tmp_path / "fit.npz"), optimiser=optax.noisy_sgd(1.0, key=0))
    np.testing.assert_array_equal(resumed, whole)


@pytest.mark.parametrize(
    "optimiser", [optax.lbfgs(), optax.polyak_sgd(), optax.lookahead(optax.sgd(1.0), 2, 0.5)]
)
def test_an_optimiser_that_needs_more_than_a_gradient_says_so(optimiser):
    with pytest.raises(fj.InputError, match="no loss"):
        fit(optimiser=optimiser)


@pytest.mark.parametrize(("filters", "shape"), [(7, (16384, 16384)), (8, (14563, 16384))])
def test_the_stated_limit_of_a_sample_is_the_true_one(filters, shape):
    def trace(filters, shape):
        model = fj.frame.from_filters([[1, -1]] * filters, [[0, 1]] * filters, [(-1, 1)] * filters)
        return jax.eval_shape(lambda: fj.sample(KEY, model, shape))

    assert trace(filters, shape).shape == (*shape, 1)
    with pytest.raises(fj.InputError, match=f"{2**31 // (filters + 2):,} pixels"):
        trace(filters + 1, shape)
